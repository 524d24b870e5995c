"""Holds the workflows to the policy: every suite runs, and the gate sees every job."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..policy.files import InputError, nearest
from ..policy.loader import Policy
from .workflows import Job, read_jobs, workflow_files

Workflows = dict[str, dict[str, Job]]


def read_workflows(policy: Policy) -> tuple[Workflows, list[Finding]]:
    workflows, unreadable = {}, []
    for path in workflow_files(policy.root):
        shown = policy.relative(path)
        try:
            workflows[shown] = read_jobs(path, policy.tables.project.option_prefix)
        except InputError as error:
            unreadable.append(Finding("unreadable-file", shown, error.line, error.cause))
    return workflows, unreadable


def suites_in_ci(policy: Policy, workflows: Workflows) -> Iterator[Finding]:
    suites, run = policy.tables.suites, set()
    for path, jobs in workflows.items():
        for job in jobs.values():
            for name in sorted({call.suite for call in job.calls if call.suite}):
                run.add(name)
                if name not in suites and "$" not in name:
                    message = f"the job {job.name} runs no known suite: {name!r}; "
                    message += nearest(name, suites)
                    yield Finding("unknown-suite", path, job.line, message, f"{path} {name}")
    for name in suites:
        if name not in run:
            path, line = policy.relative(policy.path), policy.line("suites", name)
            message = f"no workflow runs the suite {name}"
            yield Finding("suite-not-in-ci", path, line, message, f"suite {name}")


def gated_jobs(policy: Policy, workflows: Workflows) -> Iterator[Finding]:
    if not policy.tables.ci:
        return
    path, name = policy.tables.ci
    jobs = workflows.get(path, {})
    if name not in jobs:
        where, line = policy.relative(policy.path), policy.line("ci")
        yield Finding("job-not-gated", where, line, f"{path} has no job {name}", path)
        return
    gate = jobs[name]
    if "always()" not in gate.condition:
        message = "a failed job would skip the gate, and a skipped gate counts as green"
        yield Finding("job-not-gated", path, gate.line, message)
    later = {name}  # a job such as a deployment waits for the gate, not the gate for it
    for _ in jobs:
        later |= {job.name for job in jobs.values() if later.intersection(job.needs)}
    for job in jobs.values():
        if job.name not in later and job.name not in gate.needs:
            message = f"the gate does not wait for the job {job.name}"
            yield Finding("job-not-gated", path, job.line, message, f"{path} {job.name}")
