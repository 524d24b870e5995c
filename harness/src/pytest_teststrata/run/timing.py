"""Measures a test's own time, and holds it to its budget."""

from __future__ import annotations

import gc
import math
import sys
from collections.abc import Callable
from typing import Any

import pytest

from ..guard import sensors
from ..guard.blame import DEBUGGERS
from ..guard.tasks import steps
from ..report.findings import Finding
from ..report.run_log import RunLog
from ..rules.registry import rule
from .clock import Clock
from .markers import MarkerSet

IMPORT_SECONDS = 0.025  # allowed for each module that a test happens to be the first to import
HYPOTHESIS_BUDGETS = 10  # one such test is a hundred examples, each with a deadline of its own
BENCHMARKING = frozenset({"benchmark", "codspeed_benchmark"})  # these repeat a call to fill a time
STALE = 0.05  # the share of a test's smallest limit by which the reading before it may be old


class Timing:
    """The clock of the running test. phases.py starts and stops it, and the watchdog reads it."""

    def __init__(self, run_log: RunLog, scale: float) -> None:
        self.run_log = run_log
        self.run = run_log.judge.policy.tables.run
        self.scale = scale
        self.clock = Clock()
        self.now = self.clock.now
        self.item: pytest.Item | None = None
        self.spent = 0.0  # by the wall clock, in the phases that are over
        self.since: float | None = None  # when the present phase began; None between phases
        self.surely_enough = 0.0  # up to here, `check` could find nothing
        self.stop_seconds = 0.0
        self.shared_limit = min(self.run.stop_seconds * scale, 1e6)  # for shared fixtures
        self.stops = 0  # how often this test has been interrupted
        self.on_new_limit: Callable[[], None] = lambda: None
        self._marker_set: MarkerSet | None = None
        self._usage = self._usage_when_excused = self.clock.usage()
        self._next_reading = 0.0
        self._excused = 0  # how many shared fixtures and full garbage collections are under way
        self._excused_since = 0.0
        self._modules = 0
        self._reported = False

    def pytest_sessionstart(self) -> None:
        gc.callbacks.append(self._on_collection)

    def pytest_sessionfinish(self) -> None:
        if self._on_collection in gc.callbacks:
            gc.callbacks.remove(self._on_collection)

    def pytest_enter_pdb(self) -> None:
        sensors.debugged = True

    def _on_collection(self, phase: str, info: dict[str, Any]) -> None:
        # In a large suite a full collection takes long, and falls on whichever test is running.
        if info["generation"] == 2:
            self._excuse(1 if phase == "start" else -1)

    def excuse(self, step: int) -> None:
        """Begin (+1) or end (-1) the work of a shared fixture, which is not the test's own."""
        self._excuse(step)
        if self._excused == (step > 0) and self.stop_seconds < self.shared_limit:
            self.on_new_limit()

    def _excuse(self, step: int) -> None:
        # The count changes last, because the watchdog's thread may be reading.
        if step > 0 and not self._excused:
            self._excused_since, self._usage_when_excused = self.now(), self.clock.usage()
        elif step < 0 and self._excused == 1 and self.since is not None:
            self.spent -= self.now() - self._excused_since
            self._usage = self._usage.minus(self._usage_when_excused.minus(self.clock.usage()))
        self._excused += step

    def start(self, item: pytest.Item, marker_set: MarkerSet) -> None:
        self.item, self.spent, self._reported, sensors.debugged = item, 0.0, False, False
        self._modules, self.stops = len(sys.modules), 0
        if steps.seconds:
            steps.seconds = {}
        if marker_set is not self._marker_set or self.now() > self._next_reading:
            self._take_a_reading(marker_set)

    def _take_a_reading(self, marker_set: MarkerSet) -> None:
        """Work out the limits and read the counters, which is too costly for each quick test."""
        self._marker_set = marker_set
        self.stop_seconds = min(marker_set.stop_seconds * self.scale, 1e6)
        limits = filter(None, [marker_set.max_seconds, self.run.slow_seconds])
        self.surely_enough = min(limits, default=math.inf) * self.scale
        self._usage = self.clock.usage()
        smallest = min(self.surely_enough, self.stop_seconds or math.inf, 20)
        self._next_reading = self.now() + smallest * STALE
        self.on_new_limit()

    def forked(self) -> None:
        self.clock.follow_this_thread()
        self._usage, self._marker_set = self.clock.usage(), None

    def stop_limit(self) -> float:
        """For what is running now: the test, or a shared fixture on its behalf."""
        if self._excused and self.stop_seconds:
            return max(self.stop_seconds, self.shared_limit)
        return self.stop_seconds

    def so_far(self, over: float) -> float:
        """The own time of what is running now. Below `over`, the wall clock's is good enough."""
        excused, spent, since = self._excused, self.spent, self.since
        if since is None:
            return 0.0
        seconds = self.now() - self._excused_since if excused else spent + self.now() - since
        if seconds < over:
            return seconds
        used = self.clock.usage().minus(self._usage_when_excused if excused else self._usage)
        return seconds - self.clock.waited(used, seconds)

    def check(self, item: pytest.Item, marker_set: MarkerSet) -> None:
        """Report, once, a test that has used more than its time."""
        if self._reported or self.stops or not marker_set.is_a_test or self.in_debugger():
            return
        many = getattr(getattr(item, "obj", None), "is_hypothesis_test", False)
        budget = (marker_set.max_seconds or math.inf) * (HYPOTHESIS_BUDGETS if many else 1)
        if not BENCHMARKING.isdisjoint([*getattr(item, "fixturenames", ()), *marker_set.marks]):
            budget = math.inf
        slow = math.inf if "slow" in marker_set.marks else self.run.slow_seconds or math.inf
        imports = max(len(sys.modules) - self._modules, 0)
        budget, slow = ((limit + imports * IMPORT_SECONDS) * self.scale for limit in (budget, slow))
        if self.spent <= min(budget, slow):
            return
        waited = self.clock.waited(self.clock.usage().minus(self._usage), self.spent)
        foreign = sum(s for job, s in list(steps.seconds.items()) if job.is_foreign_to(item))
        own = self.spent - waited - foreign
        if own <= min(budget, slow):
            return
        notes = [f"{imports * IMPORT_SECONDS:g} s were added for first imports"] * bool(imports)
        notes += [f"the time scale is {self.scale:g}"] * (self.scale != 1)
        notes += [f"{waited:.2f} s of waiting for a processor did not count"] * (waited >= 0.1)
        notes += [f"{foreign:.2f} s in other tests' tasks did not count"] * (foreign >= 0.1)
        if own > budget:
            finding = self._over_budget(item, own, budget)
            notes[:0] = [f"a Hypothesis test gets {HYPOTHESIS_BUDGETS} budgets"] * bool(many)
        else:
            finding = self._unmarked_slow(item, own, slow)
        self._reported = True
        self.run_log.charge(item, finding._replace(detail="; ".join(notes)))

    @rule(
        "time-budget",
        fix="speed it up or move it; on a slow machine set TEST_TIME_SCALE",
        scope="run",
        needs=["test-run", "real-time"],
    )
    def _over_budget(self, item: pytest.Item, seconds: float, budget: float) -> Finding:
        """A test's own time is over the largest `max_seconds` among its markers.

        Its computing, its sleeping and its function-scoped fixtures count. Shared fixtures, first
        imports and waiting for a processor do not.

        Given:
            # tests/policy.toml
            [markers.unit]
            max_seconds = 0.2

        Bad:
            import time

            def test_gives_up():
                time.sleep(0.5)

        Good:
            import time

            def test_gives_up(monkeypatch):
                monkeypatch.setattr(time, "sleep", lambda seconds: None)
                time.sleep(0.5)
        """
        message = f"took {seconds:.2f} s, over its budget of {budget:g} s"
        return self.run_log.judge.about(item, "time-budget", message)

    @rule(
        "unmarked-slow",
        fix="mark it `slow`, so that the default run leaves it out",
        level="warn",
        scope="run",
        needs=["test-run", "real-time"],
    )
    def _unmarked_slow(self, item: pytest.Item, seconds: float, limit: float) -> Finding:
        """A test's own time is over `run.slow_seconds`, and it is not marked `slow`.

        Given:
            # tests/policy.toml
            [run]
            slow_seconds = 0.1

        Bad:
            import time

            def test_expires():
                time.sleep(0.3)

        Good:
            import time
            import pytest

            @pytest.mark.slow
            def test_expires():
                time.sleep(0.3)
            $ pytest -m slow
        """
        message = f"took {seconds:.2f} s, over {limit:g} s, and is not marked `slow`"
        return self.run_log.judge.about(item, "unmarked-slow", message)

    def in_debugger(self) -> bool:
        tracer = sys.gettrace()
        module = str(getattr(tracer, "__module__", type(tracer).__module__))
        monitoring = getattr(sys, "monitoring", None)
        return (
            sensors.debugged
            or module.startswith(("bdb", *DEBUGGERS))
            or "pydevd" in sys.modules
            or bool(monitoring and monitoring.get_tool(monitoring.DEBUGGER_ID))
        )
