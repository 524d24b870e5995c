"""Asks git about the files of the project's folder, and restores them."""

import os
import re
from collections.abc import Collection

from pytest_teststrata.policy import git


def paths(command: str, *arguments: str) -> list[str]:
    return sorted({os.fsdecode(p) for p in git.run(command, "-z", *arguments).split(b"\0") if p})


def run_on(files: Collection[str], *arguments: str) -> None:
    """Gives the command these files, however many they are. Without any, it does nothing."""
    if files:
        listed = b"\0".join(map(os.fsencode, files))
        git.run(*arguments, "--pathspec-from-file=-", "--pathspec-file-nul", stdin=listed)


def check_out(files: Collection[str]) -> None:
    run_on(files, "restore", "--source=HEAD", "--staged", "--worktree")


def changed(kinds: str = "ADMT") -> list[str]:
    """The tracked files in this folder that were added, deleted, modified or changed in type."""
    return paths(
        "diff", "--name-only", "--relative", "--no-renames", f"--diff-filter={kinds}", "HEAD"
    )


def untracked() -> list[str]:
    return paths("ls-files", "--others", "--exclude-standard")


def committed(path: str) -> bytes:
    return git.run("cat-file", "blob", f"HEAD:./{path}")


def pattern(path: str) -> str:
    """What matches this path alone, in a .gitignore file."""
    return "/" + re.sub(r"[\\*?\[ ]", r"\\\g<0>", path)
