"""Every suite runs in the CI, and the CI's files can be read. Also what all rules on jobs share."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

from ..ci import ProjectCI, is_known
from ..policy.files import nearest
from ..report.findings import Finding
from .registry import also, rule

if TYPE_CHECKING:
    from ..analysis.project import Project
    from .context import Context


@rule(
    "suite-not-in-ci",
    fix="give it a line or a job in the CI (`pytest --suite NAME`), or remove it",
    scope="project",
    needs=["ci"],
)
def suite_not_in_ci(context: Context) -> Iterator[Finding]:
    """No job of the CI runs a suite of the policy.

    A suite with `allow_empty` needs no job until it selects a test. The finding has the line to add
    to a matrix of suites; or, for tests that need keys, the update that brings their job.

    A job or file that can't be followed excuses a suite only if it names it, or leads to a script
    that does. A shared workflow or include that may run tests excuses all, until `--ci-clone` lets
    it be read. If the policy has no `[ci]` and no job passes `--suite`, nothing is reported.

    Given:
        # tests/policy.toml
        [suites.nightly]
        select = "slow"
        allow_empty = true

        # tests/unit/test_report.py
        import pytest

        @pytest.mark.slow
        def test_total():
            assert sum([1, 2]) == 3

    Bad:
        # .github/workflows/nightly.yml
        on: {schedule: [cron: "0 3 * * *"]}
        jobs:
          slow:
            steps:
              - run: pytest --suite all

    Good:
        # .github/workflows/nightly.yml
        on: {schedule: [cron: "0 3 * * *"]}
        jobs:
          slow:
            steps:
              - run: pytest --suite nightly
    """
    from .job_advice import advice
    from .suites import selected_by  # Copier's hooks import this module, and have no pytest

    if not (ci := readable_ci(context, "suite-not-in-ci")):
        return
    doubt, unseen = doubter(context, "suite-not-in-ci"), []
    tests = cache(partial(selected_by, context))
    findings, needs_keys = {}, {}
    for finding in unrun_suites(ci, doubt, lambda n: bool(tests(n)) or not context.all_collected):
        name = finding.subject.removeprefix("suite ")
        suite = ci.policy.tables.suites[name]
        if suite.allow_empty and not tests(name):
            unseen.append(name)
            continue
        keys = any("credentialed" in context.marks.marker_set(test).marks for test in tests(name))
        findings[name], needs_keys[name] = finding, suite.credentials or keys
    for name, finding in findings.items():
        yield finding._replace(detail="\n".join(advice(ci, name, needs_keys)))
    if unseen:
        names = ", ".join(unseen)
        doubt(f"Not known: whether a file that was not collected needs a job for {names}.")


def unrun_suites(
    ci: ProjectCI,
    undecided: Callable[[str], None] = lambda remark: None,
    may_have_tests: Callable[[str], bool] = lambda suite: False,
) -> Iterator[Finding]:
    """`undecided` gets a remark for each suite that only something unknown may run.

    A suite with `allow_empty` counts only if it `may_have_tests`, which takes a collection to tell.
    """
    policy, pipeline = ci.policy, ci.pipeline
    run, files = {each.suite for each in ci.suite_runs}, [*pipeline.files, *pipeline.foreign]
    if not (policy.tables.ci or run or f"{ci.dashes}suite" in pipeline.text(files)):
        return  # the suites are for people, not for a CI
    on = {each.suite for each in ci.suite_runs if not each.call.switched_off}
    for name, suite in policy.tables.suites.items():
        if name in on or (suite.allow_empty and not may_have_tests(name)):
            continue
        if why := "Its job is switched off" if name in run else ci.may_run_unseen(name):
            undecided(f"Whether a job runs the suite {name} is not known. {why}.")
        else:
            path, line = policy.place("suites", name)
            message = f"no workflow runs the suite {name}"
            yield Finding("suite-not-in-ci", path, line, message, f"suite {name}")


@rule(
    "unknown-suite",
    fix="correct the name, or declare it under [suites] in the policy",
    scope="project",
    needs=["ci"],
)
def unknown_suite(context: Context) -> Iterator[Finding]:
    """A job runs a suite that the policy does not declare.

    Bad:
        # .github/workflows/quick.yml
        jobs:
          quick:
            steps:
              - run: pytest --suite al

    Good:
        # .github/workflows/quick.yml
        jobs:
          quick:
            steps:
              - run: pytest --suite all
    """
    if ci := readable_ci(context, "unknown-suite"):
        yield from unknown_suites(ci)


def unknown_suites(ci: ProjectCI) -> Iterator[Finding]:
    suites = ci.policy.tables.suites
    for name, job, _, inside in ci.suite_runs:
        if inside and is_known(name) and name not in suites:
            path = ci.path(job.path)
            message = f"the job {job.name} runs no known suite: {name!r}; {nearest(name, suites)}"
            yield ci.finding("unknown-suite", job, message)._replace(subject=f"{path} {name}")


@also("unreadable-file", scope="project", needs=["ci"])
def unreadable_ci_file(context: Context) -> Iterator[Finding]:
    return unreadable_workflows(context.once(project_ci), lambda text: remark(context, text))


def unreadable_workflows(
    ci: ProjectCI, say: Callable[[str], None] = lambda remark: None
) -> Iterator[Finding]:
    """A workflow must be text and YAML. What else the CI's files must be is for its host to say."""
    named = ci.policy.tables.ci
    for fault in ci.pipeline.faults:
        path = ci.path(fault.path)
        own = (named and path == named.workflow) or posixpath.dirname(path) == ".github/workflows"
        if own and not fault.cause.startswith("not a "):
            yield Finding("unreadable-file", path, fault.line, fault.cause)
        else:
            say(f"Not read: {path}:{fault.line}: {fault.cause}")


def project_ci(context: Context) -> ProjectCI:
    assert context.reach, 'the rule lacks needs=["ci"]'
    return ProjectCI(context.project.policy, context.reach.pipeline)


def readable_ci(context: Context, name: str) -> ProjectCI | None:
    """None while a broken workflow is an error: its jobs would only seem to be missing."""
    ci = context.once(project_ci)
    levels = [context.judge.level(finding) for finding in unreadable_workflows(ci)]
    # An entry about a job may have been recorded with a clone that this run lacks.
    unseen = tuple(f"{ci.path(path)} " for path in ci.pipeline.unseen)
    entries = (subject for subject, rule in context.judge.baseline or () if rule == name)
    if levels or ci.pipeline.lacking() or any(f"{each} ".startswith(unseen) for each in entries):
        context.unsure.add(name)
    return None if "error" in levels else ci


def remark(context: Context, text: str) -> None:
    """Say it in `--check-policy`, and not after the tests of every job."""
    if not context.after_tests:
        context.say(text)


def doubter(context: Context, name: str) -> Callable[[str], None]:
    """A function that takes a remark on what the rule `name` could not decide."""

    def doubt(text: str) -> None:
        context.unsure.add(name)
        remark(context, text)

    return doubt


def tests_in(project: Project, path: str) -> Iterator[tuple[str, int]]:
    """The name and the line of each test that a file plainly has."""
    outline = project.outlines.get(path)
    for test in outline.functions if outline else ():
        name = test.owner + test.name
        if re.fullmatch(r"(Test\w*::)*test\w*", name) and not test.fixture:
            yield name, test.line
