"""The `[editions.N]` tables: what a style came to demand after the project was made."""

from __future__ import annotations

from typing import Any

from .files import nearest
from .schema import Keys, Misfit

# Only what the checks read can be tried beside the policy in force. What would change how tests
# are collected or run has to be a rule of its own.
TABLES = ("layers", "boundaries", "layout", "coverage")
NOT_ON_TRIAL = ("path", "marks", "never_collect")


def take(data: dict[str, Any]) -> dict[int, dict[str, Any]]:
    """Remove them from a parsed policy, and return them in order."""
    found = {}
    for number, tables in _table(data.pop("editions", {}), ("editions",)).items():
        keys: Keys = ("editions", number)
        if not (number.isascii() and number.isdecimal()):
            raise Misfit(keys, "an edition is a whole number, as in [editions.2.layout]")
        for name in _table(tables, keys):
            if name not in TABLES:
                raise Misfit((*keys, name), f"an edition can't set this; {nearest(name, TABLES)}")
        layers = _table(tables.get("layers", {}), (*keys, "layers"))
        parts: dict[Keys, Any] = {(*keys, "layers", name): layers[name] for name in layers}
        for place, part in {**parts, (*keys, "layout"): tables.get("layout", {})}.items():
            for key in _table(part, place).keys() & NOT_ON_TRIAL:
                raise Misfit((*place, key), "an edition can't set this")
        found[int(number)] = tables
    return dict(sorted(found.items()))


def merged(base: Any, demand: Any) -> Any:
    """A demand only tightens: lists grow, and of two floors the higher counts."""
    if isinstance(base, dict) and isinstance(demand, dict):
        return base | {key: merged(base.get(key), value) for key, value in demand.items()}
    if isinstance(base, list) and isinstance(demand, list):
        return base + [item for item in demand if item not in base]
    numbers = all(type(value) in (int, float) for value in (base, demand))
    return max(base, demand) if numbers else demand


def _table(value: object, keys: Keys) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Misfit(keys, f"must be a table, not {value!r}")
    return value
