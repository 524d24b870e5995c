"""Measures a test's own time, holds it to its budget, and stops it when it hangs.

pytest-timeout is not used: a plain run needs pytest alone, and it can't leave shared fixtures out.
"""

from __future__ import annotations

import faulthandler
import gc
import math
import os
import signal
import sys
import threading
import time
import traceback
from types import FrameType
from typing import Any

import pytest

from ..guard.blame import DEBUGGERS
from ..judging.outcomes import Outcomes
from .marks import Profile

IMPORT_SECONDS = 0.025  # allowed for each module that a test happens to be the first to import
HYPOTHESIS_BUDGETS = 10  # one such test is a hundred examples, each with a deadline of its own
# The public wrapper of this function raises and catches an exception for each Python handler.
get_handler = getattr(signal, "_signal", signal).getsignal


class Timing:
    def __init__(self, outcomes: Outcomes, scale: float) -> None:
        self.outcomes = outcomes
        self.run = outcomes.judge.policy.tables.run
        self.scale = scale
        self.now = time.perf_counter  # kept here, where freezegun does not replace it
        self.item: pytest.Item | None = None
        self.spent = 0.0
        self.since: float | None = None  # when the present phase began; None between phases
        self.surely_enough = 0.0  # up to here, `check` could find nothing
        self._profile: Profile | None = None
        self._stop_seconds = 0.0
        self._excused = 0  # how many shared fixtures and full garbage collections are under way
        self._excused_since = 0.0
        self._limit = 0.0
        self._modules = 0
        self._armed = False
        self._told = False
        self._debugging = False
        main = threading.current_thread() is threading.main_thread()
        self._has_alarm = main and hasattr(signal, "setitimer")
        self._handler = self._on_alarm
        self._stderr = 2 if self._has_alarm else os.dup(2)  # the real one, not the tests' capture

    def pytest_sessionstart(self) -> None:
        gc.callbacks.append(self._on_collection)

    def pytest_sessionfinish(self) -> None:
        self.stop()
        if self._on_collection in gc.callbacks:
            gc.callbacks.remove(self._on_collection)

    def pytest_enter_pdb(self) -> None:
        self._debugging = True

    def _on_collection(self, phase: str, info: dict[str, Any]) -> None:
        # In a large suite a full collection takes long, and falls on whichever test is running.
        if info["generation"] == 2:
            self.excuse(1 if phase == "start" else -1)

    def excuse(self, step: int) -> None:
        """Begin (+1) or end (-1) a stretch that is not the test's own time."""
        self._excused += step
        if step > 0 and self._excused == 1:
            self._excused_since = self.now()
        elif self._excused == 0 and self.since is not None:
            self.spent -= self.now() - self._excused_since

    def start(self, item: pytest.Item, profile: Profile) -> None:
        self.item, self.spent, self._told, self._debugging = item, 0.0, False, False
        self._modules = len(sys.modules)
        if profile is not self._profile:
            self._profile = profile
            self._stop_seconds = min(profile.stop_seconds * self.scale, 1e8)
            limits = filter(None, [profile.max_seconds, self.run.slow_seconds])
            self.surely_enough = min(limits, default=math.inf) * self.scale
        self._limit = limit = self._stop_seconds
        if not limit:
            return
        if not self._has_alarm:
            # Without signals a test can't be interrupted, so the run ends with a stack dump.
            self._armed = not self._in_debugger()
            if self._armed:
                faulthandler.dump_traceback_later(self._longest(), exit=True, file=self._stderr)
            return
        if get_handler(signal.SIGALRM) is not self._handler:
            if signal.getitimer(signal.ITIMER_REAL)[0]:
                return  # pytest-timeout is in charge
            signal.signal(signal.SIGALRM, self._handler)
        self._armed = True
        signal.setitimer(signal.ITIMER_REAL, limit, limit if limit < 1 else 1.0)

    def stop(self) -> None:
        if self._armed and self._has_alarm:
            signal.setitimer(signal.ITIMER_REAL, 0)
        elif self._armed:
            faulthandler.cancel_dump_traceback_later()
        self._armed = False

    def _longest(self) -> float:
        return max(self._limit, min(self.run.stop_seconds * self.scale, 1e8))

    def _on_alarm(self, number: int, frame: FrameType | None) -> None:
        if self.item is None or self.since is None or self._in_debugger():
            return
        if self._excused:
            waited, limit = self.now() - self._excused_since, self._longest()
        else:
            waited, limit = self.spent + self.now() - self.since, self._limit
        if waited < limit:
            return
        judge = self.outcomes.judge
        finding = judge.about(self.item, "hung-test", f"was stopped after {limit:g} s")
        stack = [f for f in traceback.extract_stack(frame) if "site-packages" not in f.filename]
        places = [(judge.policy.relative(f.filename), f.lineno, f.line) for f in stack[-3:]]
        detail = "\n".join(f"{path}:{line}: {code}" for path, line, code in places)
        if not self.outcomes.charge(self.item, finding._replace(detail=detail)):
            self.stop()
            return
        self._told = True
        self._limit += 5 * self.scale  # time to clean up, after which it is interrupted again
        pytest.fail(finding.message, pytrace=False)

    def check(self, item: pytest.Item, profile: Profile) -> None:
        """Report, once, a test that has used more than its time."""
        spent, budget = self.spent / self.scale, profile.max_seconds
        if len(sys.modules) > self._modules:
            spent -= (len(sys.modules) - self._modules) * IMPORT_SECONDS
        if budget and spent > budget and spent > budget * _budgets(item):
            rule, message = "time-budget", f"over its budget of {budget * self.scale:g} s"
        elif 0 < self.run.slow_seconds < spent and "slow" not in profile.marks:
            rule, message = "unmarked-slow", "and is not marked `slow`"
        else:
            return
        if not self._told and not self._in_debugger():
            self._told = True
            finding = self.outcomes.judge.about(item, rule, f"took {self.spent:.2f} s, {message}")
            self.outcomes.charge(item, finding)

    def _in_debugger(self) -> bool:
        tracer = sys.gettrace()
        module = str(getattr(tracer, "__module__", type(tracer).__module__))
        monitoring = getattr(sys, "monitoring", None)
        return (
            self._debugging
            or module.startswith(("bdb", *DEBUGGERS))
            or "pydevd" in sys.modules
            or bool(monitoring and monitoring.get_tool(monitoring.DEBUGGER_ID))
        )


def _budgets(item: pytest.Item) -> int:
    many = getattr(getattr(item, "obj", None), "is_hypothesis_test", False)
    return HYPOTHESIS_BUDGETS if many else 1
