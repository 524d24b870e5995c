"""Finds the jobs, checks and gates that stay green when they should fail."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from ..ci import Call, Job, ProjectCI
from ..report.findings import Finding
from ..report.judge import name_of
from .ci_jobs import doubter, readable_ci, tests_in
from .job_not_gated import what_skips_the_gate
from .registry import rule

if TYPE_CHECKING:
    import pytest

    from ..ci import Reach, Selector
    from .context import Context

Forgiven = tuple[str, Call, str]  # a job's id, its start of pytest, and what only that one runs


@rule(
    "job-cannot-fail",
    fix="let a failure turn the job red, or run the same in a job where it does",
    scope="project",
    needs=["ci"],
    formerly="job-not-gated",
)
def job_cannot_fail(context: Context) -> Iterator[Finding]:
    """A job's failure does not count, and no stricter job runs its tests or its check of the
    policy. Or a gate is skipped on pull requests, may fail, or no longer judges.

    An experimental matrix row or job beside a strict one is excused. A strict run on a schedule,
    for a tag or by hand does not excuse a job that forgives failures on pushes or pull requests.

    Given:
        def test_total():
            assert sum([1, 2]) == 3

    Bad:
        # .github/workflows/ci.yml
        jobs:
          all:
            steps:
              - run: pytest --suite all || true

    Good:
        # .github/workflows/ci.yml
        jobs:
          all:
            steps:
              - run: pytest --suite all
    """
    if not context.all_collected:
        context.unsure.add("job-cannot-fail")
    if context.reach and readable_ci(context, "job-cannot-fail"):
        files = [path for path in context.judged_by_path if any(tests_in(context.project, path))]
        yield from lenient_jobs(context.reach, files, doubter(context, "job-cannot-fail"))


def lenient_jobs(
    reach: Reach, uncollected: Sequence[str] = (), say: Callable[[str], None] = lambda remark: None
) -> Iterator[Finding]:
    """One for each job that alone runs something and can't fail, and for a disarmed gate.

    `uncollected` are test files that this run did not collect; they are judged by their paths.
    `say` gets a remark for each such job that a job out of sight may make up for.
    """
    ci = ProjectCI(reach.marks.policy, reach.pipeline)
    causes = {job.id: why for job, why in disarmed_gates(ci)}
    if ci.gate and what_skips_the_gate(ci):
        causes.pop(ci.gate.id, None)  # that is `job-not-gated`
    doubted: dict[str, str] = {}
    for part, when in _occasions(reach):
        part_ci, strict = ProjectCI(ci.policy, part.pipeline), part.strict()
        checks = lenient_checks(part_ci, bool(strict.selectors))
        for job, call, what in (*_lenient_tests(part, uncollected), *checks):
            lead = f"can fail unnoticed: {call.forgiven}"
            if strict.unknown and _may_run_strictly(part_ci, call):
                doubted.setdefault(job, f"{lead}. Whether a stricter job runs {what}{when}")
            else:
                causes.setdefault(job, f"{lead}, and no stricter job runs {what}{when}")
    for job in sorted(doubted.keys() - causes.keys()):
        say(f"{job} {doubted[job]} is not known.")
    for each in {job.id: job for job in reach.pipeline.jobs if job.id in causes}.values():
        yield ci.finding("job-cannot-fail", each, f"the job {each.name} {causes[each.id]}")


def disarmed_gates(ci: ProjectCI) -> Iterator[tuple[Job, str]]:
    """Each gate that stays green, with a clause to follow its name."""
    for job in ci.pipeline.jobs:
        if job.disarmed and (job is ci.gate or (job.is_a_gate and not job.occasional)):
            yield job, f"does not work as a gate: {job.disarmed}"


def lenient_checks(ci: ProjectCI, tested: bool) -> Iterator[Forgiven]:
    """The jobs that alone check the policy or the coverage, and can't fail by it.

    `tested` says that a strict job runs tests, and so checks the policy if `check_in_ci` is on.
    """
    for check in ("check-policy", "check-coverage"):
        option, jobs = f"{ci.dashes}{check}", ci.pipeline.jobs
        calls = [(job.id, call) for job in jobs for call in job.calls if option in call.words]
        after_tests = check == "check-policy" and ci.policy.tables.run.check_in_ci and tested
        if not after_tests and all(call.forgiven for _, call in calls):
            yield from ((job, call, f"`pytest {option}`") for job, call in calls)


def _occasions(reach: Reach) -> Iterator[tuple[Reach, str]]:
    """A strict run at night or for a release does not make up for a lenient one on each push."""
    if any(call.forgiven for job in reach.pipeline.jobs for call in job.calls):
        yield reach, ""
        yield reach.everyday(), " for the same pushes or pull requests"


def _may_run_strictly(ci: ProjectCI, call: Call) -> bool:
    """Whether what is unknown of the CI may run the same as a call, so that a failure counts."""
    tables = ci.policy.tables
    suite = None if tables.project.adopted else ci.suite_of(call)
    return suite not in tables.suites or bool(ci.may_run_unseen(suite or "", strictly=True))


def _lenient_tests(reach: Reach, uncollected: Sequence[str]) -> Iterator[Forgiven]:
    strict, root = reach.strict(), reach.marks.policy.root
    partial = [each for each, gap in strict.gaps.items() if not gap.sure]
    lost = [
        item
        for item in strict.tests_with((), None)
        if not (reach.strict_jobs_of(item) or any(each.selects(item) for each in partial))
    ]
    files = [path for path in uncollected if not strict.collects(root / path)]
    alone: dict[object, str] = {}
    for job, selectors in reach.selectors.items():
        for each in (each for each in selectors if each.call.forgiven):
            if each.whole not in alone:
                alone[each.whole] = _run_only_by(each, strict, lost, files)
            if alone[each.whole]:
                yield job, each.call, alone[each.whole]


def _run_only_by(each: Selector, strict: Reach, lost: list[pytest.Item], files: list[str]) -> str:
    """In words, what a call runs of the tests and the files that no strict call does."""
    marks, policy = strict.marks, strict.marks.policy
    if not each.asked:
        return "pytest" if lost and not strict.selectors else ""
    if tests := list(filter(each.selects, lost)):
        first = f"{policy.relative(tests[0].path)}::{name_of(tests[0])}"
        return f"{len(tests)} of its tests, such as {first}" if tests[1:] else first
    name = each.asked.suite or ""
    suite = None if policy.tables.project.adopted else policy.tables.suites.get(name)
    held = any(other.asked and other.asked.suite == name for other, _ in strict.distinct)
    if suite and not (held or suite.credentials or any(map(each.selects, marks.tests))):
        return f"the suite {name}"  # it has no test yet
    return next((path for path in files if each.collects(policy.root / path)), "")
