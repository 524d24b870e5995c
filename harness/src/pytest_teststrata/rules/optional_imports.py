"""Rules on modules that may not be installed: a test skips without them, or may not use them."""

from __future__ import annotations

import posixpath
import sys
from collections.abc import Iterable, Iterator
from functools import cache, partial

import pytest

from ..analysis.extras import Extras
from ..analysis.import_guards import OptionalImport, Place
from ..analysis.optional_needs import ImportsOfTest, LayerImports, where_to_mend
from ..analysis.project import fits
from ..report.findings import Finding
from ..run.frameworks import marker_for
from ..run.run_scope import TEST_FILE
from .context import Context
from .registry import also, rule


@rule(
    "unguarded-import",
    fix="call `pytest.importorskip` first, or take a fixture that does",
    scope="project",
    settings=["optional_imports", "frameworks"],
)
def unguarded_import(context: Context) -> Iterator[Finding]:
    """One of a layer's `optional_imports` or `frameworks` is imported with no skip before it, in
    a test, a fixture or a helper.

    Without the module, such a test fails where it should skip.

    A skip is `importorskip`, a `skipif` or `pytest.skip` that asks for the module, a fixture or
    helper that does so, or a framework's marker. A marker comes too late for an import at the top
    of the file. One skip serves all modules of the same extra.

    Given:
        # tests/policy.toml
        [layers.unit]
        optional_imports = ["yaml"]

    Bad:
        def test_reads_an_order():
            import yaml

            assert yaml.safe_load("size: 2") == {"size": 2}

    Good:
        import pytest

        def test_reads_an_order():
            yaml = pytest.importorskip("yaml")

            assert yaml.safe_load("size: 2") == {"size": 2}
    """
    for layer in context.once(_layers):
        if layer.listed:
            yield from _unguarded_at_collection(layer)
    yield from _once_a_line(context, _unguarded_in_tests(context))


def _unguarded_at_collection(layer: LayerImports) -> Iterator[Finding]:
    project, by_place = layer.project, dict[Place, OptionalImport]()
    for path in layer.files:
        if path in project.collected or TEST_FILE.search(path) or path.endswith("/conftest.py"):
            for found in (where_to_mend(project, i) for i in layer.collecting(path).imports):
                if not found.guarded:
                    by_place.setdefault(found.route[0], found)
    return (_unguarded(found, str(found), "collection") for found in by_place.values())


def _unguarded_in_tests(context: Context) -> Iterator[tuple[pytest.Item, Finding]]:
    for variants in context.once(_tests):
        # If some parameters are safe, a branch with an import may be meant for those that skip.
        none_is_safe = all(any(not found.guarded for found in test.imports) for test in variants)
        for test in variants:
            if test.layer.listed and not _marker_fault(context, test):  # a marker would skip it
                for found in test.imports:
                    if not found.guarded and (found.certain or none_is_safe):
                        finding = _unguarded(found, test.describe(found), test.item.originalname)
                        yield test.item, finding


def _unguarded(found: OptionalImport, deed: str, victim: str) -> Finding:
    path, line = found.route[0]
    message = f"{deed} with no skip before it, so {victim} fails without {found.module}"
    return Finding("unguarded-import", path, line, message, f"{path} {found.module}")


@rule(
    "framework-marker",
    fix="mark the test with the framework that it needs",
    scope="project",
    settings=["frameworks"],
)
def framework_marker(context: Context) -> Iterator[Finding]:
    """A test lacks the marker of its framework, once the project imports any of its layer's
    `frameworks`.

    The marker has the framework's name. It skips the test where the framework is absent, and lets
    `-m` select the tests of one framework.

    Given:
        # tests/policy.toml
        [layers.unit]
        frameworks = ["yaml"]

        [markers.yaml]

    Bad:
        def test_reads_an_order():
            import yaml

            assert yaml.safe_load("size: 2") == {"size": 2}

    Good:
        import pytest

        @pytest.mark.yaml
        def test_reads_an_order():
            import yaml

            assert yaml.safe_load("size: 2") == {"size": 2}
    """
    tests = (test for variants in context.once(_tests) for test in variants)
    faults = ((test.item, _marker_fault(context, test)) for test in tests)
    about = context.judge.about
    return _once_a_line(context, ((i, about(i, "framework-marker", f)) for i, f in faults if f))


def _marker_fault(context: Context, test: ImportsOfTest) -> str:
    frameworks = test.layer.settings.frameworks
    if context.once(_frameworks_in_use).isdisjoint(frameworks):
        return ""
    own = [found for found in test.at_collection.imports if found.route[0][0] == test.path]
    used = sorted({found.module for found in (*own, *test.imports)}.intersection(frameworks))
    if set(used) & set(test.marked) or (test.marked and not used):
        return ""
    if any(_names_a_library(test, mark) for mark in test.marks - {*map(marker_for, frameworks)}):
        return ""
    if not used:
        return f"has no framework's marker (one of: {', '.join(map(marker_for, frameworks))})"
    has = f"only the marker {marker_for(test.marked[0])}" if test.marked else "no marker for it"
    return f"uses {' and '.join(used)}, but has {has}"


