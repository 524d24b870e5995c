"""Whether a GitHub job that others lead up to turns red when they fail.

GitHub counts a skipped job as green, so the job must start, and one of its steps must then fail.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

from ..runners.files import listed
from .documents import table
from .expressions import Partial, Scope, as_text, holds, texts
from .failures import cannot_fail
from .github_steps import continues_on_error, script_for
from .reading import Reading

STATUS = re.compile(r"\b(always|cancelled|failure|success)\(\)", re.I)
# The audit also reads repositories that still run `_harness/gate.py`.
JUDGES = re.compile(r"re-actors/alls-green|(_harness/|teststrata[./])gate\b")
ALL_NEEDS = re.compile(r"\(\s*needs\s*\)|needs\.\*", re.I)
NOT_A_FORK = re.compile(r"github\.repository(_owner)? *== *'[^']*'")
EVENTS = {"pull_request": "pull requests", "pull_request_target": "pull requests"}
EVENTS |= {"merge_group": "runs of the merge queue"}


def is_a_gate(name: str, job: dict[str, Any]) -> bool:
    """Whether it plainly is one, though no policy says so."""
    named = name == "gate" and "always()" in as_text(job.get("if"))
    return bool(job.get("needs") and (named or JUDGES.search(str(job.get("steps")))))


def why_disarmed(
    reading: Reading, workflow: dict[str, Any], job: dict[str, Any], events: Collection[str]
) -> str:
    """A clause; empty if the job is red when those that it needs have failed."""
    needs = {as_text(n): {"result": "failure", "outputs": {}} for n in listed(job.get("needs"))}
    if not needs:
        return ""
    if not STATUS.search(as_text(job.get("if"))):
        return "a failed job skips it, and a skipped gate counts as green"
    for event in [each for each in EVENTS if each in events] or [min(events, key="push".__ne__)]:
        scope, runs = {"github": Partial(event_name=event), "needs": needs}, EVENTS.get(event)
        if not _holds(job.get("if"), scope, "failure"):
            when = f"on {runs}" if runs else "when a job fails"
            return f"its `if` can skip it {when}, and a skipped gate counts as green"
        if continues_on_error(job, scope):
            return "it has `continue-on-error`"
        judging = " ".join(_judging(reading, workflow, job, scope))
        named = set(re.findall(r"needs(?:\.|\[\W+)([\w-]+)", judging))
        if not ALL_NEEDS.search(judging) and (missed := [n for n in needs if n not in named]):
            what = f"the job {missed[0]}" if named else "a job that it needs"
            return f"none of its steps surely fails when {what} has failed"
    return ""


def _judging(
    reading: Reading, workflow: dict[str, Any], job: dict[str, Any], scope: Scope
) -> Iterator[str]:
    """The text of each step that surely runs and can fail, with what the job gives it."""
    condition = as_text(job.get("if")).replace("failure()", "needs.*")
    defaults = table(table(workflow.get("defaults")).get("run"))
    defaults = defaults | table(table(job.get("defaults")).get("run"))
    for step in map(table, listed(job.get("steps", job))):  # a job may call a workflow instead
        text = str([step.get(key) for key in ("if", "env", "with", "run")])
        text += f"{job.get('env')} {condition}" * ("run" in step)
        if "needs" not in text or continues_on_error(step, scope):
            continue
        if step is not job and not _holds(step.get("if"), scope, "success"):
            continue
        shell = as_text((defaults | step).get("shell"))
        scripts = (script_for(each, shell) for each in texts(step.get("run"), scope))
        if "uses" in step or not all(cannot_fail(reading, script) for script in scripts):
            yield text


def _holds(condition: Any, scope: Scope, status: str) -> bool:
    """Whether an `if` surely holds, where `status()` does and no one has cancelled the run."""
    text = NOT_A_FORK.sub("true", as_text(condition))
    text = STATUS.sub(lambda match: as_text(match[1].lower() in ("always", status)), text)
    return bool(holds(text, scope))
