"""Runs git, for the harness, the hooks and the `teststrata` command."""

from __future__ import annotations

import functools
import os
import subprocess
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from subprocess import PIPE, CalledProcessError, Popen  # by name, so a test's mock is not called

# A repository can name programs for git to start: as hooks, as its fsmonitor, and in a URL.
NO_PROGRAMS = (f"core.hooksPath={os.devnull}", "core.fsmonitor=false", "protocol.ext.allow=never")
NO_PROMPTS = {"GIT_TERMINAL_PROMPT": "0", "SSH_ASKPASS_REQUIRE": "never"}
IGNORED = ("--others", "--ignored", "--exclude-standard", "--directory")  # options of `ls-files`


def command(*arguments: str | Path, literal: bool = True) -> list[str]:
    """The command line. With `literal`, a path is a name, even if it looks like a pattern."""
    options = [word for setting in NO_PROGRAMS for word in ("-c", setting)]
    if literal:
        options.append("--literal-pathspecs")
    return ["git", *options, *map(str, arguments)]


def run(
    *arguments: str,
    cwd: Path | None = None,
    stdin: bytes = b"",
    env: Mapping[str, str] | None = None,
) -> bytes:
    """What git prints. Raises CalledProcessError if it fails, and OSError if it can't start."""
    words = command(*arguments, literal=arguments[0] != "check-ignore")  # which refuses the option
    env = {**(os.environ if env is None else env), **NO_PROMPTS}
    # gevent's patch, which a conftest.py may apply after this import, breaks the original class.
    start = subprocess.Popen if "gevent" in getattr(subprocess.Popen, "__module__", "") else Popen
    with start(words, cwd=cwd, env=env, stdin=PIPE, stdout=PIPE, stderr=PIPE) as process:
        output, errors = process.communicate(stdin)
    if process.returncode:
        raise CalledProcessError(process.returncode, words, output, errors)
    return output


def ask(
    *arguments: str,
    cwd: Path | None = None,
    stdin: bytes = b"",
    env: Mapping[str, str] | None = None,
) -> str:
    """What git prints, as text. It is empty if git fails or is not installed."""
    try:
        return os.fsdecode(run(*arguments, cwd=cwd, stdin=stdin, env=env)).rstrip("\r\n")
    except (OSError, CalledProcessError):
        return ""


def files(root: Path, *options: str, env: Mapping[str, str] | None = None) -> list[str]:
    """The paths that `git ls-files` lists with these options. Outside a repository, none."""
    return ask("ls-files", "-z", *options, cwd=root, env=env).split("\0")[:-1]


def in_checkout(root: Path, path: str) -> bool:
    """Whether a fresh checkout has this file or folder, given from the root with forward slashes.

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
    return not real.is_dir() or any(names for _, _, names in os.walk(real))


@functools.lru_cache(maxsize=16)
def _ignored(root: Path) -> frozenset[PurePosixPath]:
    """Empty outside a repository, and for a copy that lies wholly in an ignored folder."""
    paths = files(root, *IGNORED)
    return frozenset(map(PurePosixPath, paths)) - {PurePosixPath()}
