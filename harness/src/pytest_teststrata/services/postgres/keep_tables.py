"""Finds the tables that the names in the policy's `keep_tables` mean."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ...policy.files import nearest
from .catalog import SEQUENCE, Relation, with_ancestors, with_descendants

# The template wrote this name, so a project that has since left Alembic is not at fault.
ALEMBIC_TABLE = "alembic_version"
PART = r'"(?:[^"]|"")+"|[^".]+?'
NAME = re.compile(rf"\s*(?:({PART})\s*\.\s*)?({PART})\s*")


class KeepTables:
    def __init__(self, names: Iterable[str]) -> None:
        self.faults: dict[str, str] = {}  # for each wrong name, what is wrong with it
        self._names = list(names)
        self._understood = {ALEMBIC_TABLE}  # a test may drop a table without making its name wrong

    def among(self, known: dict[int, Relation]) -> set[int]:
        """What is named, with its partitions and heirs, and the sequences that number its rows."""
        self.faults = {}
        named = [r.oid for name in self._names for r in self._find(name, list(known.values()))]
        tables = with_descendants(named, known)
        used = {oid for table in with_ancestors(tables, known) for oid in known[table].draws_on}
        return tables | {oid for oid in used & known.keys() if known[oid].kind == SEQUENCE}

    def _find(self, name: str, known: list[Relation]) -> list[Relation]:
        typed, folded = _parts(name, fold=False), _parts(name, fold=True)
        found = [r for r in known if _spellings(r) & {(name,), typed, folded}]
        if not found and '"' not in name:
            found = [r for r in known if _lower(typed) in map(_lower, _spellings(r))]
        # Where another schema has that table, the name is a slip that would get it emptied.
        optional = folded[-1:] == (ALEMBIC_TABLE,) and all(r.name != ALEMBIC_TABLE for r in known)
        if len(found) == 1 or (optional and not found):
            self._understood.add(name)
        elif name not in self._understood:
            self.faults[name] = _ambiguous(name, found) if found else _unknown(name, known)
        # Where a fault only warns, a name that SQL can resolve means what it means there.
        in_sql = [r for r in found if folded == (r.name,) and r.on_search_path]
        return found if name == ALEMBIC_TABLE else in_sql or found


def _parts(name: str, fold: bool) -> tuple[str, ...]:
    match = NAME.fullmatch(name)
    return tuple(
        part[1:-1].replace('""', '"') if part[0] == '"' else part.lower() if fold else part
        for part in (match.groups() if match else ())
        if part
    )


def _spellings(relation: Relation) -> set[tuple[str, ...]]:
    schema, name = relation.schema, relation.name
    return {(name,), (schema, name), (f"{schema}.{name}",)}


def _lower(parts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(part.lower() for part in parts)


def _ambiguous(name: str, found: list[Relation]) -> str:
    return f"{name!r} could be {' or '.join(sorted(r.sql for r in found))}; write one of these"


def _unknown(name: str, known: list[Relation]) -> str:
    tables = [r for r in known if r.kind != SEQUENCE]
    names = {f"{r.schema}.{r.name}" if "." in name else r.name for r in tables}
    return f"the prepared database has no table {name!r}; {nearest(name, names)}"
