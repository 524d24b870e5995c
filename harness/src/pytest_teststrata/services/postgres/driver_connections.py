"""Finds the database drivers' connection objects in this process, and rolls them back.

The server can't end a transaction and leave its connection usable, and it hears of one that
SQLAlchemy has begun only with the first statement. No driver is imported here: one that is not
loaded has no connection.
"""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterable
from contextlib import suppress
from inspect import iscoroutinefunction
from types import CodeType, FunctionType, ModuleType
from typing import Any

LIBPQ = ("psycopg:Connection", "psycopg:AsyncConnection", "psycopg2.extensions:connection")
DRIVERS = (*LIBPQ, "asyncpg:Connection")
SQLALCHEMY = ("sqlalchemy.engine:Connection", "sqlalchemy.orm:Session")
MOST_OBJECTS = 20_000  # to search, nearest first: a fixture may hold a whole application
IDLE, IN_TRANSACTION, FAILED = 0, 2, 3  # libpq's numbers
GUARD = "teststrata_guard"


def begun(roots: Iterable[object]) -> list[Any]:
    """The connections and sessions of SQLAlchemy, held by the roots, that are in a transaction."""
    return [thing for thing in _held_by(roots, _classes(SQLALCHEMY)) if _in_transaction(thing)]


def pids(roots: Iterable[object]) -> set[int]:
    """The server's processes for the connections that the roots hold."""
    return {_pid(connection) for connection in _held_by(roots, _classes(DRIVERS))} - {0}


def roll_back(pid: int, database: str, unlock: bool) -> bool:
    """Roll back the connection to that server process. False if there is none, or it refuses."""
    classes = _classes(LIBPQ)
    found = (thing for thing in gc.get_objects() if issubclass(type(thing), classes))
    connection = _among(found, pid, database)
    with suppress(Exception):  # whatever the driver objects to, the server can still end it
        if _status(connection) in (IDLE, IN_TRANSACTION, FAILED):
            _roll_back(connection)
            if unlock:
                _run(connection, "SELECT pg_advisory_unlock_all()")
                _roll_back(connection)
            return True
    return False


def connection_of(roots: Iterable[object], pid: int, database: str) -> Any:
    """The connection to that server process, if the roots hold it and it can be used from here."""
    return _among(_held_by(roots, _classes(LIBPQ)), pid, database)


def set_savepoint(connection: Any, name: str) -> bool:
    """False if the connection is in no transaction, or refuses."""
    with suppress(Exception):
        if _status(connection) == IN_TRANSACTION:
            _run(connection, f"SAVEPOINT {name}")
            return True
    return False


def roll_back_to(connection: Any, name: str) -> bool:
    """False if the savepoint has gone. The transaction then stays as it was."""
    with suppress(Exception):
        status = _status(connection)
        guarded = set_savepoint(connection, GUARD)
        if guarded or status == FAILED:
            with suppress(Exception):
                _run(connection, f"ROLLBACK TO {name}")
                return True
        if guarded:
            _run(connection, f"ROLLBACK TO {GUARD}; RELEASE {GUARD}")
    return False


def _among(connections: Iterable[Any], pid: int, database: str) -> Any:
    return next((c for c in connections if _pid(c) == pid and c.info.dbname == database), None)


def _status(connection: Any) -> int | None:
    """Asked of the client, since the server hides the state of another role's session."""
    if connection is None or (_is_async(connection) and connection.lock.locked()):
        return None
    return int(connection.info.transaction_status)


def _roll_back(connection: Any) -> None:
    if not _is_async(connection):
        connection.rollback()
    if _status(connection) != IDLE:  # psycopg2 does not know of a BEGIN that it has not sent
        _run(connection, "ROLLBACK")


def _run(connection: Any, statement: str) -> None:
    if not _is_async(connection):
        with connection.cursor() as cursor:
            cursor.execute(statement)
    # Its event loop may be stopped, and libpq needs none.
    elif message := connection.pgconn.exec_(statement.encode()).error_message:
        raise RuntimeError(message)


def _is_async(connection: Any) -> bool:
    return iscoroutinefunction(connection.rollback)


def _in_transaction(thing: Any) -> bool:
    with suppress(AttributeError):  # older than 1.4, or not yet initialised
        return bool(thing.in_transaction())
    return False


def _pid(connection: Any) -> int:
    with suppress(Exception):  # it is closed
        if hasattr(connection, "get_server_pid"):
            return int(connection.get_server_pid())
        return int(connection.info.backend_pid)
    return 0


def _classes(names: Iterable[str]) -> tuple[type, ...]:
    places = (name.split(":") for name in names)
    found = (getattr(sys.modules.get(module), name, None) for module, name in places)
    return tuple(thing for thing in found if isinstance(thing, type))


def _held_by(roots: Iterable[object], classes: tuple[type, ...]) -> list[Any]:
    """The instances of the classes that the roots refer to, directly or not."""
    found, queue = [], list(roots) if classes else []
    seen = set(map(id, queue))
    for thing in queue:
        if issubclass(type(thing), classes):
            found.append(thing)
        elif len(queue) < MOST_OBJECTS and not _leads_everywhere(thing):
            for part in gc.get_referents(thing):
                if id(part) not in seen and gc.is_tracked(part):
                    seen.add(id(part))
                    queue.append(part)
    return found


def _leads_everywhere(thing: Any) -> bool:
    kind = type(thing)
    return (
        issubclass(kind, (type, ModuleType, FunctionType, CodeType))
        or str(kind.__module__).startswith(("_pytest", "pluggy", "logging"))
        or (kind is dict and "__spec__" in thing)  # a module's globals
    )
