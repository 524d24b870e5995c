"""Holds a GitLab pipeline to its gate.

There a failed job makes the pipeline red by itself, unless it is allowed to fail. And a job waits
for the stages before its own, unless it has `needs`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..ci.model import NOT_FOR_REQUESTS, Job


def ungated(
    jobs: Mapping[str, Job], gate: Job, suites: Mapping[str, set[str]]
) -> Iterator[tuple[Job, str]]:
    """Each job at fault, and why. `suites` has those that each job runs, and that must pass."""
    places = {name: job.staging for name, job in jobs.items() if job.staging}
    own = places[gate.name]
    if not own.whens & {"on_success", "always", "delayed"} or gate.condition == NOT_FOR_REQUESTS:
        yield gate, "the gate does not start by itself in every pipeline"
    elif own.may_fail:
        yield gate, "the gate has `allow_failure`, so it can't make the pipeline red"
    held = set().union(*(suites[name] for name, place in places.items() if not place.may_fail))
    for name, place in places.items():
        if place.may_fail and (loose := sorted(suites[name] - held)):
            message = f"the job {name} is optional or has `allow_failure`, so the gate is green"
            yield jobs[name], f"{message} even if the suite {loose[0]} fails"
    if any(place.stage is None for place in places.values()):
        return  # such a job may be the link between two others

    def awaited(name: str) -> set[str]:
        if not places[name].by_stage:
            # One row of a matrix is called `job: [value]`, and one part `job 1/3`.
            needs = (need.partition(": [")[0] for need in jobs[name].needs)
            return {n if n in places else n.rpartition(" ")[0] for n in needs} & places.keys()
        stage = places[name].stage or 0
        return {other for other, place in places.items() if (place.stage or 0) < stage}

    direct = {name: awaited(name) for name in places}
    before, after = {gate.name}, {gate.name}
    for _ in places:
        before = before.union(*(direct[name] for name in before))
        after |= {name for name in places if direct[name] & after}
    for name, place in places.items():
        if name in before | after or place.may_fail or not place.whens - {"manual"}:
            continue
        # From the gate's stage on, a job such as `pages` may go its own way, unless it runs tests.
        if jobs[name].calls or (place.stage or 0) < (own.stage or 0):
            yield jobs[name], f"the gate does not wait for the job {name}"
