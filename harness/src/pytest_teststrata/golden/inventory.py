"""Tells which tests use a golden file, and which files are surely nobody's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Literal

import pytest

from ..run.absent_tests import has_fixed_cases, source_of
from ..run.run_scope import RunScope
from . import places, queries, records
from .calls import Reader
from .places import Place, own_name
from .records import in_match_folder

State = Literal[
    "kept",  # a test uses it, or a module that could was not collected in full
    "open",  # only running its test can tell, since that computes the names of its matches
    "doubtful",  # no test here uses it, but one on another machine might
    "unused",
]
DEFINITION = re.compile(r"(?m)\b(?:def|class) \w+|^\s*\w+ =|\bimport .*")


class Inventory:
    """The files in the golden folder, held against the tests that were collected."""

    def __init__(self, run_scope: RunScope, folder: str) -> None:
        self.run_scope = run_scope
        self.folder = folder
        self.policy = run_scope.policy
        self.calls_of = Reader().calls_of
        self._source_of = cache(source_of)
        found = sorted((self.policy.root / folder).rglob("*"))
        self.files = [p for p in found if p.suffix == ".json" or _is_text_match(p)]
        self._keys = set(map(self._key, self.files))
        tests = (item for item in run_scope.marks.tests if _takes_golden(item))
        once: dict[object, pytest.Item] = {}
        self.tests = [i for i in tests if once.setdefault((i.path, own_name(i)), i) is i]
        self._users: dict[str, list[pytest.Item]] = {}
        for item in self.tests:
            for key in self._keys_of(item):
                self._users.setdefault(key, []).append(item)

    def _key(self, path: Path) -> str:
        """The same for all matches of a test. macOS and Windows ignore the case, and so does it."""
        if in_match_folder(path):
            path = path.parent / path.stem.partition("@")[0]
        return self.policy.relative(path).lower()

    def _keys_of(self, item: pytest.Item) -> set[str]:
        return {self._key(places.of_check(item).json), self._key(places.of_match(item).json)}

    def users_of(self, path: Path) -> list[pytest.Item]:
        """The tests that take the fixture, and whose names lead to this file."""
        return self._users.get(self._key(path), [])

    def checks(self, item: pytest.Item) -> bool:
        """Whether a test calls `golden.check`. One that shows no sign of matching is taken to."""
        calls = self.calls_of(item)
        has_matches = self._key(places.of_match(item).json) in self._keys
        return calls.checks or not (calls.matches or has_matches)

    def rivals(self, item: pytest.Item, place: Place) -> list[pytest.Item]:
        """The other tests that would write to the same files."""
        return [
            other
            for other in self.users_of(place.json)
            if (other.path, own_name(other)) != (item.path, own_name(item))
            if place.is_match or self.checks(other)
        ]

    def in_state(self, *states: State) -> list[Path]:
        return [path for path, state in self._states.items() if state in states]

    @cached_property
    def _states(self) -> dict[Path, State]:
        """Of the golden files only: the folder may also hold the tests' own data."""
        states: dict[Path, State] = {}
        for path in self.files:
            users = self.users_of(path)
            by_users = {self._state_for(item, path) for item in users} - {"unused"}
            if "kept" in by_users or (by_users and len(users) > 1):
                states[path] = "kept"
            elif records.is_golden(path) or self._is_a_stray_query(path):
                states[path] = "open" if by_users else self._state_without_a_user(path)
        return states

    def _state_for(self, user: pytest.Item, path: Path) -> State:
        calls = self.calls_of(user)
        if self._key(places.of_check(user).json) == self._key(path):
            is_used = calls.checks or calls.passed_on or queries.driving_file(user)
            return "kept" if is_used else "unused"
        if any(
            places.of_match(user, n).json.stem.lower() == path.stem.lower() for n in calls.names
        ):
            return "kept"
        return "open" if calls.passed_on or calls.computes else "unused"

    def _is_a_stray_query(self, path: Path) -> bool:
        """Where files drive tests, a new one that lies in the wrong place would never run."""
        return any(map(queries.driving_file, self.tests)) and queries.is_unanswered(path)

    def _state_without_a_user(self, path: Path) -> State:
        modules = {self.policy.relative(module) for module in places.modules_of(path)}
        if modules & self._unseen:
            return "kept"
        if not in_match_folder(path) and self._may_drive_a_test(path):
            return "doubtful"
        tests = [item for module in modules for item in self._tests_by_module.get(module, ())]
        if named := [item for item in tests if self._key(path) in self._keys_of(item)]:
            return "kept" if any(map(self._may_ask_by_name, named)) else "unused"
        if any(places.is_of_a_case(path, item) and not has_fixed_cases(item) for item in tests):
            return "doubtful"
        absent = (name for module in modules for name in self._absent_tests(module))
        return "doubtful" if any(places.may_be_named_after(path, n) for n in absent) else "unused"

    @cached_property
    def _unseen(self) -> set[str]:
        """The modules that may have tests which this run has not collected."""
        scope = self.run_scope
        matched = (p.parent.with_suffix(".py") for p in self.files if in_match_folder(p))
        modules = {*map(self.policy.relative, matched), *scope.named_as_tests(self.folder)}
        return modules.union(scope.marks.unread) - scope.seen()

    @cached_property
    def _tests_by_module(self) -> dict[str, list[pytest.Item]]:
        tests: dict[str, list[pytest.Item]] = {}
        for item in self.run_scope.marks.tests:
            tests.setdefault(self.policy.relative(item.path), []).append(item)
        return tests

    def _absent_tests(self, module: str) -> set[str]:
        """The tests and classes that a module names and did not give, as under an `if`."""
        text = " ".join(DEFINITION.findall(self._source_of(self.policy.root / module) or ""))
        given = (own_name(item).partition("[")[0] for item in self._tests_by_module.get(module, ()))
        return set(re.findall(r"(?i)\btest\w+", text)).difference(*(n.split("::") for n in given))

    def _may_drive_a_test(self, path: Path) -> bool:
        """Whether a module that did not give the test here may give it on another machine."""
        for module in self._modules_above(path):
            for patterns in queries.patterns_in(self._source_of(module) or ""):
                if self.policy.relative(module) in self._unseen:
                    return True
                if any(path in module.parent.glob(pattern) for pattern in patterns):
                    return True
        return False

    def _modules_above(self, path: Path) -> Iterator[Path]:
        for folder in path.parents:
            if folder.is_relative_to(self.policy.root):
                yield from folder.glob("*.py")

    def _may_ask_by_name(self, item: pytest.Item) -> bool:
        """Whether a test may get the fixture in a way that the collection does not show."""
        can_ask = "request" in getattr(item, "fixturenames", ()) or hasattr(item, "callspec")
        return can_ask and not _takes_golden(item) and self._is_named_in_a_string

    @cached_property
    def _is_named_in_a_string(self) -> bool:
        return any(
            re.search(r"[\"']golden[\"']", self._source_of(path) or "")
            for root in self.policy.tables.project.tests
            for path in (self.policy.root / root).rglob("*.py")
        )


def _takes_golden(item: pytest.Item) -> bool:
    return "golden" in getattr(item, "fixturenames", ())


def _is_text_match(path: Path) -> bool:
    return path.suffix == ".txt" and in_match_folder(path)
