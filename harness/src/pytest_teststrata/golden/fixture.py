"""Golden files: results that are written by the tests and reviewed as a diff."""

from __future__ import annotations

import difflib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytest

from ..guard.isolation import Isolation
from ..policy.files import InputError, within, write_text
from ..policy.tables import Golden as GoldenTable
from ..report.findings import Finding
from ..run.run_scope import Completion, RunScope
from .files import checksum, file_of, read, unused_files, users_of_files
from .matches import Matches
from .places import FOLDER
from .queries import MARKER, Query, driving_file, is_unanswered, parametrize, query_in
from .records import load, record_of
from .required import Required
from .values import Unrecordable

SCORES = frozenset({"score", "similarity", "distance", "relevance", "confidence"})


class Golden:
    """The `golden` fixture."""

    def __init__(self, files: GoldenFiles, item: pytest.Item) -> None:
        self._files = files
        self._item = item
        self._used = False
        self._names: set[str | None] = set()

    @property
    def query(self) -> str:
        """That of the file which drives this test; see the marker `golden_files`."""
        __tracebackhide__ = True
        if not (given := self._files.query_of(self._item)):
            raise TypeError(f'golden.query needs a marker such as {MARKER}("queries/*.json")')
        return given.query

    def match(self, value: object, name: str | None = None, *, category: str = "") -> None:
        """Compare text, or any value that is made of data, with its golden file.

        Several in one test each need a `name`. `category` counts towards [golden.minimum].
        """
        __tracebackhide__ = True
        if not (isinstance(name, str | None) and isinstance(category, str)):
            raise TypeError("golden.match takes text as its name and its category")
        try:
            actual = record_of(value, category)
        except Unrecordable as error:
            raise TypeError(f"golden.match: {error}") from None
        again = name in self._names
        self._names.add(name)
        self._files.compared.add(self._item)
        with self._files.guard.paused():
            self._files.matches.compare(self._item, name, actual, again)

    def check(
        self,
        *,
        query: str | None = None,
        description: str | None = None,
        nodes: Iterable[Mapping[str, object]],
        category: str = "",
    ) -> None:
        """Compare the results of a query, in order, with this test's golden file.

        A test that a file drives gives only `nodes`.
        """
        __tracebackhide__ = True
        if given := self._files.query_of(self._item):
            if query not in (None, given.query) or description is not None or category:
                raise TypeError("golden.check takes only `nodes` in a test that a file drives")
            query, description, category = given
        elif query is None or description is None:
            raise TypeError(f"golden.check needs `query` and `description`, or the marker {MARKER}")
        actual = {
            "format": 1,
            "category": category,
            "description": description,
            "query": query,
            "expected_order": "strict",
            "expected_nodes": json.loads(json.dumps(list(map(_node, nodes)), default=_no)),
        }
        again, self._used = self._used, True
        self._files.compared.add(self._item)
        with self._files.guard.paused():
            self._files.compare(self._item, actual, again)


