"""Runs our code from inside SQLite, where the garbage collector must not start.

SQLite holds the lock of a shared cache while it calls back. If the collector closed a forgotten
connection to that cache just then, the thread would wait for itself for ever.
"""

from __future__ import annotations

import functools
import gc
import sys
from collections.abc import Callable
from typing import Any

# These start a collection that is due even if the collector is off, but heed its thresholds.
BY_THRESHOLD = (3, 12) <= sys.version_info < (3, 12, 3)
NEVER = (2**30,) * 3
STOPPED: Any = NEVER if BY_THRESHOLD else False

_read: Callable[[], Any] = gc.get_threshold if BY_THRESHOLD else gc.isenabled
_stop = functools.partial(gc.set_threshold, *NEVER) if BY_THRESHOLD else gc.disable
_running = 0  # callbacks, in all threads
_before = STOPPED


def without_collecting(action: Callable[[], None]) -> Callable[[str], object]:
    """A callback that ignores its argument."""

    def run(state: Any, _: object) -> None:
        global _running, _before
        _running += 1
        try:
            state = _read() if state == STOPPED else state  # another thread may have just left
            _stop()
            if state != STOPPED:
                _before = state
            action()
        except BaseException:
            return  # SQLite would drop it too, but only after more work under the lock
        finally:
            _running -= 1
            if not _running and _before != STOPPED:
                state, _before = _before, STOPPED
                gc.set_threshold(*state) if BY_THRESHOLD else gc.enable()

    # Since Python 3.12 a collection may start on entering a function, so only C leads up to it.
    return functools.partial(next, map(run, iter(_read, None), iter(_stop, 0)))
