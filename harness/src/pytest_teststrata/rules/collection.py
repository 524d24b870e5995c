"""Rules on what pytest collected, and on what it did not."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from functools import cache

import pytest

from ..analysis.project import Project
from ..analysis.source import Class, Outline
from ..ci import Reach
from ..report.findings import Finding
from ..report.judge import Judge
from ..run.markers import MarkedTests, selector
from ..run.run_scope import TEST_FILE
from ..run.selection import empty_suite
from .context import Context
from .engine.excluded_files import InTheCi, LeftOut
from .registry import also

TEST_CLASS = re.compile("^Test|Tests?$")


def orphans(marks: MarkedTests, judge: Judge, always: str, whole: bool) -> Iterator[Finding]:
    """`always` is the -m expression in `addopts`, which narrows every suite."""
    suites = {name: selector(s.select) for name, s in marks.policy.tables.suites.items()}
    kinds = {profile for _, profile in marks.with_marker_sets()}
    chosen = {
        kind: [n for n in suites if suites[n](kind.in_suites) and selector(always)(kind.marks)]
        for kind in kinds
    }
    for item, profile in marks.with_marker_sets():
        if not chosen[profile]:
            own = ", ".join(sorted(profile.marks.intersection(marks.policy.tables.markers)))
            cause = f"; `addopts` has -m {always!r}" if always else ""
            message = f"is selected by no suite (its markers: {own or 'none'}{cause})"
            yield judge.about(item, "orphan-test", message)
    filled = {name for names in chosen.values() for name in names}
    for name, suite in marks.policy.tables.suites.items():
        if name not in filled and not suite.allow_empty and whole:
            yield empty_suite(marks, name)


def misplaced_markers(marks: MarkedTests, judge: Judge) -> Iterator[Finding]:
    restricted = {
        n for n, marker in marks.policy.tables.markers.items() if marker.only_on_parameters
    }
    for item in marks.tests if restricted else ():
        for name, place in _written_marks(item):
            if name in restricted and place != "parameter":
                yield judge.about(item, "marker-placement", f"has the marker {name} on its {place}")


def _written_marks(item: pytest.Item) -> Iterator[tuple[str, str]]:
    """Each marker that stands in the test's code, and where; not those that a hook added."""
    for place in ("function", "cls", "module"):
        written = getattr(getattr(item, place, None), "pytestmark", [])
        for mark in written if isinstance(written, list | tuple) else [written]:
            yield mark.name, place.replace("cls", "class")
    for mark in item.callspec.marks if hasattr(item, "callspec") else ():
        yield mark.name, "parameter"


def uncollected_files(
    project: Project,
    marks: MarkedTests,
    left_out: LeftOut | None,
    reach: Reach | None,
    presumed: Collection[str] = (),
) -> Iterator[Finding]:
    """Without `left_out`, as in a generated project, no file is excused."""
    for path, line, why in files_not_collected(project, marks, left_out, reach, presumed):
        if not why:
            yield Finding("uncollected-file", path, line, "has tests, but pytest collects none")


def files_not_collected(
    project: Project,
    marks: MarkedTests,
    left_out: LeftOut | None,
    reach: Reach | None,
    presumed: Collection[str] = (),
) -> Iterator[tuple[str, int, str]]:
    """Each that has tests, with the line of its first, and why it is left out if that is meant."""
    in_ci = InTheCi(reach) if left_out and reach else None
    imported = cache(project.imported)
    unread = tuple(f"{path}/" for path in marks.unread)
    for path, outline in project.outlines.items():
        if (path in project.collected and path not in presumed) or f"{path}/".startswith(unread):
            continue
        named_as_test = TEST_FILE.search(path)
        line = _first_test(outline, bool(named_as_test))
        # A file that others import holds tests for them to inherit.
        if line and (named_as_test or project.is_test_side(path)) and path not in imported():
            file = project.policy.root / path
            why = left_out.why(file) if left_out else ""
            yield path, line, why or (in_ci.why(file) if in_ci else "")


