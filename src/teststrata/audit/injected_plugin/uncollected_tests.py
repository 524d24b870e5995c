"""Finds the tests that a plain run or a CI job collects, and this start of pytest did not."""

from __future__ import annotations

from fnmatch import fnmatch
from pathlib import Path

from pytest_teststrata.analysis.project import Project
from pytest_teststrata.ci import Call, Invocation, Reach, Selector
from pytest_teststrata.policy.files import within
from pytest_teststrata.rules.engine.excluded_files import Exclusions
from pytest_teststrata.run.configured_filters import options_in
from pytest_teststrata.run.markers import MarkedTests
from pytest_teststrata.run.run_scope import CollectedFiles

from .exchange import Start

PATTERNS = ("python_files", "python_classes", "python_functions")


class UncollectedTests(CollectedFiles):
    def __init__(self, marks: MarkedTests, exclusions: Exclusions, folder: Path) -> None:
        super().__init__()
        self.config = exclusions.config
        self.marks = marks
        self.exclusions = exclusions
        self.folder = folder

    def seen(self) -> set[str]:
        """The files whose every test is known."""
        if self.config.getoption("lf", False):
            return set()
        return set(map(self.marks.policy.relative, self._collected))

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

    def _start(self, job: Invocation, places: set[Path]) -> Start:
        """A start at those places, with the job's own settings where they differ from ours."""
        settings = {
            name: getattr(job, name)
            for name in PATTERNS
            if set(getattr(job, name)) - set(self.config.getini(name))
        }
        options: dict[str, object] = {}
        if job.doctest_modules and not self.config.getoption("doctestmodules", False):
            options["doctestmodules"] = True
        if set(job.doctest_globs) - set(self.config.getoption("doctestglob", ()) or ["test*.txt"]):
            options["doctestglob"] = job.doctest_globs
        if options or settings.keys() - {"python_files"}:  # it finds more in files that are known
            own = [self.folder if path in self.folder.parents else path for path, _ in job.starts]
            places = {p for p in self._not_forbidden(own) if p.is_relative_to(self.folder)}
        if options or settings:  # what the job keeps from being imported
            options["ignore"] = tuple(path for path, _ in job.ignore)
            options["ignore_glob"] = tuple(pattern for pattern, _ in job.ignore_glob)
        paths = tuple(sorted(map(str, places)))
        return Start(paths, tuple(settings.items()), tuple(options.items()))

    def _not_forbidden(self, files: list[Path]) -> list[Path]:
        """Without what COMMAND ignores, which must never be imported."""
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
        """The path to give pytest so that it collects the file as the selector's job does."""
        if not selector.collects(file):
            return None
        starts = [start for start in selector.starts if file.is_relative_to(start)]
        start = max([*starts, self.folder], key=lambda path: len(path.parts))
        for place in (file, *file.parents):
            if place == start:
                break
            if (
                place in self.exclusions.ignored
            ):  # by a conftest.py, or by options that the job lacks
                return None if plain.collects(file) else place
        return start
