"""Finds the gates and checks that stay green when they should fail."""

from __future__ import annotations

from collections.abc import Iterator

from ..ci.model import Job, Pipeline
from ..ci.runners.model import Call
from ..policy.loader import Policy
from .ci_jobs import jobs_in


def disarmed(policy: Policy, pipeline: Pipeline) -> Iterator[tuple[Job, str]]:
    """Each job at fault, with a clause to follow its name."""
    named = policy.tables.ci
    own = named and jobs_in(policy, pipeline, named.workflow).get(named.gate)
    for job in pipeline.jobs:
        if job.disarmed and (job is own or (job.is_a_gate and not job.occasional)):
            yield job, f"does not work as a gate: {job.disarmed}"


def lenient_checks(
    policy: Policy, pipeline: Pipeline, tested: bool
) -> Iterator[tuple[str, Call, str]]:
    """The jobs that alone check the policy or the coverage, and can't fail by it.

    `tested` says that a strict job runs tests, and so checks the policy if `check_in_ci` is on.
    """
    tables, jobs = policy.tables, pipeline.jobs
    for check in ("check-policy", "check-coverage"):
        option = f"--{tables.project.option_prefix}{check}"
        calls = [(job.id, call) for job in jobs for call in job.calls if option in call.words]
        rides = check == "check-policy" and tables.run.check_in_ci and tested
        if not rides and all(call.forgiven for _, call in calls):
            yield from ((job, call, f"`pytest {option}`") for job, call in calls)
