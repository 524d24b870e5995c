"""What the watchdog must know of a test that is inside an event loop.

An exception from a signal would stop the loop and leave the test's task in it, to go on during
the next test with whatever it holds. So that task is cancelled.
"""

from __future__ import annotations

import inspect
import sys
import traceback
from types import FrameType
from typing import Any, NamedTuple

from .._pytest_compat import Failed
from ..guard.blame import HARNESS

MACHINERY = ("asyncio", "selectors", "_weakrefset", "weakref")


class Cancelled(Failed, SystemExit):
    """A loop lets only a SystemExit out, and after a CancelledError pytest would skip teardowns."""


class Awaiting(NamedTuple):
    """An event loop that is running a test."""

    task: Any  # the one that the loop was started for
    blocked: bool  # code that the loop has called is running, and a cancellation would not reach it

    def cancel(self, message: str) -> None:
        """The test fails once its task has cleaned up."""

        def fail(task: Any) -> None:
            if (now := awaiting(sys._getframe())) and now.task is task:  # else that test is over
                raise Cancelled(message, pytrace=False)

        self.task.add_done_callback(fail)
        self.task.cancel()
        self.task.get_loop().call_soon_threadsafe(int)  # else it sleeps on

    def places(self) -> list[traceback.FrameSummary]:
        """Where the task waits, outermost first. Nothing if it is running, and so on the stack."""
        frames, waiter = [], getattr(self.task, "get_coro", lambda: None)()
        while frame := getattr(waiter, "cr_frame", None) or getattr(waiter, "ag_frame", None):
            if frame.f_back:
                return []
            frames.append((frame, frame.f_lineno))
            waiter = getattr(waiter, "cr_await", None) or getattr(waiter, "ag_await", None)
        return list(traceback.StackSummary.extract(iter(frames)))


def awaiting(top: FrameType | None) -> Awaiting | None:
    """None if no loop of asyncio's is running on this stack."""
    blocked = False
    for frame, _ in traceback.walk_stack(top) if top else ():
        code, module = frame.f_code, str(frame.f_globals.get("__name__"))
        if (module, code.co_name) == ("asyncio.base_events", "run_until_complete"):
            task = frame.f_locals.get("future")
            return Awaiting(task, blocked) if hasattr(task, "get_loop") else None
        own = module.partition(".")[0] in MACHINERY or code.co_filename.startswith(HARNESS)
        blocked = blocked or not own or bool(code.co_flags & inspect.CO_COROUTINE)
    return None
