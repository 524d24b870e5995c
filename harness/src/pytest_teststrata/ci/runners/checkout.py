"""Which of the repository's files a job has: a fresh checkout lacks all that git ignores."""

from __future__ import annotations

import functools
import os
import subprocess
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from subprocess import DEVNULL, PIPE, Popen  # by name, so that a test's mock is not called

IGNORED = ("--others", "--ignored", "--exclude-standard", "--directory")


def in_checkout(root: Path, path: str) -> bool:
    """Whether a job has this file or folder. `path` is from the root, with forward slashes.

    A link counts only if what it leads to does, so that nothing outside is read through one.
    """
    place = os.path.join(root, path)
    if not os.path.exists(place):
        return False
    top, real = Path(os.path.realpath(root)), Path(os.path.realpath(place))
    if top not in (real, *real.parents):
        return False
    spellings = (PurePosixPath(path), PurePosixPath(real.relative_to(top).as_posix()))
    if any(part in _ignored(root) for each in spellings for part in (each, *each.parents)):
        return False
    # git keeps no empty folder.
    return not real.is_dir() or any(files for _, _, files in os.walk(real))


@functools.lru_cache(maxsize=16)
def _ignored(root: Path) -> frozenset[PurePosixPath]:
    """Empty outside a repository, and for a copy that lies wholly in an ignored folder."""
    paths = listed(root, os.environ, *IGNORED).split("\0")
    return frozenset(map(PurePosixPath, paths)) - {PurePosixPath()}


def listed(root: Path, environment: Mapping[str, str], *options: str) -> str:
    """The paths that git lists, each between two NULs."""
    # A repository's configuration can name a program as its `fsmonitor`.
    words = ["git", "-c", "core.fsmonitor=false", "ls-files", "-z", *options]
    # gevent's patch, which a conftest.py may apply after this import, breaks the original class.
    start = subprocess.Popen if "gevent" in getattr(subprocess.Popen, "__module__", "") else Popen
    try:
        git = start(words, cwd=root, env=environment, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL)
    except OSError:
        return ""
    return "\0" + os.fsdecode(git.communicate()[0])
