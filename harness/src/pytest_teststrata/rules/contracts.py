"""A contract test holds each fake to a real adapter, by running one test body on both."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pytest

from ..analysis.fake_owners import Fakes
from ..analysis.fixtures import code_of, fixtures_of
from ..analysis.lineage import Placed
from ..analysis.source import Function
from ..report.findings import Finding
from .context import Context
from .ports import fakes_in
from .registry import rule

Found = tuple[str, Function]  # with the path of its file
Runs = dict[object, list[pytest.Function]]  # those of one test body, by their class or file


class Mentions(NamedTuple):
    """What a contract test mentions, itself or through its fixtures and helpers."""

    names: set[str]
    fakes: dict[Placed, bool]  # whether each stands among the parameters, or where they are read
    ports: list[Placed]  # those in the names of the test, its file and its variables


@rule(
    "unproven-fake",
    fix="run one test body on the fake and on the real adapter",
    scope="project",
    needs=["every-file"],
)
def unproven_fake(context: Context) -> Iterator[Finding]:
    """No test body runs a fake beside a real adapter of its port.

    The real side is the one with a marker of `real_marks`. One under `skip` does not count; one
    under `skipif` does. A class that has only a real adapter counts as proof for the fakes of all
    classes that inherit the same contract.

    Given:
        # tests/policy.toml
        [ports]
        paths = ["src/shop/prices.py"]
        fakes = "tests/fakes"
        real_marks = ["integration"]
        # src/shop/prices.py
        from typing import Protocol

        class Prices(Protocol):
            def of(self, item): ...

        class ListedPrices:
            def of(self, item):
                return len(item)
        # tests/fakes/prices.py
        class FakePrices:
            def of(self, item):
                return len(item)

    Bad:
        from tests.fakes.prices import FakePrices

        def test_tea_has_a_price():
            assert FakePrices().of("tea") == 3

    Good:
        import pytest
        from shop.prices import ListedPrices
        from tests.fakes.prices import FakePrices

        REAL = pytest.param(ListedPrices, marks=pytest.mark.integration)

        @pytest.mark.parametrize("prices", [FakePrices, REAL])
        def test_tea_has_a_price(prices):
            assert prices().of("tea") == 3
    """
    if not context.all_collected:
        context.unsure.add("unproven-fake")
    fakes = context.once(fakes_in)
    if not (fakes.ports and context.all_members) or context.broken or context.missed:
        return
    contracts = list(Contracts(context, fakes))
    marks = " or ".join(table.real_marks if (table := context.project.tables.ports) else ())
    detail = f"The real side counts only if it has the marker {marks}."
    for fake, ports in fakes.own.items():
        for port in ports:
            stand_ins = [fake, *_heirs_that_run_it(fakes, fake, port)]
            if not any(_proves(fakes, each, f, port) for each in contracts for f in stand_ins):
                path, name = fake.path, fake.definition.name
                real = f"a real adapter of {port.definition.name}"
                message = f"no contract test runs {name} beside {real}"
                yield Finding("", path, fake.definition.line, message, f"{path}::{name}", detail)


def _heirs_that_run_it(fakes: Fakes, fake: Placed, port: Placed) -> Iterator[Placed]:
    """Its heirs that serve the same port, and override none of that port's methods."""
    for heir in fakes.heirs(fake):
        if heir in fakes.of(port) and not port.definition.members & heir.definition.members:
            yield heir


def _proves(fakes: Fakes, contract: Mentions, fake: Placed, port: Placed) -> bool:
    """A contract may use a second fake, as a collaborator, that has methods of the same names."""
    used = port.definition.members & contract.names
    if fake not in contract.fakes or not used:
        return False
    standing = (contract.fakes[fake], any(own in contract.ports for own in fakes.own[fake]))
    return not any(
        (varies, other in contract.ports) > standing and used <= other.definition.members
        for rival, varies in contract.fakes.items()
        if rival != fake and rival in fakes.own and rival not in fakes.of(port)
        for other in fakes.own[rival]
    )


