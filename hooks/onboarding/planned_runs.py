"""Where the repository's tests are run from, and with what."""

import posixpath
import re
from pathlib import Path
from typing import NamedTuple

from hooks.repository import pytest_config
from hooks.repository.pytest_config import Config
from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.names import TEST_ROOTS

from .runner_detection import Runner
from .survey import Survey


class Start(NamedTuple):
    folder: str
    paths: list[str]  # pytest's arguments, from the project's root
    settings: Config
    tests: list[str]
    inner: list[str]  # the folders below it that have a start of their own

    def arguments(self, folder: str) -> list[str]:
        """For a pytest that starts in that folder."""
        given = [posixpath.relpath(path, folder or ".") for path in self.paths]
        return given + [f"--ignore={posixpath.relpath(p, folder or '.')}" for p in self.inner]


def find(survey: Survey, runner: Runner) -> list[Start]:
    """At least one. Each test file belongs to the nearest."""
    if runner.kind != "pytest":
        files = [path for path in survey.files if re.search(r"(^|/)test\w*\.py$", path)]
        tests = [path for path in files if within(path, [runner.folder or "."])]
        return [Start(runner.folder, [], Config("", {}), tests, [])]
    places = pytest_config.places(survey.files)
    owners: dict[str, list[str]] = {}
    for path in survey.test_files:
        place = [each for each in places if within(path, [each.folder or "."])][-1]
        shared = place.config.path and not Path(place.folder, "manage.py").exists()
        owners.setdefault(place.config.folder if shared else place.folder, []).append(path)
    found = []
    for folder, tests in sorted(owners.items()) or [("", [])]:
        # Settings that lie among the tests are found only if their folder is an argument.
        paths = [folder] * (posixpath.basename(folder) in TEST_ROOTS)
        inner = [other for other in owners if other != folder and within(other, [folder or "."])]
        settings = pytest_config.start_in(folder).config
        found.append(
            Start(posixpath.dirname(folder) if paths else folder, paths, settings, tests, inner)
        )
    return found
