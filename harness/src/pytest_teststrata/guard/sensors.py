"""Notices I/O: by Python's audit events where there is one, else by a thin wrapper."""

from __future__ import annotations

import functools
import importlib.util
import os
import shutil
import socket
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Protocol

from . import tasks, verdicts
from .blame import in_socketpair
from .callbacks import without_collecting

_SHUTIL = vars(shutil)
WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC | os.O_APPEND
SPAWNS = ("os.system", "os.exec", "os.spawn", "os.posix_spawn", "os.startfile")
# For each event that changes a file: the argument with the path, and that with its `dir_fd`.
CHANGES = {
    "os.remove": (0, 1),
    "os.rmdir": (0, 1),
    "os.link": (1, 3),
    "os.symlink": (1, 2),
    "os.truncate": (0, None),
    "os.chmod": (0, 2),
    "os.utime": (0, 3),
}
# Drivers that connect from C, or whose sockets would not show that they lead to a database.
DRIVERS = ("psycopg2", "MySQLdb", "mariadb", "pyodbc", "pymssql", "duckdb", "oracledb", "asyncpg")


class Listener(Protocol):
    local_hosts: set[str]

    def touch(self, permission: str, what: str) -> None: ...
    def write(self, path: str) -> None: ...
    def worker_starts(self, worker: tasks.Worker) -> None: ...


class Deaf:
    """Listens between runs: an audit hook can't be removed."""

    def __init__(self) -> None:
        self.local_hosts: set[str] = set()

    def touch(self, permission: str, what: str) -> None: ...
    def write(self, path: str) -> None: ...
    def worker_starts(self, worker: tasks.Worker) -> None: ...


listener: Listener = Deaf()
_peers: weakref.WeakKeyDictionary[socket.socket, object] = weakref.WeakKeyDictionary()


@functools.cache
def install() -> None:
    handlers = _handlers()

    def audit(event: str, args: tuple[Any, ...]) -> None:
        if event in handlers:  # this line runs for every audited call in the process
            handlers[event](*args)

    sys.addaudithook(audit)
    for name in ("connect", "connect_ex"):
        _wrap(socket.socket, name, _before_connect)
    for name in ("send", "sendall"):
        _wrap(socket.socket, name, _before_send)
    _wrap(threading.Thread, "start", lambda thread: listener.worker_starts(thread))
    patches: dict[str, Callable[[Any], None]] = dict.fromkeys(DRIVERS, _patch_driver)
    patches["psycopg"] = _patch_psycopg
    patches["asyncio"] = lambda m: tasks.patch(m, lambda job: listener.worker_starts(job))
    patches["sqlite3"] = _patch_sqlite
    patches["ssl"] = lambda ssl: _wrap(ssl.SSLSocket, "send", _before_tls_send)
    patches["multiprocessing.process"] = lambda m: _wrap(m.BaseProcess, "start", _fork)
    for name in patches.keys() & sys.modules.keys():
        patches.pop(name)(sys.modules[name])
    sys.meta_path.insert(0, AfterImport(patches))


def _handlers() -> dict[str, Callable[..., None]]:
    handlers: dict[str, Callable[..., None]] = {
        "open": _open,
        "os.mkdir": lambda path, mode, fd: None if os.path.isdir(path) else _change(path, fd),
        "os.rename": _rename,
        "shutil.rmtree": _remove_tree,
        "socket.connect": _connect,
        "socket.bind": lambda sock, to: listener.touch("loopback", f"listened on {to!r}"),
        "socket.sendto": lambda sock, to: _reach("sent to", to),
        "socket.sendmsg": lambda sock, to: _reach("sent to", to) if to else _before_send(sock),
        "socket.getaddrinfo": _look_up,
        "socket.gethostbyname": _look_up,
        "socket.gethostbyaddr": lambda host: _reach("looked up", (host,)),
        "socket.getnameinfo": lambda address: _reach("looked up", address),
        "sqlite3.connect": lambda name: listener.touch("database", f"opened SQLite ({name})"),
        "subprocess.Popen": _spawn,
        "os.fork": _fork,
        "os.forkpty": _fork,
    }
    handlers |= dict.fromkeys(SPAWNS, _spawn)
    handlers |= {event: functools.partial(_change_at, *at) for event, at in CHANGES.items()}
    return handlers


def _open(path: Any, mode: str | None, flags: int) -> None:
    if flags & WRITING:
        _change(path, None)


def _rename(old: Any, new: Any, old_fd: int, new_fd: int) -> None:
    _change(new, new_fd)
    _change(old, old_fd)


