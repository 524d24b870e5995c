"""Shows that a large table was not written to, without reading it.

Triggers would show in the schema, and statistics arrive seconds late from a pooled connection. But
each write clears its page's bit in the visibility map, and VACUUM says how many pages it had to
visit. If that is only the last, which it always visits, then only that one can have changed.
In any doubt the table is read.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

from .catalog import Relation
from .seed_rows import checksum_query

LARGE = 40  # pages; VACUUM skips no run of fewer than 32
VERSIONS = range(15, 19)  # known to report the pages, and to set the map in VACUUM alone
PAGES = re.compile(r"pages: \d+ removed, (\d+) remain, (\d+) scanned")
# Someone else's VACUUM sets the bits again. One that was cancelled is not counted, but the writes
# that caused it are.
HISTORY = """pg_stat_get_vacuum_count(oid), pg_stat_get_autovacuum_count(oid),
    pg_stat_get_tuples_inserted(oid), pg_stat_get_tuples_updated(oid),
    pg_stat_get_tuples_deleted(oid)"""
# VACUUM sets no bit for a commit that is not yet on disk. This writes something, and waits for it.
FLUSH = "BEGIN; SET LOCAL synchronous_commit = local; SELECT lo_unlink(lo_create(0)); COMMIT"


class UnchangedTables:
    """The caller must reset each table that `unchanged` leaves out, or else discard this object."""

    def __init__(self, connection: Any, origin: int) -> None:
        self._connection, self._origin = connection, origin
        self._version = connection.info.server_version // 10_000
        self._vacuums: Counter[int] = Counter()
        self._vacuumed: list[tuple[Relation, int, bool]] = []
        self._fingerprints: dict[int, object] = {}

    def vacuum(self, tables: list[Relation], alone: bool) -> None:
        """Call it outside a transaction. It shrinks a table only if `alone`, as that would wait."""
        self._vacuumed = []
        for table in tables if self._version in VERSIONS else ():
            pages, visited = self._vacuum(table, "INDEX_CLEANUP OFF, TRUNCATE OFF")
            if visited > 1:
                self._connection.execute(FLUSH)
                pages, _ = self._vacuum(table, f"INDEX_CLEANUP ON, TRUNCATE {alone}")
            if pages:
                self._vacuumed.append((table, pages, visited == 1))

    def unchanged(self) -> set[int]:
        """Those of the tables just vacuumed that are as they were the time before."""
        before, self._fingerprints, same = self._fingerprints, {}, set()
        for table, pages, only_last_page in self._vacuumed:
            last_page = checksum_query(table, self._origin, f"ctid >= '({pages - 1},0)'")
            query = f"SELECT {HISTORY}, rows, weight FROM ({last_page}) t (oid, rows, weight)"
            vacuums, *rest = self._connection.execute(query).fetchone()
            fingerprint = (table.file, table.shape, pages, vacuums - self._vacuums[table.oid], rest)
            self._fingerprints[table.oid] = fingerprint
            if only_last_page and fingerprint == before.get(table.oid):
                same.add(table.oid)
        return same

    def forget(self, table: int) -> None:
        """Call it on resetting a table: the same change would give the same fingerprint again."""
        self._fingerprints.pop(table, None)

    def _vacuum(self, table: Relation, options: str) -> tuple[int, int]:
        """The table's pages, and how many were visited; zeros if the server does not say."""
        said: list[str] = []

        def listen(notice: Any) -> None:
            said.append(notice.message_primary)

        options += ", VERBOSE, SKIP_LOCKED, PROCESS_TOAST OFF"
        options += ", SKIP_DATABASE_STATS" if self._version >= 16 else ""
        only = "ONLY" if self._version >= 18 else ""
        self._connection.add_notice_handler(listen)
        try:
            self._connection.execute(f"VACUUM ({options}) {only} {table.sql}", prepare=False)
        finally:
            self._connection.remove_notice_handler(listen)
        self._vacuums[table.oid] += 1
        report = PAGES.search(" ".join(said))
        return (int(report[1]), int(report[2])) if report else (0, 0)
