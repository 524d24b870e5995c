"""Finds the tests that no job of a repository's own CI selects."""

from __future__ import annotations

import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pytest

from ..analysis.project import Project
from ..ci.selection.reach import Reach
from ..ci.selection.selector import NOT_NAMED
from ..report.findings import Finding
from ..report.judge import Judge
from .ci_jobs import from_project

ONBOARDED = "teststrata.yml"
MOST = 3  # causes or jobs in one line


def onboarded_jobs(reach: Reach) -> set[str]:
    return {
        job.id
        for job in reach.pipeline.jobs
        if posixpath.basename(job.path) == ONBOARDED
        if job.name in reach.marks.policy.tables.suites
        or any(word.endswith(f"suite={job.name}") for call in job.calls for word in call.words)
    }


def own_jobs(reach: Reach) -> Reach:
    """Onboarding's jobs select every test, so they count only where nothing else runs pytest."""
    ours = onboarded_jobs(reach)
    rest = reach.without(ours) if ours else reach
    return rest if rest.selectors or rest.unknown else reach


def without_job(reach: Reach, judge: Judge) -> Iterator[Finding]:
    """One finding for each test function. Those with the same cause have the same `detail`."""
    own = own_jobs(reach)
    lost: dict[object, list[pytest.Item]] = {}
    for item in () if own.unknown else tests_with(own, ()):
        lost.setdefault(_function(item), []).append(item)
    cases = Counter(map(_function, reach.marks.tests if lost else ()))
    causes = _Causes(own)
    for function, items in lost.items():
        some = f" in {len(items)} of its {cases[function]} cases" * (len(items) < cases[function])
        aside = f", {ONBOARDED} aside" if reach.jobs_of(items[0]) else ""
        message = f"is selected by no job of the CI{some}{aside}"
        finding = judge.about(items[0], "orphan-test", message)
        yield finding._replace(detail=causes.of(items[0]))


def without_shard(reach: Reach) -> Iterator[Finding]:
    """One finding for each set of shards that lacks one, unless other jobs may run its tests."""
    own = own_jobs(reach)
    broken = {each.whole for each, gap in own.gaps.items() if gap.sure}
    if not broken:
        return
    rest = own.where(lambda each: each.whole not in broken)
    left, told = list(tests_with(rest, ())), set()
    for each, jobs in (pair for pair in own.distinct if pair[0].whole in broken):
        job = next(job for job in reach.pipeline.jobs if job.id in jobs)
        if job.id not in told and any(map(each.selects, left)):
            told.add(job.id)
            path = from_project(reach.marks.policy, reach.pipeline, job.path)
            message = f"the job {job.name} leaves tests out: {own.gaps[each].why}"
            yield Finding("orphan-test", path, job.line, message, f"{path} {job.name}")


def of_file(reach: Reach, project: Project, path: str) -> Iterator[Finding]:
    """For a test file that this run did not collect, by the paths of the jobs alone."""
    own, file = own_jobs(reach), project.policy.root / path
    if own.unknown or not own.distinct or any(each.collects(file) for each, _ in own.distinct):
        return
    for name, line in tests_in(project, path):
        message = f"{name} is selected by no job of the CI"
        yield Finding("orphan-test", path, line, message, f"{path}::{name}", "no job collects it")


def tests_in(project: Project, path: str) -> Iterator[tuple[str, int]]:
    """The name and the line of each test that a file plainly has."""
    outline = project.outlines.get(path)
    for test in outline.functions if outline else ():
        name = test.owner + test.name
        if re.fullmatch(r"(Test\w*::)*test\w*", name) and not test.fixture:
            yield name, test.line


def undecided(reach: Reach) -> list[str]:
    """Remarks, if there are tests that no job is known to select, and none can be accused."""
    own = own_jobs(reach)
    unknown = own.doubts
    count = sum(1 for _ in tests_with(own, None)) if unknown or not own.has_jobs else 0
    if not count:
        return []
    head = f"Whether a job selects {count} test{'s' * (count != 1)} is not known"
    if not unknown:
        return [f"{head}: no job of GitHub Actions or GitLab CI was found."]
    return [f"{head}:", *(f"  {name}: {why}" for name in unknown for why in unknown[name][:MOST])]


def tests_with(reach: Reach, *verdicts: tuple[()] | None) -> Iterator[pytest.Item]:
    for item in reach.ground.reviewed().tests:
        if reach.jobs_of(item) in verdicts and not _is_an_example(item):
            yield item


def _is_an_example(item: pytest.Item) -> bool:
    """A doctest is collected only where someone asks for it."""
    kinds = (f"{cls.__module__}.{cls.__name__}".lower() for cls in type(item).__mro__)
    return not isinstance(item, pytest.Function) and any(
        word in kind for kind in kinds for word in ("doctest", "sybil", "markdown")
    )


def _function(item: pytest.Item) -> object:
    return item.parent, item.name.partition("[")[0]


class _Causes:
    def __init__(self, reach: Reach) -> None:
        self.reach = reach
        starts = {start for each, _ in reach.distinct for start in each.starts}
        self._on_the_way = {folder for start in starts for folder in start.parents}

    def of(self, item: pytest.Item) -> str:
        reach = self.reach
        if not reach.selectors:
            return "no job runs pytest"
        ways: dict[str, set[str]] = {}
        for each, jobs in reach.distinct:
            if (how := each.why_not(item)) != NOT_NAMED:
                ways.setdefault(how, set()).update(jobs)
        if not ways:
            return f"no job names {self._unnamed(item.path)}"
        clauses = [
            f"{_listed(sorted(jobs), ', ')} leave{'s' * (len(jobs) == 1)} it out {how}"
            for how, jobs in ways.items()
        ]
        return _listed(clauses, "; ")

    def _unnamed(self, path: Path) -> str:
        """The widest place around a file in which no job starts."""
        policy = self.reach.marks.policy
        while path.parent not in self._on_the_way and policy.root in path.parent.parents:
            path = path.parent
        return policy.relative(path)


def _listed(parts: list[str], separator: str) -> str:
    rest = f" and {len(parts) - MOST} more" * (len(parts) > MOST)
    return separator.join(parts[:MOST]) + rest
