"""Rules on the fixtures that a layer's tests must take."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import pytest

from ..analysis.helpers import Place, reached
from ..analysis.project import Project
from ..analysis.source import Function
from ..golden.calls import Reader
from ..policy.tables import Layer
from ..report.findings import Finding
from ..report.judge import Judge
from ..run.absent_tests import text_of
from ..run.markers import MarkedTests
from .context import Context
from .registry import also

Fixture = Any  # pytest's FixtureDef
DATABASE = "postgres_url"


def unshared_fixtures(project: Project, marks: MarkedTests, judge: Judge) -> Iterator[Finding]:
    users: dict[tuple[str, str], dict[Fixture, int]] = {}  # by the layer's path and shared name
    for item, layer in _tests(project, marks, "shared_fixtures"):
        in_use = [fixture for chain in _chains(item).values() for fixture in chain]
        for name in layer.shared_fixtures:
            counts = users.setdefault((layer.path, name), {})
            for fixture in in_use:
                counts[fixture] = counts.get(fixture, 0) + 1
    faults: dict[Finding, None] = {}
    for (_, name), counts in users.items():
        faults.update(dict.fromkeys(_second_builds(project, name, counts)))
    yield from faults


def _second_builds(project: Project, name: str, counts: dict[Fixture, int]) -> Iterator[Finding]:
    places = {f: place for f in counts if (place := _place_of(project, f.func))}
    # One that takes its namesake only hands it on.
    own = [f for f in places if f.argname == name and name not in f.argnames]
    own.sort(key=lambda f: (f.scope != "session", len(f.baseid), -counts[f]))
    kind = _kind_of(project, name, places[own[0]] if own else None)
    for fixture, place in places.items():
        if fixture in own and fixture.scope != "session":
            fault = f"is built again for each {fixture.scope}"
        elif fixture in own and len(fixture.params or ()) > 1:
            fault = "is built again for each of its parameters"
        elif fixture in own[1:]:
            fault = f"is a second one, beside that of {places[own[0]].path}"
        elif fixture not in own and _builds(project, place, kind):
            fault = f"builds a {kind} of its own, instead of taking {name}"
        else:
            continue
        path, function = place
        message = f"the fixture {fixture.argname} {fault}"
        subject = f"{path}::{function.owner}{function.name}"
        yield Finding("unshared-fixture", path, function.line, message, subject)


def _kind_of(project: Project, name: str, place: Place | None) -> str:
    """The class of the source that the fixture builds. No test of the layer need take it."""
    classes = {
        found.name
        for path, outline in project.outlines.items()
        if project.is_source(path)
        for found in outline.classes
    }
    namesakes = [f for f in project.helpers.get(name, ()) if f.fixture]
    for function in [*([place.function] if place else []), *namesakes]:
        for kind in (function.result, name.title().replace("_", "")):
            if kind in classes:
                return kind
    return ""


def _builds(project: Project, place: Place, kind: str) -> bool:
    places = [place, *reached(project, place)] if kind else []
    return any(
        project.outlines[path].aliases.get(name, name).rpartition(".")[2] == kind
        for path, function in places
        if project.is_test_side(path) or function.result == kind
        for name in function.called
    )


def unclean_databases(project: Project, marks: MarkedTests, judge: Judge) -> Iterator[Finding]:
    """What the code plainly shows. services/unclean.py sees the rest while the tests run."""
    found: dict[Finding, None] = {}
    for item, _ in _tests(project, marks, "require_clean_db"):
        chains = _chains(item)
        if DATABASE not in chains or "clean_db" in chains:
            continue
        # A shared fixture may only prepare the database, which is no use of it by this test.
        own = [f for chain in chains.values() for f in chain if f.scope == "function"]
        code = [item.function, *(fixture.func for fixture in own)]
        places = [place for each in code if (place := _place_of(project, each))]
        if any("clean_db" in place.function.names for place in places):
            continue  # by `getfixturevalue`
        if ways := [way for place in places for way in _ways_in(project, place, chains)]:
            message = f"uses the database through {ways[0]}, and does not take clean_db"
            found[judge.about(item, "unclean-database", message)] = None
    yield from found


def _ways_in(project: Project, user: Place, chains: dict[str, Sequence[Fixture]]) -> Iterator[str]:
    """The shared fixtures by which a function reaches the database."""
    for name in user.function.parameters:
        if name not in chains or chains[name][-1].scope == "function":
            continue
        below = _leading_to_the_database(name, chains, set())
        places = [place for f in below if (place := _place_of(project, f.func))]
        members = _database_members(project, tuple(places))
        if name == DATABASE or (below and (members is None or members & user.function.names)):
            yield name


def _leading_to_the_database(
    name: str, chains: dict[str, Sequence[Fixture]], seen: set[str]
) -> list[Fixture]:
    """The fixture of that name and those below it, as far as they take the database."""
    found: list[Fixture] = []
    for fixture in () if name in seen else reversed(chains.get(name, ())):
        inner = [_leading_to_the_database(n, chains, seen | {name}) for n in fixture.argnames]
        if DATABASE in fixture.argnames or any(inner):
            found += [fixture, *(each for group in inner for each in group)]
    return found


@lru_cache(maxsize=64)
def _database_members(project: Project, fixtures: tuple[Place, ...]) -> set[str] | None:
    """A container also gives what needs no database, such as a clock. So which members do?

    Those that lead to the keyword under which a fixture hands the URL in. None stands for all.
    """
    texts = (text_of(project.policy.root / place.path) or "" for place in fixtures)
    members = {name for text in texts for name in re.findall(rf"(\w+)={DATABASE}\b", text)}
    kind = fixtures[0].function.result if fixtures else ""
    methods: list[Function] = [
        function
        for path, outline in project.outlines.items()
        if project.is_source(path)
        for function in outline.functions
        if function.owner == f"{kind}::"
    ]
    if not (members and methods):
        return None
    keywords = members - {method.name for method in methods}  # to read the URL is not to use it
    while more := {m.name for m in methods if m.names & members} - members:
        members |= more
    return None if "__init__" in members else members - keywords


def without_golden(project: Project, marks: MarkedTests, judge: Judge) -> Iterator[Finding]:
    """Whether a test that hands the fixture on does use it shows only when it runs."""
    reader, found = Reader(), {}
    for item, _ in _tests(project, marks, "require_golden"):
        if "golden" in item.fixturenames:
            if not reader.calls_of(item).ignores:
                continue
            message = "takes the fixture golden, and compares nothing with it"
        else:
            code = [item.function, *(f.func for chain in _chains(item).values() for f in chain)]
            places = [place for each in code if (place := _place_of(project, each))]
            if any({"golden", "getfixturevalue"} <= place.function.names for place in places):
                continue
            message = "uses no golden file"
        found[judge.about(item, "no-golden", message)] = True
    yield from found


def _tests(
    project: Project, marks: MarkedTests, key: str
) -> Iterator[tuple[pytest.Function, Layer]]:
    """Those of the layers that set this key."""
    policy = project.policy
    layers = {name: layer for name, layer in project.tables.layers.items() if getattr(layer, key)}
    files = {item.path for item in marks.tests} if layers else set()
    names = {file: policy.layer_of(policy.relative(file)) or "" for file in files}
    for item in marks.tests if layers else ():
        if isinstance(item, pytest.Function) and names[item.path] in layers:
            yield item, layers[names[item.path]]


def _chains(item: Any) -> dict[str, Sequence[Fixture]]:
    """By name, the definitions that a test gets, the nearest last. pytest has no public list."""
    found = {}
    for name, visible in item._fixtureinfo.name2fixturedefs.items():
        first = len(visible) - 1
        while first > 0 and name in visible[first].argnames:
            first -= 1
        if visible and name in item.fixturenames:
            found[name] = visible[first:]
    return found


@lru_cache(maxsize=1024)
def _place_of(project: Project, function: Any) -> Place | None:
    code = getattr(inspect.unwrap(function), "__code__", None)
    path = project.policy.relative(code.co_filename) if code else ""
    if not code or path not in project.outlines:
        return None
    # Its code begins at its first decorator.
    named = [f for f in project.outlines[path].functions if f.name == code.co_name]
    later = [f for f in named if f.line >= code.co_firstlineno]
    return Place(path, min(later, key=lambda f: f.line)) if later else None


@also("unshared-fixture", scope="project")  # WIRING
def _unshared_fixture_0(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in unshared_fixtures(context.project, context.marks, context.judge)
        if f.rule == "unshared-fixture"
    )


@also("unclean-database", scope="project")  # WIRING
def _unclean_database_1(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in unclean_databases(context.project, context.marks, context.judge)
        if f.rule == "unclean-database"
    )


@also("no-golden", scope="project")  # WIRING
def _no_golden_2(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in without_golden(context.project, context.marks, context.judge)
        if f.rule == "no-golden"
    )
