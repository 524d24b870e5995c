"""The fixtures `postgres_url` and `clean_db`, and the watch for sessions left open."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import pytest

from .._pytest_compat import add_last_finalizer, request_of
from ..policy.files import SetupError
from ..report.findings import Finding
from ..rules.registry import rule
from ..run.timing import Timing
from . import embedded
from .database import Blocked, Database
from .passwords import without_values
from .servers import given_url, servers_of
from .sessions import Session, Sessions

PATIENCE = 0.5  # seconds for a transaction to end by itself, once its test has
WATCH: pytest.StashKey[Watch] = pytest.StashKey()


@pytest.fixture(scope="session")
def _test_database(pytestconfig: pytest.Config) -> Iterator[Watch]:
    servers = servers_of(pytestconfig)
    with servers.for_tests("postgres", embedded.postgres, partial(_created, pytestconfig)) as watch:
        pytestconfig.pluginmanager.register(watch)
        pytestconfig.stash[WATCH] = watch
        try:
            yield watch
        finally:
            del pytestconfig.stash[WATCH]
            pytestconfig.pluginmanager.unregister(watch)


@contextmanager
def _created(config: pytest.Config, server_url: str) -> Iterator[Watch]:
    table, given = servers_of(config).table.postgres, bool(given_url("postgres"))
    assert table
    database = Database(server_url, table.keep_tables, table.reset == "restore", own=not given)
    with database.dropped_even_if_killed() if given else nullcontext(), database:
        watch = Watch(config, database)
        if table.prepare:
            database.prepare(_named(table.prepare))
            watch.end_unowned()
        database.remember()
        yield watch


@pytest.fixture(scope="session")
def postgres_url(_test_database: Watch) -> str:
    """The URL of a new, prepared database. Each xdist worker has its own."""
    return _test_database.database.url


@pytest.fixture
def clean_db(_test_database: Watch, request: pytest.FixtureRequest) -> str:
    """The same URL, with the data reset before the test, and after the last of its fixtures."""
    _test_database.clean_for(request.node)
    return _test_database.database.url


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(
    fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
) -> Generator[None, object, object]:
    """Not a hook of the watch, since a fixture may ask for the database while it is set up."""
    watch = request.config.stash.get(WATCH, None)
    if request.scope == "function":
        # A fixture that comes before `clean_db` may write too, or set a savepoint of its own.
        if watch and (fixturedef.argname == "clean_db" or "clean_db" in request.fixturenames):
            watch.mark()
        return (yield)
    before = watch.look() if watch and watch.may_connect(request) else []
    try:
        return (yield)
    finally:
        watch = request.config.stash.get(WATCH, None)
        if watch and watch.may_connect(request) and fixturedef.argname != "_test_database":
            watch.hold(fixturedef, before)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, Any, object]:
    """Says where to get an extension that the server lacks."""
    report = yield
    name = call.excinfo and embedded.missing_extension(call.excinfo.value)
    if name and hasattr(report.longrepr, "addsection"):
        servers = servers_of(item.config)
        if given_url("postgres"):
            advice = "Install its package on the server that TEST_POSTGRES_URL names."
        elif servers.source == "compose":
            advice = f"In {servers.table.compose_file}, give postgres an image that has it."
        else:
            advice = f"Create it in `prepare`, which decides on the server.\n{embedded.INSTALL}"
        report.longrepr.addsection(f"This PostgreSQL lacks the extension {name}", advice)
    return report


class Watch:
    """A plugin for as long as the database exists."""

    def __init__(self, config: pytest.Config, database: Database) -> None:
        self.database = database
        self._sessions = Sessions(database)
        self._servers = servers_of(config)
        self._outcomes = self._servers.guard.outcomes
        self._timing = next(p for p in config.pluginmanager.get_plugins() if isinstance(p, Timing))
        self._cleaned_for: pytest.Item | None = None

    def clean_for(self, item: pytest.Item) -> None:
        with self._working():
            faults = self.database.wrong_names()
        policy = self._outcomes.judge.policy
        for name, fault in faults.items():
            key, where = "services.postgres.keep_tables", policy.relative(policy.path)
            line = policy.line("services", "postgres", "keep_tables")
            finding = Finding("dead-setting", where, line, f"{key}: {fault}", f"{key} {name}")
            self._outcomes.fail(item, finding)
        with self._working():
            self._clean()
        self._cleaned_for = item

    def end_unowned(self) -> None:
        """What `prepare` or a finished shared fixture has left open is no test's fault."""
        self._sessions.end(self._left_behind())

    def look(self) -> list[Session]:
        with self._working():
            return self._sessions.look()

    def mark(self) -> None:
        if self._sessions.holders():
            with self._working():
                self._sessions.mark()

    def hold(self, fixturedef: pytest.FixtureDef[Any], before: list[Session]) -> None:
        with self._working():
            self._sessions.hold(fixturedef, before)

    def pytest_fixture_post_finalizer(self, fixturedef: pytest.FixtureDef[Any]) -> None:
        if fixturedef in self._sessions.fixtures:
            # An error here would stop pytest from forgetting the fixture.
            with self._working(), suppress(SetupError):
                self._sessions.release(fixturedef)
                self.end_unowned()

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_teardown(self, item: Any) -> None:
        if self.may_connect(request_of(item)):
            add_last_finalizer(item, partial(self._after, item))

    def may_connect(self, request: Any) -> bool:
        """Unit tests do not pay for the watch, even while the database is there."""
        scope = self._servers.guard.scope
        if scope is None or not scope.allowed.isdisjoint({"loopback", "network", "database"}):
            return True
        return "_test_database" in getattr(request, "fixturenames", ())

    def _after(self, item: pytest.Item) -> None:
        cleaned, self._cleaned_for = self._cleaned_for is item, None
        with self._working():
            left = self._left_behind()
            if not cleaned:
                self._sessions.accept_writes()
            undone = self._sessions.undo_writes(PATIENCE * self._timing.scale)
            if left or undone:
                self._outcomes.charge(item, self._finding(item, left, undone))
            self._sessions.end(left)
            if cleaned:
                self._clean()

    def _left_behind(self) -> list[Session]:
        return self._sessions.left_behind(PATIENCE * self._timing.scale)

    @rule(
        "open-transaction",
        fix="commit, roll back or close the connection before the test ends",
        scope="run",
        needs=["test-run"],
    )
    def _finding(self, item: pytest.Item, left: list[Session], undone: list[Session]) -> Finding:
        """A test leaves a transaction, a running query or an advisory lock in the test database.

        Its locks would block later tests, so the harness ends it. What a shared fixture has opened
        is that fixture's to close.

        Given:
            # tests/policy.toml
            [services.postgres]

        Bad:
            # tests/integration/test_orders.py
            import psycopg

            POOL = []

            def test_reads(clean_db):
                POOL.append(psycopg.connect(clean_db))
                assert POOL[0].execute("SELECT 1").fetchone() == (1,)

        Good:
            # tests/integration/test_orders.py
            import psycopg

            def test_reads(clean_db):
                with psycopg.connect(clean_db) as connection:
                    assert connection.execute("SELECT 1").fetchone() == (1,)
        """
        found = left + undone
        what = " and ".join(sorted({session.describe() for session in found}))
        queries = {" ".join(without_values(session.query or "").split())[:200] for session in found}
        lines = [f"last query: {query}" for query in sorted(queries) if query]
        lines += [
            f"the fixture {vars(self._sessions.holder(session))['argname']} began the transaction: "
            "commit there, or give each test a savepoint and roll it back"
            for session in undone
        ]
        finding = self._outcomes.judge.about(item, "open-transaction", f"left {what}")
        return finding._replace(detail="\n".join(lines))

    def _clean(self) -> None:
        try:
            self.database.clean()
        except Blocked as error:
            names = sorted({vars(fixture)["argname"] for fixture in self._sessions.holders()})
            cause = "Ask for clean_db before any fixture that opens a transaction."
            if names:
                cause = f"The fixture {' or '.join(names)} holds a transaction: end it, or add "
                cause += "its tables to keep_tables."
            raise SetupError(f"{error}. {cause}") from None

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Neither the I/O nor the time is the test's."""
        self._timing.excuse(+1)
        try:
            with self._servers.working():
                yield
        finally:
            self._timing.excuse(-1)


def _named(target: str) -> Callable[[str], object]:
    module, _, name = target.partition(":")
    try:
        function: Callable[[str], object] = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise SetupError(f"services.postgres.prepare = {target!r}: {error}") from None
    return function
