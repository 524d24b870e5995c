"""The fixtures `postgres_url` and `clean_db`."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator

import pytest

from ..policy.files import SetupError
from . import embedded
from .database import Database
from .servers import servers_of


@pytest.fixture(scope="session")
def _test_database(pytestconfig: pytest.Config) -> Iterator[Database]:
    servers = servers_of(pytestconfig)
    table = servers.table.postgres
    assert table
    with servers.for_tests("postgres", embedded.postgres) as (server_url, stack):
        with servers.working():
            database = stack.enter_context(Database(server_url, table.keep_tables))
            if table.prepare:
                _named(table.prepare)(database.url)
        yield database


@pytest.fixture(scope="session")
def postgres_url(_test_database: Database) -> str:
    """The URL of a new, prepared database. Each xdist worker has its own."""
    return _test_database.url


@pytest.fixture
def clean_db(_test_database: Database, pytestconfig: pytest.Config) -> Iterator[str]:
    """The same URL, with the tables emptied and the sequences reset before and after."""
    servers = servers_of(pytestconfig)
    with servers.working():
        _test_database.clean()
    yield _test_database.url
    with servers.working():
        _test_database.clean()


def _named(target: str) -> Callable[[str], object]:
    module, _, name = target.partition(":")
    try:
        function: Callable[[str], object] = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise SetupError(f"services.postgres.prepare = {target!r}: {error}") from None
    return function
