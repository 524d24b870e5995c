"""Golden files: the identity and order of results, written by the tests and reviewed as a diff."""

from __future__ import annotations

import difflib
import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pytest

from ..guard.isolation import Isolation
from ..judging.findings import Finding
from ..policy.files import InputError, read_text, within, write_text
from ..policy.tables import Golden as GoldenTable
from .marks import Marks, covers

SCORES = frozenset({"score", "similarity", "distance", "relevance", "confidence"})


def checksum(content: Mapping[str, Any]) -> str:
    """A digest of the meaning alone, so that re-indenting a file is no edit."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def read(path: Path) -> dict[str, Any]:
    """A golden file's content, without its checksum; InputError if it was edited."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is not valid JSON: {error}", getattr(error, "lineno", 1)) from None
    if not isinstance(content, dict) or content.pop("checksum", None) != checksum(content):
        raise InputError(path, "was edited by hand: its checksum does not match")
    return content


def file_of(item: pytest.Item) -> Path:
    """Beside the test and named after it: `test_by_title[short]` has by_title-short.json."""
    name = re.sub(r"(^|(?<=::))test_", "", item.nodeid.partition("::")[2])
    plain = re.sub(r"::|\[", "-", name).removesuffix("]")
    safe = re.sub(r"[^A-Za-z0-9_.-]+", "_", plain)[:100]
    if safe != plain:  # two ids that differ only in what was replaced must stay apart
        safe += "-" + hashlib.sha256(name.encode()).hexdigest()[:8]
    return item.path.with_name(f"{safe}.json")


class Golden:
    """The `golden` fixture."""

    def __init__(self, files: GoldenFiles, item: pytest.Item) -> None:
        self._files = files
        self._item = item
        self._used = False

    def check(
        self,
        *,
        query: str,
        description: str,
        nodes: Iterable[Mapping[str, object]],
        category: str = "",
    ) -> None:
        """Compare the results of a query, in order, with this test's golden file."""
        actual = {
            "format": 1,
            "category": category,
            "description": description,
            "query": query,
            "expected_order": "strict",
            "expected_nodes": json.loads(json.dumps(list(map(_node, nodes)), default=_no)),
        }
        again, self._used = self._used, True
        self._files.compare(self._item, actual, again)


class GoldenFiles:
    """The plugin, registered when the policy has a [golden] table."""

    def __init__(self, table: GoldenTable, marks: Marks, guard: Isolation, update: bool) -> None:
        self.table = table
        self.marks = marks
        self.guard = guard
        self.outcomes = guard.outcomes
        self.policy = marks.policy
        self.update = update
        self._users: dict[str, list[pytest.Item]] = {}

    @pytest.fixture
    def golden(self, request: pytest.FixtureRequest) -> Golden:
        """Compares results with the golden file that is named after the test."""
        if not within(self.policy.relative(request.node.path), [self.table.path]):
            pytest.fail(f"golden tests belong in {self.table.path}", pytrace=False)
        return Golden(self, request.node)

    def compare(self, item: pytest.Item, actual: dict[str, Any], again: bool) -> None:
        path, judge = file_of(item), self.outcomes.judge
        shown = self.policy.relative(path)
        if again or len(self._users.get(shown.lower(), ())) > 1:
            self.outcomes.fail(item, judge.about(item, "golden-clash", f"shares {shown}"))
        if score := _score_in(actual["expected_nodes"]):
            self.outcomes.fail(item, judge.about(item, "golden-score", f"records a score: {score}"))
        finding = self._difference(path, actual)
        if finding and self.update:
            with self.guard.paused():
                write_text(path, _dump({**actual, "checksum": checksum(actual)}))
            self.outcomes.say(f"Wrote {shown}")
        elif finding:
            self.outcomes.fail(item, finding)

    def _difference(self, path: Path, actual: dict[str, Any]) -> Finding | None:
        shown = self.policy.relative(path)
        if not path.exists():
            return Finding("golden-missing", shown, 1, "this golden file does not exist")
        try:
            expected = read(path)
        except InputError as error:
            return Finding("golden-edited", shown, error.line, error.cause)
        if checksum(expected) == checksum(actual):
            return None
        diff = difflib.unified_diff(_rows(expected), _rows(actual), "golden", "now", lineterm="")
        return Finding("golden-mismatch", shown, 1, "the results changed", detail="\n".join(diff))

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        for item in self.marks.tests:
            if "golden" in getattr(item, "fixturenames", ()):
                # Lower case, because macOS and Windows take such names for one file.
                name = self.policy.relative(file_of(item)).lower()
                self._users.setdefault(name, []).append(item)
        candidates = session.items if self._users else ()
        selected = any("golden" in getattr(item, "fixturenames", ()) for item in candidates)
        if (selected or self.update) and covers(session.config, self.policy.root / self.table.path):
            for path in self._unused():
                if not (self.update and self._remove(path)):
                    self.outcomes.judge.add(self._about_unused(path))

    def _files(self) -> list[Path]:
        return sorted((self.policy.root / self.table.path).rglob("*.json"))

    def _unused(self) -> Iterator[Path]:
        # A module that was skipped or broken as a whole may be the user of any file beside it.
        doubtful = [p.rpartition("/")[0] if p.endswith(".py") else p for p in self.marks.unread]
        for path in self._files():
            shown = self.policy.relative(path)
            if shown.lower() not in self._users and not within(shown, doubtful):
                try:
                    if '"expected_nodes"' in read_text(path):  # else it is the tests' own data
                        yield path
                except InputError:
                    continue

    def _about_unused(self, path: Path) -> Finding:
        return Finding("golden-unused", self.policy.relative(path), 1, "no test uses this file")

    def _remove(self, path: Path) -> bool:
        """Delete an unused file, unless it is waived or holds somebody's edit."""
        if self.outcomes.checking_only or not self.outcomes.judge.level(self._about_unused(path)):
            return False
        try:
            read(path)
        except InputError:
            return not path.exists()  # another xdist worker was first
        path.unlink(missing_ok=True)
        self.outcomes.say(f"Removed {self.policy.relative(path)}, which no test uses")
        return True

    def findings(self) -> Iterator[Finding]:
        """What --check-policy can tell without running a test."""
        yield from map(self._about_unused, self._unused())
        categories: Counter[str] = Counter()
        for item, *others in self._users.values():
            path = file_of(item)
            shown = self.policy.relative(path)
            if others:
                yield self.outcomes.judge.about(others[0], "golden-clash", f"shares {shown}")
            if path.exists():
                try:
                    categories[read(path).get("category", "")] += 1
                except InputError as error:
                    yield Finding("golden-edited", shown, error.line, error.cause)
            elif self.marks.profile_of(item).marks.isdisjoint({"skip", "skipif", "xfail"}):
                yield Finding("golden-missing", shown, 1, "this golden file does not exist")
        for category, least in self.table.minimum.items():
            if categories[category] < least:
                line = self.policy.line("golden", "minimum", category)
                message = f"{category} has {categories[category]} golden files, fewer than {least}"
                where = self.policy.relative(self.policy.path)
                yield Finding("golden-minimum", where, line, message, f"golden {category}")


def _node(node: Any) -> dict[str, object]:
    try:
        return dict(node)
    except (TypeError, ValueError):
        message = f"a golden node is a mapping, such as dict(name=...), not {node!r}"
    pytest.fail(message, pytrace=False)


def _no(value: object) -> object:
    raise TypeError(f"a golden node holds text and whole numbers, not {value!r}")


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
