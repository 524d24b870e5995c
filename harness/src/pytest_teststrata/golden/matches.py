"""Compares what `golden.match` is given, and follows which files each test has used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path

import pytest

from ..policy.files import InputError, write_text
from ..report.findings import Finding
from ..run.run_scope import RunScope
from .calls import Reader
from .files import own_name
from .places import Places, paths_of
from .records import Record, difference, dump, is_record, load


class Matches:
    def __init__(self, extent: RunScope, folder: str) -> None:
        self.extent = extent
        self.folder = folder
        self.outcomes = extent.outcomes
        self.judge = extent.outcomes.judge
        self.relative = extent.policy.relative
        self.update = extent.config.option.strata_update_golden
        self.reader = Reader()
        self.places: Places | None = None
        self.unused: list[str] = []
        self.doubtful: list[str] = []
        self._sharers: dict[str, dict[object, pytest.Item]] = {}  # by `Places.key`
        self._open: dict[str, list[Path]] = {}  # likewise
        self._used: set[str] = set()
        self._passed: pytest.Item | None = None

    def survey(self, users: list[pytest.Item]) -> None:
        """Once the tests are collected. `users` are those that have the fixture."""
        places = self.places = Places(self.extent, self.folder, self.reader)
        self._open = {}
        for item in users:
            self._sharers.setdefault(places.key(item), {}).setdefault(own_name(item), item)
        states = dict(places.spare())
        self.unused = [self.relative(path) for path in states if states[path] == "unused"]
        self.doubtful = [self.relative(path) for path in states if states[path] == "doubtful"]
        for key, paths in places.files.items():
            if undecided := [path for path in paths if states.get(path) == "open"]:
                self._open[key] = undecided
        plugins = self.extent.config.pluginmanager
        if self._open and not plugins.is_registered(self):  # no other run pays for the hook
            plugins.register(self)

    def has_files(self) -> bool:
        return bool(self.places and self.places.files)

    def files_of(self, item: pytest.Item) -> list[Path]:
        return self.places.files.get(self.places.key(item), []) if self.places else []

    def only_matches(self, item: pytest.Item) -> bool:
        """Whether a test shows signs of `golden.match`, and none of `golden.check`."""
        calls = self.reader.calls_of(item)
        return not calls.checks and (calls.matches or bool(self.files_of(item)))

    # --- While tests run

    def compare(self, item: pytest.Item, name: str | None, actual: Record, again: bool) -> None:
        paths = paths_of(item, name)
        path = paths[actual.suffix]
        self._used.add(self.relative(path.with_suffix("")).lower())
        if clash := self._twice(item, name) if again else self._shared(item):
            self.outcomes.fail(item, clash)
            if again:  # the rule is waived or only warns, and the file stays the first call's
                return
        others = [other for other in paths.values() if other != path and is_record(other)]
        finding = self._difference(path if path.exists() or not others else others[0], actual)
        if self.update:
            if finding:
                self._write(path, actual)
            for other in others:
                other.unlink(missing_ok=True)
                self.outcomes.say(f"Removed {self.relative(other)}, which no test uses")
        elif finding:
            self.outcomes.fail(item, finding)
        else:
            self.outcomes.facts.golden.update({self.relative(p): "unused" for p in others})

    def _write(self, path: Path, actual: Record) -> None:
        try:
            path.parent.mkdir(exist_ok=True)
            write_text(path, dump(actual))
        except OSError as error:
            cause = error.strerror
        else:
            return self.outcomes.say(f"Wrote {self.relative(path)}")
        pytest.fail(f"{self.relative(path)} can't be written: {cause}", pytrace=False)

    def _twice(self, item: pytest.Item, name: str | None) -> Finding:
        how = "without a name" if name is None else f"with the name {name!r}"
        message = f'calls golden.match twice {how}: give each call its own, as in name="total"'
        return self.judge.about(item, "golden-clash", message)

    def _shared(self, item: pytest.Item) -> Finding | None:
        sharers = self._sharers.get(self.places.key(item), {}) if self.places else {}
        for name in sharers.keys() - {own_name(item)}:
            return self.judge.about(item, "golden-clash", f"shares its golden files with {name}")
        return None

    def _difference(self, path: Path, actual: Record) -> Finding | None:
        if not path.exists():
            return self._missing(path, "this golden file does not exist")
        try:
            expected = load(path)
        except InputError as error:
            return Finding("golden-edited", self.relative(path), error.line, error.cause)
        if expected.checksum == actual.checksum:
            return None
        diff = difference(expected, actual)
        return Finding("golden-mismatch", self.relative(path), 1, "the result changed", detail=diff)

    def _missing(self, path: Path, message: str) -> Finding:
        subject = self.relative(path.with_suffix(""))  # only a run can tell the suffix
        return self.judge.missing_golden(self.relative(path), message, subject)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        """Only a test that ran to its end shows which of its computed names are gone."""
        report = yield
        key = self.places.key(item) if self.places else ""
        if not report.passed:
            self._open.pop(key, None)
        elif report.when == "call":
            self._passed = item
        elif report.when == "teardown" and item is self._passed:
            calls = self.reader.calls_of(item)
            state = "doubtful" if calls.passed_on or calls.varies else "unused"
            for path in self._open.pop(key, ()):
                if self.relative(path.with_suffix("")).lower() not in self._used:
                    self.outcomes.facts.golden[self.relative(path)] = state
        return report

    def left_over(self, state: str) -> list[str]:
        """What the tests that ran, in any process, have shown to be `unused` or `doubtful`."""
        return sorted(path for path, each in self.outcomes.facts.golden.items() if each == state)

    # --- What --check-policy can tell

    def findings(self) -> Iterator[Finding]:
        for first, *others in map(dict.values, self._sharers.values()):
            if others and self.only_matches(others[0]) and (clash := self._shared(others[0])):
                yield clash
            yield from self._of_calls(first)
        for path in self._in_use():
            try:
                load(path)
            except InputError as error:
                yield Finding("golden-edited", self.relative(path), error.line, error.cause)

    def _of_calls(self, item: pytest.Item) -> Iterator[Finding]:
        runs = self.extent.marks.marker_set(item).marks.isdisjoint({"skip", "skipif", "xfail"})
        for name, count in Counter(self.reader.calls_of(item).certain).items():
            if count > 1:
                yield self._twice(item, name)
            paths = paths_of(item, name)
            present = [path for path in paths.values() if path.exists()]
            if runs and not present:
                yield self._missing(paths[".json"], "this golden file does not exist, nor its .txt")
            elif present and not any(map(is_record, present)):
                yield Finding("golden-edited", self.relative(present[0]), 1, "has lost its header")

    def _in_use(self) -> list[Path]:
        groups = self.places.files.values() if self.places else ()
        return [
            path for paths in groups for path in paths if self.relative(path) not in self.unused
        ]

    def categories(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for path in self._in_use():
            with suppress(InputError):
                counts[load(path).category] += 1
        return counts