def _remove_tree(path: Any, dir_fd: int | None = None) -> None:
    # This event alone comes from Python code, which pyfakefs runs over a file system in memory.
    if isinstance(_SHUTIL["os"], ModuleType):
        _change(path, dir_fd)


def _change_at(path: int, fd: int | None, *args: Any) -> None:
    _change(args[path], args[fd] if fd and fd < len(args) else None)


def _change(path: Any, dir_fd: int | None) -> None:
    # A descriptor does not say where it leads; shutil.rmtree, which uses them, has its own event.
    if dir_fd in (None, -1) and isinstance(path, str | bytes | os.PathLike):
        listener.write(os.fsdecode(path))


def _spawn(program: Any, *rest: Any) -> None:
    listener.touch("subprocess", f"ran {program or next(iter(rest), program)!r}")


def _fork(*args: Any) -> None:
    listener.touch("subprocess", "started a child process")


def _reach(verb: str, address: object) -> None:
    listener.touch(verdicts.for_address(address, listener.local_hosts), f"{verb} {address!r}")


def _look_up(host: object, *rest: Any) -> None:
    if permission := verdicts.for_lookup(host, listener.local_hosts):
        listener.touch(permission, f"looked up {host!r}")


def _connect(sock: Any, address: object) -> None:
    # Windows builds a socket pair over loopback, and every event loop wakes itself through one.
    if not in_socketpair():
        _reach("connected to", address)
        if isinstance(sock, socket.socket):
            _peers[sock] = address


def _before_connect(sock: socket.socket, address: object = None) -> None:
    # Python resolves a host's name before it raises the audit event.
    if isinstance(address, tuple) and address and verdicts.for_lookup(address[0]):
        _reach("connected to", address)


def _before_send(sock: Any, *args: Any, **kwargs: Any) -> None:
    if isinstance(sock, socket.socket) and sock in _peers:
        _reach("used an open connection to", _peers[sock])


def _before_tls_send(sock: socket.socket, *args: Any, **kwargs: Any) -> None:
    listener.touch("loopback", "used an open TLS connection")


def _wrap(owner: Any, name: str, before: Callable[..., None]) -> None:
    original = getattr(owner, name)

    @functools.wraps(original)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        before(*args, **kwargs)
        return original(*args, **kwargs)

    setattr(owner, name, wrapper)


def _patch_driver(driver: Any) -> None:
    what = f"connected with {driver.__name__}"
    if hasattr(driver, "connect"):
        _wrap(driver, "connect", lambda *args, **kwargs: listener.touch("database", what))


def _patch_psycopg(psycopg: Any) -> None:
    def before_connect(cls: type, conninfo: str = "", **kwargs: Any) -> None:
        listener.touch("database", "connected with psycopg")
        settings = psycopg.conninfo.conninfo_to_dict(conninfo) | kwargs
        hosts = settings.get("hostaddr") or settings.get("host") or os.environ.get("PGHOST", "")
        for host in str(hosts).split(","):
            near = host.startswith(("/", "@"))  # the folder of a Unix socket
            if not near and verdicts.for_host(host, listener.local_hosts) == "network":
                listener.touch("network", f"connected to the database on {host!r}")

    def before_use(*args: Any, **kwargs: Any) -> None:
        listener.touch("database", "used an open psycopg connection")

    for connection in (psycopg.Connection, psycopg.AsyncConnection):
        connection.connect = vars(connection)["connect"].__func__
        _wrap(connection, "connect", before_connect)
        connection.connect = classmethod(connection.connect)
        _wrap(connection, "wait", before_use)  # every statement goes through it
    psycopg.connect = psycopg.Connection.connect


def _patch_sqlite(sqlite3: Any) -> None:
    original = sqlite3.connect
    on_use = without_collecting(
        lambda: listener.touch("database", "used an open SQLite connection")
    )

    @functools.wraps(original)
    def connect(*args: Any, **kwargs: Any) -> Any:
        connection = original(*args, **kwargs)
        # A pool may hand this connection to a later test. Coverage's own is left alone.
        if not str(sys._getframe(1).f_globals.get("__name__")).startswith("coverage"):
            connection.set_trace_callback(on_use)
        return connection

    sqlite3.connect = sqlite3.dbapi2.connect = connect


class AfterImport:
    """Patches a module when it is first imported, so that an unused driver costs nothing."""

    def __init__(self, patches: dict[str, Callable[[Any], None]]) -> None:
        self.patches = patches

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.patches:
            return None
        patch = self.patches.pop(name)  # so that the search below passes this finder by
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.patches[name] = patch
        if not spec or not spec.loader or isinstance(spec.loader, type):
            return spec
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == name and name in self.patches:
                self.patches.pop(name)(module)

        spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec
