"""What a test says that it is: by the repository's policy, or else by its names and markers."""

from __future__ import annotations

import re
from typing import NamedTuple

import pytest

from pytest_teststrata.guard.io_attribution import PERMISSIONS
from pytest_teststrata.policy.names import KINDS, allowed_by_name, kind_by_name
from pytest_teststrata.run.markers import MarkedTests, MarkerSet

PYTESTS_OWN = frozenset({"parametrize", "usefixtures", "filterwarnings", "waive"})
UNCLAIMED = PERMISSIONS - {"network"}
# Plugins whose marker or fixture says openly what a test needs.
DECLARED = {
    "django_db": "database",
    "db": "database",
    "transactional_db": "database",
    "live_server": "loopback",
    "allow_hosts": "loopback",
}


class Claim(NamedTuple):
    word: str | None  # such as "unit"
    allowed: frozenset[str]
    markers: list[str]
    by_policy: bool = False  # else it rests on a name, which another team may mean otherwise
    listed: list[str] | None = None  # `allowed`, as the report has it


class Claims:
    def __init__(self, marks: MarkedTests, has_policy: bool) -> None:
        self.marks = marks
        self.has_policy = has_policy
        self._known: dict[tuple[object, MarkerSet], Claim] = {}

    def of(self, item: pytest.Item) -> Claim:
        marker_set = self.marks.marker_set(item)
        key = item.parent, marker_set
        if key not in self._known:
            path, markers = self.marks.policy.relative(item.path), marker_set.marks - PYTESTS_OWN
            if self.has_policy or not marker_set.is_a_test:
                claim = Claim(self._layer(path, markers), marker_set.allowed, sorted(markers), True)
            else:
                claim = _by_names(path, sorted(markers), getattr(item, "cls", None))
            self._known[key] = claim._replace(listed=sorted(claim.allowed) if claim.word else None)
        return self._known[key]

    def _layer(self, path: str, markers: frozenset[str]) -> str | None:
        policy = self.marks.policy
        if policy.tables.project.unit_marker in markers:
            return "unit"
        name = policy.layer_of(path)
        if name and policy.tables.project.adopted:  # there, a layer is named for its folder
            return next(iter(policy.tables.layers[name].marks), name).removeprefix("layer_")
        return name


def _by_names(path: str, markers: list[str], cls: type | None) -> Claim:
    """A marker counts before the file's name, and that before the folders', innermost first."""
    places = path.removesuffix(".py").split("/")[::-1]
    # test_network.py tests a module of that name. A folder or a marker `live` is a statement.
    stated = [*markers, *places[1:], *re.findall(r"_(live|online)(?:_test)?$", places[0])]
    if any("network" in (allowed_by_name(name) or ()) for name in stated):
        return Claim("network", PERMISSIONS, markers)
    kinds = [kind for kind in map(kind_by_name, [*markers, *places]) if kind]
    if not kinds:
        return Claim(None, UNCLAIMED, markers)
    allowed = set(KINDS[kinds[0]][1])
    for name in markers:
        allowed.update(allowed_by_name(name) or (), [DECLARED[name]] if name in DECLARED else ())
    if getattr(cls, "databases", None):  # Django's TestCase
        allowed.add("database")
    return Claim(kinds[0], frozenset(allowed), markers)
