"""Adds the hooks that Python can't remove, in such a way that they keep nothing alive.

Else pytest and all its tests would outlast the run, and Python's exit would search them once more.
A function holds its module's globals, so this module must import nothing of pytest or the harness.
"""

from __future__ import annotations

import atexit
import os
import sys
import weakref
from collections.abc import Callable

# Else pytest would print the arguments of an audited call: commands, passwords, whatever is sent.
__tracebackhide__ = True


def on_audit_events(handlers: dict[str, Callable[..., None]]) -> None:
    """Call each event's handler with the event's arguments, until Python exits."""

    def audit(event: str, args: tuple[object, ...]) -> None:
        if event in handlers:  # this line runs for every audited call in the process
            handlers[event](*args)

    sys.addaudithook(audit)
    atexit.register(handlers.clear)


def on_fork(**methods: Callable[[], None]) -> None:
    """As `os.register_at_fork`, for as long as the methods' object lives."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**{moment: _weakly(method) for moment, method in methods.items()})


def _weakly(method: Callable[[], None]) -> Callable[[], object]:
    reference = weakref.WeakMethod(method)
    return lambda: (alive := reference()) and alive()
