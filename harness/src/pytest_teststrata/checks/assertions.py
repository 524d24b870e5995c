"""Finds tests that can't fail on a wrong result."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..judging.findings import Finding
from ..policy.files import within
from .project import Project
from .source import Function

# Called by a helper, only these count; a helper's other calls are too far from the test to judge.
ASSERTING = re.compile(r"_*assert|(raises|warns|fail|deprecated_call|RaisesGroup|RaisesExc)$")
# Called by the test itself, any name that reads as a check counts, unless it is a predicate of
# the project: then the `assert` before it was forgotten.
CHECKING = re.compile(
    r"(^|_)(assert|fail[A-Z]|(check|verify|expect|ensure|should|must|compare)(_|$))"
    r"|(match_lines|match_line|raise_for_status)|^(benchmark|pedantic|run_state_machine_as_test)$"
    r"|^(testmod|testfile)$"
)
NOT_RUN = frozenset({"skip", "xfail"})


def tests_without_assertions(project: Project) -> Iterator[Finding]:
    asserting: set[str] | None = None
    predicates = _predicates(project)
    for path, outline in project.outlines.items():
        for function in outline.functions:
            if function.asserts_at or not project.is_test(path, function):
                continue
            if any(map(_reads_as_check, function.called - predicates)):
                continue
            if asserting is None:
                asserting = _asserting_helpers(project)
            if function.names.isdisjoint(NOT_RUN) and not _delegates(project, function, asserting):
                subject = f"{path}::{function.owner}{function.name}"
                message = f"{function.name} asserts nothing"
                yield Finding("no-assertion", path, function.line, message, subject)


def _reads_as_check(name: str) -> bool:
    return bool(ASSERTING.match(name) or CHECKING.search(name))


def _predicates(project: Project) -> set[str]:
    """The names whose every definition only answers yes or no."""
    functions = [f for outline in project.outlines.values() for f in outline.functions]
    harmless = {
        function
        for function in functions
        if function.predicate and not function.asserts_at
        if not any(map(_reads_as_check, function.called))
    }
    return {f.name for f in harmless} - {f.name for f in functions if f not in harmless}


def _delegates(project: Project, test: Function, asserting: set[str]) -> bool:
    """Whether a helper asserts for the test, or a fixture gives it one or asserts afterwards."""
    return any(name in project.test_names for name in test.called) or any(
        (name in asserting and (name in test.called or not helper.fixture))
        or (helper.fixture and name in test.called and not asserting.isdisjoint(helper.names))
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
