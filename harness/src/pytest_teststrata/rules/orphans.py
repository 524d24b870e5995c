"""Finds the tests that no job of a repository's own CI selects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pytest

from ..analysis.project import Project
from ..ci import ProjectCI, Reach
from ..phrases import first_few
from ..report.findings import Finding
from ..report.judge import Judge
from .ci_jobs import doubter, readable_ci, tests_in
from .context import Context
from .registry import also
from .suites import jobs_decide

MOST = 3  # causes or jobs in one line


@also("orphan-test", scope="project", needs=["ci"])
def selected_by_no_job(context: Context) -> Iterator[Finding]:
    reach, project = context.reach, context.project
    assert reach
    if readable_ci(context, "orphan-test"):
        yield from without_shard(reach)
    if not jobs_decide(context):
        return
    conftests = (context.root / path for path in project.files if path.endswith("conftest.py"))
    # This very job may be one that the files do not show, or have loaded no such conftest.py.
    if not context.after_tests or (reach.selectors and not reach.shared.first_rewriter(conftests)):
        yield from without_job(reach, context.judge)
        yield from _in_uncollected_files(reach.own(), project, context.judged_by_path)
    for text in undecided(reach):
        doubter(context, "orphan-test")(text)


def without_job(reach: Reach, judge: Judge) -> Iterator[Finding]:
    """One finding for each test function. Those with the same cause have the same `detail`."""
    own = reach.own()
    lost: dict[object, list[pytest.Item]] = {}
    for item in () if own.unknown else own.tests_with(()):
        lost.setdefault(_function(item), []).append(item)
    cases = Counter(map(_function, reach.marks.tests if lost else ()))
    causes = _Causes(own)
    for function, items in lost.items():
        some = f" in {len(items)} of its {cases[function]} cases" * (len(items) < cases[function])
        aside = ", teststrata.yml aside" if reach.jobs_of(items[0]) else ""
        message = f"is selected by no job of the CI{some}{aside}"
        finding = judge.about(items[0], "orphan-test", message)
        yield finding._replace(detail=causes.of(items[0]))


def without_shard(reach: Reach) -> Iterator[Finding]:
    """One finding for each set of shards that lacks one, unless other jobs may run its tests."""
    own = reach.own()
    broken = {each.whole for each, gap in own.gaps.items() if gap.sure}
    if not broken:
        return
    rest = own.where(lambda each: each.whole not in broken)
    left, told = list(rest.tests_with(())), set()
    for each, jobs in (pair for pair in own.distinct if pair[0].whole in broken):
        job = next(job for job in reach.pipeline.jobs if job.id in jobs)
        if job.id not in told and any(map(each.selects, left)):
            told.add(job.id)
            message = f"the job {job.name} leaves tests out: {own.gaps[each].why}"
            ci = ProjectCI(reach.marks.policy, reach.pipeline)
            finding = ci.finding("orphan-test", job, message)
            yield finding._replace(fix="run every shard, or lower their number")


def _in_uncollected_files(own: Reach, project: Project, paths: list[str]) -> Iterator[Finding]:
    """For test files that this run did not collect, by the paths of the jobs alone."""
    for path in paths if own.distinct and not own.unknown else ():
        if own.collects(project.policy.root / path):
            continue
        for name, line in tests_in(project, path):
            message, subject = f"{name} is selected by no job of the CI", f"{path}::{name}"
            yield Finding("orphan-test", path, line, message, subject, "no job collects it")


def undecided(reach: Reach) -> list[str]:
    """Remarks, if there are tests that no job is known to select, and none can be accused."""
    own = reach.own()
    unknown = own.doubts
    count = sum(1 for _ in own.tests_with(None)) if unknown or not own.has_jobs else 0
    if not count:
        return []
    head = f"Whether a job selects {count} test{'s' * (count != 1)} is not known"
    if not unknown:
        return [f"{head}: no job of GitHub Actions or GitLab CI was found."]
    return [f"{head}:", *(f"  {name}: {why}" for name in unknown for why in unknown[name][:MOST])]


def _function(item: pytest.Item) -> object:
    return item.parent, item.name.partition("[")[0]


class _Causes:
    """Puts into words why no job selects a test."""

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
            if each.is_below_its_paths(item.path):
                ways.setdefault(each.why_not(item), set()).update(jobs)
        if not ways:
            return f"no job names {self._unnamed(item.path)}"
        clauses = [
            f"{first_few(sorted(jobs), MOST)} leave{'s' * (len(jobs) == 1)} it out {how}"
            for how, jobs in ways.items()
        ]
        return first_few(clauses, MOST, "; ")

    def _unnamed(self, path: Path) -> str:
        """The widest place around a file in which no job starts."""
        policy = self.reach.marks.policy
        while path.parent not in self._on_the_way and policy.root in path.parent.parents:
            path = path.parent
        return policy.relative(path)
