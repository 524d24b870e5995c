"""Rules on how each case is put into the case registry."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..analysis.case_registrations import Registration, by_hand, decorated, is_named_for_cases
from ..report.findings import Finding
from .context import Context, File
from .registry import rule

ISSUE_LINK = re.compile(r"TODO\b.*(https?://\S+\d|#\d+)")


@rule(
    "manual-case",
    fix="add a comment `TODO` with the link to the issue for automating it",
    scope="files",
    settings=["case_files"],
)
def manual_case(file: File) -> Iterator[Finding]:
    """A case is manual, or is registered by a call, and has no `TODO` that links an issue.

    Given:
        # tests/policy.toml
        [layout]
        case_files = ["*_cases.py"]

    Bad:
        # tests/unit/receipt_cases.py
        @case("receipt-on-paper", manual=True)
        class OnPaper: ...

    Good:
        # tests/unit/receipt_cases.py
        @case("receipt-on-paper", manual=True)  # TODO: automate, #12
        class OnPaper: ...
    """
    for case in _registered_in(file):
        if not (case.by_hand or case.manual) or _links_an_issue(file, case.line, case.last, "#"):
            continue
        if case.by_hand:
            own = (node for node in file.classes if node.name == case.name)
            if any(_links_an_issue(file, n.lineno, n.end_lineno, "#", "@") for n in own):
                continue
            message = f"{case.name} is registered by hand, with no TODO that links an issue"
        else:
            message = f"the manual case {case.title} has no TODO that links an issue"
        yield Finding("", file.path, case.line, message, f"{file.path}::{case.name}")


@rule(
    "duplicate-case", fix="give each case an id of its own", scope="files", settings=["case_files"]
)
def duplicate_case(file: File) -> Iterator[Finding]:
    """Two cases are registered under one id.

    Given:
        # tests/policy.toml
        [layout]
        case_files = ["*_cases.py"]

    Bad:
        # tests/unit/title_cases.py
        @case("title")
        class Blank: ...

        @case("title")
        class Long: ...

    Good:
        # tests/unit/title_cases.py
        @case("title-blank")
        class Blank: ...

        @case("title-long")
        class Long: ...
    """
    for case in _registered_in(file):
        place = f"{file.path}:{case.line}"
        if case.id and (first := file.context.once(_places).setdefault(case.title, place)) != place:
            message = f"the id {case.title} is taken by the case at {first}"
            yield Finding("", file.path, case.line, message, f"{file.path}::{case.name}")


def _places(context: Context) -> dict[str, str]:
    """Where each id was first seen. It fills as the files are read."""
    return {}


def _registered_in(file: File) -> list[Registration]:
    found = list(decorated(file)) if is_named_for_cases(file.project, file.path) else []
    return [*found, *by_hand(file)] if found or file.project.is_test_side(file.path) else []


def _links_an_issue(file: File, first: int, last: int | None, *above: str) -> bool:
    """In these lines, or in those just above them that begin with one of `above`."""
    while first > 1 and file.lines[first - 2].lstrip().startswith(above):
        first -= 1
    return any(map(ISSUE_LINK.search, file.lines[first - 1 : last]))
