"""The rows that `prepare` left in a table, and how to tell whether they are still there.

They are held in this process, so the database has nothing of the harness in it. No value is ever
compared: each version of a row carries the transaction that wrote it, as `xmin`, and whatever a
test inserts or updates has a later one.
"""

from __future__ import annotations

from typing import Any

from .catalog import Relation

FEW = 300  # up to here all rows are written again, which also brings back their order
TRANSACTION = "mod(txid_current(), 4294967296)"  # our own, as `xmin` shows it
Checksum = tuple[int, int]  # a table's number of rows, and a sum that any committed write changes


def checksum_query(table: Relation, origin: int, where: str = "true") -> str:
    """A query for the table's oid and its `Checksum`."""
    weight = f"coalesce(sum(age(xmin)), 0) - count(*) * age('{origin}'::xid)"
    return f"SELECT {table.oid}::oid, count(*), {weight} FROM ONLY {table.sql} WHERE {where}"


def _after(transaction: int) -> str:
    return f"age(xmin) < (SELECT age('{transaction}'::xid))"


class SeedRows:
    def __init__(self, connection: Any, table: Relation, origin: int) -> None:
        """`origin` is a transaction later than all of `prepare`, and earlier than any test's."""
        self._first, self._origin = table, origin
        columns = ", ".join(["ctid", *table.columns])
        query = f"COPY (SELECT {columns} FROM ONLY {table.sql}) TO STDOUT"
        with connection.cursor().copy(query) as copy:
            lines = b"".join(copy).split(b"\n")[:-1]
        self.rows = {place: row for place, _, row in (line.partition(b"\t") for line in lines)}
        self._note(connection, table, origin)

    def matches(self, table: Relation, found: Checksum) -> bool:
        """Whether the table is as seeded. A changed column changes rows without writing any."""
        return (table.oid, table.shape) == self._table and found == self._checksum

    def additions(self, connection: Any, table: Relation, found: Checksum) -> str | None:
        """A condition for the added rows, if deleting them is all that the table needs."""
        if found[0] <= len(self.rows):
            return None
        added = _after(self._written)
        rest = connection.execute(checksum_query(table, self._origin, f"NOT {added}")).fetchone()
        return added if self.matches(table, rest[1:]) else None

    def replacement(self, connection: Any, table: Relation) -> tuple[str, list[bytes]]:
        """A condition for the rows that must go, and the rows that must then be written."""
        unmoved = (table.file, table.shape) == (self._first.file, self._first.shape)
        if len(self.rows) <= FEW or not unmoved:
            return "true", list(self.rows.values())
        changed = _after(self._origin)
        query = f"SELECT string_agg(ctid::text, ' ') FROM ONLY {table.sql} WHERE NOT {changed}"
        intact = set((connection.execute(query).fetchone()[0] or "").encode().split())
        return changed, [row for place, row in self.rows.items() if place not in intact]

    def write(self, connection: Any, table: Relation, rows: list[bytes], transaction: int) -> None:
        """Load the rows by COPY, which takes values for identity columns and obeys no rule."""
        columns = self._first.columns
        if table.columns != columns:
            left = [number for number, name in enumerate(columns) if name in table.columns]
            rows = [b"\t".join(row.split(b"\t")[number] for number in left) for row in rows]
            columns = [columns[number] for number in left]
        names = f"({', '.join(columns)})" if columns else ""
        with connection.cursor().copy(f"COPY {table.sql} {names} FROM STDIN") as copy:
            copy.write(b"\n".join([*rows, b""]))
        self._note(connection, table, transaction)

    def _note(self, connection: Any, table: Relation, written: int) -> None:
        weight = connection.execute(checksum_query(table, self._origin)).fetchone()[2]
        self._table, self._written = (table.oid, table.shape), written
        self._checksum = (len(self.rows), weight)
