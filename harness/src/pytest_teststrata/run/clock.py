"""Tells how much of a stretch of time went into waiting for a processor."""

from __future__ import annotations

import operator
import os
import threading
import time
from typing import NamedTuple

SAMPLE_SECONDS = 0.05  # of work: several of a scheduler's turns
WORTH_A_SAMPLE = 0.02  # seconds of work by other threads and processes


class Usage(NamedTuple):
    """How this process has used the processors, in seconds since some fixed moment."""

    queued: float  # the tests' thread was ready, and had no processor; only Linux counts this
    work: float  # it had one
    other_work: float  # processor time of all for which `queued` does not speak

    def minus(self, other: Usage) -> Usage:
        return Usage(*map(operator.sub, self, other))


class Clock:
    def __init__(self) -> None:
        # Kept here, where neither freezegun, pyfakefs nor a mock replaces them.
        self.now = time.perf_counter
        self._process_time, self._thread_time = time.process_time, time.thread_time
        self._times, self._open, self._read, self._close = os.times, os.open, os.read, os.close
        self.follow_this_thread()

    def follow_this_thread(self) -> None:
        self._counters = f"/proc/self/task/{threading.get_native_id()}/schedstat"

    def usage(self) -> Usage:
        times = self._times()
        work = self._process_time() + times.children_user + times.children_system
        try:
            file = self._open(self._counters, os.O_RDONLY)
            try:
                running, queued, _ = self._read(file, 100).split()
            finally:
                self._close(file)
            return Usage(int(queued) / 1e9, int(running) / 1e9, work - int(running) / 1e9)
        except (OSError, ValueError):
            return Usage(0.0, 0.0, work)

    def waited(self, used: Usage, seconds: float) -> float:
        """How many of the seconds in which this was used an idle machine would have saved.

        Other threads and child processes leave no count of their waits. They are taken to have
        waited as long for each second of work as the tests' thread did, or as a sample does now.
        """
        rest, work = max(seconds - used.queued, 0.0), used.other_work
        if not WORTH_A_SAMPLE < work < rest:
            return seconds - rest
        rate = max(used.queued / max(used.work, 0.001), self._wait_per_second())
        return seconds - max(rest - work * rate, work)

    def _wait_per_second(self) -> float:
        began, worked = self.now(), self._thread_time()
        while (work := self._thread_time() - worked) < SAMPLE_SECONDS:
            pass
        return max((self.now() - began) / work - 1, 0.0)
