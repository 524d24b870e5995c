"""Holds the collected tests against the policy's suites."""

from __future__ import annotations

from collections.abc import Iterator

import pytest

from ..report.findings import Finding
from ..run.markers import MarkerSet, selector
from ..run.selection import empty_suite
from .context import Context
from .registry import also, rule


@rule(
    "orphan-test",
    fix="move it to a layer, have a job select it by its path, a marker or a suite, or delete it",
    scope="project",
    needs=["collected-test"],
)
def orphan_test(context: Context) -> Iterator[Finding]:
    """No suite selects a test; in an onboarded repository, no job of its own CI does.

    A set of shards that lacks one is a finding too. While a job can't be read, no test is accused
    and the baseline keeps those entries: a remark names the job, and says why.

    Bad:
        # tests/test_cart.py
        def test_total():
            assert sum([1, 2]) == 3

    Good:
        # tests/unit/test_cart.py
        def test_total():
            assert sum([1, 2]) == 3
    """
    if jobs_decide(context):
        return
    suites, always = context.once(_suites_that_select), context.always_selected
    for item, marker_set in context.marks.with_marker_sets() if not all(suites.values()) else ():
        if not suites[marker_set]:
            own = ", ".join(sorted(marker_set.marks.intersection(context.project.tables.markers)))
            cause = f"; `addopts` has -m {always!r}" if always else ""
            yield context.finding(
                item, f"is selected by no suite (its markers: {own or 'none'}{cause})"
            )


@also("empty-suite", scope="project")
def suites_without_tests(context: Context) -> Iterator[Finding]:
    filled = {name for names in context.once(_suites_that_select).values() for name in names}
    for name, suite in context.project.tables.suites.items():
        if name not in filled and not suite.allow_empty:
            yield empty_suite(context.marks, name)


def selected_by(context: Context, suite: str) -> list[pytest.Item]:
    """The collected tests that a suite selects."""
    suites = context.once(_suites_that_select)
    return [item for item, marks in context.marks.with_marker_sets() if suite in suites[marks]]


def jobs_decide(context: Context) -> bool:
    """Whether a test is an orphan by the CI's own jobs, and not by the suites."""
    return context.project.tables.project.adopted or not context.project.tables.suites


def _suites_that_select(context: Context) -> dict[MarkerSet, list[str]]:
    """For each set of markers that a test has. A `-m` in `addopts` narrows every suite."""
    suites, always = context.project.tables.suites, selector(context.always_selected)
    return {
        each: [
            n for n in suites if selector(suites[n].select)(each.in_suites) and always(each.marks)
        ]
        for each in {marker_set for _, marker_set in context.marks.with_marker_sets()}
    }
