"""Finds the tests that need the network or keys, and the options that leave them out."""

import posixpath
import re
from collections.abc import Iterable
from functools import cache
from itertools import accumulate
from pathlib import Path

from hooks.repository.folders import conftests_of, seen_from
from hooks.repository.reading import read
from pytest_teststrata.analysis.network_needs import NetworkNeeds
from pytest_teststrata.policy.names import is_online

from .planned_runs import PlannedRun
from .survey import Survey


class NetworkTests:
    """The signs of such tests among those of one run."""

    def __init__(self, survey: Survey, run: PlannedRun) -> None:
        self._run = run
        self._declared = survey.markers | run.settings.markers()
        self._needs = _needs(survey, tuple(run.tests), tuple(self._declared.items()))
        self.code = "\n".join(map(read, [*run.tests, *conftests_of(run.tests, survey.files)]))

    def markers(self) -> list[str]:
        names = {*re.findall(r"\bmark\.(\w+)", self.code), *self._declared}
        return sorted(filter(self._needs.is_marker, names))

    def django_tags(self) -> list[str]:
        """pytest-django turns these into markers."""
        used = " ".join(re.findall(r"@(?:\w+\.)*tag\((.*)\)", self.code))
        return sorted(filter(is_online, set(re.findall(r"\w+", used))))

    def paths(self) -> list[str]:
        """The folders and files whose name says so."""
        return sorted(set(map(self._needs.place_of, self._run.tests)) - {""})

    def skipped_without_a_key(self) -> list[str]:
        """Their ids. A whole class or file is named if all of its tests are skipped."""
        found = set()
        for path, tests in self._needs.keyed.tests.items():
            free = [f"{path}::{name}::" for name, needs_key in tests.items() if not needs_key]
            for name in filter(tests.get, tests):
                wider = accumulate([path, *name.split("::")], "{}::{}".format)
                found.add(next(w for w in wider if not any(f.startswith(f"{w}::") for f in free)))
        return sorted(found)


@cache
def _needs(
    survey: Survey, tests: tuple[str, ...], markers: tuple[tuple[str, str], ...]
) -> NetworkNeeds:
    """Cached, since it parses every test file, and the advice and the workflow both ask."""
    return NetworkNeeds(survey.files, list(tests), dict(markers), read)


def ignoring(unwanted: list[str], run: PlannedRun, folder: str, given: Iterable[str]) -> list[str]:
    """The options by which a pytest in that folder, given those arguments, skips these paths."""
    words = [f"--ignore={seen_from(folder, path)}" for path in unwanted]
    # pytest ignores no path that it is told to start at.
    named = {
        part for word in [*run.settings.words("testpaths"), *given] for part in word.split("/")
    }
    for path in unwanted:
        if posixpath.basename(path) in named:
            words.append(deselecting(path, run, run.folder))
    return words


def deselecting(test_id: str, run: PlannedRun, rootdir: str) -> str:
    """The option that leaves out an id. `rootdir` counts only if pytest has no settings file."""
    root = run.settings.folder if run.settings.path else rootdir
    return f"--deselect={seen_from(root, test_id)}{'/' if Path(test_id).is_dir() else ''}"
