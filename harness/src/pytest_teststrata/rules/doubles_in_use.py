"""Finds the fakes and mocks that a test gets, through fixtures too."""

from __future__ import annotations

import inspect
import re
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import pytest

from ..analysis.double_usage import Double, Piece, Trails
from ..analysis.project import Project
from ..policy.tables import Layer
from ..report.findings import Finding
from ..report.judge import Judge
from ..run.markers import MarkedTests
from .context import Context
from .doubles import has_word
from .registry import also

OF_A_MODULE = ("setup_module", "setUpModule", "setup_function")
OF_A_CLASS = ("setup_class", "setup_method", "setUpClass", "setUp", "asyncSetUp")
PLUGINS_MOCK = re.compile(r"\w+_mock")  # as httpx_mock, requests_mock and respx_mock
ASKS_FOR_A_DOUBLE = re.compile(r"(?i)fake|stub|mock")


def doubles_in_use(project: Project, marks: MarkedTests, judge: Judge) -> Iterator[Finding]:
    policy, layers = project.policy, project.tables.layers
    strict = {name for name, layer in layers.items() if layer.forbid_fakes or layer.forbid_mocks}
    layer_of = cache(lambda file: policy.layer_of(policy.relative(file)))
    trails, told = Trails(project), set()
    for item in marks.tests if strict else ():
        name = layer_of(item.path)
        if name not in strict or not isinstance(item, pytest.Function):
            continue
        for double, fixtures in Supply(trails, item).doubles():
            if not _is_forbidden(project, double, layers[name]):
                continue
            finding = _finding(judge, item, double, fixtures)
            made_at = [(double.path, double.line)] if double.path else []
            if finding.key in told or not judge.level(finding, item, made_at):
                continue
            told.add(finding.key)
            yield finding


def _is_forbidden(project: Project, double: Double, layer: Layer) -> bool:
    if _is_excused(double, layer):
        return False
    if double.kind == "fake":
        return layer.forbid_fakes
    name = project.policy.layer_of(double.path) if project.is_test_side(double.path) else None
    home = project.tables.layers[name] if name and double.path else None
    told_there = home and home.forbid_mocks and not _is_excused(double, home)
    return layer.forbid_mocks and not told_there


def _is_excused(double: Double, layer: Layer) -> bool:
    return any(has_word(double.words, word) for word in layer.mocks_allowed_for)


def _finding(judge: Judge, item: pytest.Item, double: Double, fixtures: Sequence[str]) -> Finding:
    what = f"the fake {double.name}" if double.kind == "fake" else double.name
    through = f", through the fixture {' -> '.join(fixtures)}" if fixtures else ""
    finding = judge.about(item, f"no-{double.kind}s", f"uses {what} in this layer{through}")
    return finding._replace(detail=f"made at {double.path}:{double.line}" if double.path else "")


class Step(NamedTuple):
    piece: Piece
    fixtures: tuple[str, ...] = ()  # the way here from the test
    chosen: bool = False  # the test gives the fixture a parameter, which may pick another branch


class Supply:
    """All the code that serves one test. No public name of pytest's tells which fixtures do."""

    def __init__(self, trails: Trails, item: pytest.Function) -> None:
        self.trails = trails
        self.item = item
        self.parameters: dict[str, object] = getattr(getattr(item, "callspec", None), "params", {})
        self._waiting: deque[Step] = deque()
        self._asked: set[str] = set()

    def doubles(self) -> Iterator[tuple[Double, tuple[str, ...]]]:
        """Each with the fixtures that bring it."""
        item, seen = self.item, set()
        self._waiting += map(Step, self._own_code())
        for name in item._fixtureinfo.initialnames:
            yield from self._ask(name, ())
        while self._waiting:
            step = self._waiting.popleft()
            trail = self.trails.of(step.piece)
            if (step.piece, step.chosen) in seen or (step.chosen and trail.branches):
                continue
            seen.add((step.piece, step.chosen))
            yield from ((double, step.fixtures) for double in trail.doubles)
            members = [piece for name in trail.members for piece in self._member(name)]
            self._waiting += [step._replace(piece=piece) for piece in trail.pieces + members]
            for name in trail.fixtures:
                for meant in [name] if name else self.parameters.values():
                    if type(meant) is str:
                        yield from self._ask(meant, step.fixtures)
        for value in self.parameters.values():
            owner = self._class(value if issubclass(type(value), type) else type(value))
            if owner and (fake := self.trails.fake(owner, "", 0)):
                yield fake, ()

    def _own_code(self) -> list[Piece]:
        functions = [self.item.function, *(vars(self.item.module).get(n) for n in OF_A_MODULE)]
        set_up = [piece for name in OF_A_CLASS for piece in self._member(name)]
        return [*filter(None, map(self._function, functions)), *set_up]

    def _ask(self, name: str, way: tuple[str, ...]) -> Iterator[tuple[Double, tuple[str, ...]]]:
        """Queue a fixture's code, and that of the fixtures which it takes."""
        if name in self._asked:
            return
        self._asked.add(name)
        way = (*way, name)
        for definition in reversed(self._definitions(name)):
            if piece := self._function(definition.func):
                self._waiting.append(Step(piece, way, self._is_chosen(name, definition)))
            elif PLUGINS_MOCK.fullmatch(name) and name not in self.parameters:
                yield Double("mock", "a plugin's mock", "", 0, name), way
            for taken in definition.argnames:
                yield from self._ask(taken, way)
            if name not in definition.argnames:
                break  # it replaces those further out

    def _definitions(self, name: str) -> Sequence[Any]:
        """From the outermost to the one that the test gets."""
        item: Any = self.item
        place = item if pytest.version_tuple >= (8, 1) else item.nodeid
        known = item._fixtureinfo.name2fixturedefs.get(name)
        return known or item.session._fixturemanager.getfixturedefs(name, place) or ()

    def _is_chosen(self, name: str, definition: Any) -> bool:
        if name not in self.parameters:
            return False
        value = self.parameters[name]
        if type(value) is str and ASKS_FOR_A_DOUBLE.search(value):
            return False
        marks = self.item.iter_markers("parametrize")
        given = (mark.args[0] if mark.args else mark.kwargs.get("argnames") for mark in marks)
        return definition.params is None or name in re.findall(r"\w+", " ".join(map(str, given)))

    def _member(self, name: str) -> list[Piece]:
        for base in getattr(self.item.cls, "__mro__", ()):
            if name in vars(base):
                owner = self._class(base)
                return self.trails.member(owner, name) if owner else []
        return []

    def _function(self, function: Any) -> Piece | None:
        code = getattr(inspect.unwrap(getattr(function, "__func__", function)), "__code__", None)
        if code is None:
            return None
        return self.trails.function_at(self._relative(code.co_filename), code.co_firstlineno)

    def _class(self, cls: Any) -> Piece | None:
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        return self.trails.class_named(self._relative(file), cls.__name__) if file else None

    def _relative(self, file: str) -> str:
        return self.trails.project.policy.relative(file)


@also("no-mocks", scope="project")  # WIRING
def _no_mocks_0(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in doubles_in_use(context.project, context.marks, context.judge)
        if f.rule == "no-mocks"
    )


@also("no-fakes", scope="project")  # WIRING
def _no_fakes_0(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in doubles_in_use(context.project, context.marks, context.judge)
        if f.rule == "no-fakes"
    )
