"""Walks the graph of the jobs' `needs`, looking at each link once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from .model import Job


def reached(starts: Iterable[str], links: Mapping[str, Iterable[str]]) -> set[str]:
    """The starts, and all that a chain of links leads to from them."""
    seen = set(starts)
    waiting = list(seen)
    while waiting:
        new = set(links.get(waiting.pop(), ())) - seen
        seen |= new
        waiting += new
    return seen


def inverted(links: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    sources: dict[str, list[str]] = {}
    for source, targets in links.items():
        for target in targets:
            sources.setdefault(target, []).append(source)
    return sources


def not_awaited(jobs: Mapping[str, Job], gate: Job) -> list[Job]:
    """The jobs that a gate should wait for, and does not. One that waits for the gate is fine."""
    if gate.staging:
        return _not_awaited_on_gitlab(jobs, gate)
    later = reached([gate.name], inverted({name: job.needs for name, job in jobs.items()}))
    linked = later.union(gate.needs)
    return [job for name, job in jobs.items() if name not in linked]


def _not_awaited_on_gitlab(jobs: Mapping[str, Job], gate: Job) -> list[Job]:
    """There a job waits for the stages before its own, unless it has `needs`."""
    places = {name: job.staging for name, job in jobs.items() if job.staging}
    stages = {name: place.stage for name, place in places.items() if place.stage is not None}
    if len(stages) < len(places):
        return []  # a job whose stage is not known may be the link between two others
    # The start of each stage is a link too: it waits for the stage before, and for its jobs.
    awaited = {_start(n + 1): [_start(n)] for n in range(max(stages.values()) + 1)}
    for name, place in places.items():
        awaited[_start(stages[name] + 1)].append(name)
        # One row of a matrix is called `job: [value]`, and one part `job 1/3`.
        needs = (need.partition(": [")[0] for need in jobs[name].needs)
        named = [need if need in places else need.rpartition(" ")[0] for need in needs]
        awaited[name] = [_start(stages[name])] if place.by_stage else named
    linked = reached([gate.name], awaited) | reached([gate.name], inverted(awaited))
    return [
        jobs[name]
        for name, place in places.items()
        if name not in linked and not place.may_fail and place.whens - {"manual"}
        # From the gate's stage on, a job such as `pages` may go its own way, unless it runs tests.
        if jobs[name].calls or stages[name] < stages[gate.name]
    ]


def _start(stage: int) -> str:
    return f".stage {stage}"  # no job's name begins with a dot