def uncollected_classes(
    project: Project, marks: MarkedTests, missed: list[str]
) -> Iterator[Finding]:
    """In files that do give other tests. A base class, or one with `__test__`, is meant so."""
    tests = {item.parent: item for item in marks.tests if isinstance(item, pytest.Function)}
    classes = {item.cls for item in tests.values()}
    for file, module in {item.path: item.module for item in tests.values()}.items():
        path = marks.policy.relative(file)
        outline = project.outlines.get(path)
        for found in outline.classes if outline and path not in missed else ():
            cls = getattr(module, found.name, None)
            if not isinstance(cls, type) or cls in classes or not TEST_CLASS.search(found.name):
                continue
            if type.__subclasses__(cls) or hasattr(cls, "__test__") or _is_used(project, found):
                continue
            if any(name.startswith("test_") for name in found.members):
                message = f"{found.name} has tests, but pytest collects none"
                subject = f"{path}::{found.name}"
                yield Finding("uncollected-file", path, found.line, message, subject)


def _is_used(project: Project, found: Class) -> bool:
    """As a helper; or as the base of a class in a file that was skipped."""
    return any(
        any(found.name in function.names for function in outline.functions)
        or any(found.name in other.bases for other in outline.classes)
        for outline in project.outlines.values()
    )


def _first_test(outline: Outline, named_as_test: bool) -> int:
    """In a helper's file, a function such as `test_data` that returns a value is no test."""
    suites = {
        found.name
        for found in outline.classes
        if TEST_CLASS.search(found.name) or any("TestCase" in b for b in found.bases)
    }
    return min(
        (
            function.line
            for function in outline.functions
            if re.match("test[_A-Z]", function.name) and not function.fixture
            if named_as_test or function.asserts_at or not function.returns
            if not function.owner or function.owner.partition("::")[0] in suites
        ),
        default=0,
    )


def collection_errors(broken: dict[str, str]) -> Iterator[Finding]:
    for path, text in broken.items():
        causes = re.findall(r"^E\s+(.*)", text, re.MULTILINE) or text.strip().splitlines()
        yield Finding("collection-error", path, 1, f"can't be collected: {causes[-1]}")


@also("orphan-test", scope="project")  # WIRING
def _orphan_test_0(context: Context) -> Iterator[Finding]:
    yield from (
        f for f in (() if jobs_decide(context) else _orphans(context)) if f.rule == "orphan-test"
    )


@also("empty-suite", scope="project")  # WIRING
def _empty_suite_1(context: Context) -> Iterator[Finding]:
    yield from (f for f in _orphans(context) if f.rule == "empty-suite")


@also("marker-placement", scope="project")  # WIRING
def _marker_placement_2(context: Context) -> Iterator[Finding]:
    yield from (
        f for f in misplaced_markers(context.marks, context.judge) if f.rule == "marker-placement"
    )


@also("uncollected-file", scope="project")  # WIRING
def _uncollected_file_3(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in uncollected_classes(context.project, context.marks, context.missed)
        if f.rule == "uncollected-file"
    )


@also("uncollected-file", scope="project")  # WIRING
def _uncollected_file_4(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in uncollected_files(
            context.project,
            context.marks,
            context.left_out,
            context.reach if context.left_out else None,
            context.presumed,
        )
        if f.rule == "uncollected-file"
    )


@also("collection-error", scope="project")  # WIRING
def _collection_error_5(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in collection_errors(
            {}
            if any(context.judge.level(f) == "error" for f in _unreadable(context))
            else context.broken
        )
        if f.rule == "collection-error"
    )


@also("unreadable-file", scope="project")  # WIRING
def _unreadable_file_6(context: Context) -> Iterator[Finding]:
    yield from (f for f in _unreadable(context) if f.rule == "unreadable-file")


def jobs_decide(context: Context) -> bool:
    """Whether a test is an orphan by the CI's own jobs, and not by the suites."""
    return context.project.tables.project.adopted or not context.project.tables.suites


def _orphans(context: Context) -> Iterator[Finding]:
    return orphans(context.marks, context.judge, context.always_selected, context.all_collected)


def _unreadable(context: Context) -> list[Finding]:
    return [finding._replace(rule="unreadable-file") for finding in context.unreadable]
