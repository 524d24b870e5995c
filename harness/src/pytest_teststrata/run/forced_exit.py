"""Ends a run that can't end by itself, from any thread."""

from __future__ import annotations

import _thread
import faulthandler
import os
import sys
import threading
from contextlib import nullcontext, suppress
from typing import Any, NoReturn

import pytest

from ..guard.isolation import Isolation
from . import child_processes as children


def unpatched(name: str) -> Any:
    """A name of `_thread`, whose threads `threading` does not list, even under gevent."""
    if monkey := sys.modules.get("gevent.monkey"):
        return monkey.get_original("_thread", name)
    if patcher := sys.modules.get("eventlet.patcher"):
        return getattr(patcher.original("_thread"), name)
    return getattr(_thread, name)


def held_lock() -> Any:
    lock = unpatched("allocate_lock")()
    lock.acquire()
    return lock


class ForcedExit:
    """Made before the first test, while nothing is faked and no test has started a process."""

    def __init__(self, config: pytest.Config, guard: Isolation) -> None:
        self._guard = guard
        self._write, self._exit = os.write, os._exit
        capture = config.pluginmanager.get_plugin("capturemanager")
        with capture.global_and_fixture_disabled() if capture else nullcontext():
            self.stderr = os.dup(2)
        with guard.paused():
            self._inherited = children.inherited()

    def now(self, message: str, code: int) -> NoReturn:
        try:
            with suppress(Exception):
                sys.stdout.flush()
            self._write(self.stderr, f"\n{message}\n".encode(errors="replace"))
            faulthandler.dump_traceback(self.stderr)
            self.kill_children()
        finally:
            self._exit(code)

    def kill_children(self) -> None:
        with self._guard.paused():
            children.kill(self._inherited)

    def if_the_exit_takes(self, seconds: float, session: pytest.Session) -> None:
        """Python waits for the threads that tests have left, before it exits."""

        def wait() -> None:
            exiting.acquire()
            exiting.acquire(timeout=seconds)
            message = f"A test has left a thread behind, which did not end in {seconds:g} s."
            self.now(message, session.exitstatus)

        if any(not t.daemon and t is not threading.main_thread() for t in threading.enumerate()):
            exiting = held_lock()
            threading._register_atexit(exiting.release)  # type: ignore[attr-defined]
            unpatched("start_new_thread")(wait, ())