class GoldenFiles:
    """The plugin, registered when the policy has a [golden] table."""

    def __init__(
        self, table: GoldenTable, extent: RunScope, finish: Completion, guard: Isolation
    ) -> None:
        self.table = table
        self.extent = extent
        self.finish = finish
        self.marks = extent.marks
        self.guard = guard
        self.outcomes = guard.outcomes
        self.policy = extent.policy
        self.update = extent.config.option.strata_update_golden
        self.matches = Matches(extent, table.path)
        self._users: dict[str, list[pytest.Item]] = {}  # by the file of `golden.check`
        self._checkers: dict[str, list[pytest.Item]] = {}  # without those that only match
        self.compared: set[pytest.Item] = set()

    def configure(self, config: pytest.Config) -> None:
        line = f"{MARKER}(*patterns): run once for each of these golden files, on its query"
        config.addinivalue_line("markers", line)
        if any(layer.require_golden for layer in self.policy.tables.layers.values()):
            config.pluginmanager.register(Required(self.outcomes, self.compared))

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        parametrize(metafunc)

    @pytest.fixture
    def golden(self, request: pytest.FixtureRequest) -> Golden:
        """Compares results with the golden file that is named after the test."""
        if not within(self.policy.relative(request.node.path), [self.table.path]):
            advice = "move this one there, or widen `path` under [golden] in the policy"
            pytest.fail(f"golden tests belong in {self.table.path}: {advice}", pytrace=False)
        return Golden(self, request.node)

    def query_of(self, item: pytest.Item) -> Query | None:
        """None unless a file drives the test."""
        if not (path := driving_file(item)):
            return None
        try:
            with self.guard.paused():
                return query_in(path)
        except InputError as error:
            finding = Finding("golden-edited", self.policy.relative(path), error.line, error.cause)
        self.outcomes.fail(item, finding)
        # The rule is off or only warns, and yet the test has nothing to run on.
        pytest.fail(f"{finding.path} {finding.message}", pytrace=False)

    def compare(self, item: pytest.Item, actual: dict[str, Any], again: bool) -> None:
        path, judge = file_of(item), self.outcomes.judge
        shown = self.policy.relative(path)
        if again or len(self._checkers.get(shown.lower(), ())) > 1:
            self.outcomes.fail(item, judge.about(item, "golden-clash", f"shares {shown}"))
        if score := _score_in(actual["expected_nodes"]):
            self.outcomes.fail(item, judge.about(item, "golden-score", f"records a score: {score}"))
        finding = self._difference(path, actual)
        if finding and self.update:
            write_text(path, _dump({**actual, "checksum": checksum(actual)}))
            self.outcomes.say(f"Wrote {shown}")
        elif finding:
            self.outcomes.fail(item, finding)

    def _difference(self, path: Path, actual: dict[str, Any]) -> Finding | None:
        shown = self.policy.relative(path)
        if not path.exists():
            return self.outcomes.judge.missing_golden(shown, "this golden file does not exist")
        try:
            expected = read(path)
        except InputError as error:
            return self._unreadable(path, error)
        if checksum(expected) == checksum(actual):
            return None
        diff = difflib.unified_diff(_rows(expected), _rows(actual), "golden", "now", lineterm="")
        return Finding("golden-mismatch", shown, 1, "the results changed", detail="\n".join(diff))

    def _unreadable(self, path: Path, error: InputError) -> Finding:
        shown = self.policy.relative(path)
        if is_unanswered(path):
            return Finding("golden-missing", shown, 1, "this query has no results yet")
        return Finding("golden-edited", shown, error.line, error.cause)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self._users = users_of_files(self.marks)
        candidates = session.items if self._users else ()
        if not (self.update or any("golden" in getattr(i, "fixturenames", ()) for i in candidates)):
            return
        unused, doubtful = self._spare()
        matters = unused or doubtful or self.matches.has_files()
        partial = self.extent.left_out(session, self.table.path) if matters else ""
        self.outcomes.facts.golden |= dict.fromkeys(doubtful, "doubtful")
        self.outcomes.facts.golden |= dict.fromkeys(unused, "unused")
        self.outcomes.facts.golden_partial = partial

    def _spare(self) -> tuple[list[str], list[str]]:
        """The files that no test can use, and those that another machine's tests might."""
        matches, users = self.matches, self._users
        matches.survey([item for items in users.values() for item in items])
        self._checkers = {
            path: checkers
            for path, items in users.items()
            if (checkers := [item for item in items if not matches.only_matches(item)])
        }
        # A test that has gone over to `golden.match` leaves its file of `golden.check` behind.
        wanted = {p for p in users if any(matches.reader.calls_of(i).passed_on for i in users[p])}
        unused, doubtful = unused_files(self.extent, self.table.path, {*wanted, *self._checkers})
        return unused + matches.unused, doubtful + matches.doubtful

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        outcomes = self.outcomes
        if outcomes.is_worker or not outcomes.ran_its_course:
            return
        unused, doubtful = self.matches.left_over("unused"), self.matches.left_over("doubtful")
        partial = outcomes.facts.golden_partial
        removing = self.update and not outcomes.checking_only
        if removing and (partial := partial or self.finish.cut_short(session)) and unused:
            outcomes.say(f"Only a whole run removes unused golden files, and {partial}.")
        for path in () if partial else unused:
            if not (removing and self._remove(path)):
                outcomes.judge.add(_about_unused(path))
        for path in doubtful if removing and not partial else ():
            what = "use it" if _is_a_match(Path(path)) else "have that case"
            outcomes.say(f"Kept {path}: its test may {what} elsewhere. If not, delete it.")

    def _remove(self, shown: str) -> bool:
        """Delete an unused file, unless it is waived or holds somebody's edit."""
        path = self.policy.root / shown
        if not self.outcomes.judge.level(_about_unused(shown)):
            return False
        try:
            (load if _is_a_match(path) else read)(path)
        except InputError:
            return False
        path.unlink()
        if _is_a_match(path):
            with suppress(OSError):  # it holds more
                path.parent.rmdir()
        self.outcomes.say(f"Removed {shown}, which no test uses")
        return True

    def findings(self) -> Iterator[Finding]:
        """What --check-policy can tell without running a test."""
        unused, _ = self._spare()
        yield from map(_about_unused, unused)
        yield from self.matches.findings()
        for item, *others in self._checkers.values():
            path = file_of(item)
            shown = self.policy.relative(path)
            if others:
                yield self.outcomes.judge.about(others[0], "golden-clash", f"shares {shown}")
            if path.exists():
                try:
                    if driving_file(item):
                        query_in(path)
                    read(path)
                except InputError as error:
                    yield self._unreadable(path, error)
            elif self.marks.marker_set(item).marks.isdisjoint({"skip", "skipif", "xfail"}):
                yield self.outcomes.judge.missing_golden(shown, "this golden file does not exist")
        categories = self._categories(unused) if self.table.minimum else Counter()
        for category, least in self.table.minimum.items():
            if categories[category] < least:
                line = self.policy.line("golden", "minimum", category)
                message = f"{category} has {categories[category]} golden files, fewer than {least}"
                where = self.policy.relative(self.policy.path)
                yield Finding("golden-minimum", where, line, message, f"golden {category}")

    def _categories(self, unused: list[str]) -> Counter[str]:
        """Of the files, and not of the tests: some of those may not have been collected here."""
        counts = self.matches.categories()
        for path in (self.policy.root / self.table.path).rglob("*.json"):
            if self.policy.relative(path) not in unused:
                with suppress(InputError):
                    counts[read(path).get("category", "")] += 1
        return counts


def _about_unused(path: str) -> Finding:
    return Finding("golden-unused", path, 1, "no test uses this file")


def _is_a_match(path: Path) -> bool:
    return path.parent.suffix == FOLDER


def _node(node: Any) -> dict[str, object]:
    try:
        return dict(node)
    except (TypeError, ValueError):
        message = f"a golden node is a mapping, such as dict(name=...), not {node!r}"
    pytest.fail(message, pytrace=False)


def _no(value: object) -> object:
    message = f"a golden node holds text and whole numbers, not {value!r}"
    raise TypeError(f"{message}; golden.match(value) records any result")


def _score_in(value: object) -> str | None:
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, dict):
        named = next((key for key in value if SCORES & set(key.lower().split("_"))), None)
        return named or _score_in(list(value.values()))
    return next(filter(None, map(_score_in, value)), None) if isinstance(value, list) else None


def _dump(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def _rows(content: Mapping[str, Any]) -> list[str]:
    """One line for each result, so that a diff shows what moved."""
    head = [f"{key}: {value}" for key, value in sorted(content.items()) if key != "expected_nodes"]
    nodes = content.get("expected_nodes", [])
    return head + [json.dumps(node, sort_keys=True, ensure_ascii=False) for node in nodes]
