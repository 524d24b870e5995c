"""Notices a test that uses a file which git does not track.

On a clean machine the test may have to create that file, so the fit leaves it its permissions.
"""

from __future__ import annotations

import functools
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..guard.blame import ENVIRONMENT
from ..guard.own_file_calls import OffTheLoop
from ..policy import git
from ..policy.loader import Policy

# What installing and importing leave behind, and what no test makes.
INSTALLED = re.compile(
    r"\.(py[cdi]?|so|pth|dylib|dll)$|(^|/)(\.env[^/]*$|(__pycache__|\.git|\.pytest_cache"
    r"|site-packages|node_modules|[^/]*\.(egg|dist)-info)(/|$))"
)
QUESTIONS = {os.path: ("exists", "isfile", "isdir"), Path: ("exists", "is_file", "is_dir")}


class LeftoverFiles:
    def __init__(self, policy: Policy, found: Callable[[str, bool], None]) -> None:
        """`found` gets each such path that is opened or asked for, and whether that was a mkdir."""
        self._root = os.path.join(policy.root, "")
        self._found: Callable[[str, bool], None] | None = found
        self._tracked = _listed(policy.root, "--cached", "--recurse-submodules")
        self._new = _listed(policy.root, "--others", "--exclude-standard")
        homes = (os.getenv("XDG_CACHE_HOME"), "~/.cache", "~/Library/Caches")
        self._caches = tuple(os.path.join(os.path.expanduser(h), "") for h in homes if h)
        self._lstat = os.lstat

    def listen(self) -> None:
        def audit(event: str, args: tuple[Any, ...]) -> None:
            if event in ("open", "os.mkdir"):
                self._look(args[0], event == "os.mkdir")

        sys.addaudithook(audit)
        for owner, names in QUESTIONS.items():
            for name in names:
                setattr(owner, name, self._wrapped(getattr(owner, name)))

    def close(self) -> None:
        self._found = None

    def _wrapped(self, ask: Callable[..., bool]) -> Callable[..., bool]:
        @functools.wraps(ask)
        def wrapper(*args: Any, **kwargs: Any) -> bool:
            answer = ask(*args, **kwargs)
            if answer and args:
                self._look(args[0])
            return answer

        return wrapper

    def _look(self, given: Any, making: bool = False) -> None:
        try:
            with OffTheLoop():
                path = os.path.abspath(os.fsdecode(given))
                if self._found and self.is_leftover(path):
                    self._lstat(path)
                    self._found(path, making)
        except Exception:
            return  # it is absent, no path, or the test has mocked `os`

    def is_leftover(self, path: str) -> bool:
        if not path.startswith(self._root):
            spared = path.startswith(ENVIRONMENT) or INSTALLED.search(path.replace(os.sep, "/"))
            return path.startswith(self._caches) and not spared
        if any(f"{path}{os.sep}".startswith(e) and e.startswith(self._root) for e in ENVIRONMENT):
            return False
        inside = path[len(self._root) :].replace(os.sep, "/")
        return bool(self._tracked) and inside not in self._tracked and not INSTALLED.search(inside)

    def comes_with(self, path: str, test_file: str) -> bool:
        """Whether the file and its test are both new to git, and will be committed together."""
        return {path[len(self._root) :].replace(os.sep, "/"), test_file} <= self._new


def _listed(root: Path, *options: str) -> set[str]:
    """The files that git lists, with their folders. Without git, none."""
    paths: set[str] = set()
    for path in git.files(root, *options):
        while path and path not in paths:
            paths.add(path)
            path = path.rpartition("/")[0]
    return paths
