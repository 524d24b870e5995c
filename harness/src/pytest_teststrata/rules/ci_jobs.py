"""Holds the CI to the policy: every suite runs, and the gate sees every job."""

from __future__ import annotations

import os
import posixpath
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from ..analysis.project import Project
from ..ci.model import Job, Pipeline
from ..ci.needs import inverted, reached
from ..ci.runners.model import Call
from ..ci.runners.unknown import TOKEN, is_known, shown
from ..ci.selection.arguments import OF_PLUGINS, parse, runs_nothing
from ..policy.files import InputError, nearest, read_text
from ..policy.git import in_checkout
from ..policy.loader import Policy
from ..report.findings import Finding
from . import gitlab_gate as stages

PROSE = (".md", ".rst", ".txt", ".html", ".json", ".xml", ".log", ".lock")
# Without pytest's parser at hand: its usual options that take no value.
FLAGS = ("-x", "-v", "-q", "-s", "-l", "--verbose", "--quiet", "--exitfirst", "--strict-markers")


def from_project(policy: Policy, pipeline: Pipeline, path: str) -> str:
    """A path of the repository, as findings show it. The CI may lie above the project."""
    return os.path.relpath(pipeline.root.resolve() / path, policy.root).replace(os.sep, "/")


def is_own_workflow(policy: Policy, path: str) -> bool:
    named = policy.tables.ci and path == policy.tables.ci.workflow
    return bool(named) or posixpath.dirname(path) == ".github/workflows"


def commands_in(path: Path) -> str:
    """A file's text, with its comments' lines left empty."""
    try:
        return re.sub(r"(?m)^[ \t]*#.*", "", read_text(path)) if path.is_file() else ""
    except (InputError, OSError):
        return ""


def text_in(root: Path, path: str) -> str:
    """As `commands_in`, but empty for a file that no job has, such as one that git ignores."""
    return commands_in(root / path) if in_checkout(root, path) else ""


def mentions(text: str, word: str) -> bool:
    return word in text and bool(re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text))


def unreadable_files(
    policy: Policy, pipeline: Pipeline, say: Callable[[str], None]
) -> Iterator[Finding]:
    """A workflow must be text and YAML. What else the CI's files must be is for its host to say."""
    for fault in pipeline.faults:
        path = from_project(policy, pipeline, fault.path)
        if is_own_workflow(policy, path) and not fault.cause.startswith("not a "):
            yield Finding("unreadable-file", path, fault.line, fault.cause)
        else:
            say(f"Not read: {path}:{fault.line}: {fault.cause}")


def suites_in_ci(
    policy: Policy, pipeline: Pipeline, undecided: Callable[[str], None]
) -> Iterator[Finding]:
    """`undecided` gets a remark for each suite that only something unknown may run."""
    suites, option = policy.tables.suites, f"--{policy.tables.project.option_prefix}suite"
    run: dict[str, Job] = {}
    for job in pipeline.jobs:
        path = from_project(policy, pipeline, job.path)
        for call in job.calls:
            folder = from_project(policy, pipeline, call.folder or ".")
            inside = folder.partition("/")[0] != ".."
            beside = not (inside or folder.endswith("..") or call.folder.startswith(("/", "..")))
            name = suite_of(policy, call)
            if name is None or (beside and is_known(folder)):  # that is another project's
                continue
            run.setdefault(name, job)
            if inside and is_known(name) and name not in suites:
                message = f"the job {job.name} runs no known suite: {name!r}; "
                message += nearest(name, suites)
                yield Finding("unknown-suite", path, job.line, message, f"{path} {name}")
    missing = [name for name in suites if name not in run]
    if not (policy.tables.ci or run or _names(pipeline, option)):
        return  # the suites are for people, not for a CI
    doubts = Doubts(policy, pipeline, option, run)
    for name in missing:
        if why := doubts.about(name):
            undecided(f"Whether a job runs the suite {name} is not known. {why}.")
            continue
        path, line = policy.relative(policy.path), policy.line("suites", name)
        message = f"no workflow runs the suite {name}"
        yield Finding("suite-not-in-ci", path, line, message, f"suite {name}")


def _names(pipeline: Pipeline, option: str) -> bool:
    return any(option in text for text in texts_of(pipeline, [*pipeline.files, *pipeline.foreign]))


def suite_of(policy: Policy, call: Call) -> str | None:
    """The suite that a call runs. It is unknown also where the option itself may be hidden."""
    dashes = f"--{policy.tables.project.option_prefix}"
    try:
        words = [*shlex.split(dict(call.env).get("PYTEST_ADDOPTS", "")), *call.words]
    except ValueError:
        words = list(call.words)
    given = parse(words, {**OF_PLUGINS, **dict.fromkeys(FLAGS, 0), "-m": None, "-k": None})
    if runs_nothing(given.options, dashes):
        return None
    name = given.last(f"{dashes}suite")
    hidden = (word for word in given.paths if TOKEN.fullmatch(word.lstrip("-")))
    return next(hidden, None) if name is None else name


