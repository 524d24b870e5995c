"""The one walk of the fixture graph: which fixtures a collected test gets, and by which route."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from types import CodeType
from typing import Any, NamedTuple

import pytest

from .._pytest_compat import fixture_definitions, requested_fixture_names

SCOPES = ("session", "package", "module", "class", "function")


class Fixture(NamedTuple):
    """One definition of a fixture, as one test gets it."""

    definition: pytest.FixtureDef[Any]  # the same object for each test that gets it
    route: tuple[str, ...]  # the names that lead here from the test; the last is its own
    takes: tuple[Fixture, ...]  # `request` has no definition, so it is not among them

    @property
    def name(self) -> str:
        return self.definition.argname

    @property
    def scope(self) -> str:
        return self.definition.scope

    @property
    def function(self) -> Callable[..., Any]:
        return self.definition.func

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that it asks for, `request` too."""
        return tuple(self.definition.argnames)

    @property
    def code(self) -> CodeType | None:
        """Where it is defined."""
        return code_of(self.function)

    def closure(self) -> list[Fixture]:
        """This fixture, and then all that it takes, directly or not."""
        found = {self.definition: self}
        waiting = [self]
        for fixture in waiting:
            new = {f.definition: f for f in fixture.takes if f.definition not in found}
            found |= new
            waiting += new.values()
        return waiting


def fixtures_of(
    item: pytest.Item, names: Iterable[str] | None = None, route: tuple[str, ...] = ()
) -> list[Fixture]:
    """All that a test gets, in the order of their set-up: each comes after those that it takes.

    A fixture that is overridden is among them only if the one that overrides it takes it. A
    parameter of `parametrize` is there too, as a fixture whose function is pytest's.

    With `names`, those that the test would get by `getfixturevalue`, called at the end of `route`.
    """
    found: dict[object, Fixture] = {}

    def visit(name: str, way: tuple[str, ...]) -> Fixture | None:
        # A fixture that asks for its own name gets the next definition further out.
        visible, depth = fixture_definitions(item, name), way.count(name)
        if depth >= len(visible):
            return None
        definition = visible[-1 - depth]
        if definition not in found:
            way = (*way, name)
            takes = tuple(filter(None, [visit(taken, way) for taken in definition.argnames]))
            found.setdefault(definition, Fixture(definition, (*route, *dict.fromkeys(way)), takes))
        return found[definition]

    if names is None:  # a plugin may have added to `fixturenames`
        names = [*requested_fixture_names(item), *getattr(item, "fixturenames", ())]
    for name in dict.fromkeys(names):
        visit(name, ())
    return sorted(found.values(), key=lambda fixture: SCOPES.index(fixture.scope))


def code_of(function: object) -> CodeType | None:
    """Behind any decorators. Its `co_firstlineno` is the line of the first of them."""
    function = getattr(function, "__func__", function)
    return getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
