"""Puts a database's data back to what was remembered of it; with nothing remembered, empties it.

DELETE on the few tables that changed is far cheaper than TRUNCATE on all, and waits for no reader.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from . import catalog, large_objects
from .catalog import SEQUENCE, TABLE, VIEW, Relation
from .keep_tables import KeepTables
from .restrictions import Restrictions
from .seed_rows import TRANSACTION, Checksum, SeedRows, checksum_query
from .unchanged_tables import LARGE, UnchangedTables

BEGIN = "BEGIN; SET CONSTRAINTS ALL IMMEDIATE"  # a table with checks pending can't be altered
# Which transactions have ended, and what those that are still open have locked. Round trips are
# most of the cost of cleaning, so two other questions come along.
STATE = f"""SELECT txid_current_snapshot()::text, {large_objects.ANY},
CASE WHEN txid_current_snapshot()::text <> %s THEN {catalog.STAMP} END, ARRAY(
    SELECT relation FROM pg_locks WHERE locktype = 'relation' AND relation >= 16384
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))"""
PAGES = """SELECT oid, pg_relation_size(oid) / current_setting('block_size')::int
FROM unnest(%s::oid[]) oid WHERE pg_relation_size(oid) > 0"""


class Cleaner:
    """Remembers the data by the tables' names, so that a test may migrate down and up again."""

    def __init__(self, kept: KeepTables, restore: bool) -> None:
        self._kept, self._restore = kept, restore
        self._seeds: dict[str, SeedRows] = {}
        self._positions: dict[str, tuple[int, bool]] = {}  # of sequences
        self._prepared: dict[str, Relation] = {}
        self._views: dict[str, Checksum] = {}
        self._large_objects: large_objects.LargeObjects | None = None
        self._origin = 0

    def attach(self, connection: Any) -> None:
        """Use a new connection, and trust nothing that the one before may not have committed."""
        self._connection = connection
        self._origin = self._origin or self._ask(TRANSACTION)
        self._large_tables = UnchangedTables(connection, self._origin)
        self._stamp = self._clean_at = ""

    def remember(self) -> None:
        db = self._connection
        self._large_objects = large_objects.LargeObjects(db)
        self.read_schema()
        self._prepared = {r.sql: r for r in self._known.values() if r.writable}
        self._choose_targets()
        filled = self._pages(self._tables).keys()
        db.execute(BEGIN)
        with self._restrictions.reading(filled):
            for oid, found in self._checksums(filled).items():
                table = self._known[oid]
                if table.kind == VIEW:
                    self._views[table.sql] = found
                elif found[0]:
                    self._seeds[table.sql] = SeedRows(db, table, self._origin)
        db.execute("COMMIT")
        self._positions = {s.sql: self._position(s) for s in self._sequences}
        self._choose_targets()

    def read_schema(self, stamp: str = "") -> None:
        stamp = stamp or self._read_stamp()
        if stamp != self._stamp:
            self._known = catalog.relations(self._connection)
            self._restrictions = Restrictions(self._connection, self._known)
            self._choose_targets()
            self._stamp = stamp

    def clean(self) -> None:
        db = self._connection
        ended, any_large_object, stamp, locked = db.execute(
            STATE, [self._clean_at], prepare=True
        ).fetchone()
        if ended == self._clean_at:
            db.execute(BEGIN)
        else:
            self.read_schema(stamp)
            pages = self._pages(self._stores)
            large = [self._known[oid] for oid in self._tables if pages.get(oid, 0) >= LARGE]
            self._large_tables.vacuum(large, alone=not locked)
            db.execute(BEGIN)
            self._restore_rows(set(pages))
            if self._large_objects and (any_large_object or self._large_objects.contents):
                kept = [self._known[oid] for oid in self._spared & pages.keys()]
                self._large_objects.restore(db, [table for table in kept if table.writable])
        rewind = self._rewind_query(
            locked
        )  # every time, since using a sequence ends no transaction
        if self._restrictions.altered and self._stamp:
            self._stamp, self._restrictions.altered = self._read_stamp(), False
        own = db.execute(
            f"SELECT txid_current_if_assigned() FROM ({rewind}) done; COMMIT"
        ).fetchone()[0]
        if own is None:
            self._clean_at = ended
        else:
            self._clean_at = f"{own + 1}:{own + 1}:" if ended == f"{own}:{own}:" else ""

    def _choose_targets(self) -> None:
        """Decide what is reset. An extension's tables are restored or left alone, never emptied."""
        self._spared = self._kept.among(self._known) | {
            r.oid
            for r in self._known.values()
            if (r.of_extension and r.sql not in self._prepared)
            or (not r.writable and (r.of_extension or self._restore))
        }
        ours = [r for r in self._known.values() if r.oid not in self._spared]
        kinds = (TABLE, VIEW) if self._restore else (TABLE,)
        self._stores = [r.oid for r in self._known.values() if r.kind in kinds]
        self._tables = [r.oid for r in ours if r.kind in kinds and r.populated]
        self._seeded = {r.oid for r in ours if r.kind == TABLE and r.sql in self._seeds}
        self._own_views = [r for r in ours if r.kind == VIEW and VIEW in kinds]
        self._sequences = [r for r in ours if r.kind == SEQUENCE]

    def _restore_rows(self, filled: set[int]) -> None:
        suspects = filled.intersection(self._tables) | self._seeded
        with self._restrictions.reading(suspects):
            found = self._checksums(suspects - self._large_tables.unchanged())
            self._rewrite({o: t for o, t in found.items() if self._known[o].kind == TABLE}, filled)
        # In the order of their creation, since one may read another.
        for view in self._own_views:
            if view.oid in found or view.oid not in suspects:
                self._refresh(view, found.get(view.oid, (0, 0)))

    def _rewrite(self, found: dict[int, Checksum], filled: set[int]) -> None:
        db = self._connection
        to_delete: dict[int, str] = {}  # a condition for each table
        missing: dict[int, list[bytes]] = {}
        for oid, counted in found.items():
            table = self._known[oid]
            seed = self._seeds.get(table.sql)
            if seed is None:
                to_delete.update({oid: "true"} if counted[0] else {})
            elif not seed.matches(table, counted):
                if added := seed.additions(db, table, counted):
                    to_delete[oid] = added
                else:
                    to_delete[oid], missing[oid] = seed.replacement(db, table)
        if not to_delete:
            return
        for oid in to_delete:
            self._large_tables.forget(oid)
        deletions = [
            f"d{oid} AS (DELETE FROM ONLY {self._known[oid].sql} WHERE {condition})"
            for oid, condition in to_delete.items()
        ]
        spared = self._spared & filled
        with self._restrictions.writing(set(to_delete), set(missing), self._seeded, spared):
            (now,) = db.execute(f"WITH {', '.join(deletions)} SELECT {TRANSACTION}").fetchone()
            for oid, rows in missing.items():
                table = self._known[oid]
                self._seeds[table.sql].write(db, table, rows, now)

    def _refresh(self, view: Relation, found: Checksum) -> None:
        """A materialized view can't be written to, only computed again."""
        before = self._prepared.get(view.sql, view)
        if view.populated == before.populated and found == self._views.get(view.sql, (0, 0)):
            return
        data = "DATA" if before.populated else "NO DATA"
        self._connection.execute(f"REFRESH MATERIALIZED VIEW {view.sql} WITH {data}")
        self._views[view.sql] = (
            self._checksums([view.oid])[view.oid] if before.populated else (0, 0)
        )
        self._stamp = ""

    def _rewind_query(self, locked: list[int]) -> str:
        """A query that rewinds the sequences, but for those that an open transaction has used."""
        values = []
        for sequence in self._sequences:
            if sequence.oid in locked:
                continue
            value, called = position = self._positions.get(sequence.sql, (sequence.start, False))
            if sequence.cached and self._position(sequence) != position:
                # Only this makes a pooled connection forget the values that it has taken.
                self._connection.execute(f"ALTER SEQUENCE {sequence.sql} RESTART")
                self._restrictions.altered = True
            values.append(f"({sequence.oid}::oid, {value}, {called})")
        rows = f"(VALUES {', '.join(values)}) v (oid, value, called)"
        return f"SELECT count(setval(oid, value, called)) FROM {rows}" if values else "SELECT"

    def _position(self, sequence: Relation) -> tuple[int, bool]:
        query = f"SELECT last_value, is_called FROM {sequence.sql}"
        value, called = self._connection.execute(query).fetchone()
        return value, called

    def _checksums(self, tables: Iterable[int]) -> dict[int, Checksum]:
        queries = [checksum_query(self._known[oid], self._origin) for oid in sorted(tables)]
        found = {}
        for start in range(0, len(queries), 100):  # a longer union is slow to plan
            rows = self._connection.execute(" UNION ALL ".join(queries[start : start + 100]))
            found.update({oid: (count, weight) for oid, count, weight in rows})
        return found

    def _pages(self, tables: list[int]) -> dict[int, int]:
        """The number of pages of each table that has any. The others were never written to."""
        return dict(self._connection.execute(PAGES, [tables], prepare=True).fetchall())

    def _read_stamp(self) -> str:
        return str(self._ask(catalog.STAMP))

    def _ask(self, expression: str) -> Any:
        return self._connection.execute(f"SELECT {expression}", prepare=True).fetchone()[0]
