"""Cleaning a chain of tables with foreign keys after one write, against TRUNCATE on all.

TRUNCATE has a database of its own. It is timed alone, and with putting the seeded rows back.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import psycopg

from pytest_teststrata.services.postgres.database import Database
from pytest_teststrata.services.postgres.server import EmbeddedPostgres

from .measure import Cost, compare, header, row

INSERT = "INSERT INTO t0 DEFAULT VALUES"
UPDATE = "UPDATE t1 SET parent = NULL WHERE id = 1"


class Case(NamedTuple):
    title: str
    tables: int
    seeds: tuple[int, ...] = ()  # the rows of t0, t1 and so on
    write: str = INSERT
    superuser: bool = True


SEEDED = (100, 100, 100)
CASES = [
    Case("no seeds", 10),
    Case("no seeds", 100),
    Case("3 x 100 seeds, one added", 10, SEEDED),
    Case("3 x 100 seeds, one updated", 10, SEEDED, UPDATE),
    Case("30 x 100 seeds, one updated", 100, SEEDED * 10, UPDATE),
    Case("200,000 seeds, untouched", 10, (0, 200_000)),
    Case("200,000 seeds, one updated", 10, (0, 200_000), UPDATE),
    Case("no superuser, 3 x 100 seeds, one added", 10, SEEDED, superuser=False),
    Case("no superuser, 3 x 100 seeds, one updated", 10, SEEDED, UPDATE, superuser=False),
]


def run(scratch: Path) -> None:
    header("Case", "Tables", "`TRUNCATE`, ms", "`clean_db`, ms", "Time", "Against seeding again")
    with EmbeddedPostgres().start() as server:
        with psycopg.connect(server, autocommit=True) as db:
            db.execute("CREATE ROLE modest LOGIN CREATEDB PASSWORD 'p'")
        modest = f"postgresql://modest:p@{server.partition('@')[2]}"
        for case in CASES:
            _measure(server if case.superuser else modest, case)


def _measure(server: str, case: Case) -> None:
    with (
        Database(server) as plain,
        Database(server, restore=True) as database,
        psycopg.connect(plain.url, autocommit=True) as theirs,
        psycopg.connect(database.url, autocommit=True) as db,
    ):
        for n in range(case.tables):
            columns = f"id serial PRIMARY KEY, parent int REFERENCES t{max(n - 1, 0)}"
            theirs.execute(f"CREATE TABLE t{n} ({columns})")
            db.execute(f"CREATE TABLE t{n} ({columns})")
        _seed(db, case)
        database.remember()
        expected = _contents(db)
        names = ", ".join(f"t{n}" for n in range(case.tables))
        truncate = partial(theirs.execute, f"TRUNCATE {names} RESTART IDENTITY")
        alone = partial(_after, partial(theirs.execute, INSERT), truncate)
        clean = partial(_after, partial(db.execute, case.write), database.clean)
        base, ours = compare({"truncate": alone, "clean": clean}, 15).values()

        def seed_again() -> None:
            truncate()
            _seed(theirs, case)

        again = partial(_after, partial(theirs.execute, INSERT), seed_again, 1)
        fair = compare({"again": again, "clean": clean}, 5)["clean"].time if case.seeds else ""
        if _contents(db) != expected:
            raise SystemExit(f"{case.title}: the database was not restored")
    times = (f"{contender.seconds * 1e3:.1f}" for contender in (base, ours))
    row(case.title, case.tables, *times, ours.time, fair)


def _seed(db: Any, case: Case) -> None:
    for n, rows in enumerate(case.seeds):
        parent = 1 if n and case.seeds[n - 1] else "NULL"
        db.execute(f"INSERT INTO t{n} (parent) SELECT {parent} FROM generate_series(1, {rows})")


def _contents(db: Any) -> object:
    tables = [f"(SELECT (count(*), sum(id), count(parent))::text FROM t{n})" for n in (0, 1)]
    return db.execute(
        f"SELECT {', '.join(tables)}, last_value, is_called FROM t0_id_seq"
    ).fetchone()


def _after(write: Callable[[], object], clean: Callable[[], object], repeats: int = 10) -> Cost:
    spent = 0.0
    for _ in range(repeats):
        write()
        start = time.perf_counter()
        clean()
        spent += time.perf_counter() - start
    return Cost(spent / repeats)
