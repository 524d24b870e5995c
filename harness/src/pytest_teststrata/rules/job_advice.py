"""Says how a suite that no job runs gets one: by a line in the CI, or by an update."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator

import yaml

from ..ci import ProjectCI
from ..policy.files import text_of
from .updates import answers_for

UPDATE = "copier update --trust --defaults --vcs-ref=:current:"
OTHER_SET_UP = re.compile("no-extras|compose|containers")  # in the name of a job of the template


def advice(ci: ProjectCI, name: str, needs_keys: dict[str, bool]) -> Iterator[str]:
    """The lines of the finding's detail. `needs_keys` has each suite that lacks a job."""
    suites = ci.policy.tables.suites
    # One command for all, since an update keeps only the jobs that it is given.
    of_the_style = [each for each, keys in needs_keys.items() if keys or suites[each].allow_empty]
    if needs_keys[name]:
        yield "Its tests need keys, so it needs a job that has them and waits for an approval."
    else:
        yield from _line_to_add(ci, name)
    for path, _, answers in answers_for(ci.policy.path.parent):
        if "ci_suites" in answers and name in of_the_style:
            names = ", ".join(dict.fromkeys([*answers["ci_suites"], *of_the_style]))
            file = ["-a", path.name] * (path.name != ".copier-answers.yml")
            yield "For the job that the style means for it, `git stash -u` any changes, and run:"
            yield f"  {UPDATE} {shlex.join([*file, '-d', f'ci_suites=[{names}]'])}"


def _line_to_add(ci: ProjectCI, name: str) -> list[str]:
    """A row for the plainest job that runs on every change, and has a row for each suite."""
    word = yaml.safe_dump([name], default_flow_style=True).strip()[1:-1]  # quoted if need be
    last_first = ci.suite_runs[::-1]
    for suite, job, call, _ in sorted(last_first, key=lambda run: run.job.name != "suites"):
        special = job.condition or job.approved or job.occasional or job.origin or call.forgiven
        if special or OTHER_SET_UP.search(job.name):
            continue
        later = [j.line for j in ci.pipeline.jobs if j.path == job.path and j.line > job.line]
        lines = text_of(ci.pipeline.root / job.path).split("\n")[: min(later, default=None)]
        row = re.compile(rf"""( +)- (\{{SUITE: )?["']?{re.escape(suite)}(?![\w.:-])""")
        for number, line in enumerate(lines[job.line :], job.line + 1):
            if found := row.match(line):
                item = f"{{SUITE: {word}}}" if found[2] else word
                place = f"Add to the job {job.name} in {ci.path(job.path)}, below line {number}:"
                # A report indents a detail by four, so the line can be pasted as it is shown.
                return [place, f"{found[1][4:]}- {item}"]
    return []
