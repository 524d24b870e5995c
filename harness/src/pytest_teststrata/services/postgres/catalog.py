"""Reads which tables, materialized views and sequences a database has."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

# Changes whenever the schema does, and is far cheaper than reading it. Users' objects have the
# numbers from 16384, and `xmin` is the transaction that wrote a row.
STAMP = """(SELECT count(*) || ' ' || sum(xmin::text::bigint) FROM (
    SELECT xmin FROM pg_class WHERE oid >= 16384
    UNION ALL SELECT xmin FROM pg_attribute WHERE attrelid >= 16384 AND attnum > 0
    UNION ALL SELECT xmin FROM pg_constraint WHERE oid >= 16384
    UNION ALL SELECT xmin FROM pg_rewrite WHERE oid >= 16384
    UNION ALL SELECT xmin FROM pg_trigger
    UNION ALL SELECT xmin FROM pg_inherits
    UNION ALL SELECT xmin FROM pg_sequence
    UNION ALL SELECT xmin FROM pg_namespace) catalogs)"""

RELATIONS = """
SELECT c.oid, n.nspname, c.relname, format('%I.%I', n.nspname, c.relname), c.relkind::text,
    c.relfilenode, pg_table_is_visible(c.oid), c.relispopulated,
    EXISTS (SELECT FROM pg_depend
        WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e'),
    pg_has_role(c.relowner, 'USAGE') OR has_table_privilege(c.oid, 'INSERT, UPDATE, DELETE'),
    coalesce(a.names, ARRAY[]::text[]), a.numbers::text,
    ARRAY(SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid),
    ARRAY(SELECT objid FROM pg_depend
        WHERE refclassid = 'pg_class'::regclass AND refobjid = c.oid
            AND classid = 'pg_class'::regclass AND refobjsubid > 0 AND deptype IN ('a', 'i')
        UNION ALL SELECT refobjid FROM pg_attrdef f JOIN pg_depend
            ON classid = 'pg_attrdef'::regclass AND objid = f.oid
        WHERE f.adrelid = c.oid AND refclassid = 'pg_class'::regclass AND refobjid <> c.oid),
    s.seqstart, s.seqcache > 1
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_sequence s ON s.seqrelid = c.oid,
LATERAL (SELECT array_agg(quote_ident(attname) ORDER BY attnum), array_agg(attnum ORDER BY attnum)
    FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
        AND attgenerated = '') a (names, numbers)
WHERE c.oid >= 16384 AND c.relkind IN ('r', 'p', 'f', 'm', 'S') AND c.relpersistence <> 't'
ORDER BY c.oid
"""
TABLE, VIEW, SEQUENCE = "r", "m", "S"


class Relation(NamedTuple):
    oid: int
    schema: str
    name: str
    sql: str  # both names, as the server quotes them
    kind: str
    file: int  # changes when the rows are moved, as by TRUNCATE
    on_search_path: bool
    populated: bool
    of_extension: bool
    writable: bool
    columns: list[str]  # quoted, and without the generated ones
    shape: str  # tells a column from an earlier one of the same name
    parents: list[int]
    draws_on: list[int]  # includes the sequences that it owns or that its defaults call
    start: int  # of a sequence
    cached: bool  # whether each session takes several values of a sequence at once


def relations(connection: Any) -> dict[int, Relation]:
    return {row[0]: Relation(*row) for row in connection.execute(RELATIONS, prepare=True)}


def with_descendants(oids: Iterable[int], known: dict[int, Relation]) -> set[int]:
    """With their partitions and heirs, at every depth."""
    found = set(oids)
    while more := {r.oid for r in known.values() if not found.isdisjoint(r.parents)} - found:
        found |= more
    return found


def with_ancestors(oids: Iterable[int], known: dict[int, Relation]) -> set[int]:
    found = set(oids)
    while more := {parent for oid in found & known.keys() for parent in known[oid].parents} - found:
        found |= more
    return found