class Doubts:
    """What is unknown counts for a suite only if something ties the two together.

    Otherwise one `docker run` would excuse every suite for good.
    """

    def __init__(
        self, policy: Policy, pipeline: Pipeline, option: str, run: dict[str, Job]
    ) -> None:
        self.policy, self.pipeline, self.option, self.run = policy, pipeline, option, run
        self._passing: dict[str, str] | None = None

    def about(self, suite: str) -> str:
        for name, job in self.run.items():
            known_parts = TOKEN.split(name.lstrip("-"))[::2]
            if not is_known(name) and re.fullmatch(".*".join(map(re.escape, known_parts)), suite):
                return f"{job.id}: {shown(name)} is known only when the job runs"
        for name, why, text in self._unread:
            if mentions(f"{why}\n{text}", suite) or self._is_passed(suite, f"{why}\n{text}"):
                return f"{name}: {why}"
        return ""

    @cached_property
    def _unread(self) -> list[tuple[str, str, str]]:
        """Each job or file that was not followed, with the reason and its text."""
        root, jobs, found = self.pipeline.root, self.pipeline.jobs, []
        places = sorted({(job.path, job.line) for job in jobs})
        ends = {one: after[1] - 1 for one, after in pairwise(places) if one[0] == after[0]}
        files = {path: commands_in(root / path).split("\n") for path in dict(places)}
        for job in (job for job in jobs if job.unread):
            lines = files[job.path][job.line - 1 : ends.get((job.path, job.line))]
            text = re.sub(r"(?m)^\s*needs:.*(\n\s*- [\w-]+$)*", "", "\n".join(lines))
            found += [(job.id, why, text) for why in job.unread]
        for fault in self.pipeline.faults:
            found.append((fault.path, fault.cause, commands_in(root / fault.path)))
        for path in self.pipeline.foreign:
            why = "it belongs to a CI system that is not read"
            found.append((path, why, commands_in(root / path)))
        return found

    def _is_passed(self, suite: str, unread: str) -> bool:
        """By a script, a Dockerfile or the like: by name, or as a variable if the job names it."""
        if self._passing is None:
            project = Project(self.policy)
            read = {from_project(self.policy, self.pipeline, path) for path in self.pipeline.files}
            paths = (p for p in project.present if p not in read and not p.endswith(PROSE))
            texts = {p: text_in(self.policy.root, p) for p in paths if not _is_ours(project, p)}
            self._passing = {path: text for path, text in texts.items() if self.option in text}
        for path, text in self._passing.items():
            values = re.findall(rf"{self.option}[\s=,\\\"']+([\w.-]*)", text)
            open_ended = not self.policy.tables.suites.keys() >= set(values)
            if suite in values or (open_ended and mentions(unread, posixpath.basename(path))):
                return True
        return False


def texts_of(pipeline: Pipeline, paths: Iterable[str]) -> Iterator[str]:
    return (text_in(pipeline.root, path) for path in paths)


def _is_ours(project: Project, path: str) -> bool:
    return project.is_set_aside(path) or path == project.policy.relative(project.policy.path)


def jobs_in(policy: Policy, pipeline: Pipeline, path: str) -> dict[str, Job]:
    """Those of a workflow, or of a GitLab pipeline with the files that it includes."""
    homes = [
        job.id.removesuffix(f":{job.name}") if job.staging else job.path for job in pipeline.jobs
    ]
    files = {*homes, *(job.path for job in pipeline.jobs)}
    wanted = {file for file in files if from_project(policy, pipeline, file) == path}
    pairs = zip(pipeline.jobs, homes, strict=True)
    return {job.name: job for job, home in pairs if wanted & {home, job.path}}


def gated_jobs(policy: Policy, pipeline: Pipeline) -> Iterator[Finding]:
    if not policy.tables.ci:
        return
    path, name = policy.tables.ci
    jobs = jobs_in(policy, pipeline, path)
    if not jobs and mentions(commands_in(policy.root / path), "workflow_call"):
        return  # its jobs are parts of the job that calls it
    if name not in jobs:
        where, line = policy.relative(policy.path), policy.line("ci")
        yield Finding("job-not-gated", where, line, f"{path} has no job {name}", path)
        return
    gate = jobs[name]
    if not gate.staging and "always()" not in gate.condition:
        outlasts = re.search(r"! *cancelled\(\)|(?<!!)failure\(\)", gate.condition)
        cause = "cancelling the run" if outlasts else "a failed job"
        message = f"{cause} would skip the gate, and a skipped gate counts as green"
        yield Finding("job-not-gated", path, gate.line, message)
    for job in stages.ungated(jobs, gate) if gate.staging else _not_needed(jobs, gate):
        file = from_project(policy, pipeline, job.path)
        message = f"the gate does not wait for the job {job.name}"
        yield Finding("job-not-gated", file, job.line, message, f"{file} {job.name}")


def _not_needed(jobs: dict[str, Job], gate: Job) -> list[Job]:
    """A job such as a deployment waits for the gate, not the gate for it."""
    later = reached([gate.name], inverted({name: job.needs for name, job in jobs.items()}))
    linked = later.union(gate.needs)
    return [job for name, job in jobs.items() if name not in linked]
