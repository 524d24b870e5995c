"""GitLab reads one file, which is the repository's own. Ours run only if that includes them."""

from collections.abc import Iterator
from pathlib import Path

from pytest_teststrata.ci import commands_in
from pytest_teststrata.policy import git

PIPELINE = Path(".gitlab-ci.yml")
TESTS, UPDATES = ".gitlab/teststrata.yml", ".gitlab/teststrata-update.yml"
HEAD = "# This file is yours: `copier update` changes only those that it includes.\n"


def connect() -> Iterator[str]:
    """Starts a pipeline where there is none, or says what the repository's own lacks."""
    text, folder = commands_in(PIPELINE), git.ask("rev-parse", "--show-prefix")
    absent = [path for path in (TESTS, UPDATES) if Path(path).exists() and path not in text]
    lines = _include(absent, folder)
    if TESTS in absent and not (folder or PIPELINE.exists()):
        PIPELINE.write_text(HEAD + "\n".join(lines) + "\n", encoding="utf-8", newline="\n")
        yield f"Created {PIPELINE}, which includes {' and '.join(absent)}."
    elif absent:
        lead = (
            f"For GitLab to run what was added, put this in your {PIPELINE}, with a stage `test`:"
        )
        yield "\n    ".join([lead, *lines])
    if UPDATES in absent:
        yield f"The head of {UPDATES} says which schedule and token it needs."


def disconnect() -> None:
    """Takes back what `connect` has created."""
    if (
        Path(TESTS).exists()
        and PIPELINE.is_file()
        and PIPELINE.read_bytes().startswith(HEAD.encode())
    ):
        PIPELINE.unlink()


def dangling() -> Iterator[str]:
    """Removes a pipeline that was only there to include what is now gone, or says so."""
    text = commands_in(PIPELINE)
    gone = [path for path in (TESTS, UPDATES) if path in text and not Path(path).exists()]
    if gone and PIPELINE.read_text("utf-8", "replace") == HEAD + "\n".join(_include(gone)) + "\n":
        PIPELINE.unlink()
        return
    for path in gone:
        yield f"{PIPELINE} includes {path}, which is gone. Remove that, or no pipeline starts."


def _include(paths: list[str], folder: str = "") -> list[str]:
    return ["include:", *(f"  - local: {folder}{path}" for path in paths)]
