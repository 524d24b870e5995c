"""A test counts as run only by a job whose failure counts. Finds the jobs whose failure doesn't."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import pytest

from ..ci.runners.model import Call
from ..ci.selection.reach import Reach, Selector
from ..report.findings import Finding
from ..report.judge import name_of
from . import gates, orphans
from .ci_jobs import Doubts, from_project, suite_of

IN_TIME = " for the same pushes or pull requests"


class Counted:
    """The CI without the starts of pytest that are allowed to fail."""

    def __init__(self, reach: Reach) -> None:
        self.reach = reach
        self.strict = reach.where(lambda each: not each.call.forgiven)
        self._waiting = {job.id for job in reach.pipeline.jobs if job.approved}

    def jobs_of(self, item: pytest.Item) -> tuple[str, ...] | None:
        """The jobs that turn red if a test fails: () if surely none, None if that is not known."""
        jobs = self.strict.jobs_of(item)
        if not jobs and "credentialed" in self.reach.ground.marks_of(item):
            # A job with keys waits for a person, so it must not hold up the pipeline.
            return tuple(j for j in self.reach.jobs_of(item) or () if j in self._waiting) or jobs
        return jobs

    def findings(
        self, uncollected: Sequence[str] = (), say: Callable[[str], None] = lambda remark: None
    ) -> Iterator[Finding]:
        """One for each job that alone runs something and can't fail, and for a disarmed gate.

        `uncollected` are test files that this run did not come to. Their paths must tell.
        `say` gets a remark for each such job that a job out of sight may make up for.
        """
        pipeline, policy = self.reach.pipeline, self.reach.marks.policy
        causes = {job.id: why for job, why in gates.disarmed(policy, pipeline)}
        doubted: dict[str, str] = {}
        if any(call.forgiven for job in pipeline.jobs for call in job.calls):
            # A strict run at night or for a release does not make up for a lenient daily one.
            for part, when in ((self, ""), (Counted(self.reach.everyday()), IN_TIME)):
                checks = gates.lenient_checks(
                    policy, part.reach.pipeline, bool(part.strict.selectors)
                )
                for job, call, what in (*part._of_tests(uncollected), *checks):
                    lead = f"can fail unnoticed: {call.forgiven}"
                    if part._is_sure(call):
                        causes.setdefault(job, f"{lead}, and no stricter job runs {what}{when}")
                    else:
                        doubted.setdefault(job, f"{lead}. Whether a stricter job runs {what}{when}")
        for job in sorted(doubted.keys() - causes.keys()):
            say(f"{job} {doubted[job]} is not known.")
        for each in {job.id: job for job in pipeline.jobs if job.id in causes}.values():
            path = from_project(policy, pipeline, each.path)
            message = f"the job {each.name} {causes[each.id]}"
            yield Finding("job-cannot-fail", path, each.line, message, f"{path} {each.name}")

    def _is_sure(self, call: Call) -> bool:
        """Whether nothing that is unknown of the CI may run the same, and count."""
        policy = self.reach.marks.policy
        if not self._has_unknowns:
            return True
        suite = None if policy.tables.project.adopted else suite_of(policy, call)
        return suite in policy.tables.suites and not self._doubts.about(suite)

    @cached_property
    def _has_unknowns(self) -> bool:
        return bool(self.strict.unknown)

    @cached_property
    def _doubts(self) -> Doubts:
        policy, pipeline = self.reach.marks.policy, self.reach.pipeline
        calls = ((job, call) for job in pipeline.jobs for call in job.calls if not call.forgiven)
        run = {name: job for job, call in calls if (name := suite_of(policy, call))}
        return Doubts(policy, pipeline, f"--{policy.tables.project.option_prefix}suite", run)

    def _of_tests(self, uncollected: Sequence[str]) -> Iterator[tuple[str, Call, str]]:
        policy, strict = self.reach.marks.policy, [each for each, _ in self.strict.distinct]
        perhaps = [each for each, gap in self.strict.gaps.items() if not gap.sure]
        lost = [
            item
            for item in orphans.tests_with(self.strict, (), None)
            if not (self.jobs_of(item) or any(each.selects(item) for each in perhaps))
        ]
        files = [p for p in uncollected if not any(s.collects(policy.root / p) for s in strict)]
        alone: dict[object, str] = {}
        for job, selectors in self.reach.selectors.items():
            for each in (each for each in selectors if each.call.forgiven):
                if each.whole not in alone:
                    alone[each.whole] = self._alone(each, lost, files)
                if alone[each.whole]:
                    yield job, each.call, alone[each.whole]

    def _alone(self, each: Selector, lost: list[pytest.Item], files: list[str]) -> str:
        """What a call runs of the tests and files that no strict one does, in words."""
        marks, policy = self.reach.marks, self.reach.marks.policy
        if not each.told:
            return "pytest" if lost and not self.strict.selectors else ""
        if tests := list(filter(each.selects, lost)):
            first = f"{policy.relative(tests[0].path)}::{name_of(tests[0])}"
            return f"{len(tests)} of its tests, such as {first}" if tests[1:] else first
        name = each.told.suite or ""
        suite = None if policy.tables.project.adopted else policy.tables.suites.get(name)
        held = any(other.told and other.told.suite == name for other, _ in self.strict.distinct)
        if suite and not (held or suite.credentials or any(map(each.selects, marks.tests))):
            return f"the suite {name}"  # it has no test yet
        return next((path for path in files if each.collects(policy.root / path)), "")
