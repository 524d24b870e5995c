"""Whether a test checks anything: itself, or through a helper, a fixture, a table or a library."""

from __future__ import annotations

import ast
import posixpath
from functools import cached_property

from ..policy.files import within
from .assertion_libraries import ASSERTING, MARKS, checks_through_library, reads_as_check
from .project import Project
from .single_test import SingleTest
from .source import Function, Outline
from .syntax import last_name, names_in


class Evidence:
    """An outline settles it for most tests. For the rest, the syntax tree is asked."""

    def __init__(self, project: Project) -> None:
        self.project = project

    def in_outline(self, test: Function, outline: Outline) -> bool:
        return bool(test.asserts_at) or self._called_by(test, outline, test.called)

    def in_syntax(self, test: SingleTest) -> bool:
        """A doctest, a `raise`, a plugin's mark, or a check that the test is handed and uses."""
        if test.has_doctest or test.raises_by_hand or MARKS & set(map(last_name, test.marks)):
            return True
        function, outline = test.function, test.source.outline
        given = test.entered | function.called.intersection(function.parameters)
        if not given:
            return False
        marked = names_in(*test.marks)
        fixtures = [f for name in given for f in self.project.helpers.get(name, ()) if f.fixture]
        return (
            not self.helpers.isdisjoint(given | marked)
            or any(map(ASSERTING.match, marked))
            or self._in_table(outline, function.names | marked)
            or any(self._in_table(self._homes[fixture], fixture.names) for fixture in fixtures)
            or any(f.name == "pytest_generate_tests" and _asserts(f) for f in outline.functions)
        )

    def apart_from(self, test: SingleTest, statements: list[ast.stmt]) -> bool:
        """Whether the test would check anything without these statements."""
        rest = set(ast.walk(test.node)).difference(*map(ast.walk, statements))
        if any(isinstance(node, ast.Assert | ast.Raise) for node in rest):
            return True
        called = {last_name(node) for node in rest if isinstance(node, ast.Call)}
        return self._called_by(test.function, test.source.outline, called) or self.in_syntax(test)

    def _called_by(self, test: Function, outline: Outline, called: set[str]) -> bool:
        return (
            any(map(reads_as_check, called - self._predicates))
            or checks_through_library(test, outline)
            or self._delegates(test)
            or self._in_table(outline, called & outline.values.keys())  # same = assert_allclose
        )

    def _delegates(self, test: Function) -> bool:
        """Whether a helper asserts for it, or a fixture gives it one or asserts afterwards."""
        if not test.called.isdisjoint(self.project.test_names):
            return True
        asserting, used = self.helpers, {name for name, _ in test.uses}
        return any(
            (name in asserting and (name in test.called or not helper.fixture))
            or (helper.fixture and name in test.called and not asserting.isdisjoint(helper.names))
            or (helper.fixture and 0 < helper.yields_at < max(helper.asserts_at, helper.checks_at))
            or (helper.fixture and name in used and helper in self._through_libraries)
            for name in test.names
            for helper in self.project.helpers.get(name, ())
        )

    @cached_property
    def _predicates(self) -> set[str]:
        """The names whose every definition only answers yes or no."""
        functions = [f for outline in self.project.outlines.values() for f in outline.functions]
        harmless = {
            function
            for function in functions
            if function.predicate and not function.asserts_at
            if not any(map(reads_as_check, function.called))
        }
        return {f.name for f in harmless} - {f.name for f in functions if f not in harmless}

    @cached_property
    def _through_libraries(self) -> set[Function]:
        helpers = (function for group in self.project.helpers.values() for function in group)
        return {f for f in helpers if checks_through_library(f, self._homes[f])}

    @cached_property
    def _homes(self) -> dict[Function, Outline]:
        return {f: outline for outline in self.project.outlines.values() for f in outline.functions}

    @cached_property
    def helpers(self) -> set[str]:
        """The names of the helpers that assert, themselves or through others."""
        project = self.project
        fakes = [project.tables.ports.fakes] if project.tables.ports else []
        of_fakes = {
            function
            for path, outline in project.outlines.items()
            if within(path, fakes) and path not in project.collected
            for function in outline.functions
        }
        callers: dict[str, set[str]] = {}
        asserting = []
        for name, functions in project.helpers.items():
            for function in set(functions) - of_fakes:
                if _asserts(function) or function in self._through_libraries:
                    asserting.append(name)
                for called in function.called:
                    callers.setdefault(called, set()).add(name)
        found: set[str] = set()
        while asserting:
            if (name := asserting.pop()) not in found:
                found.add(name)
                asserting += callers.get(name, ())
        return found

    def _in_table(self, outline: Outline, names: set[str]) -> bool:
        """Whether one of the names is assigned a value with a check in it, in any test file."""
        waiting, seen = [(outline, names)], set()
        while waiting:
            home, names = waiting.pop()
            for name in names:
                if (home.path, name) in seen:
                    continue
                seen.add((home.path, name))
                if name in home.values:
                    if any(self._is_check(home, held) for held in home.values[name]):
                        return True
                    waiting.append((home, home.values[name]))
                elif origin := home.aliases.get(name):
                    file = self.project.file_of(origin, posixpath.dirname(home.path)) or ""
                    if file in self.project.outlines and self.project.is_test_side(file):
                        waiting.append(
                            (self.project.outlines[file], names | {origin.split(".")[-1]})
                        )
        return False

    def _is_check(self, outline: Outline, name: str) -> bool:
        name = outline.aliases.get(name, name).rpartition(".")[2]
        helpers = self.project.helpers[name] if name in self.helpers else ()
        return bool(ASSERTING.match(name)) or any(not f.owner and not f.fixture for f in helpers)


def _asserts(function: Function) -> bool:
    return bool(function.asserts_at) or any(map(ASSERTING.match, function.called))
