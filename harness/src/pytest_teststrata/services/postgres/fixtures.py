"""The fixtures `postgres_url` and `clean_db`."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

from ...guard.isolation import Isolation
from ..servers import given_url, servers_of
from .pg_variables import DATABASE_FIXTURE, ShellVariables

if TYPE_CHECKING:
    from .monitor import Monitor

MONITOR: pytest.StashKey[Monitor] = pytest.StashKey()


def further_plugins(guard: Isolation) -> Iterator[object]:
    if not given_url("postgres"):
        yield ShellVariables()
    if any(layer.require_clean_db for layer in guard.policy.tables.layers.values()):
        from .require_clean_db import RequireCleanDb

        yield RequireCleanDb(guard)


@pytest.fixture(scope="session")
def _test_database(pytestconfig: pytest.Config) -> Iterator[Monitor]:
    with servers_of(pytestconfig).working():
        from .monitor import monitored_database

    with monitored_database(pytestconfig) as monitor:
        pytestconfig.stash[MONITOR] = monitor
        try:
            yield monitor
        finally:
            del pytestconfig.stash[MONITOR]


@pytest.fixture(scope="session")
def postgres_url(_test_database: Monitor) -> str:
    """The URL of a new, prepared database. Each xdist worker has its own."""
    return _test_database.database.url


@pytest.fixture
def clean_db(_test_database: Monitor, request: pytest.FixtureRequest) -> str:
    """The same URL, with the data reset before the test, and after the last of its fixtures."""
    _test_database.clean_for(request.node)
    return _test_database.database.url


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(
    fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
) -> Generator[None, object, object]:
    """Tell the monitor of each fixture. It may come into being while that fixture is set up."""
    monitor = request.config.stash.get(MONITOR, None)
    if request.scope == "function":
        # A fixture that comes before `clean_db` may write too, or set a savepoint of its own.
        if monitor and (fixturedef.argname == "clean_db" or "clean_db" in request.fixturenames):
            monitor.set_savepoints()
        return (yield)
    before = monitor.sessions() if monitor and monitor.may_connect(request) else []
    try:
        return (yield)
    finally:
        monitor = request.config.stash.get(MONITOR, None)
        if monitor and monitor.may_connect(request) and fixturedef.argname != DATABASE_FIXTURE:
            monitor.attribute_to(fixturedef, before)
