"""Stops a hung test, by the gentlest means that works.

1. A thread watches the clock, and interrupts the test with a signal. The run goes on.
2. If the test never hears the signal, or swallows its exception, that thread ends the run.
3. Code that holds the interpreter's lock starves the thread. So the thread keeps putting off two
   timers that need no lock: the kernel's, for the signal, and faulthandler's, which ends the run.

pytest-timeout is not used: a plain run needs pytest alone, and it can't leave shared fixtures out.
"""

from __future__ import annotations

import faulthandler
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Generator
from contextlib import suppress
from types import FrameType
from typing import Any, NoReturn

import pytest

from ..guard.blame import DEBUGGERS, HARNESS
from ..guard.isolation import Isolation
from ..guard.permanent_hooks import on_fork
from ..guard.tasks import STANDARD, steps
from ..guard.wording import code_in
from ..report.findings import Finding
from ..rules.registry import rule
from .event_loops import awaiting
from .forced_exit import ForcedExit, held_lock, unpatched
from .timing import Timing

SIGNAL = getattr(signal, "SIGVTALRM", 0)  # SIGALRM is the tests' own, and pytest-timeout's
GRACE = 5.0  # seconds to hear the signal, and then to clean up
MOST_STOPS = 2
# pytest's functions, each with what to say and whether it gets the limit of a shared fixture.
BETWEEN_PHASES = {
    "pytest_runtest_makereport": ("hangs while its failure is described", False),
    "teardown_exact": ("was the last test, and a shared fixture hangs in its teardown", True),
}


class Stopped(BaseException):
    """For a test that goes on after a failure, as one of Hypothesis does to try again."""


