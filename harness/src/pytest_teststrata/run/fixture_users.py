"""Which tests must pass before a shared fixture's entry in the baseline counts as mended."""

from __future__ import annotations

from collections.abc import Iterator

import pytest

from .._pytest_compat import autouse_fixture_names
from ..analysis.fixtures import Fixture, fixtures_of
from ..guard.fixtures import Fixtures, Origin
from ..report.baseline import FIXTURE, Key
from .absent_tests import still_named
from .markers import MarkedTests

Groups = list[list[str]]  # of tests; one of each group must pass
User = tuple[pytest.Item, object]  # with a value that is equal where the fixture does the same


def deciding_tests(
    marks: MarkedTests, keys: list[Key], whole: bool
) -> Iterator[tuple[Key, Groups]]:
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
            bound = [i for i, given in marks.with_marker_sets() if permission not in given.allowed]
            asking = [i for i in bound if "request" in getattr(i, "fixturenames", ())]
            yield (subject, rule), [[item.nodeid] for item in asking]


def _users(marks: MarkedTests) -> dict[str, list[User]]:
    """The tests of each shared fixture, by its name in the baseline."""
    shared = Fixtures(marks.policy)
    users: dict[str, list[User]] = {}
    origins: dict[object, Origin | None] = {}
    for item in marks.tests:
        for fixture in [None, *fixtures_of(item)]:  # None stands for unittest's `setUp`
            key = fixture and fixture.definition, item.parent
            if key not in origins:
                origins[key] = shared.origin(key[0], item) if key[0] else shared.set_up_of(item)
            if origin := origins[key]:
                occasion = _occasion(fixture, item) if fixture else item
                users.setdefault(origin.subject, []).append((item, occasion))
    return users


def _occasion(fixture: Fixture, item: pytest.Item) -> object:
    """It differs wherever the fixture is set up anew and can tell that it serves another test."""
    parts = fixture.closure()
    sees_the_test = any("request" in part.parameters for part in parts)
    is_autouse = fixture.name in autouse_fixture_names(item)
    if fixture.scope == "function" and (sees_the_test or not is_autouse):
        return item
    params = getattr(getattr(item, "callspec", None), "params", {})
    given = frozenset((part.definition, id(params.get(part.name))) for part in parts)
    place = {"class": item.parent, "module": item.path, "package": item.path.parent}
    return place.get(fixture.scope), given
