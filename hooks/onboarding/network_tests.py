"""The markers, tags, folders and tests of one start that need the network or keys."""

import posixpath
import re
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path

from hooks.repository import pytest_config
from pytest_teststrata.analysis.network_needs import NetworkNeeds
from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.names import is_online

from .planned_runs import Start
from .survey import Survey


def _signs(survey: Survey, start: Start) -> NetworkNeeds:
    key = tuple(start.tests)
    if key not in survey.online:
        declared = survey.markers | start.settings.markers()
        survey.online[key] = NetworkNeeds(survey.files, start.tests, declared, pytest_config.read)
    return survey.online[key]


def code_of(survey: Survey, start: Start) -> str:
    """The text of its tests and of the conftest.py files."""
    conftests = [path for path in survey.files if posixpath.basename(path) == "conftest.py"]
    above = [
        p for p in conftests if any(within(t, [posixpath.dirname(p) or "."]) for t in start.tests)
    ]
    return "\n".join(map(pytest_config.read, [*start.tests, *above]))


def markers(survey: Survey, start: Start) -> list[str]:
    used = re.findall(r"\bmark\.(\w+)", code_of(survey, start))
    names = {*used, *start.settings.markers(), *survey.markers}
    return sorted(filter(_signs(survey, start).is_marker, names))


def tags(survey: Survey, start: Start) -> list[str]:
    """Django's, which pytest-django turns into markers."""
    used = " ".join(re.findall(r"@(?:\w+\.)*tag\((.*)\)", code_of(survey, start)))
    return sorted(filter(is_online, set(re.findall(r"\w+", used))))


def paths(survey: Survey, start: Start) -> list[str]:
    return sorted(set(map(_signs(survey, start).place_of, start.tests)) - {""})


def keyed(survey: Survey, start: Start) -> list[str]:
    """The files, classes and tests that are skipped without a key, the widest of each."""
    found = set()
    for path, tests in _signs(survey, start).keyed.tests.items():
        free = [f"{path}::{name}::" for name, needs_key in tests.items() if not needs_key]
        for name in filter(tests.get, tests):
            wider = accumulate([path, *name.split("::")], "{}::{}".format)
            found.add(next(w for w in wider if not any(f.startswith(f"{w}::") for f in free)))
    return sorted(found)


def ignoring(unwanted: list[str], start: Start, folder: str, given: Iterable[str]) -> list[str]:
    """The options by which a pytest in that folder leaves out these paths."""
    words = [f"--ignore={posixpath.relpath(path, folder or '.')}" for path in unwanted]
    # pytest ignores no path that it is told to start at.
    named = {
        part for word in [*start.settings.words("testpaths"), *given] for part in word.split("/")
    }
    for path in unwanted:
        if posixpath.basename(path) in named:
            words.append(deselecting(path, start, start.folder))
    return words


def deselecting(place: str, start: Start, otherwise: str) -> str:
    """An id counts from the folder of pytest's settings or, without any, from `otherwise`."""
    root = start.settings.folder if start.settings.path else otherwise
    return f"--deselect={posixpath.relpath(place, root or '.')}{'/' * Path(place).is_dir()}"
