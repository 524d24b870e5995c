"""Finds tests that can't fail on a wrong result."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..files import within
from ..findings import Finding
from .project import Project
from .source import Function

# Called by a helper, only these count; a helper's other calls are too far from the test to judge.
ASSERTING = re.compile(r"_*assert|(raises|warns|fail|deprecated_call|RaisesGroup|RaisesExc)$")
# Called by the test itself, any name that reads as a check counts, whoever defines it.
CHECKING = re.compile(
    r"(^|_)(assert|fail[A-Z]|(check|verify|expect|ensure|should|must|compare)(_|$))"
    r"|(match_lines|match_line|raise_for_status)|^(benchmark|pedantic|run_state_machine_as_test)$"
)
NOT_RUN = frozenset({"skip", "xfail"})


def tests_without_assertions(project: Project) -> Iterator[Finding]:
    asserting: set[str] | None = None
    for path, outline in project.outlines.items():
        for function in outline.functions:
            if function.asserts_at or not project.is_test(path, function):
                continue
            if any(ASSERTING.match(name) or CHECKING.search(name) for name in function.called):
                continue
            if asserting is None:
                asserting = _asserting_helpers(project)
            if function.names.isdisjoint(NOT_RUN) and not _delegates(project, function, asserting):
                subject = f"{path}::{function.owner}{function.name}"
                message = f"{function.name} asserts nothing"
                yield Finding("no-assertion", path, function.line, message, subject)


def _delegates(project: Project, test: Function, asserting: set[str]) -> bool:
    """Whether a helper asserts for the test, or one of its fixtures does afterwards."""
    return any(name in project.test_names for name in test.called) or any(
        (name in asserting and (name in test.called or not helper.fixture))
        or (helper.fixture and 0 < helper.yields_at < helper.asserts_at)
        for name in test.names
        for helper in project.helpers.get(name, ())
    )


def _asserting_helpers(project: Project) -> set[str]:
    fakes = [project.tables.ports.fakes] if project.tables.ports else []
    of_fakes = {
        function
        for path, outline in project.outlines.items()
        if within(path, fakes) and path not in project.collected
        for function in outline.functions
    }
    callers: dict[str, set[str]] = {}
    waiting = []
    for name, functions in project.helpers.items():
        for function in set(functions) - of_fakes:
            if function.asserts_at or any(map(ASSERTING.match, function.called)):
                waiting.append(name)
            for called in function.called:
                callers.setdefault(called, set()).add(name)
    found: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += callers.get(name, ())
    return found
