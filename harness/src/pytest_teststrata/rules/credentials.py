"""Only a job behind an environment's approval may select a test that needs keys."""

from __future__ import annotations

from collections.abc import Iterator

import pytest

from ..ci.model import Job
from ..ci.selection.reach import Reach, Selector
from ..report.findings import Finding
from ..report.judge import name_of
from .ci_jobs import from_project


def unapproved_jobs(reach: Reach) -> Iterator[Finding]:
    policy = reach.marks.policy
    tests = needing_keys(reach)
    waiting: dict[str, tuple[Job, list[Selector]]] = {}
    for job in reach.pipeline.jobs if tests else ():
        for each in () if _is_approved(job) else reach.selectors.get(job.id, ()):
            if each.call in job.calls and is_sure(each):
                waiting.setdefault(job.id, (job, []))[1].append(each)
    for job, selectors in waiting.values():
        by_call = {each.told: each for each in selectors}.values()
        chosen = [item for item in tests if any(each.selects(item) for each in by_call)]
        if chosen:
            path = from_project(policy, reach.pipeline, job.path)
            first = f"{policy.relative(chosen[0].path)}::{name_of(chosen[0])}"
            what = f"{len(chosen)} tests that need keys, such as" if chosen[1:] else "1 test:"
            message = f"the job {job.name} has no approval, but selects {what} {first}"
            yield Finding("unapproved-credentials", path, job.line, message, f"{path} {job.name}")


def _is_approved(job: Job) -> bool:
    """On GitLab only a deployment waits for an environment's approval."""
    return job.approved and not (job.staging and job.staging.unattended)


def is_undecided(reach: Reach) -> bool:
    """Whether a job may select such a test without that being known."""
    selectors = (each for job in reach.selectors.values() for each in job)
    return bool(needing_keys(reach) and (reach.unknown or not all(map(is_sure, selectors))))


def needing_keys(reach: Reach) -> list[pytest.Item]:
    marks = reach.ground.reviewed()
    if not any("credentialed" in profile.marks for profile in marks.distinct_sets()):
        return []
    return [item for item, profile in marks.with_marker_sets() if "credentialed" in profile.marks]


def is_sure(each: Selector) -> bool:
    """Whether it selects no less than it seems to."""
    return bool(each.told and each.told.exact and not each.doubt())
