"""Gives each test its markers: from its folder, its fixtures and what those markers imply."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pytest

from .._pytest_compat import compile_expression
from ..guard.isolation import PERMISSIONS
from ..policy import allowances
from ..policy.files import within
from ..policy.loader import Policy, markers_in
from ..report.judge import name_of

if TYPE_CHECKING:
    from .._pytest_compat import Node


class MarkerSet(NamedTuple):
    """What follows from a set of markers. Tests with the same set share one."""

    marks: frozenset[str]
    allowed: frozenset[str]
    max_seconds: float | None
    stop_seconds: float
    needs_keys: bool
    is_a_test: bool = True  # not what pytest-mypy, pytest-ruff and their like add to a file
    in_suites: frozenset[str] = frozenset()  # the marks, with the layer's whatever [allow] says
    by_own_marks: frozenset[str] = frozenset()  # what those not from its layer allow, if known


@cache
def selector(expression: str) -> Callable[[frozenset[str]], bool]:
    """A test on marker names that decides as `-m expression` does; ValueError if malformed."""
    if not expression.strip():
        return lambda marks: True
    try:
        compiled = compile_expression(expression)
    except Exception as error:  # the class differs between pytest 8 and 9
        cause = getattr(error, "msg", None) or error
        raise ValueError(f"{expression!r} is not a marker expression: {cause}") from None

    @cache
    def selects(marks: frozenset[str]) -> bool:
        def has(name: str, /, **arguments: object) -> bool:
            return name in marks

        return compiled.evaluate(has)

    return selects


class MarkedTests:
    """The plugin that applies markers, early enough for `-m` to see them."""

    def __init__(self, policy: Policy, config: pytest.Config, observe_only: bool = False) -> None:
        """With `observe_only`, as in an audit, it knows each test's markers but adds none."""
        self.policy = policy
        self._rootpath = config.rootpath
        self.tests: list[pytest.Item] = []  # every collected one, selected or not
        self.unread: dict[str, pytest.CollectReport] = {}  # files skipped or broken as a whole
        self.reviewed = 0  # how many tests `review` last saw
        self.added_for_dash_m: set[int] = set()  # ids of the marks that only this run's -m shows
        self._key = pytest.StashKey[MarkerSet]()  # its own, as an audit brings a second of these
        self._by_marks: dict[object, MarkerSet] = {}
        # Siblings with no markers of their own share a profile, and come one after another.
        self._parent: Node | None = None
        self._plain: MarkerSet | None = None
        self._shown: frozenset[str] | None = frozenset() if observe_only else None
        self._hidden: dict[Path, frozenset[str]] = {}  # the folder's markers, by file
        self._by_fixture = [
            (fixture, name)
            for name, marker in policy.tables.markers.items()
            for fixture in marker.fixtures
        ]
        # Under [allow], a test's own markers must be told from those that it was given.
        fitted = policy.tables.allow or policy.tables.project.unit_marker
        self._given: set[int] | None = set() if fitted else None
        self._tolerated: frozenset[str] = frozenset()
        self._paths: dict[Path, str] = {}
        self._by_test = {key.partition("::")[0] for key in policy.tables.allow if "::" in key}
        if not observe_only:
            self._declare(config)

    def tell_own_marks_apart(self, tolerated: frozenset[str]) -> None:
        """For `--fit-policy`. With `tolerated`, every test is allowed that much more."""
        self._given, self._tolerated = set(), tolerated

    def _declare(self, config: pytest.Config) -> None:
        if self.policy.tables.project.adopted:
            # A new marker could change what the repository's own -k or hooks select. So pytest
            # is told only of those that -m asks for; the harness itself goes by them all.
            self._shown = frozenset(markers_in(config.getoption("markexpr")))
        config.addinivalue_line("markers", "waive(*rules, reason, until): exempt a test from rules")
        known = registered_markers(config)
        for name, marker in self.policy.tables.markers.items():
            if name not in known:
                config.addinivalue_line("markers", f"{name}: {marker.description}")

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        never = self.policy.tables.layout.never_collect
        return True if never and within(self.policy.relative(collection_path), never) else None

    def pytest_collectstart(self, collector: pytest.Collector) -> None:
        if isinstance(collector, pytest.File):
            marks = self.policy.folder_marks(self.policy.relative(collector.path))
            if self._given is None or not self.policy.tables.project.unit_marker:
                self._add(collector, marks)
            if self._shown is not None:
                self._hidden[collector.path] = marks

    def _add(self, node: pytest.Item | pytest.Collector, marks: frozenset[str]) -> None:
        for name in sorted(marks if self._shown is None else marks & self._shown):
            node.add_marker(name)
            if self._shown:
                self.added_for_dash_m.add(id(node.own_markers[-1]))
            if self._given is not None:
                self._given.add(id(node.own_markers[-1]))

    @pytest.hookimpl(tryfirst=True)
    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if not report.passed:
            self.unread[self.policy.relative(self._rootpath / report.fspath)] = report

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        if item.parent is self._parent and not item.own_markers and self._plain:
            item.stash[self._key] = self._plain
            self.tests.append(item)
        else:
            self._apply(item)

    def marker_set(self, item: pytest.Item) -> MarkerSet:
        try:
            return item.stash[self._key]
        except KeyError:
            return self._apply(item)

    def with_marker_sets(self) -> Iterator[tuple[pytest.Item, MarkerSet]]:
        return ((item, item.stash[self._key]) for item in self.tests)

    def distinct_sets(self) -> Iterable[MarkerSet]:
        """Each profile that a test has had."""
        return self._by_marks.values()

    def review(self, items: list[pytest.Item]) -> set[pytest.Item]:
        """Take in the markers that hooks have added, and return the tests that they change."""
        changed, self._parent, self.reviewed = set(), None, len(items)
        for item in items:
            try:
                before = item.stash[self._key]
            except KeyError:  # a hook made this test
                before = None
            plain = item.parent is self._parent and not item.own_markers and self._plain
            if not (plain and before is plain) and before is not self._apply(item):
                changed.add(item)
        return changed

    def _apply(self, item: pytest.Item) -> MarkerSet:
        """Add the markers that a test's present ones call for."""
        present = _marks_of(item)
        if not isinstance(item, pytest.Function) and _is_a_linters(item):
            free = MarkerSet(present, PERMISSIONS, None, 0, False, False, present)
            item.stash[self._key] = free = self._by_marks.setdefault(present | {""}, free)
            return free
        wanted, alike = present, not self._by_fixture
        if self._given is not None:
            wanted = self.own_marks(item)
        elif self._hidden:
            wanted = present.union(self._hidden.get(item.path, ()))
        for fixture, name in self._by_fixture:
            if fixture in getattr(item, "fixturenames", ()):
                wanted |= {name}
        if self._given is None:
            profile = self._by_marks.get(wanted) or self._describe(wanted)
        else:
            profile = self._under_allow(item, wanted, self._given)
            alike = alike and self._paths[item.path] not in self._by_test
        if profile.marks != present:
            self._add(item, profile.marks - present)
        if alike and not item.own_markers:
            self._parent, self._plain = item.parent, profile
        if self._key not in item.stash:
            self.tests.append(item)
        item.stash[self._key] = profile
        return profile

    def own_marks(self, item: pytest.Item) -> frozenset[str]:
        """Those that the harness has not given it. Known under [allow], and during a fit."""
        return frozenset(m.name for m in item.iter_markers() if id(m) not in (self._given or ()))

    def _under_allow(self, item: pytest.Item, own: frozenset[str], given: set[int]) -> MarkerSet:
        policy = self.policy
        if item.path not in self._paths:
            self._paths[item.path] = policy.relative(item.path)
        path = self._paths[item.path]
        test = name_of(item).partition("[")[0] if path in self._by_test else ""
        line = allowances.line_for(policy, path, test, follows_folder(item))
        key = own, policy.layer_of(path), line
        if key not in self._by_marks:
            marks = of_layer = policy.folder_marks(path)
            by_own = policy.permissions(policy.implied(own))
            allowed = allowances.rights(policy, path, test, follows_folder(item)) | by_own
            unit = policy.tables.project.unit_marker
            if unit and allowed:
                marks = of_layer - {unit}
            elif unit:
                marks = of_layer | {unit} if line is None else frozenset({unit})
            profile = self._profile(marks | own)
            self._by_marks[key] = profile._replace(
                allowed=allowed - {allowances.NOT_UNIT} | self._tolerated,
                in_suites=policy.implied(of_layer | own),
                by_own_marks=by_own,
            )
        profile = self._by_marks[key]
        # A hook's marker may have made it another kind of test since it was collected.
        for mark in [m for m in item.own_markers if id(m) in given and m.name not in profile.marks]:
            item.own_markers.remove(mark)
            given.discard(id(mark))
        return profile

    def _describe(self, names: frozenset[str]) -> MarkerSet:
        self._by_marks[names] = self._profile(names)
        return self._by_marks[names]

    def _profile(self, names: frozenset[str]) -> MarkerSet:
        tables = self.policy.tables
        marks = self.policy.implied(names)
        markers = [tables.markers[name] for name in marks if name in tables.markers]
        stops = [m.stop_seconds for m in markers if m.stop_seconds is not None]
        return MarkerSet(
            marks=marks,
            allowed=self.policy.permissions(marks),
            max_seconds=max((m.max_seconds for m in markers if m.max_seconds), default=None),
            stop_seconds=0 if 0 in stops else max(stops, default=tables.run.stop_seconds),
            needs_keys="credentialed" in marks or any(m.keys for m in markers),
            in_suites=marks,
        )


def follows_folder(item: pytest.Item) -> bool:
    """A plugin's own kind of test, which another machine may collect, needs its file's line."""
    return isinstance(item, pytest.Function | pytest.DoctestItem)


def _is_a_linters(item: pytest.Item) -> bool:
    return item.path.suffix in (".py", ".pyi") and item.getparent(pytest.Module) is None


def _marks_of(node: Node | None) -> frozenset[str]:
    """The names that `iter_markers` would give, without the cost of its three generators."""
    names = []
    while node is not None:
        for mark in node.own_markers:
            names.append(mark.name)
        node = node.parent
    return frozenset(names)


def registered_markers(config: pytest.Config) -> set[str]:
    return {line.split(":")[0].split("(")[0].strip() for line in config.getini("markers")}
