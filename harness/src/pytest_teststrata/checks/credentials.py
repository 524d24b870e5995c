"""Only a job behind an environment's approval may select a test that needs keys."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..policy.files import within
from ..policy.loader import Policy
from ..running.marks import Marks, selector
from .ci import Workflows
from .workflows import Call


def unapproved_jobs(marks: Marks, workflows: Workflows) -> Iterator[Finding]:
    policy = marks.policy
    tests = {
        (policy.relative(item.path), profile.marks): item.nodeid
        for item, profile in marks.profiled()
        if "credentialed" in profile.marks
    }
    for path, jobs in workflows.items():
        for job in jobs.values():
            for (file, test_marks), test in () if job.has_environment else tests.items():
                if any(_selects(policy, call, file, test_marks) for call in job.calls):
                    message = f"the job {job.name} has no approval, but selects {test}"
                    subject = f"{path} {job.name}"
                    yield Finding("unapproved-credentials", path, job.line, message, subject)
                    break


def _selects(policy: Policy, call: Call, file: str, marks: frozenset[str]) -> bool:
    given = [word.partition("::")[0].removeprefix("./").rstrip("/") for word in call.words]
    paths = [word for word in given if within(word, policy.tables.project.tests)]
    if paths and not within(file, paths):
        return False
    if call.suite is None and call.expression is None:
        named = any(word.startswith(f"{file}::") for word in call.words)
        return named or marks.isdisjoint(policy.tables.run.leave_out)
    suite = policy.tables.suites.get(call.suite or "")
    if call.suite is not None and not (suite and selector(suite.select)(marks)):
        return False
    try:
        return selector(call.expression or "")(marks)
    except ValueError:
        return False  # pytest refuses it too, or it is only known when the job runs