class Watchdog:
    """The plugin. It starts its thread with the first test that has a limit."""

    def __init__(
        self, timing: Timing, guard: Isolation, write_reports: Callable[[], object]
    ) -> None:
        self.timing = timing
        self.guard = guard
        self.judge = guard.run_log.judge
        self.write_reports = write_reports
        self._begun = self._watching = self._over = False
        self._has_signal = False
        self._timers = unpatched("RLock")()
        self._limit = 0.0  # the one that the timers were last set for
        self._set_at = 0.0
        self._time_to_clean_up = 0.0  # after a stop
        self._other_limit: tuple[pytest.Item | None, float] = (None, 0.0)  # another plugin's limit
        self._exempt: pytest.Item | None = None
        self._unheard_since: float | None = None
        self._stopped_one = False
        self._between_phases: tuple[FrameType | None, float] = (
            None,
            0.0,
        )  # and since when it is seen
        self._load, self._cores = getattr(os, "getloadavg", None), os.cpu_count() or 1
        timing.on_new_limit = self._follow_the_limit

    def _begin(self, config: pytest.Config) -> None:
        """With the first test that has a limit, and again in a process that was forked for one."""
        if not self._begun:
            on_fork(
                before=self._before_fork,
                after_in_parent=self._after_fork,
                after_in_child=self._forked,
            )
        self._begun, self._forced_exit = True, ForcedExit(config, self.guard)
        # faulthandler has one timer, and a project that has set it means to keep it.
        theirs = config.pluginmanager.has_plugin("faulthandler")
        self._may_dump = not (theirs and float(config.getini("faulthandler_timeout") or 0))
        self._thread = unpatched("get_ident")()
        if SIGNAL and hasattr(signal, "setitimer"):
            with suppress(ValueError):  # only the main thread hears signals
                self._replaced = signal.signal(SIGNAL, self._on_signal)
                self._has_signal = True
        self._wake_up = held_lock()
        self._watching = True
        unpatched("start_new_thread")(self._watch, ())

    def _follow_the_limit(self) -> None:
        """Between tests, and around shared fixtures."""
        timing = self.timing
        limit = timing.stop_limit()
        if limit and timing.item and not (self._watching or self._over):
            self._begin(timing.item.config)
        if self._watching and (limit != self._limit or timing.now() > self._set_at + GRACE * 2):
            if self._has_signal and not callable(signal.getsignal(SIGNAL)):  # a test has reset it
                with suppress(ValueError):
                    signal.signal(SIGNAL, self._on_signal)
            self._set_timers()
            self._wake_the_thread()

    def _wake_the_thread(self) -> None:
        with suppress(RuntimeError):
            self._wake_up.release()

    @pytest.hookimpl(optionalhook=True, wrapper=True)
    def pytest_timeout_set_timer(
        self, item: pytest.Item, settings: Any
    ) -> Generator[None, object, object]:
        self._other_limit = item, float(settings.timeout or 0)
        self._set_timers()
        return (yield)

    @pytest.hookimpl(trylast=True)
    def pytest_exception_interact(self) -> None:
        self._set_timers()  # pytest has just cancelled faulthandler's

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        self._over, self._session = True, session
        if self._watching:
            with self._timers:
                self._cancel_timers()
                self._watching = False
            self._wake_the_thread()
            if self._has_signal and callable(self._replaced):
                signal.signal(SIGNAL, self._replaced)

    @pytest.hookimpl(trylast=True)
    def pytest_unconfigure(self) -> None:
        if self._begun and self._over:
            if self._stopped_one:
                self._forced_exit.kill_children()
            if seconds := GRACE if self._stopped_one else self.timing.shared_limit:
                self._forced_exit.if_the_exit_takes(seconds, self._session)

    # --- The timers that need no lock

    def _set_timers(self) -> None:
        if not self._watching:
            return
        with self._timers:
            timing = self.timing
            self._limit, self._set_at = timing.stop_limit() if self._watching else 0, timing.now()
            if not self._limit or timing.in_debugger() or not self._would_stop(timing.item):
                self._cancel_timers()
                return
            if self._is_listening():
                signal.setitimer(signal.ITIMER_VIRTUAL, self._limit, 1.0)
            if self._may_dump:
                item, theirs = self._other_limit
                theirs *= item is timing.item or timing.since is None
                seconds = max(self._limit, theirs) * self._load_per_core() + GRACE + self._pause()
                faulthandler.dump_traceback_later(seconds, exit=True, file=self._forced_exit.stderr)

    def _load_per_core(self) -> float:
        return max(self._load()[0] / self._cores, 1.0) if self._load else 1.0

    def _would_stop(self, item: pytest.Item | None) -> bool:
        strict = self.judge.policy.level("hung-test") == "error" and not self.judge.lenient
        return strict and (item is None or item is not self._exempt)

    def _cancel_timers(self) -> None:
        with self._timers:
            if self._has_signal:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            if self._may_dump:
                faulthandler.cancel_dump_traceback_later()

    def _before_fork(self) -> None:
        self._timers.acquire()
        if self._watching:
            self._cancel_timers()  # else the child would wait at its exit for a thread it lacks
            if threading.active_count() == 1:  # ours holds no lock that the child could need
                warnings.filterwarnings("ignore", "This process .* is multi-threaded")

    def _after_fork(self) -> None:
        self._timers.release()
        self._set_timers()

    def _forked(self) -> None:
        self._watching, self._timers = False, unpatched("RLock")()
        self.timing.forked()

    def _is_listening(self) -> bool:
        return self._has_signal and signal.getsignal(SIGNAL) == self._on_signal

    # --- The thread

    def _pause(self) -> float:
        return min(self._limit / 4, GRACE) or GRACE

    def _watch(self) -> None:
        if hasattr(signal, "pthread_sigmask"):  # the tests' signals are not for this thread
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        pause = self._pause()
        while True:
            self._wake_up.acquire(timeout=max(pause, 0.05))
            if not self._watching:
                return
            with suppress(Exception):  # a test may have mocked whatever this thread calls
                pause = self._look()

    def _look(self) -> float:
        """Returns when to look again."""
        self._set_timers()
        self._watch_between_phases()
        left = self._seconds_left()
        if left > 0:
            self._unheard_since = None
            return min(left, self._pause())
        self._interrupt()
        return 0.5

    def _watch_between_phases(self) -> None:
        """Outside a test's phases pytest runs its code too, and can't take an interruption."""
        timing = self.timing
        top = sys._current_frames().get(self._thread) if timing.since is None else None
        stack = traceback.walk_stack(top) if top else ()
        frames = [frame for frame, _ in stack if frame.f_code.co_name in BETWEEN_PHASES]
        frame = frames[-1] if frames else None
        if frame is None or frame is not self._between_phases[0]:
            self._between_phases = frame, timing.now()
            return
        cause, shared = BETWEEN_PHASES[frame.f_code.co_name]
        limit = timing.stop_seconds and max(timing.stop_seconds, timing.shared_limit * shared)
        overdue = (
            limit and timing.now() - self._between_phases[1] > limit * self._load_per_core() + GRACE
        )
        if overdue and (finding := self._verdict(top, limit)):
            self._end_the_run(finding, cause)

    def _seconds_left(self) -> float:
        timing = self.timing
        limit = timing.stop_limit()
        if not limit or timing.item is self._exempt:
            return GRACE
        if timing.item is self._other_limit[0]:
            limit = max(limit, self._other_limit[1] + 1)
        limit += self._time_to_clean_up if timing.stops else 0
        left = limit - timing.so_far(limit)
        if -GRACE < left <= 0 and self._has_signal:  # let an alarm that is about to ring go first
            alarm = signal.getitimer(signal.ITIMER_REAL)[0]
            return alarm + 0.1 if 0 < alarm < GRACE + left else left
        return left

    def _interrupt(self) -> None:
        now, listening = self.timing.now(), self._is_listening()
        since = self._unheard_since = self._unheard_since or now
        if listening:
            signal.pthread_kill(self._thread, SIGNAL)
        if now - since > (GRACE if listening else 0):
            finding = self._verdict(
                sys._current_frames().get(self._thread), self.timing.stop_limit()
            )
            if finding:
                self._end_the_run(finding, "can't be interrupted")

    # --- Stopping

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._unheard_since, timing = None, self.timing
        if not self._watching or (left := self._seconds_left()) > 0:
            return
        if loop := awaiting(frame):
            self._stop_a_foreign_task(frame)
        if finding := self._verdict(frame, timing.stop_limit()):
            if timing.stops == MOST_STOPS:
                self._end_the_run(finding, "goes on after it was interrupted")
            self._time_to_clean_up = (
                (self._time_to_clean_up if timing.stops else 0) - left + GRACE * timing.scale
            )
            timing.stops += 1
            self._stopped_one = True
            if loop and timing.stops == 1:
                loop.cancel(finding.message)
            if timing.stops > 1:
                raise Stopped(finding.message)
            if not loop or loop.blocked:
                pytest.fail(finding.message, pytrace=False)

    def _stop_a_foreign_task(self, frame: FrameType | None) -> None:
        """If it is what holds up the running test, which then goes on."""
        timing, (job, since) = self.timing, steps.running or (None, 0.0)
        seconds = steps.now() - since
        if job and job.is_foreign_to(timing.item) and seconds > timing.stop_limit() / 2:
            with self.guard.paused():
                message = "left a task running, which was stopped because it blocked the loop"
                finding = self.judge.about(job.item, "hung-test", message)
                refused = self.judge.add(finding._replace(detail=self._places(frame)), job.item)
            if refused and not timing.in_debugger():
                timing.spent -= seconds
                steps.seconds[job] = steps.seconds.get(job, 0.0) - seconds  # not twice
                pytest.fail(finding.message, pytrace=False)

    @rule(
        "hung-test",
        fix="give whatever it waits for a time-out, or mark the test `slow`",
        scope="run",
        needs=["test-run", "real-time"],
        quotes="code",
    )
    def _verdict(self, frame: FrameType | None, limit: float) -> Finding | None:
        """A test runs for longer than its `stop_seconds`. It is stopped.

        The run goes on if the test can be interrupted, and else ends with every thread's stack. A
        test for which this rule only warns, is waived or is in the baseline is not stopped.

        Given:
            # tests/policy.toml
            [markers.unit]
            stop_seconds = 0.5

        Bad:
            import threading

            def test_is_never_told():
                assert not threading.Event().wait()

        Good:
            import threading

            def test_is_never_told():
                assert not threading.Event().wait(timeout=0.01)
        """
        # The test is charged in any case. The finding is returned only if it is to be stopped.
        timing, item = self.timing, self.timing.item
        modules = [str(f.f_globals.get("__name__")) for f, _ in traceback.walk_stack(frame)]
        debugged = any(name.startswith(("bdb", *DEBUGGERS)) for name in modules)
        if item is None or debugged or timing.in_debugger():
            return None
        with self.guard.paused():
            message = f"was stopped after {limit:g} s"
            finding = self.judge.about(item, "hung-test", message)
            finding = finding._replace(detail=self._places(frame))
            if (origin := self.guard.fixtures.at_work(frame, item)) and origin.wide:
                finding = finding._replace(message=f"{finding.message}, in {origin.subject}")
                finding = self.judge.of_fixture(finding, origin.subject, [finding.subject])
            if timing.stops or self.guard.run_log.charge(item, finding):
                return finding
        self._exempt = item
        return None

    def _places(self, frame: FrameType | None) -> str:
        loop = awaiting(frame)
        waits = _for_the_user(loop.places()) if loop and not loop.blocked else []
        stack = waits or _for_the_user(traceback.extract_stack(frame))
        relative = self.judge.policy.relative
        return "\n".join(
            f"{relative(f.filename)}:{f.lineno}: {code_in(f.line or '')}" for f in stack[-3:]
        )

    def _end_the_run(self, finding: Finding, cause: str) -> NoReturn:
        item, run_log = self.timing.item, self.guard.run_log
        run_log.from_tests.append(("error", finding))
        with suppress(Exception), self.guard.paused():
            self.write_reports()
        name = item.nodeid.partition("[")[0] if item else ""  # a parameter may be a secret
        self._forced_exit.now(f"{finding.text()}\n{name} {cause}: the run ends here.", 1)


def _for_the_user(stack: list[traceback.FrameSummary]) -> list[traceback.FrameSummary]:
    """Without the frames that tell the user nothing."""
    hidden = ("site-packages", HARNESS, os.path.join(STANDARD, "asyncio", ""))
    return [frame for frame in stack if not any(part in frame.filename for part in hidden)]
