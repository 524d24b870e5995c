"""How much of the project's tests a run has seen.

A run can be narrowed in more ways than anyone could list. So it is not asked how it was started:
what it collected, selected and finished is compared with what a plain `pytest` would.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ..policy.files import within
from ..report.run_log import RunLog
from .markers import MarkedTests

if TYPE_CHECKING:
    from .configured_filters import PlainRun
    from .members import Members

TEST_FILE = re.compile(r"(^|/)(test_[^/]*|[^/]*_test)\.py$")
# With one of these overridden, a file that was collected may not have given all its tests.
COLLECTING = ("python_files", "python_classes", "python_functions", "testpaths", "norecursedirs")


class CollectedFiles:
    """The plugin that notes the files that pytest has collected as a whole."""

    def __init__(self) -> None:
        self._started: dict[str, Path] = {}
        self._collected: set[Path] = set()

    def pytest_collectstart(self, collector: pytest.Collector) -> None:
        if isinstance(collector, pytest.File):
            self._started[collector.nodeid] = collector.path

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        # A file from which only `file::name` was asked for gets no report.
        if report.nodeid in self._started:
            self._collected.add(self._started[report.nodeid])


class RunScope(CollectedFiles):
    def __init__(self, config: pytest.Config, marks: MarkedTests, run_log: RunLog) -> None:
        super().__init__()
        self.config = config
        self.marks = marks
        self.policy = marks.policy
        self.run_log = run_log
        self._plain: PlainRun | None = None

    @cached_property
    def members(self) -> Members:
        from .members import Members

        return Members(self.config, self.marks, self._collected)

    def plain(self) -> PlainRun:
        from .configured_filters import PlainRun

        self._plain = self._plain or PlainRun(self.config, self.policy)
        return self._plain

    def seen(self) -> set[str]:
        """The files whose every test is known."""
        if self.config.getoption("lf", False) or self._collects_otherwise():
            return set()
        return set(map(self.policy.relative, self._collected)) - self.marks.unread.keys()

    def _collects_otherwise(self) -> bool:
        overridden = set(self.config.getoption("override_ini", None) or ())
        overridden -= set(self.plain().addopts.override_ini)
        return any(setting.startswith(COLLECTING) for setting in overridden)

    def _has_the_settings_for(self, folder: str) -> bool:
        """Another ini file's `testpaths` do not tell what the project leaves out on purpose."""
        own = (self.policy.root / folder).resolve().is_relative_to(self.config.rootpath.resolve())
        return own and not (self.config.getoption("inifilename") or self._collects_otherwise())

    def named_as_tests(self, folder: str) -> set[str]:
        """The files in a folder that look like tests, whatever the configuration leaves out."""
        return {
            self.policy.relative(path)
            for path in (self.policy.root / folder).rglob("*.py")
            if TEST_FILE.search(path.name) or self.plain().is_test_file(path)
        }

    def missed(self, folder: str = ".", but: Sequence[str] = ()) -> list[str]:
        """The test files that a plain run collects, and this one did not, or only in part.

        One that skips itself as a whole is not among them, but in `marks.unread`.
        """
        seen, unread = self.seen(), [*self.marks.unread, *but]
        files = {*self._test_files(self.policy.root), *map(self.policy.relative, self._collected)}
        for root in self.policy.tables.project.tests:
            if root not in self.policy.absent and not self._has_the_settings_for(root):
                files |= self.named_as_tests(root)
        return sorted(p for p in files - seen if within(p, [folder]) and not within(p, unread))

    def _test_files(self, folder: Path) -> Iterator[str]:
        plain = self.plain()
        for here, folders, files in os.walk(folder):
            folders[:] = [n for n in folders if n != "__pycache__" and plain.enters(Path(here, n))]
            for path in (Path(here, name) for name in files if name.endswith(".py")):
                # pytest's own verdict is quicker, and stands for most files.
                if path in self._collected or (plain.is_test_file(path) and plain.enters(path)):
                    yield self.policy.relative(path)

    def left_out(self, session: pytest.Session, folder: str = ".", but: Sequence[str] = ()) -> str:
        """Something that a plain run would run in a folder and this one won't, or nothing."""
        broken = [path for path, report in self.marks.unread.items() if report.failed]
        for path in self.missed(folder, but) + [path for path in broken if within(path, [folder])]:
            return f"{path} was not collected"
        selected, plain = set(session.items), self.plain()
        for item, marker_set in self.marks.with_marker_sets():
            if item not in selected and plain.selects(item, marker_set):
                path = self.policy.relative(item.path)
                if within(path, [folder]) and not within(path, but):
                    return f"{path}::{item.name} was not selected"
        return ""


class Completion:
    """Whether the selected tests all ran. Registered only in a run that may remove something."""

    def __init__(self, run_log: RunLog) -> None:
        self.facts = run_log.facts
        self._finished: set[str] = set()

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self.facts.to_run = len({item.nodeid for item in session.items})

    def pytest_runtest_logfinish(self, nodeid: str) -> None:
        self._finished.add(nodeid)

    def cut_short(self, session: pytest.Session) -> str:
        unrun = self.facts.to_run is None or self.facts.to_run > len(self._finished)
        if unrun or session.config.getoption("setuponly", False):
            return "not every selected test ran"
        if session.config.pluginmanager.has_plugin("TestmonSelect"):
            return "pytest-testmon chose the tests"
        return ""
