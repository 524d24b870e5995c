"""Notices I/O: by Python's audit events where there is one, else by a thin wrapper."""

from __future__ import annotations

import functools
import importlib.util
import inspect
import os
import shutil
import socket
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from os.path import isdir
from types import ModuleType
from typing import Any, Protocol

from . import native, tasks, verdicts
from .blame import in_socketpair
from .own_file_calls import OffTheLoop
from .sqlite_callbacks import without_collecting
from .wording import address_in, host_in, program_in

# Else pytest would print the arguments of these functions: commands, passwords, whatever is sent.
__tracebackhide__ = True

_SHUTIL = vars(shutil)
WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC | os.O_APPEND
# For each event that starts a program: the argument with its command line, or its words.
SPAWNS = {"subprocess.Popen": 1, "os.system": 0, "os.exec": 1, "os.spawn": 2, "os.posix_spawn": 1}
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
IMMUTABLE = 1 << 8  # among the flags of a class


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
debugged = False  # a debugger has stopped the program; timing.py resets it for each test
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
    patches: dict[str, Callable[[Any], None]] = {
        client.module: functools.partial(_patch_client, client.module)
        for client in native.CLIENTS
        if client.uses
    }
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
        "os.mkdir": _make_folder,
        "os.rename": _rename,
        "shutil.rmtree": _remove_tree,
        "socket.connect": _connect,
        "socket.bind": lambda sock, to: listener.touch("loopback", f"listened on {address_in(to)}"),
        "socket.sendto": lambda sock, to: _reach("sent to", to),
        "socket.sendmsg": lambda sock, to: _reach("sent to", to) if to else _before_send(sock),
        "socket.getaddrinfo": _look_up,
        "socket.gethostbyname": _look_up,
        "socket.gethostbyaddr": lambda host: _reach("looked up", (host,)),
        "socket.getnameinfo": lambda address: _reach("looked up", address),
        "sqlite3.connect": _open_sqlite,
        "os.startfile": lambda *args: listener.touch("subprocess", "opened a file in its program"),
        "sys.settrace": _trace,
        "os.fork": _fork,
        "os.forkpty": _fork,
    }
    handlers |= {event: functools.partial(_spawn, at) for event, at in SPAWNS.items()}
    handlers |= {event: functools.partial(_change_at, *at) for event, at in CHANGES.items()}
    return handlers


def _open(path: Any, mode: str | None, flags: int) -> None:
    if flags & WRITING:
        _change(path, None)


def _make_folder(path: Any, mode: int, dir_fd: int) -> None:
    with OffTheLoop():
        is_there = isdir(path)
    if not is_there:
        _change(path, dir_fd)


def _open_sqlite(name: Any) -> None:
    path = str(name).partition("?")[0]  # a URI may hold the key
    listener.touch("database", f"opened SQLite ({path})")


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


def _spawn(command: int, *args: Any) -> None:
    with OffTheLoop():
        program = program_in(args[command])
    listener.touch("subprocess", f"ran {program}")


def _trace() -> None:
    global debugged
    caller = sys._getframe(1).f_back  # none if C code sets the tracer in a thread of its own
    if caller and caller.f_globals.get("__name__") in ("bdb", "pudb.debugger"):
        debugged = True


def _fork(*args: Any) -> None:
    listener.touch("subprocess", "started a child process")


def _reach(verb: str, address: object) -> None:
    permission = verdicts.for_address(address, listener.local_hosts)
    listener.touch(permission, f"{verb} {address_in(address)}")


def _look_up(host: object, *rest: Any) -> None:
    if permission := verdicts.for_lookup(host, listener.local_hosts):
        listener.touch(permission, f"looked up {host_in(host)!r}")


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
    of_class = isinstance(vars(owner).get(name), classmethod)
    original = vars(owner)[name].__func__ if of_class else getattr(owner, name)

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        before(*args, **kwargs)
        return original(*args, **kwargs)

    async def async_wrapper(*args: Any, **kwargs: Any) -> Any:
        before(*args, **kwargs)
        return await original(*args, **kwargs)

    is_async = inspect.iscoroutinefunction(original)  # `mock.patch` goes by this
    wrapped = functools.wraps(original)(async_wrapper if is_async else wrapper)
    setattr(owner, name, classmethod(wrapped) if of_class else wrapped)


def _patch_client(name: str, module: Any) -> None:
    for client in (client for client in native.CLIENTS if client.module == name):
        owners = [_patchable(module, cls) for cls in client.classes.split()] or [module]
        calls = [(o, call) for o in owners for call in client.calls.split() if hasattr(o, call)]
        for owner, call in calls:
            _wrap(owner, call, functools.partial(_before_native_call, client))
        if not calls:
            native.changed.add(name)


def _patchable(module: Any, name: str) -> type | None:
    """A class that is written in C can't be changed, so a subclass takes its place."""
    cls = getattr(module, name, None)
    if not isinstance(cls, type):
        return None
    if cls.__flags__ & IMMUTABLE:
        if cls.__subclasses__():  # it was in use before the guard started
            native.changed.add(module.__name__)
        heir = type(name, (cls,), {"__module__": cls.__module__, "__doc__": cls.__doc__})
        for holder in (module, sys.modules.get(module.__name__.partition(".")[0])):
            if getattr(holder, name, None) is cls:
                setattr(holder, name, heir)
        return heir
    return cls


def _before_native_call(client: Any, /, *args: Any, **kwargs: Any) -> None:
    try:
        uses = list(client.uses(listener.local_hosts, *args, **kwargs))
    except Exception:  # another version of the client; or wrong arguments, which it will name
        uses = [("loopback", "made a call")]
    for permission, what in uses:
        listener.touch(permission, f"{what} with {client.module.partition('.')[0]}")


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
