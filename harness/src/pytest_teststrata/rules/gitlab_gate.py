"""Holds a GitLab pipeline to its gate.

There a failed job makes the pipeline red by itself, unless it is allowed to fail. And a job waits
for the stages before its own, unless it has `needs`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..ci.model import Job
from ..ci.needs import inverted, reached


def ungated(jobs: Mapping[str, Job], gate: Job) -> Iterator[Job]:
    """The jobs that the gate should wait for, and does not."""
    places = {name: job.staging for name, job in jobs.items() if job.staging}
    stages = {name: place.stage for name, place in places.items() if place.stage is not None}
    if len(stages) < len(places):
        return  # such a job may be the link between two others
    # The start of each stage is a link too: it waits for the stage before, and for its jobs.
    awaited = {_start(n + 1): [_start(n)] for n in range(max(stages.values()) + 1)}
    for name, place in places.items():
        awaited[_start(stages[name] + 1)].append(name)
        # One row of a matrix is called `job: [value]`, and one part `job 1/3`.
        needs = (need.partition(": [")[0] for need in jobs[name].needs)
        named = [need if need in places else need.rpartition(" ")[0] for need in needs]
        awaited[name] = [_start(stages[name])] if place.by_stage else named
    linked = reached([gate.name], awaited) | reached([gate.name], inverted(awaited))
    for name, place in places.items():
        if name in linked or place.may_fail or not place.whens - {"manual"}:
            continue
        # From the gate's stage on, a job such as `pages` may go its own way, unless it runs tests.
        if jobs[name].calls or stages[name] < stages[gate.name]:
            yield jobs[name]


def _start(stage: int) -> str:
    return f".stage {stage}"  # no job's name begins with a dot
