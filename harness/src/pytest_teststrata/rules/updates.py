"""Rules on what an update or a merge left undone."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..policy.conflicts import KINDS, first_in
from ..policy.files import InputError, read_text
from ..report.findings import Finding
from .context import Context
from .registry import rule


@rule(
    "harness-drift",
    fix="reinstall it, once your lock file and lists of dependencies have that pin",
    scope="project",
    recordable=False,
)
def harness_drift(context: Context) -> Iterator[Finding]:
    """The installed harness is not the version that `harness_pin` in the answers file asks for.

    Given:
        # lib/pytest_teststrata-1.4.0.dist-info/METADATA
        Version: 1.4.0

    Bad:
        # .copier-answers.yml
        harness_pin: pytest-teststrata==1.5.0
        $ pytest --check-policy -o pythonpath=lib

    Good:
        # .copier-answers.yml
        harness_pin: pytest-teststrata==1.4.0
        $ pytest --check-policy -o pythonpath=lib
    """
    for path, line, answers in answers_for(context.project.policy.path.parent):
        from .. import drift  # slow to import

        wanted, found = drift.pinned(str(answers.get("harness_pin", ""))), drift.installed()
        if drift.differ(wanted, found):
            message = f"the project asks for {drift.NAME} {wanted}, but {found} is installed"
            yield context.finding(path, message, line)


def answers_for(tests: Path) -> Iterator[tuple[Path, int, dict[str, Any]]]:
    """The answers file whose `tests_dir` this is, the line of its `harness_pin`, and its values."""
    for folder in (tests, *tests.parents):
        for path in sorted(folder.glob("*.y*ml")):
            with suppress(InputError):
                text = read_text(path)
                if key := re.search("(?m)^harness_pin:", text):
                    answers, line = _answers_in(text), text.count("\n", 0, key.start()) + 1
                    if (
                        folder / str(answers.get("tests_dir", "tests"))
                    ).resolve() == tests.resolve():
                        yield path, line, answers
        if (folder / ".git").exists():
            return


def _answers_in(text: str) -> dict[str, Any]:
    import yaml

    try:
        return dict(yaml.load(text, yaml.BaseLoader))
    except yaml.YAMLError:
        return {}  # as with a conflict in it, which has a finding of its own


@rule(
    "conflict-marker",
    fix="keep the right side and delete the markers, or apply and delete the .rej",
    scope="project",
    recordable=False,
)
def conflict_marker(context: Context) -> Iterator[Finding]:
    """A file has the markers of an unresolved conflict, or a `.rej` file was left behind.

    Bad:
        # README.md.rej
        +Run the tests with pytest.

    Good:
        # README.md
        Run the tests with pytest.
    """
    for path in context.files:
        if path.endswith(".rej"):
            yield Finding("", path, 1, "holds changes that an update could not apply")
        # Python that was parsed has no markers outside its strings.
        elif path.endswith(KINDS) and path not in context.project.outlines:
            with suppress(InputError):
                if line := first_in(path, read_text(context.root / path)):
                    yield Finding("", path, line, "has an unresolved conflict")
