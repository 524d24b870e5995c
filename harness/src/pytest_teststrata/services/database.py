"""A database that the harness creates, cleans and drops. It touches no other."""

from __future__ import annotations

import os
import re
import secrets
from typing import Any
from urllib.parse import urlsplit

from ..policy.files import SetupError, need

# One round trip. DELETE on the tables that were ever written is far cheaper than TRUNCATE on all.
# As a replica, the session skips foreign keys and triggers; a role that may not be one truncates.
CLEAN = """
CREATE FUNCTION pg_temp.clean(keep text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    ours oid[] := ARRAY(
        SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.oid >= 16384 AND c.relkind IN ('r', 'p', 'S') AND c.relpersistence <> 't'
        EXCEPT SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e'
        EXCEPT SELECT to_regclass(name) FROM unnest(keep) name
        EXCEPT SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass
            AND refobjid IN (SELECT to_regclass(name) FROM unnest(keep) name));
    written text;
BEGIN
    SELECT string_agg(format('DELETE FROM ONLY %s', oid::regclass), ';') INTO written
    FROM unnest(ours) oid
    WHERE oid NOT IN (SELECT seqrelid FROM pg_sequence) AND pg_relation_size(oid) > 0;
    IF written IS NOT NULL THEN
        BEGIN
            SET LOCAL session_replication_role = replica;
            EXECUTE written;
        EXCEPTION WHEN insufficient_privilege THEN
            EXECUTE (SELECT 'TRUNCATE ' || string_agg(oid::regclass::text, ',')
                     FROM unnest(ours) oid WHERE oid NOT IN (SELECT seqrelid FROM pg_sequence));
        END;
    END IF;
    PERFORM setval(seqrelid, seqstart, false) FROM pg_sequence WHERE seqrelid = ANY(ours);
END $$
"""


class Database:
    def __init__(self, server_url: str, keep_tables: tuple[str, ...] = ()) -> None:
        self._psycopg = need("psycopg", "psycopg", "A test database")
        self._keep = list(keep_tables)
        self._server_url = re.sub(r"^postgres(ql)?(\+\w+)?://", "postgresql://", server_url)
        if not self._server_url.startswith("postgresql://"):
            raise SetupError("TEST_POSTGRES_URL must look like postgresql://user:password@host/db")
        worker = re.sub(r"\W", "", os.environ.get("PYTEST_XDIST_WORKER", "main"))
        self.name = f"teststrata_{secrets.token_hex(6)}_{worker}"
        parts = urlsplit(self._server_url)
        # A `dbname` in the query would win over the path, and lead back to existing data.
        query = "&".join(p for p in parts.query.split("&") if p and not p.startswith("dbname="))
        self.url = f"postgresql://{parts.netloc}/{self.name}{'?' if query else ''}{query}"
        self._connection: Any = None

    def __enter__(self) -> Database:
        try:
            self._on_server(f'CREATE DATABASE "{self.name}" TEMPLATE template0')
        except self._psycopg.Error as error:
            advice = "The server must be running, and the role must be allowed to create databases."
            raise SetupError(f"No test database could be made: {error}\n{advice}") from None
        return self

    def __exit__(self, *error: object) -> None:
        if self._connection:
            self._connection.close()
        self._on_server(f'DROP DATABASE "{self.name}" WITH (FORCE)')

    def clean(self) -> None:
        if not self._connection or self._connection.closed:
            connection = self._connect(self.url)
            if connection.info.dbname != self.name:
                connection.close()
                raise SetupError(
                    "The URL does not lead to the harness's database; nothing was done."
                )
            connection.execute("SET lock_timeout = '5s'; SET synchronous_commit = off")
            connection.execute(CLEAN)
            self._connection = connection
        try:
            self._connection.execute("SELECT pg_temp.clean(%s)", [self._keep])
        except self._psycopg.errors.LockNotAvailable:
            raise SetupError("clean_db is blocked: a test has left a transaction open.") from None

    def _connect(self, url: str) -> Any:
        return self._psycopg.connect(url, autocommit=True, connect_timeout=10)

    def _on_server(self, statement: str) -> None:
        with self._connect(self._server_url) as connection:
            connection.execute(statement)