def _frameworks_in_use(context: Context) -> set[str]:
    """Until the project takes up one of the frameworks, a test can't be asked to name one."""
    listed = {name for layer in context.once(_layers) for name in layer.settings.frameworks}
    names = {found.name for each in context.project.outlines.values() for found in each.imports}
    return {framework for framework in listed if any(fits(name, (framework,)) for name in names)}


def _names_a_library(test: ImportsOfTest, marker: str) -> bool:
    """Whether it is the marker of a framework that the team has not listed for the layer."""
    project = test.layer.project
    # Plugins mark tests with their own names, so only the policy's markers count.
    if marker not in project.tables.markers:
        return False
    if marker in sys.stdlib_module_names or project.file_of(marker, ""):
        return False
    imported = {found.name.partition(".")[0] for found in project.outlines[test.path].imports}
    return marker in imported or test.layer.guards.extras.origin(marker) is not None


@also("forbidden-import", scope="project")
def forbidden_extras(context: Context) -> Iterator[Finding]:
    """What a layer with `forbid_extras` imports of an extra, also through shared fixtures."""
    yield from context.once(extra_imports)
    if any(layer.forbid_extras for layer in context.project.tables.layers.values()):
        yield from _once_a_line(context, _extras_in_shared_fixtures(context))


def extra_imports(context: Context) -> list[Finding]:
    """The imports of extras in the files of such layers. `forbid_imports` does not repeat them."""
    findings: dict[tuple[Place, str], Finding] = {}
    for layer in (each for each in context.once(_layers) if each.settings.forbid_extras):
        route_to_an_extra = cache(partial(_route_to_an_extra, layer))
        for path in sorted(layer.files):
            for statement in layer.project.outlines[path].imports:
                if found := route_to_an_extra(statement.name, posixpath.dirname(path)):
                    found = found._replace(route=((path, statement.line), *found.route))
                    found = where_to_mend(layer.project, found)
                    finding = _forbidden(layer, found, str(found))
                    findings.setdefault((found.route[0], found.module), finding)
    return list(findings.values())


def _route_to_an_extra(layer: LayerImports, name: str, folder: str) -> OptionalImport | None:
    """All of a helper's imports count; of the source, only those that it can't do without."""
    project, guards = layer.project, layer.extra_guards
    waiting: list[tuple[str, str, tuple[Place, ...]]] = [(name, folder, ())]
    seen = set(layer.files)  # each of these has its own findings
    for name, folder, route in waiting:  # it grows
        parents, target = guards.modules.run_by(name, folder)
        if not target and (module := guards.optional_module(name)):
            return OptionalImport(module, name, route)
        for path in (
            p for p in (*parents, target) if p and p in project.outlines and p not in seen
        ):
            seen.add(path)
            if not project.is_source(path):
                waiting += [
                    (found.name, posixpath.dirname(path), (*route, (path, found.line)))
                    for found in project.outlines[path].imports
                    if not found.scripted and (path == target or not found.lazy)
                ]
            elif needed := [found for found in guards.of_file(path).imports if not found.guarded]:
                return needed[0]._replace(route=route + needed[0].route)
    return None


def _extras_in_shared_fixtures(context: Context) -> Iterator[tuple[pytest.Item, Finding]]:
    tests = (test for variants in context.once(_tests) for test in variants)
    for test in (test for test in tests if test.layer.settings.forbid_extras):
        for found in test.imports:
            shared = found.certain and found.route in test.shared_fixtures
            if shared and test.layer.guards.extras.origin(found.name):
                yield test.item, _forbidden(test.layer, found, test.describe(found))


def _forbidden(layer: LayerImports, found: OptionalImport, deed: str) -> Finding:
    (path, line), origin = found.route[0], layer.guards.extras.origin(found.name)
    message = f"{deed}, which the layer {layer.name} forbids: it {origin}"
    return Finding("forbidden-import", path, line, message, f"{path} {found.module}")


def _layers(context: Context) -> list[LayerImports]:
    extras = Extras(context.project)
    return [
        LayerImports(extras, name)
        for name, layer in context.project.tables.layers.items()
        if layer.optional_imports or layer.frameworks or layer.forbid_extras
    ]


def _tests(context: Context) -> list[list[ImportsOfTest]]:
    """Each test function of those layers, once for each of its parameters."""
    layers = {path: layer for layer in context.once(_layers) for path in layer.files}
    relative = cache(context.project.policy.relative)
    tests: dict[str, list[ImportsOfTest]] = {}
    for item, markers in context.marks.with_marker_sets():
        if isinstance(item, pytest.Function) and (layer := layers.get(relative(item.path))):
            marked = [f for f in layer.settings.frameworks if marker_for(f) in markers.marks]
            test = ImportsOfTest(layer, item, markers.marks, marked)
            tests.setdefault(context.judge.subject(item), []).append(test)
    return list(tests.values())


def _once_a_line(
    context: Context, findings: Iterable[tuple[pytest.Item, Finding]]
) -> Iterator[Finding]:
    """A fixture's fault is reported once, for the first test that has no waiver."""
    told: set[Place] = set()
    for item, finding in findings:
        if (finding.path, finding.line) not in told and context.judge.level(finding, item):
            told.add((finding.path, finding.line))
            yield finding
