"""Finds settings of the policy that can match nothing, and so switch a rule off unseen."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

import pytest

from .._pytest_compat import all_fixture_names
from ..analysis.project import Project
from ..policy.loader import Policy, markers_in
from ..policy.schema import Keys
from ..policy.spelling import closest, hint
from ..policy.tables import Tables
from ..report.findings import Finding
from ..run.frameworks import marker_for
from ..run.markers import selector
from .context import Context
from .dead_names import Names
from .dead_paths import Paths, file_pattern, folder_name
from .registry import also

# Says what is wrong with one entry of a key; a second line gives more advice.
Check = Callable[[str], "str | None"]
Setting = tuple[Keys, Iterable[str], Check]
MOST_MARKERS = 12  # in an expression whose every combination is tried


def dead_settings(project: Project, tests: list[pytest.Item], whole: bool) -> Iterator[Finding]:
    """`whole` says that every test file was collected, so that every fixture is known."""
    policy = project.policy
    checks = Names(project), Paths(project), Fixtures(project, tests, whole)
    for keys, entries, check in _settings(policy, *checks):
        for entry in dict.fromkeys(entries):
            if fault := check(entry):
                cause, _, advice = fault.partition("\n")
                # A waiver's number and a floor's path only lead to the line.
                named = "waivers.path" if keys[0] == "waivers" else ".".join(keys)
                key = named.removesuffix(f".{entry}")
                where, line = policy.relative(policy.path), policy.line(*keys, entry=entry)
                message = f"{key}: {entry!r} {cause}"
                yield Finding("dead-setting", where, line, message, f"{key} {entry}", advice)


def _settings(policy: Policy, names: Names, paths: Paths, fixtures: Fixtures) -> Iterator[Setting]:
    """Each key that names something. The loader has refused unknown markers and absent folders."""
    tables = policy.tables
    yield ("project", "source"), tables.project.source, paths.source
    yield ("project", "tests"), tables.project.tests, paths.tests
    yield ("project", "ignore"), tables.project.ignore, paths.ignored
    yield ("run", "trusted_packages"), tables.run.trusted_packages, names.trusted
    for name, layer in tables.layers.items():
        yield ("layers", name, "path"), [layer.path], paths.tests
        yield ("layers", name, "forbid_imports"), layer.forbid_imports, names.imported
        yield ("layers", name, "forbid_construction"), layer.forbid_construction, names.used
        yield ("layers", name, "forbid_patching"), layer.forbid_patching, names.used
        yield ("layers", name, "file_names"), layer.file_names, file_pattern
        yield ("layers", name, "optional_imports"), layer.optional_imports, names.imported
        yield ("layers", name, "must_reach"), layer.must_reach, names.imported
        yield ("layers", name, "frameworks"), layer.frameworks, partial(_framework, tables)
        yield ("layers", name, "shared_fixtures"), layer.shared_fixtures, fixtures.check
    for name, marker in tables.markers.items():
        yield ("markers", name, "fixtures"), marker.fixtures, fixtures.check
    for name, suite in tables.suites.items():
        if suite.allow_empty:  # any other is an `empty-suite`
            yield ("suites", name, "select"), [suite.select], partial(_expression, policy)
    for name, boundary in tables.boundaries.items():
        bounded = partial(paths.bounded, exclude=boundary.exclude)
        yield ("boundaries", name, "path"), [boundary.path], bounded
        yield ("boundaries", name, "forbid_imports"), boundary.forbid_imports, names.imported
        yield ("boundaries", name, "exclude"), boundary.exclude, paths.python
        yield ("boundaries", name, "unit_tests"), boundary.unit_tests, paths.tests
    layout = tables.layout
    yield ("layout", "never_collect"), layout.never_collect, paths.anything
    yield ("layout", "forbidden_paths"), layout.forbidden_paths, paths.forbidden
    yield ("layout", "forbidden_folders"), layout.forbidden_folders, folder_name
    yield ("layout", "errors_module"), filter(None, [layout.errors_module]), paths.module
    yield ("layout", "case_files"), layout.case_files, paths.named
    if tables.ports:
        yield ("ports", "paths"), tables.ports.paths, paths.ports
        yield ("ports", "fakes"), [tables.ports.fakes], paths.fakes
        yield ("ports", "fake_names"), tables.ports.fake_names, file_pattern
    if tables.golden:
        yield ("golden", "path"), [tables.golden.path], paths.folder
    for area in tables.coverage.floors:
        yield ("coverage", "floors", area), [area], paths.measured
    yield ("coverage", "exempt"), tables.coverage.exempt, paths.python
    if tables.ci:
        yield ("ci", "workflow"), [tables.ci.workflow], paths.file
        yield ("ci", "gate"), [tables.ci.gate], partial(paths.job, workflow=tables.ci.workflow)
    if policy.names_compose_file:
        yield ("services", "compose_file"), [tables.services.compose_file], paths.file
    if tables.services.postgres and tables.services.postgres.prepare:
        yield ("services", "postgres", "prepare"), [tables.services.postgres.prepare], names.called
    for number, waiver in enumerate(tables.waivers, 1):
        check = paths.ignored if waiver.rule == "golden-missing" else paths.anything
        yield ("waivers", str(number), "path"), [waiver.path], check


def _framework(tables: Tables, module: str) -> str | None:
    if (marker := marker_for(module)) in tables.markers:
        return None
    return f"has no marker of its name{hint(closest(marker, tables.markers, 0.6))}"


def _expression(policy: Policy, expression: str) -> str | None:
    names, selects = sorted(set(markers_in(expression))), selector(expression)
    if len(names) > MOST_MARKERS or "=" in expression:
        return None
    sets = (c for size in range(len(names) + 1) for c in itertools.combinations(names, size))
    if any(selects(policy.implied(marks)) for marks in sets):
        return None
    return "is true of no set of markers, with what they imply"


class Fixtures:
    def __init__(self, project: Project, tests: list[pytest.Item], whole: bool) -> None:
        self.project = project
        self.tests = tests
        self.whole = whole and bool(tests)

    def check(self, name: str) -> str | None:
        if name in self._known:
            return None
        if not self.whole and (self._mentioned(name) or not closest(name, self._known, 0.8)):
            return None  # a file that was skipped may bring it from a plugin
        later = "If it is yet to come, list it in `fixtures` under [planned]."
        return f"is no fixture{hint(closest(name, self._known, 0.6))}\n{later}"

    @cached_property
    def _known(self) -> set[str]:
        """With those in files that pytest did not load, and the parameters of tests."""
        outlines = self.project.outlines.values()
        names = {f.fixture for outline in outlines for f in outline.functions if f.fixture}
        names.add("request")  # pytest gives it without a definition
        if self.tests:
            names.update(all_fixture_names(self.tests[0].session))
        taken = (getattr(item, "fixturenames", ()) for item in self.tests)
        return names.union(self.project.tables.planned.fixtures, *taken)

    def _mentioned(self, name: str) -> bool:
        return any(
            any(name in function.names for function in outline.functions)
            or any(found.name.endswith(f".{name}") for found in outline.imports)
            for outline in self.project.outlines.values()
        )


@also("dead-setting", scope="project")  # WIRING
def _dead_setting_0(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in dead_settings(
            context.project, context.marks.tests, context.all_collected and not context.after_tests
        )
        if f.rule == "dead-setting"
    )
