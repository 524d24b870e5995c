"""Reads which tests each of the repository's own pytest commands selects and leaves out."""

import contextlib
import os
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from hooks.repository import pytest_config
from hooks.repository.pytest_config import Config
from hooks.workflow_files import is_ours
from pytest_teststrata.ci import Arguments, Call, is_known, pytest_arguments, shown
from pytest_teststrata.policy.files import within

from . import runner_detection, tox_environment
from .planned_runs import PlannedRun
from .survey import Survey

NEGATED = re.compile(r"\bnot\b\s*(\([^()]*\)|[^\s()]+)")
WITH_KEYS = re.compile(r"secrets\.(?!GITHUB_TOKEN|CODECOV|COVERALLS)")


class Selection(NamedTuple):
    """What one command selects. Paths count from the project's root."""

    everyday: bool  # each push starts it, and it is not seen to get keys
    paths: list[str]  # none if it takes in all the tests
    ignored: list[str]
    given: Arguments
    env: dict[str, str]

    def wanted(self, flag: str) -> str:
        """The expression of -m or -k, unless it only leaves tests out."""
        expression = " ".join((self.given.last(flag) or "").split())
        return expression if is_known(expression) and self.asked(flag) else ""

    def asked(self, flag: str) -> set[str]:
        """The names that -m or -k asks for."""
        return _terms(NEGATED.sub("", self.given.last(flag) or ""))

    def unwanted(self, flag: str) -> set[str]:
        """The names that stand after a `not` in -m or -k."""
        return _terms(" ".join(NEGATED.findall(self.given.last(flag) or "")))


def _terms(expression: str) -> set[str]:
    return set(filter(is_known, re.findall(r"[^\s()]+", expression))) - {"and", "or", "not"}


def selections(survey: Survey, run: PlannedRun, instead: list[str] | None) -> list[Selection]:
    """The commands that run this run's tests: CI's, or else tox's, or else a task runner's.

    Where pytest is not the runner, `instead` are its arguments for the same tests.
    """

    def of(calls: Iterable[tuple[Call, bool]]) -> list[Selection]:
        found = filter(None, (of_call(call, run, everyday) for call, everyday in calls))
        return [s for s in found if not s.given.runs_nothing(f"--{survey.option_prefix}")]

    if instead is not None:
        return of([(Call(tuple(instead), run.folder or "."), True)])
    if in_ci := of(_in_ci(survey)):
        return in_ci
    if (environment := tox_environment.find(run.folder, "3", "pytest")) and environment.call:
        return of([(environment.call, True)])
    # Of a Makefile's targets and the like, take those for everyday ones that leave something out.
    files = map(Path, filter(runner_detection.holds_commands, survey.files))
    tasks = of((call, True) for path in files for call in _written_in(path))
    return [each for each in tasks if each.unwanted("-m") or each.unwanted("-k") or each.ignored]


def _in_ci(survey: Survey) -> Iterator[tuple[Call, bool]]:
    """Each call of pytest in CI, and whether every push makes it without keys."""
    pipeline = survey.pipeline
    jobs = [job for job in pipeline.jobs if not is_ours(job.path)]
    for job in jobs:
        for call in job.calls:
            keys = any(WITH_KEYS.search(shown(value)) for _, value in call.env)
            # A folder that only the job has, as in a container, may stand for the project's.
            ours = (
                not call.folder.startswith(("/", "..")) and (pipeline.root / call.folder).is_dir()
            )
            folder = os.path.relpath(pipeline.root / call.folder) if ours else "."
            yield call._replace(folder=folder), not (keys or job.occasional or job.approved)
    unread = {*pipeline.foreign, *(job.path for job in jobs if job.unread and not job.calls)}
    for path in sorted(unread):
        yield from ((call, True) for call in _written_in(pipeline.root / path))


def _written_in(path: Path) -> Iterator[Call]:
    """The calls of pytest in a file that the CI reader does not follow, line by line."""
    for line in runner_detection.command_lines(path):
        if found := re.search(r"""(["']?)(?:[\w./-]+ )*py\.?test(?![\w.=<>-])([^;&|#]*)""", line):
            rest = found[2].rpartition(found[1])[0] if found[1] else found[2]
            with contextlib.suppress(ValueError):
                yield Call(tuple(shlex.split(rest)))


def of_call(call: Call, run: PlannedRun, everyday: bool) -> Selection | None:
    """What a call selects, with the `addopts` it gets. None if it runs none of the run's tests."""
    folder = _from_root(call.folder, ".")
    if folder.startswith("..") and not Path.cwd().is_relative_to(Path(folder).resolve()):
        return None
    settings = pytest_config.started_in("" if folder == "." else folder, call.words).config
    given = all_arguments(settings, call)
    named = [_from_root(folder, word) for word in [*given.paths, *given.loose] if is_known(word)]
    named = [path for path in named if os.path.exists(path.partition("::")[0])]
    if not named and given.last("-c"):
        named = [_from_root(folder, path) for path in settings.words("testpaths")]
    named = [path for path in named or [folder] if not path.startswith("..")] or ["."]
    if run.tests and all(within(test, named) for test in run.tests):
        paths = []
    else:
        paths = [p for p in named if any(within(t, [p.partition("::")[0]]) for t in run.tests)]
        if not paths:
            return None
    ignored = [_from_root(folder, word) for word in given.every("--ignore") if is_known(word)]
    ignored = [path for path in ignored if any(within(test, [path]) for test in run.tests)]
    return Selection(everyday, paths, ignored, given, dict(call.env))


def all_arguments(settings: Config, call: Call) -> Arguments:
    """What pytest gets from `addopts`, from PYTEST_ADDOPTS and from the command, in that order."""
    added = Config("PYTEST_ADDOPTS", dict(call.env)).words("PYTEST_ADDOPTS")
    return pytest_arguments([*settings.words("addopts"), *added, *call.words])


def _from_root(folder: str, path: str) -> str:
    return Path(os.path.relpath(Path(folder, path))).as_posix()
