"""Compares results with golden files, and writes and removes those under --update-golden."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import pytest

from ..policy.files import InputError, write_text
from ..report.findings import Finding
from ..rules.registry import rule
from ..run.run_scope import RunScope
from . import findings, places, queries, records
from .inventory import Inventory
from .leeway import Leeway
from .places import Place
from .records import Record
from .values import Unrecordable

SCORES = frozenset({"score", "similarity", "distance", "relevance", "confidence"})


class Store:
    def __init__(
        self,
        run_scope: RunScope,
        folder: str,
        updating: bool,
        unguarded: Callable[[], AbstractContextManager[object]],
        on_comparison: Callable[[pytest.Item], None],
    ) -> None:
        self.run_scope = run_scope
        self.run_log = run_scope.run_log
        self.judge = run_scope.run_log.judge
        self.relative = run_scope.policy.relative
        self.updating = updating
        self.inventory = Inventory(run_scope, folder)
        self._unguarded = unguarded
        self._on_comparison = on_comparison
        self._compared: dict[pytest.Item, set[Place]] = {}
        self._open: dict[pytest.Item, list[Path]] = {}  # files that a test may have ceased to use
        self._passed: pytest.Item | None = None

    # --- Comparing

    def begin(self, item: pytest.Item) -> None:
        """A test gets the fixture. If it is run again, its earlier calls no longer count."""
        self._compared[item] = set()

    def query_of(self, item: pytest.Item) -> queries.Query | None:
        """None unless a file drives the test."""
        if not (path := queries.driving_file(item)):
            return None
        try:
            with self._unguarded():
                return queries.query_in(path)
        except InputError as error:
            finding = findings.edited(self.relative(path), error)
        self.run_log.fail(item, finding)
        # The rule is off or only warns, and yet the test has nothing to run on.
        pytest.fail(f"{finding.path} {finding.message}", pytrace=False)

    def match(
        self, item: pytest.Item, value: object, name: str | None, category: str, *options: Any
    ) -> None:
        __tracebackhide__ = True
        try:
            leeway = Leeway(*options)
            actual = leeway.record_of(value, category)
        except Unrecordable as error:
            raise TypeError(f"golden.match: {error}") from None
        if self.updating and leeway.doubt:
            self.run_log.say(f"{self.judge.subject(item)}: {leeway.doubt}")
        with self._unguarded():
            self._compare(item, places.of_match(item, name), actual, leeway)

    def check(
        self,
        item: pytest.Item,
        query: str,
        description: str,
        nodes: Iterable[Mapping[str, object]],
        category: str,
    ) -> None:
        __tracebackhide__ = True
        actual = records.ranking_of(query, description, map(_node, nodes), category)
        with self._unguarded():
            self._refuse_scores(item, actual)
            self._compare(item, places.of_check(item), actual, Leeway())

    @rule(
        "golden-score",
        fix="record what identifies each result; for amounts, use `golden.match(value)`",
        scope="run",
        needs=["golden-results"],
        quotes="result",
    )
    def _refuse_scores(self, item: pytest.Item, ranking: Record) -> None:
        """The nodes of `golden.check` hold a float, or a key such as `score` or `distance`.

        Scores change while the ranking does not.

        Given:
            # tests/policy.toml
            [golden]
            path = "tests/unit"

        Bad:
            def test_search(golden):
                nodes = [{"title": "Rye", "score": 0.93}]
                golden.check(query="rye", description="By title.", nodes=nodes)

        Good:
            def test_search(golden):
                nodes = [{"title": "Rye"}]
                golden.check(query="rye", description="By title.", nodes=nodes)
            $ pytest --update-golden
        """
        if score := _score_in(ranking.value["expected_nodes"]):
            message = f"records a score: {score}"
            self.run_log.fail(item, self.judge.about(item, "golden-score", message))

    def _compare(self, item: pytest.Item, place: Place, actual: Record, leeway: Leeway) -> None:
        self._on_comparison(item)
        if place in self._compared[item]:
            self.run_log.fail(item, findings.clash(self.judge, item, place))
            return  # the rule is waived or only warns, and the file stays the first call's
        self._compared[item].add(place)
        for rival in self.inventory.rivals(item, place)[:1]:
            self.run_log.fail(item, findings.clash(self.judge, item, place, rival))
        path = place.json.with_suffix(actual.suffix)
        # A match that was text may have become data, or the other way round.
        former = [other for other in place.paths if other != path and records.is_golden(other)]
        stored = former[0] if former and not path.exists() else path
        expected = self._load(place, stored)
        finding, outdated = expected if isinstance(expected, Finding) else None, True
        if isinstance(expected, Record):
            wanted, actual = leeway.comparable(expected, actual)
            same = wanted.checksum == actual.checksum
            finding = None if same else findings.mismatch(self.relative(stored), wanted, actual)
            outdated = expected.checksum != actual.checksum  # also if it holds an excluded field
        if self.updating:
            if outdated:
                self._write(path, actual)
            for other in former:
                self._delete(other)
        elif finding:
            self.run_log.fail(item, finding)
        else:
            self._note(former, "unused")

    def _load(self, place: Place, path: Path) -> Record | Finding:
        if not path.exists():
            return findings.missing(self.judge, place, path)
        try:
            return records.load(path)
        except InputError as error:
            if queries.is_unanswered(path):
                return findings.unanswered(self.relative(path))
            return findings.edited(self.relative(path), error)

    def _write(self, path: Path, actual: Record) -> None:
        try:
            path.parent.mkdir(exist_ok=True)
            write_text(path, records.dump(actual))
        except OSError as error:
            cause = error.strerror
        else:
            return self.run_log.say(f"Wrote {self.relative(path)}")
        pytest.fail(f"{self.relative(path)} can't be written: {cause}", pytrace=False)

    # --- Unused files. Each process notes them in the run's facts, and the main one acts on those.

    def note_unused(self, session: pytest.Session) -> None:
        """Note what the collection shows, and watch the tests that must run to show more."""
        inventory = self.inventory
        self._note(inventory.in_state("unused"), "unused")
        self._note(inventory.in_state("doubtful"), "doubtful")
        for path in inventory.in_state("open"):
            self._open.setdefault(inventory.users_of(path)[0], []).append(path)
        if self._open:  # no other run pays for the hook
            session.config.pluginmanager.register(self)
        if self.run_log.facts.golden or any(map(records.in_match_folder, inventory.files)):
            self.run_log.facts.golden_partial = self.run_scope.left_out(session, inventory.folder)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        """Only a test that ran to its end shows which of its computed names are gone."""
        report = yield
        if not report.passed:
            self._open.pop(item, None)
        elif report.when == "call":
            self._passed = item
        elif report.when == "teardown" and item is self._passed and item in self._open:
            used = {place.json.stem.lower() for place in self._compared.get(item, ())}
            gone = [path for path in self._open.pop(item) if path.stem.lower() not in used]
            calls = self.inventory.calls_of(item)
            self._note(gone, "doubtful" if calls.passed_on or calls.varies else "unused")
        return report

    def _note(self, paths: Iterable[Path], state: str) -> None:
        self.run_log.facts.golden.update({self.relative(path): state for path in paths})

    def _noted(self, state: str) -> list[str]:
        return sorted(path for path, noted in self.run_log.facts.golden.items() if noted == state)

    def report_unused(self) -> None:
        for shown in self._noted("unused"):
            self.judge.add(findings.unused(shown))

    def remove_unused(self, partial: str) -> None:
        """`partial` says why the run is not whole. A waived or an edited file stays."""
        if partial:
            if self._noted("unused"):
                self.run_log.say(f"Only a whole run removes unused golden files, and {partial}.")
            return
        for shown in self._noted("unused"):
            path, finding = self.run_scope.policy.root / shown, findings.unused(shown)
            if self.judge.level(finding) and records.is_intact(path):
                self._delete(path)
            else:
                self.judge.add(finding)
        for shown in self._noted("doubtful"):
            self.run_log.say(f"Kept {shown}: its test may use it elsewhere. If not, delete it.")

    def _delete(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        if records.in_match_folder(path):
            with suppress(OSError):  # it holds more
                path.parent.rmdir()
        self.run_log.say(f"Removed {self.relative(path)}, which no test uses")


def _node(node: Mapping[str, object]) -> dict[str, object]:
    try:
        return dict(node)
    except (TypeError, ValueError):
        message = f"a golden node is a mapping, such as dict(name=...), not {node!r}"
    pytest.fail(message, pytrace=False)


def _score_in(value: object) -> str | None:
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, dict):
        named = next((key for key in value if SCORES & set(key.lower().split("_"))), None)
        return named or _score_in(list(value.values()))
    return next(filter(None, map(_score_in, value)), None) if isinstance(value, list) else None
