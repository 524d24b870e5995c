"""Rules on tests of what may not be installed."""

from __future__ import annotations

import sys
from collections.abc import Iterator

import pytest

from ..analysis.extras import Extras
from ..analysis.import_guards import Probes
from ..analysis.optional_needs import Loading, Needs
from ..analysis.project import Project, fits
from ..analysis.skips import Skips, Use
from ..policy.tables import Layer
from ..report.findings import Finding
from ..report.judge import Judge
from ..run.frameworks import marker_for
from ..run.markers import MarkedTests
from ..run.run_scope import TEST_FILE
from .context import Context
from .forbidden_extras import files_of, forbidden, where_to_mend
from .registry import also


def unguarded_imports(project: Project) -> Iterator[Finding]:
    """Those that run when the tests are collected."""
    told = set()
    for name, layer, loading in _layers(project):
        for path in files_of(project, name) if layer.optional_imports or layer.frameworks else ():
            if path in project.collected or TEST_FILE.search(path) or path.endswith("/conftest.py"):
                for use in loading.of_file(path).uses:
                    use = where_to_mend(project, use)
                    if not use.safe and use.trail[0] not in told:
                        told.add(use.trail[0])
                        yield _unguarded(use, "", "collection fails")


def needs_of_tests(project: Project, marks: MarkedTests, judge: Judge) -> Iterator[Finding]:
    """Missing markers, and the imports that a test or its fixtures make once it runs."""
    for name, layer, loading in _layers(project):
        files = set(files_of(project, name))
        tests: dict[str, list[Needs]] = {}
        for item, profile in marks.with_marker_sets():
            if isinstance(item, pytest.Function) and project.policy.relative(item.path) in files:
                marked = [each for each in layer.frameworks if marker_for(each) in profile.marks]
                needs = Needs(loading, item, profile.marks, marked)
                tests.setdefault(judge.subject(item), []).append(needs)
        # Until the project takes up one of the frameworks, a test can't be asked to name one.
        imports = (found.name for each in project.outlines.values() for found in each.imports)
        in_use = bool(layer.frameworks) and any(fits(each, layer.frameworks) for each in imports)
        told = set()
        for variants in tests.values():
            for item, finding in _findings(name, layer, variants, judge, in_use):
                place = finding.rule, finding.path, finding.line
                # A fixture is told once, and one test's waiver must not use that up.
                if place not in told and judge.level(finding, item):
                    told.add(place)
                    yield finding


def _layers(project: Project) -> Iterator[tuple[str, Layer, Loading]]:
    probes, extras = Probes(project), Extras(project)
    for name, layer in project.tables.layers.items():
        listed = (*layer.optional_imports, *layer.frameworks)
        if listed or layer.forbid_extras:
            all_extras = layer.forbid_extras or bool(layer.frameworks)
            yield name, layer, Loading(Skips(probes, extras, listed, all_extras))


def _findings(
    name: str, layer: Layer, variants: list[Needs], judge: Judge, needs_a_marker: bool
) -> Iterator[tuple[pytest.Item, Finding]]:
    """Of one test, with each of its parameters."""
    always = all(test.unsafe() for test in variants)  # else a branch may be for those that skip
    for test in variants:
        item = test.item
        if needs_a_marker and (fault := _marker_fault(test, layer.frameworks)):
            yield item, judge.about(item, "framework-marker", fault)
        elif layer.optional_imports or layer.frameworks:
            for use in test.unsafe():
                if use.sure or always:
                    yield item, _unguarded(use, test.lead(use), f"{item.originalname} fails")
        if layer.forbid_extras:
            for use in test.of_shared_fixtures():
                if test.skips.extras.origin(use.name):
                    yield item, forbidden(test.skips, use, name, test.lead(use))


def _marker_fault(test: Needs, frameworks: tuple[str, ...]) -> str:
    own = [use for use in test.loaded.uses if use.trail[0][0] == test.path]
    reached = sorted({use.module for use in (*own, *test.uses)}.intersection(frameworks))
    if set(reached) & set(test.marked) or (test.marked and not reached):
        return ""
    if any(_names_a_library(test, mark) for mark in test.marks - {*map(marker_for, frameworks)}):
        return ""
    if not reached:
        return f"has no framework's marker (one of: {', '.join(map(marker_for, frameworks))})"
    has = f"only the marker {marker_for(test.marked[0])}" if test.marked else "no marker for it"
    return f"uses {' and '.join(reached)}, but has {has}"


def _names_a_library(test: Needs, marker: str) -> bool:
    """As that of a framework does which the team has added, and not listed for the layer."""
    project = test.skips.project
    if marker in sys.stdlib_module_names or project.file_of(marker, ""):
        return False
    # Plugins mark tests with their own names, so only the policy's markers count.
    imported = {found.name.partition(".")[0] for found in project.outlines[test.path].imports}
    known = marker in imported or test.skips.extras.origin(marker) is not None
    return known and marker in project.tables.markers


def _unguarded(use: Use, lead: str, outcome: str) -> Finding:
    path, line = use.trail[0]
    message = f"{lead}{use.told()} with no skip before it, so {outcome} without {use.module}"
    return Finding("unguarded-import", path, line, message, f"{path} {use.module}")


@also("unguarded-import", scope="project")  # WIRING
def _unguarded_import_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in unguarded_imports(context.project) if f.rule == "unguarded-import")


@also("unguarded-import", scope="project")  # WIRING
def _unguarded_import_1(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in needs_of_tests(context.project, context.marks, context.judge)
        if f.rule == "unguarded-import"
    )


@also("framework-marker", scope="project")  # WIRING
def _framework_marker_1(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in needs_of_tests(context.project, context.marks, context.judge)
        if f.rule == "framework-marker"
    )


@also("forbidden-import", scope="project")  # WIRING
def _forbidden_import_1(context: Context) -> Iterator[Finding]:
    found = needs_of_tests(context.project, context.marks, context.judge)
    yield from (f for f in found if f.rule == "forbidden-import")
