"""Finds tests that can't fail on a wrong result."""

from __future__ import annotations

from collections.abc import Iterator

from ..analysis.assertion_evidence import Evidence
from ..analysis.broken_assertions import Mistake
from ..analysis.hollow_verdicts import Hollows
from ..analysis.project import Project
from ..analysis.single_test import Subject
from ..analysis.source import Source
from ..report.findings import Finding
from ..report.waivers import waivers_in
from .context import Context
from .registry import also

RULES = ("hollow-test", "no-assertion")
WEIGHT = {"off": 0, "warn": 1, "error": 2}


def tests_without_assertions(project: Project) -> Iterator[Finding]:
    """One finding for a test: of the rule that weighs more, or else of the more exact one."""
    hollow, silent = (WEIGHT[project.policy.level(rule)] for rule in RULES)
    checks, hollows = Evidence(project), Hollows(project)
    for test in _suspects(project, checks, bool(silent)) if hollow or silent else ():
        if test.never_passes or hollows.switches_off(test):
            continue
        function, path = test.function, test.source.path
        subject = test.source.subject(function)
        unchecked = not checks.in_outline(function, test.source.outline) and not checks.in_syntax(
            test
        )
        is_silent = silent and unchecked
        real = not unchecked and checks.beside_fillers(test)
        mistakes = list(hollows.of(test, checks.helpers, real)) if hollow else []
        if mistakes and not (is_silent and silent > hollow):
            line, message = _reported(project, test, mistakes)
            yield Finding("hollow-test", path, line, f"{function.name} {message}", subject)
        elif is_silent:
            message = f"{function.name} asserts nothing"
            yield Finding("no-assertion", path, function.line, message, subject)


def _suspects(project: Project, checks: Evidence, silent: bool) -> Iterator[Subject]:
    for path, outline in project.outlines.items():
        lines = {
            function.line
            for function in outline.functions
            if project.is_test(path, function)
            if function.mistakes
            or ((silent or function.empty) and not checks.in_outline(function, outline))
        }
        if lines:
            source = Source(project.policy.root, path, outline.module)
            for node, function in source.functions:
                if function.line in lines:
                    yield Subject(source, node, function)


def _reported(project: Project, test: Subject, mistakes: list[Mistake]) -> tuple[int, str]:
    """The first mistake that is not waived. A waiver at the `def` is for all of them."""
    written = waivers_in(test.source.text, True)
    waivers = [w for w in written if w.rule in RULES and w.holds(project.policy)]

    def waived(line: int) -> bool:
        return any(waiver.first <= line <= waiver.last for waiver in waivers)

    first = min(mistakes, key=lambda mistake: (waived(mistake.line), mistake.line))
    return test.node.lineno if waived(test.node.lineno) else first.line, first.message


@also("hollow-test", scope="project")  # WIRING
def _hollow_test_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in tests_without_assertions(context.project) if f.rule == "hollow-test")


@also("no-assertion", scope="project")  # WIRING
def _no_assertion_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in tests_without_assertions(context.project) if f.rule == "no-assertion")
