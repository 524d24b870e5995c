"""Runs the rules on the CI."""

from __future__ import annotations

from collections.abc import Iterator

from ..report.findings import Finding
from . import ci_jobs, credentials, lenient_jobs, orphans
from .collection import jobs_decide
from .context import Context
from .registry import also

WORKFLOW_RULES = {"suite-not-in-ci", "unknown-suite", "job-not-gated", "unapproved-credentials"}
WORKFLOW_RULES |= {"job-cannot-fail"}


def _all(context: Context) -> list[Finding]:
    return list(_findings(context))


def _findings(context: Context) -> Iterator[Finding]:
    reach, project, unsure = context.reach, context.project, context.unsure
    assert reach
    policy, pipeline = project.policy, reach.pipeline
    say = (lambda _: None) if context.after_tests else context.say
    unreadable = list(ci_jobs.unreadable_files(policy, pipeline, say))
    yield from unreadable
    remarks: list[str] = []
    if not any(context.judge.level(finding) == "error" for finding in unreadable):
        yield from ci_jobs.suites_in_ci(policy, pipeline, remarks.append)
        ungated = list(ci_jobs.gated_jobs(policy, pipeline))
        yield from ungated
        told = {(each.path, each.line) for each in ungated if not each.subject}
        files = [p for p in context.judged_by_path if any(orphans.tests_in(project, p))]
        lenient = lenient_jobs.Counted(reach).findings(files, remarks.append)
        yield from (each for each in lenient if (each.path, each.line) not in told)
        yield from orphans.without_shard(reach)
    if unreadable:
        unsure |= WORKFLOW_RULES
    if remarks:
        unsure |= {"suite-not-in-ci", "job-cannot-fail"}
    if not context.all_collected:
        unsure |= {"unapproved-credentials", "job-cannot-fail"}
    yield from credentials.unapproved_jobs(reach)
    if credentials.is_undecided(reach):
        unsure.add("unapproved-credentials")
    if jobs_decide(context) and policy.level("orphan-test") != "off":
        conftests = (policy.root / p for p in project.files if p.endswith("conftest.py"))
        # This very job may be one that the files do not show, or have loaded no such conftest.py.
        if not context.after_tests or (
            reach.selectors and not reach.ground.first_rewriter(conftests)
        ):
            yield from orphans.without_job(reach, context.judge)
            for path in context.judged_by_path:
                yield from orphans.of_file(reach, project, path)
        if unknown := orphans.undecided(reach):
            remarks += unknown
            unsure.add("orphan-test")
    for remark in remarks:
        say(remark)


@also("unreadable-file", scope="project", needs=["ci"])  # WIRING
def _unreadable_file_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_all) if f.rule == "unreadable-file")


@also("suite-not-in-ci", scope="project", needs=["ci"])  # WIRING
def _suite_not_in_ci_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_all) if f.rule == "suite-not-in-ci")


@also("unknown-suite", scope="project", needs=["ci"])  # WIRING
def _unknown_suite_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_all) if f.rule == "unknown-suite")


@also("job-not-gated", scope="project", needs=["ci"])  # WIRING
def _job_not_gated_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_all) if f.rule == "job-not-gated")


@also("job-cannot-fail", scope="project", needs=["ci"])  # WIRING
def _job_cannot_fail_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_all) if f.rule == "job-cannot-fail")


@also("unapproved-credentials", scope="project", needs=["ci"])  # WIRING
def _unapproved_credentials_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_all) if f.rule == "unapproved-credentials")


@also("orphan-test", scope="project", needs=["ci"])  # WIRING
def _orphan_test_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_all) if f.rule == "orphan-test")
