"""Brings back a database's large objects, which lie outside its tables."""

from __future__ import annotations

from collections.abc import Iterable
from hashlib import sha256
from typing import Any

from .catalog import TABLE, Relation

ANY = "EXISTS (SELECT FROM pg_largeobject_metadata)"
OURS = "FROM pg_largeobject_metadata WHERE pg_has_role(lomowner, 'USAGE')"
REFERENCES = """
SELECT quote_ident(attname) FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
WHERE attrelid = %s AND attnum > 0 AND 'oid'::regtype IN (t.oid, t.typbasetype)
"""
EMPTY = "SELECT lo_truncate(lo_open(%s::oid, x'20000'::int), 0)"  # the flag is INV_WRITE


class LargeObjects:
    """Those that the database has when this object is made."""

    def __init__(self, connection: Any) -> None:
        self.contents = dict(connection.execute(f"SELECT oid, lo_get(oid) {OURS}").fetchall())
        self._digests = {oid: sha256(data).digest() for oid, data in self.contents.items()}

    def restore(self, connection: Any, kept: Iterable[Relation]) -> None:
        """Make them as they were, but for those that a row of a kept table refers to."""
        digest = "CASE WHEN oid = ANY(%s::oid[]) THEN sha256(lo_get(oid)) END"
        found = dict(connection.execute(f"SELECT oid, {digest} {OURS}", [list(self.contents)]))
        if found == self._digests:
            return
        spared = {oid for table in kept for oid in _referred_to(connection, table)}
        added = list(found.keys() - self.contents.keys() - spared)
        connection.execute("SELECT lo_unlink(oid) FROM unnest(%s::oid[]) oid", [added])
        for oid, data in self.contents.items():
            if oid not in found:
                connection.execute("SELECT lo_from_bytea(%s::oid, %s)", [oid, data])
            elif found[oid] != self._digests[oid] and oid not in spared:
                connection.execute(EMPTY, [oid])
                connection.execute("SELECT lo_put(%s::oid, 0, %s)", [oid, data])


def _referred_to(connection: Any, table: Relation) -> list[int]:
    columns = connection.execute(REFERENCES, [table.oid]).fetchall() if table.kind == TABLE else []
    queries = [f"SELECT {column}::oid FROM ONLY {table.sql}" for (column,) in columns]
    return [oid for query in queries for (oid,) in connection.execute(query)]
