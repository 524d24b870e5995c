"""Which jobs of a repository's CI select each test."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection
from typing import NamedTuple

import pytest

from ...run.markers import MarkedTests
from ..model import UPDATES, Pipeline
from ..runners.model import Unread
from .selector import Ground, Selector

__all__ = ["Reach", "Selector"]

PERHAPS = frozenset({""})  # stands for a job that runs only a part of what it selects

Test = Callable[[pytest.Item], bool | None]


class Gap(NamedTuple):
    """Why calls run only a part of what they select. Which part is never known."""

    why: str
    sure: bool  # some tests are left out, and not only may be


class Reach:
    """It may be made before the tests are collected, to learn where the jobs start."""

    def __init__(self, config: pytest.Config, marks: MarkedTests, pipeline: Pipeline) -> None:
        self.marks = marks
        self.pipeline = pipeline
        # Our workflow for updates is no sign of where the tests run.
        self.has_jobs = any(not job.path.endswith(UPDATES) for job in pipeline.jobs)
        self.selectors: dict[str, list[Selector]] = {}  # by job, for the calls that run tests
        self._unread: dict[str, list[str]] = {}
        self.ground = Ground(config, marks, pipeline.root)
        for job in pipeline.jobs:
            for call in job.calls:
                found = Selector(config, marks, call, pipeline.root, self.ground)
                if found.runs_tests:
                    self.selectors.setdefault(job.id, []).append(found)
            if job.unread:
                self._unread.setdefault(job.id, []).extend(job.unread)
        for fault in pipeline.faults:
            self._unread.setdefault(fault.path, []).append(f"line {fault.line}: {fault.cause}")
        for path in pipeline.foreign:
            self._unread.setdefault(path, []).append("it belongs to a CI system that is not read")
        self._group()

    def _group(self) -> None:
        """Calls that are told the same are asked once, as are the shards of one selection."""
        alike: dict[object, tuple[Selector, set[str], set[int | None]]] = {}
        for job, selectors in self.selectors.items():
            for each in selectors:
                if each.told:
                    part = each.told.part
                    _, jobs, shards = alike.setdefault(each.whole, (each, set(), set()))
                    jobs.add(job)
                    shards.add(part.shard if part else None)
        self.distinct = [(each, frozenset(jobs)) for each, jobs, _ in alike.values()]
        self.gaps: dict[Selector, Gap] = {}
        for each, _, shards in alike.values():
            if part := each.told and each.told.part:
                absent = next((n for n in part.shards if n not in shards), None)
                if absent is not None:
                    why = f"no job runs the shard {part.option} {absent} of {len(part.shards)}"
                    self.gaps[each] = Gap(why, sure=True)
                elif not part.shards:
                    self.gaps[each] = Gap(part.doubt(), sure=False)
        self._by_kind: dict[object, tuple[frozenset[str], list[tuple[Test, frozenset[str]]]]] = {}
        self._ordered: dict[frozenset[str], tuple[str, ...] | None] = {}

    def where(self, wanted: Callable[[Selector], bool]) -> Reach:
        """The same, as if the CI had only these starts of pytest."""
        kept = {job: list(filter(wanted, each)) for job, each in self.selectors.items()}
        if kept == self.selectors:
            return self
        rest = copy.copy(self)
        rest.selectors = {job: each for job, each in kept.items() if each}
        rest._group()
        return rest

    def everyday(self) -> Reach:
        """The same, with only what answers for a push or a pull request."""
        pipeline = self.pipeline.everyday()
        calls = {call for job in pipeline.jobs for call in job.calls}
        others = {job.id for job in self.pipeline.jobs} - {job.id for job in pipeline.jobs}
        rest = self.without(others).where(lambda each: each.call in calls)
        rest.pipeline = pipeline
        return rest

    def without(self, jobs: Collection[str]) -> Reach:
        """The same, as if the CI lacked these jobs."""
        rest = copy.copy(self)
        rest.selectors = {job: each for job, each in self.selectors.items() if job not in jobs}
        rest._unread = {job: why for job, why in self._unread.items() if job not in jobs}
        rest._group()
        return rest

    @property
    def doubts(self) -> dict[str, list[str]]:
        """`unknown`, and why a job may run less than it selects."""
        found = self.unknown
        for each, jobs in self.distinct:
            for job in sorted(jobs) if each in self.gaps else ():
                found[job] = list(dict.fromkeys([*found.get(job, ()), self.gaps[each].why]))
        return found

    @property
    def unknown(self) -> dict[str, list[str]]:
        """For a job or a file of the CI, why it may select more than is known."""
        found = {name: list(reasons) for name, reasons in self._unread.items()}
        for job, selectors in self.selectors.items():
            for each in selectors:
                if why := each.doubt():
                    trail = each.call.trail if each.unknown else ()
                    found.setdefault(job, []).append(Unread(why, trail).text())
        return {name: list(dict.fromkeys(reasons)) for name, reasons in found.items()}

    def jobs_of(self, item: pytest.Item) -> tuple[str, ...] | None:
        """The jobs that select a test: () only if surely none does, None if that is not known."""
        kind = (item.path, type(item), self.ground.marks_of(item))
        if kind not in self._by_kind:
            shared: set[str] = set()
            singly: list[tuple[Test, frozenset[str]]] = []
            for each, jobs in self.distinct:
                jobs = PERHAPS if each in self.gaps else jobs
                if each.tells_apart(item.path):
                    singly.append((each.selects, jobs))
                elif each.why_not(item, keywords=False):
                    continue
                elif each.told and each.told.keywords:
                    singly.append((each.has_keywords, jobs))
                else:
                    shared |= jobs
            self._by_kind[kind] = frozenset(shared), singly
        found, singly = self._by_kind[kind]
        for selects, jobs in singly:
            if not jobs <= found and selects(item):
                found |= jobs
        if found not in self._ordered:
            sure = found - PERHAPS or (self.has_jobs and not (found or self.unknown))
            self._ordered[found] = tuple(j for j in self.selectors if j in found) if sure else None
        return self._ordered[found]
