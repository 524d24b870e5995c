"""Divides a repository's test files among the runs of pytest that together cover them.

Onboarding advises a command for each run, and its workflow has a job for each.
"""

import posixpath
import re
from pathlib import Path
from typing import NamedTuple

from hooks.repository import pytest_config
from hooks.repository.folders import seen_from
from hooks.repository.pytest_config import NO_CONFIG, Config
from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.names import TEST_ROOTS

from .runner_detection import Runner
from .survey import Survey


class PlannedRun(NamedTuple):
    folder: str  # where it starts
    paths: list[str]  # pytest's arguments, from the project's root
    settings: Config
    tests: list[str]
    inner: list[str]  # the folders below it that have a run of their own

    def arguments(self, folder: str) -> list[str]:
        """The arguments by which a pytest in that folder runs these tests and no others."""
        given = [seen_from(folder, path) for path in self.paths]
        return given + [f"--ignore={seen_from(folder, path)}" for path in self.inner]


def find(survey: Survey, runner: Runner) -> list[PlannedRun]:
    """At least one run. Each test file belongs to the nearest."""
    if runner.kind != "pytest":
        files = [path for path in survey.files if re.search(r"(^|/)test\w*\.py$", path)]
        tests = [path for path in files if within(path, [runner.folder or "."])]
        return [PlannedRun(runner.folder, [], NO_CONFIG, tests, [])]
    members = pytest_config.run_folders(survey.files)
    tests_in: dict[str, list[str]] = {}
    for path in survey.test_files:
        member = [each for each in members if within(path, [each.folder or "."])][-1]
        shares_settings = member.config.path and not Path(member.folder, "manage.py").exists()
        folder = member.config.folder if shares_settings else member.folder
        tests_in.setdefault(folder, []).append(path)
    found = []
    for folder, tests in sorted(tests_in.items()) or [("", [])]:
        inner = [other for other in tests_in if other != folder and within(other, [folder or "."])]
        settings = pytest_config.started_in(folder).config
        if posixpath.basename(folder) in TEST_ROOTS:
            # Settings that lie among the tests are found only if their folder is an argument.
            found.append(PlannedRun(posixpath.dirname(folder), [folder], settings, tests, inner))
        else:
            found.append(PlannedRun(folder, [], settings, tests, inner))
    return found