class Contracts:
    """Gives what each test mentions that runs both with and without a real adapter."""

    def __init__(self, context: Context, fakes: Fakes) -> None:
        self.marks = context.marks
        self.project = context.project
        self.fakes = fakes
        outlines = self.project.outlines
        self._homes = {f: path for path, outline in outlines.items() for f in outline.functions}

    def __iter__(self) -> Iterator[Mentions]:
        for path in self.project.outlines.keys() & self.marks.unread:
            # Skipped for want of an optional package, so any of its tests may be a contract.
            found = self._follow([(path, f) for f in self.project.outlines[path].functions])
            yield found._replace(fakes=dict.fromkeys(found.fakes, True))
        for with_fakes, real in self._two_sided():
            found_in = {parent: self._mentions(runs) for parent, runs in with_fakes.items()}
            related = self._related([found_in.get(parent) for parent in real])
            for parent, found in found_in.items():
                if parent not in real and related:
                    found = found._replace(
                        fakes={f: varies for f, varies in found.fakes.items() if f in related}
                    )
                yield found

    def _two_sided(self) -> Iterator[tuple[Runs, Runs]]:
        """For each test body that has both: its runs without a real adapter, and those with one."""
        table = self.project.tables.ports
        real_marks = table.real_marks if table else ()
        bodies: dict[object, tuple[Runs, Runs]] = {}
        for item, markers in self.marks.with_marker_sets():
            if not isinstance(item, pytest.Function) or not (item.cls or hasattr(item, "callspec")):
                continue
            if "skip" not in markers.marks or not _is_skipped_in_its_code(item):
                sides = bodies.setdefault(item.function, ({}, {}))
                side = sides[not markers.marks.isdisjoint(real_marks)]
                side.setdefault(item.parent, []).append(item)
        return filter(all, bodies.values())

    def _related(self, real: list[Mentions | None]) -> set[Placed]:
        """The fakes that the classes with a real side can prove for others; none if unknown."""
        fakes = self.fakes
        ports = [[p for f in c.fakes for p in fakes.own.get(f, ())] if c else [] for c in real]
        family = {
            p for own in ports for port in own for p in [port, *fakes.lineage.ancestors(port)]
        }
        served = family.intersection(fakes.ports) if all(ports) else ()
        return {fake for port in served for fake in fakes.of(port)}

    def _mentions(self, runs: list[pytest.Function]) -> Mentions:
        item = runs[-1]
        path, tests = self.project.policy.relative(item.path), self._outlined(item.function)
        values = [v for r in runs if hasattr(r, "callspec") for v in r.callspec.params.values()]
        given = {_name_of(value) for value in values}
        given.update(item.fixturenames, item.function.__code__.co_names)
        found = self._follow(tests, [(name, path) for name in given], item)
        titles = [name for _, test in tests for name in (test.owner, *test.names)]
        found.ports.extend(self.fakes.named_by(item.originalname, item.path.name, *titles))
        return found

    def _follow(
        self,
        functions: list[Found],
        given: Iterable[tuple[str, str]] = (),
        item: pytest.Function | None = None,
    ) -> Mentions:
        """From these functions, and from names that are `given`, each with the file that has it."""
        found = Mentions(set(), {}, [])
        waiting = [(name, path, False) for name, path in given]
        waiting += [mention for each in functions for mention in _mentioned_by(each)]
        seen = set()
        while waiting:
            if (mention := waiting.pop()) in seen:
                continue
            seen.add(mention)
            name, path, varies = mention
            for fake in self.fakes.lineage.named(name, path):
                found.fakes[fake] = varies or found.fakes.get(fake, False)
            found.names.add(name)
            member = inspect.getattr_static(item.cls, name, None) if item and item.cls else None
            if isinstance(member, type):  # as in `make = FakeCache`
                waiting.append((member.__name__, path, varies))
            for each in [*self._outlined(member), *self._meant(name, path, item)]:
                waiting += _mentioned_by(each)
        return found

    def _meant(self, name: str, path: str, item: pytest.Function | None) -> list[Found]:
        """The fixtures that the test would get by this name, and the helpers that have it."""
        outline = self.project.outlines.get(path)
        local = outline.functions if outline else []
        local = [f for f in local if f.owner == f"{name}::" or (f.name, f.owner) == (name, "")]
        others = [f for f in self.project.helpers.get(name, []) if f.fixture or not f.owner]
        if outline and name in outline.aliases:
            home = self.project.file_of(outline.aliases[name], path.rpartition("/")[0])
            others = [f for f in others if self._homes[f] == home] or others
        found = [(self._homes[f], f) for f in local or others if not (item and f.fixture)]
        fixtures = fixtures_of(item, [name]) if item else []
        return found + [each for fixture in fixtures for each in self._outlined(fixture.function)]

    def _outlined(self, function: object) -> list[Found]:
        """The function of an outline that is this one, or that holds it."""
        if not (code := code_of(function)):
            return []
        path, line = self.project.policy.relative(code.co_filename), code.co_firstlineno
        outline = self.project.outlines.get(path)
        functions = sorted(outline.functions if outline else [], key=lambda f: f.line)
        itself = [f for f in functions if f.line >= line][:1]  # its decorators come before it
        around = [f for f in functions if f.line < line][-1:]
        return [(path, f) for f in [f for f in itself if f.name == code.co_name] or around]


def _mentioned_by(found: Found) -> list[tuple[str, str, bool]]:
    path, function = found
    varies = not function.names.isdisjoint({"param", "parametrize"})
    return [(name, path, varies) for name in function.names]


def _name_of(parameter: object) -> str:
    """A string may name a fixture."""
    if isinstance(parameter, str):
        return parameter
    return str(getattr(parameter, "__name__", type(parameter).__name__))


def _is_skipped_in_its_code(item: pytest.Function) -> bool:
    """Then it runs nowhere, unlike one that a hook skips on this machine."""
    marks = list(item.callspec.marks) if hasattr(item, "callspec") else []
    for owner in (item.function, item.cls, item.module):
        written = getattr(owner, "pytestmark", [])
        marks += written if isinstance(written, list | tuple) else [written]
    return any(mark.name == "skip" for mark in marks)
