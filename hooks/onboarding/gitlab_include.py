"""Has a repository's .gitlab-ci.yml include our CI files, since GitLab reads only that file."""

from collections.abc import Iterator
from pathlib import Path

from hooks import worktree
from hooks.messages import with_lines
from hooks.workflow_files import GITLAB_TESTS, GITLAB_UPDATES
from pytest_teststrata.ci import commands_in

PIPELINE = Path(".gitlab-ci.yml")
HEAD = "# This file is yours: `copier update` changes only those that it includes.\n"


def add() -> Iterator[str]:
    """Creates the pipeline's file where there is none, or says what the repository's own lacks."""
    text, folder = commands_in(PIPELINE), worktree.prefix()
    absent = [
        path for path in (GITLAB_TESTS, GITLAB_UPDATES) if Path(path).exists() and path not in text
    ]
    lines = _include(absent, folder)
    if GITLAB_TESTS in absent and not (folder or PIPELINE.exists()):
        PIPELINE.write_text(HEAD + "\n".join(lines) + "\n", encoding="utf-8", newline="\n")
        yield f"Created {PIPELINE}, which includes {' and '.join(absent)}."
    elif absent:
        lead = (
            f"For GitLab to run what was added, put this in your {PIPELINE}, with a stage `test`:"
        )
        yield with_lines(lead, lines)
    if GITLAB_UPDATES in absent:
        yield f"The head of {GITLAB_UPDATES} says which schedule and token it needs."


def undo() -> None:
    """Removes the file that `add` has created, when onboarding fails."""
    if (
        Path(GITLAB_TESTS).exists()
        and PIPELINE.is_file()
        and PIPELINE.read_bytes().startswith(HEAD.encode())
    ):
        PIPELINE.unlink()


def remove_dangling() -> Iterator[str]:
    """Removes a pipeline that was only there to include what is now gone, or says so."""
    text = commands_in(PIPELINE)
    gone = [
        path for path in (GITLAB_TESTS, GITLAB_UPDATES) if path in text and not Path(path).exists()
    ]
    if gone and PIPELINE.read_text("utf-8", "replace") == HEAD + "\n".join(_include(gone)) + "\n":
        PIPELINE.unlink()
        return
    for path in gone:
        yield f"{PIPELINE} includes {path}, which is gone. Remove that, or no pipeline starts."


def _include(paths: list[str], folder: str = "") -> list[str]:
    return ["include:", *(f"  - local: {folder}{path}" for path in paths)]
