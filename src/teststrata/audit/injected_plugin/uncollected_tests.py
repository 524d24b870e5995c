"""Finds the tests that a plain run or a CI job collects, and this start of pytest did not."""

from __future__ import annotations

from collections.abc import Generator
from fnmatch import fnmatch
from pathlib import Path

import pytest

from pytest_teststrata.analysis.project import Project
from pytest_teststrata.ci import Call, Invocation, Reach, Selector
from pytest_teststrata.policy.files import within
from pytest_teststrata.run.configured_filters import options_in
from pytest_teststrata.run.markers import MarkedTests

from .exchange import Start

PATTERNS = ("python_files", "python_classes", "python_functions")


class UncollectedTests:
    def __init__(self, config: pytest.Config, marks: MarkedTests, folder: Path) -> None:
        self.config = config
        self.marks = marks
        self.folder = folder
        self._files: dict[str, Path] = {}
        self._reported: set[Path] = set()
        self._ignored: set[Path] = set()

    def pytest_collectstart(self, collector: pytest.Collector) -> None:
        if isinstance(collector, pytest.File):
            self._files[collector.nodeid] = collector.path

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        # A file from which only `file::name` was asked for gets no report.
        if report.nodeid in self._files:
            self._reported.add(self._files[report.nodeid])

    @pytest.hookimpl(wrapper=True)
    def pytest_ignore_collect(self, collection_path: Path) -> Generator[None, object, object]:
        if ignored := (yield):
            self._ignored.add(collection_path)
        return ignored

    def seen(self) -> set[str]:
        """The files whose every test is known."""
        if self.config.getoption("lf", False):
            return set()
        return set(map(self.marks.policy.relative, self._reported))

    def starts(self, project: Project, reach: Reach) -> tuple[bool, list[Start]]:
        """Whether this start has all of a plain run, and where others must begin for the rest."""
        root, seen = project.policy.root, self.seen()
        rest = (p for p in project.files if p.endswith(".py") and p not in seen)
        files = [root / path for path in rest if not within(path, self.marks.unread)]
        files = self._not_forbidden([file for file in files if file.is_relative_to(self.folder)])
        plain = Selector(self.config, self.marks, Call(()), self.folder)
        further = []
        for selector in [plain, *(each for each, _ in reach.distinct)]:
            found = {file: self._start_for(file, selector, plain) for file in files}
            files = [file for file in files if not found[file]]
            places = {place for place in found.values() if place}
            further.append(self._start(selector.asked, places) if selector.asked else Start(()))
        return not further[0].paths, [start for start in further if start.paths]

    def _start(self, told: Invocation, places: set[Path]) -> Start:
        """With the names by which the job knows a test, where they are not this start's."""
        settings = {
            name: getattr(told, name)
            for name in PATTERNS
            if set(getattr(told, name)) - set(self.config.getini(name))
        }
        options: dict[str, object] = {}
        if told.doctest_modules and not self.config.getoption("doctestmodules", False):
            options["doctestmodules"] = True
        if set(told.doctest_globs) - set(self.config.getoption("doctestglob", ()) or ["test*.txt"]):
            options["doctestglob"] = told.doctest_globs
        if options or settings.keys() - {"python_files"}:  # it finds more in files that are known
            own = [self.folder if path in self.folder.parents else path for path, _ in told.starts]
            places = {p for p in self._not_forbidden(own) if p.is_relative_to(self.folder)}
        if options or settings:  # what the job keeps from being imported
            options["ignore"] = tuple(path for path, _ in told.ignore)
            options["ignore_glob"] = tuple(pattern for pattern, _ in told.ignore_glob)
        paths = tuple(sorted(map(str, places)))
        return Start(paths, tuple(settings.items()), tuple(options.items()))

    def _not_forbidden(self, files: list[Path]) -> list[Path]:
        """What COMMAND ignores is never imported."""
        typed = options_in(list(self.config.invocation_params.args))
        here = self.config.invocation_params.dir
        folders = [(here / path).resolve() for path in typed.ignore]
        patterns = [
            str(here / pattern) + end for pattern in typed.ignore_glob for end in ("", "/*")
        ]
        return [
            file
            for file in files
            if not any(map(file.is_relative_to, folders))
            if not any(fnmatch(str(file), pattern) for pattern in patterns)
        ]

    def _start_for(self, file: Path, selector: Selector, plain: Selector) -> Path | None:
        if not selector.collects(file):
            return None
        starts = [start for start in selector.starts if file.is_relative_to(start)]
        start = max([*starts, self.folder], key=lambda path: len(path.parts))
        for place in (file, *file.parents):
            if place == start:
                break
            if place in self._ignored:  # by a conftest.py, or else by options that the job lacks
                return None if plain.collects(file) else place
        return start
