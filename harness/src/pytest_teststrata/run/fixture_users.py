"""Which tests must pass before a shared fixture's entry in the baseline counts as mended."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..guard.fixtures import Fixtures, is_autouse
from ..report.baseline import FIXTURE, Key
from .absent_tests import still_named
from .markers import MarkedTests

Groups = list[list[str]]  # of tests; one of each group must pass


def witnesses(marks: MarkedTests, keys: list[Key], whole: bool) -> Iterator[tuple[Key, Groups]]:
    """For each entry that this run can judge. `whole` says that it leaves out no test."""
    root, users = marks.policy.root, _users(marks) if whole else {}
    for subject, rule in keys:
        path, name = subject.removeprefix(FIXTURE).partition("::")[0], subject.rpartition("::")[2]
        own, permission = path.endswith(".py"), rule.removeprefix("isolation-")
        groups: dict[object, list[str]] = {}
        for item, occasion in users.get(subject, ()):
            if permission not in marks.marker_set(item).allowed:
                groups.setdefault(occasion, []).append(item.nodeid)
        if own and not (root / path).exists():
            yield (subject, rule), []
        elif not whole:
            continue
        elif groups:
            if not any(still_named(root / unread, name) for unread in marks.unread):
                yield (subject, rule), list(groups.values())
        elif own and subject not in users and not still_named(root / path, name):
            yield (subject, rule), []
        elif not marks.unread:  # a test may still ask for it by name as it runs
            free = [
                i for i, profile in marks.with_marker_sets() if permission not in profile.allowed
            ]
            asking = [i for i in free if "request" in getattr(i, "fixturenames", ())]
            yield (subject, rule), [[item.nodeid] for item in asking]


def _users(marks: MarkedTests) -> dict[str, list[tuple[Any, object]]]:
    """Each fixture's tests, with a value that is equal where it does the same for them."""
    fixtures = Fixtures(marks.policy)
    users: dict[str, list[tuple[Any, object]]] = {}
    origins: dict[object, Any] = {}
    for item in marks.tests:
        defined = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
        for overriding in [[None], *defined.values()]:
            for fixture in reversed(overriding):
                if (fixture, item.parent) not in origins:
                    found = fixtures.origin(fixture, item) if fixture else fixtures.set_up_of(item)
                    origins[fixture, item.parent] = found
                if origin := origins[fixture, item.parent]:
                    occasion = _occasion(fixture, item, defined) if fixture else item
                    users.setdefault(origin.subject, []).append((item, occasion))
                if not fixture or fixture.argname not in fixture.argnames:
                    break  # it does not build on the one that it overrides
    return users


def _occasion(fixture: Any, item: Any, defined: dict[str, Any]) -> object:
    names = [fixture.argname]
    for name in names:
        names += {n for f in defined.get(name, ()) for n in f.argnames}.difference(names)
    if fixture.scope == "function" and ("request" in names or not is_autouse(fixture, item)):
        return item
    params = getattr(getattr(item, "callspec", None), "params", {})
    given = frozenset((f, id(params.get(name))) for name in names for f in defined.get(name, ()))
    place = {"class": item.parent, "module": item.path, "package": item.path.parent}
    return place.get(fixture.scope), given
