"""Cleaning a chain of tables with foreign keys after one insert, against TRUNCATE on all."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import psycopg

from pytest_teststrata.services import embedded
from pytest_teststrata.services.database import Database

from .measure import Cost, compare, header, row


def run(scratch: Path) -> None:
    header("Tables", "`TRUNCATE`, ms", "`clean_db`, ms", "Time")
    with embedded.postgres() as server:
        for count in (10, 100):
            with (
                Database(server) as database,
                psycopg.connect(database.url, autocommit=True) as db,
            ):
                for n in range(count):
                    columns = f"id serial PRIMARY KEY, parent int REFERENCES t{max(n - 1, 0)}"
                    db.execute(f"CREATE TABLE t{n} ({columns})")
                names = ", ".join(f"t{n}" for n in range(count))
                truncate = partial(db.execute, f"TRUNCATE {names} RESTART IDENTITY")
                contenders = {
                    "truncate": partial(_after_a_write, db, truncate),
                    "clean": partial(_after_a_write, db, database.clean),
                }
                base, ours = compare(contenders, 15).values()
                row(count, f"{base.seconds * 1e3:.1f}", f"{ours.seconds * 1e3:.1f}", ours.time)


def _after_a_write(db: Any, clean: Callable[[], object], repeats: int = 10) -> Cost:
    spent = 0.0
    for _ in range(repeats):
        if db.execute("INSERT INTO t0 DEFAULT VALUES RETURNING id").fetchone() != (1,):
            raise SystemExit("the sequence was not reset")
        start = time.perf_counter()
        clean()
        spent += time.perf_counter() - start
    return Cost(spent / repeats)
