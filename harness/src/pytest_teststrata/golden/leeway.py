"""What `golden.match` overlooks: excluded fields, and floats within a tolerance."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import pytest

from ..policy.files import nearest
from .records import Record, record_of
from .values import Exclusion, Unrecordable, rank


class Leeway:
    """The options of one call. Raises Unrecordable if they are wrong, or do not suit the value."""

    def __init__(self, exclude: Any = (), rel: Any = None, abs: Any = None) -> None:
        is_list = isinstance(exclude, Collection) and not isinstance(exclude, str | Mapping)
        if not (is_list and all(isinstance(name, str) for name in exclude)):
            raise Unrecordable('`exclude` takes a list of names, as in exclude=["id"]')
        self.exclusion = Exclusion(exclude)
        self.tolerance = {key: n for key, n in {"rel": rel, "abs": abs}.items() if n is not None}
        self.doubt = ""  # about a name that may be misspelt
        for key, n in self.tolerance.items():
            if isinstance(n, bool) or not (isinstance(n, int | float) and 0 <= n < math.inf):
                raise Unrecordable(f"`{key}` must be a finite number, 0 or more, not {n!r}")

    def record_of(self, value: object, category: str) -> Record:
        exclusion = self.exclusion
        if (exclusion.names or self.tolerance) and isinstance(value, str | bytes | bytearray):
            raise Unrecordable("text and bytes take no `exclude`, `rel` or `abs`: parse them first")
        record = record_of(value, category, exclusion)
        if unmet := sorted(exclusion.names - exclusion.met):
            names, hint = ", ".join(map(repr, unmet)), nearest(unmet[0], exclusion.met)
            if "." in unmet[0]:
                hint = "it takes no paths: a name is left out at any depth"
            self.doubt = f"`exclude` found no key or field named {names}; {hint:.200}"
            if not exclusion.met_an_empty_collection:  # whose rows might have had that field
                raise Unrecordable(self.doubt)
        return record

    def comparable(self, stored: Record, now: Record) -> tuple[Record, Record]:
        """The two, differing only in what counts."""
        if self.exclusion.names and stored.kind == "data":
            stored = stored._replace(value=self.exclusion.applied_to(stored.value))
        if self.tolerance:
            now = now._replace(value=self._settled(now.value, stored.value))
        return stored, now

    def _settled(self, now: Any, stored: Any) -> Any:
        """`now`, with the stored number in place of each that is close enough to it."""
        if isinstance(now, dict) and isinstance(stored, dict):
            if "$set" in now and "$set" in stored:
                return {"$set": self._settled_set(now["$set"], stored["$set"])}
            return {key: self._settled(held, stored.get(key)) for key, held in now.items()}
        if isinstance(now, list) and isinstance(stored, list):
            return self._settled_list(now, stored)
        if {type(now), type(stored)} in ({float}, {float, int}):
            return stored if now == pytest.approx(stored, **self.tolerance) else now
        return now

    def _settled_list(self, now: list[Any], stored: list[Any]) -> list[Any]:
        rows = [*map(self._settled, now, stored), *now[len(stored) :]]
        if len(now) != len(stored):  # the rows after a new or lost one line up from the end
            for n in range(1, min(len(now), len(stored)) + 1):
                if (row := self._settled(now[-n], stored[-n])) != stored[-n]:
                    break
                rows[-n] = row
        return rows

    def _settled_set(self, now: list[Any], stored: list[Any]) -> list[Any]:
        """Close members may sort differently, so each stored one looks for its own partner."""
        members, unpaired = [], list(now)
        for old in stored:
            for n, member in enumerate(unpaired):
                if (settled := self._settled(member, old)) == old:
                    members.append(settled)
                    del unpaired[n]
                    break
        return sorted(members + unpaired, key=rank)
