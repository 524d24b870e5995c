"""Lifts the foreign keys, triggers, rules, row security and missing rights that hinder a reset.

They are put back in the same transaction. A session that is a replica skips foreign keys, and most
triggers and rules. For any other role they are taken away with the rights of a table's owner.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from .catalog import Relation, with_ancestors

RESTRICTIONS = """
WITH firing (state, word) AS (
    SELECT 'A', 'ALWAYS' UNION ALL SELECT 'R', 'REPLICA' WHERE current_setting(
        'session_replication_role') = 'replica'
    UNION ALL SELECT 'O', '' WHERE current_setting('session_replication_role') <> 'replica'),
tables AS (
    SELECT oid, oid::regclass AS name, relkind FROM pg_class
    WHERE oid >= 16384 AND relkind IN ('r', 'p') AND relpersistence <> 't')
SELECT 'read', oid, format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', name),
    format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', name)
FROM tables WHERE row_security_active(oid)
UNION ALL
SELECT step, oid, format('GRANT %s ON %s TO CURRENT_USER', what, name),
    format('REVOKE %s ON %s FROM CURRENT_USER', what, name)
FROM tables, (VALUES ('read', 'SELECT'), ('delete', 'DELETE'), ('load', 'INSERT')) v (step, what)
WHERE relkind = 'r' AND NOT has_table_privilege(oid, what)
UNION ALL
SELECT 'fire', t.oid, format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', name, tgname),
    format('ALTER TABLE ONLY %s ENABLE %s TRIGGER %I', name, word, tgname)
FROM tables t JOIN pg_trigger ON tgrelid = t.oid JOIN firing ON state = tgenabled::text
WHERE (NOT tgisinternal OR tgconstraint = 0)
    AND (tgtype & 1 = 0 OR relkind = 'r' AND tgtype & 12 <> 0) -- by statement; insert or delete
UNION ALL
SELECT 'fire', t.oid, format('ALTER TABLE %s DISABLE RULE %I', name, rulename),
    format('ALTER TABLE %s ENABLE %s RULE %I', name, word, rulename)
FROM tables t JOIN pg_rewrite ON ev_class = t.oid JOIN firing ON state = ev_enabled::text
"""
# Seeded rows may be older than a check that is NOT VALID.
CONSTRAINTS = """
SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname),
    format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname,
        pg_get_constraintdef(oid)),
    format('COMMENT ON CONSTRAINT %I ON %s IS %L', conname, conrelid::regclass,
        obj_description(oid, 'pg_constraint')),
    conrelid, confrelid, convalidated
FROM pg_constraint WHERE oid >= 16384 AND conrelid <> 0 AND conparentid = 0 AND coninhcount = 0
    AND (contype = 'f' AND current_setting('session_replication_role') <> 'replica'
        OR contype = 'c' AND NOT convalidated)
"""
FOREIGN_KEY_VIOLATION = "23503"


class Restriction(NamedTuple):
    step: str
    table: int
    lift: str
    put_back: str


class Constraint(NamedTuple):
    drop: str
    add: str
    comment: str
    source: int
    target: int  # 0 for a check
    valid: bool


class Restrictions:
    def __init__(self, connection: Any, known: dict[int, Relation]) -> None:
        self._connection, self._known = connection, known
        self._all = [Restriction(*row) for row in connection.execute(RESTRICTIONS, prepare=True)]
        self._constraints = [Constraint(*r) for r in connection.execute(CONSTRAINTS, prepare=True)]
        self.altered = False  # whether the catalog was written to, if only to end as it began

    @contextmanager
    def reading(self, tables: Iterable[int]) -> Iterator[None]:
        with self._lifted({"read": set(tables)}):
            yield

    @contextmanager
    def writing(
        self, losing: set[int], loaded: set[int], seeded: set[int], spared: set[int]
    ) -> Iterator[None]:
        """For one statement that deletes from `losing`, and then a COPY into each of `loaded`.

        Foreign keys are checked at the end of a statement, so most can stay. One must go if rows
        that remain could lose their target, even for a moment: it would refuse, or cascade.
        """
        losing, loaded, seeded, spared = (
            with_ancestors(tables, self._known) for tables in (losing, loaded, seeded, spared)
        )
        dropped = [
            c
            for c in self._constraints
            if (c.target in losing and c.source in spared)
            or (c.target in loaded and c.source in seeded)
            or (c.source in loaded and (c.target in spared or not c.valid))
        ]
        # A cascade that finds no row still fires its table's rules and statement triggers.
        reached = losing | {c.source for c in self._constraints if c.target in losing}
        self._run([constraint.drop for constraint in dropped])
        with self._lifted({"delete": losing, "load": loaded, "fire": reached}):
            yield
        for constraint in dropped:
            self._add(constraint)

    @contextmanager
    def _lifted(self, tables: dict[str, set[int]]) -> Iterator[None]:
        """After an error the transaction is rolled back, which puts everything back too."""
        found = [each for each in self._all if each.table in tables.get(each.step, ())]
        self._run([restriction.lift for restriction in found])
        yield
        self._run([restriction.put_back for restriction in found])

    def _add(self, constraint: Constraint) -> None:
        try:
            self._run(["SAVEPOINT adding", constraint.add, constraint.comment, "RELEASE adding"])
        except Exception as error:
            if getattr(error, "sqlstate", None) != FOREIGN_KEY_VIOLATION:
                raise
            # A kept row has lost its target. The key still holds for every new row.
            self._run(["ROLLBACK TO adding", f"{constraint.add} NOT VALID", constraint.comment])

    def _run(self, statements: list[str]) -> None:
        if statements:
            self.altered = True
            self._connection.execute(";".join(statements), prepare=False)
