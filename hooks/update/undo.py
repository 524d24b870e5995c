"""Gives the command that takes an update back, and finds the states in which none could."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path

from hooks import worktree
from pytest_teststrata.phrases import first_few
from pytest_teststrata.policy import git

# `add` settles the conflicts, which `restore` would refuse. `clean` comes last, since only the
# restored .gitignore spares all that was ignored before.
COMMAND = "git add -u . && git restore -SW . && git clean -fd ."


def command() -> str:
    """The undo command. Ask before the update: it also makes today's empty folders again."""
    others = worktree.paths("ls-files", "--others", "--directory", "--exclude-standard")
    empty = [folder for top in others for folder, *held in os.walk(top) if not any(held)]
    again = f" && mkdir -p -- {shlex.join(empty)}" if empty else ""
    return f"cd {shlex.quote(Path.cwd().as_posix())} && {COMMAND}{again}"


def obstacles() -> Iterator[str]:
    """Why an update could cost something that git can't restore, each with the way out."""
    # Copier misses these under `status.showUntrackedFiles=no`.
    if untracked := worktree.untracked():
        yield _listed("These are neither committed nor ignored. Commit or move them:", untracked)
    flagged = [row[2:] for row in worktree.paths("ls-files", "-v") if row[0] != "H"]
    if flagged:
        yield _listed(
            "Git was told not to look at these, so it could not restore an edit. For each, run "
            "`git update-index --no-skip-worktree FILE` and the same with `--no-assume-unchanged`, "
            "then commit or stash what shows:",
            flagged,
        )
    # Copier applies its patch to the whole repository, and takes every .rej file for its own.
    top = git.ask("rev-parse", "--show-cdup") or "."
    if absent := [path for path in worktree.tracked(top) if not os.path.lexists(path)]:
        yield _listed(
            "Copier would bring these back. Commit or stash their deletion, or run `git "
            "sparse-checkout disable`:",
            absent,
        )
    others = worktree.paths("status", "--porcelain", "--ignored", "--no-renames")
    if rejects := [row[3:] for row in others if row[0] in "?!" and row.endswith(".rej")]:
        yield _listed(
            "Copier would delete these, and reset the files beside them. Move them:", rejects
        )


def _listed(text: str, paths: list[str]) -> str:
    return f"{text}\n  " + first_few(paths, 10, separator="\n  ")
