"""Only a job behind an environment's approval may select a test that needs keys."""

from __future__ import annotations

from collections.abc import Iterator

import pytest

from ..ci import Job, ProjectCI, Reach, Selector
from ..report.findings import Finding
from ..report.judge import name_of
from .ci_jobs import readable_ci
from .context import Context
from .registry import rule

RULE = "unapproved-credentials"


@rule(
    RULE,
    fix="add `and not credentialed`, or give the job an `environment`",
    scope="project",
    needs=["ci"],
)
def unapproved_credentials(context: Context) -> Iterator[Finding]:
    """A job that waits for no approval surely selects `credentialed` tests.

    The finding counts them. On GitHub, a job with an `environment` counts as approved. On GitLab, a
    manual job or a deployment to an environment does.

    Given:
        # tests/integration/test_payments.py
        import pytest

        @pytest.mark.credentialed
        def test_a_charge_is_accepted(gateway):
            assert gateway.charge(100).accepted

        # tests/policy.toml
        [suites.paid]
        select = "credentialed"

    Bad:
        # .github/workflows/paid.yml
        jobs:
          paid:
            steps:
              - run: pytest --suite paid

    Good:
        # .github/workflows/paid.yml
        jobs:
          paid:
            environment: payments
            steps:
              - run: pytest --suite paid
    """
    reach = context.reach
    assert reach
    readable_ci(context, RULE)  # a broken workflow leaves what the others select certain
    selectors = [each for job in reach.selectors.values() for each in job]
    undecided = _needing_keys(reach) and (reach.unknown or not all(s.is_exact() for s in selectors))
    if undecided or not context.all_collected:
        context.unsure.add(RULE)
    return unapproved_jobs(reach)


def unapproved_jobs(reach: Reach) -> Iterator[Finding]:
    ci, tests = ProjectCI(reach.marks.policy, reach.pipeline), _needing_keys(reach)
    unapproved: dict[str, tuple[Job, list[Selector]]] = {}
    for job in reach.pipeline.jobs if tests else ():
        for each in () if _is_approved(job) else reach.selectors.get(job.id, ()):
            if each.call in job.calls and each.is_exact():
                unapproved.setdefault(job.id, (job, []))[1].append(each)
    for job, selectors in unapproved.values():
        distinct = {each.asked: each for each in selectors}.values()
        if chosen := [item for item in tests if any(each.selects(item) for each in distinct)]:
            first = f"{ci.policy.relative(chosen[0].path)}::{name_of(chosen[0])}"
            what = f"{len(chosen)} tests that need keys, such as" if chosen[1:] else "1 test:"
            message = f"the job {job.name} has no approval, but selects {what} {first}"
            yield ci.finding(RULE, job, message)


def _is_approved(job: Job) -> bool:
    """On GitLab only a deployment waits for an environment's approval."""
    return job.approved and not (job.staging and job.staging.unattended)


def _needing_keys(reach: Reach) -> list[pytest.Item]:
    marks = reach.shared.reviewed()
    if not any("credentialed" in marker_set.marks for marker_set in marks.distinct_sets()):
        return []
    return [
        item for item, marker_set in marks.with_marker_sets() if "credentialed" in marker_set.marks
    ]
