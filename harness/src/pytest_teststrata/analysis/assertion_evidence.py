"""Whether a test checks anything: itself, or through a helper, a fixture, a table or a library."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import cache, cached_property

from ..policy.files import within
from .names import Code
from .project import Project
from .single_test import SingleTest
from .source import Function, Outline
from .syntax import last_name, names_in

# Called by a helper, only these count; a helper's other calls are too far from the test to judge.
ASSERTING = re.compile(r"_*assert|(raises|warns|fail|deprecated_call|RaisesGroup|RaisesExc)$")
# Called by the test itself, any name that reads as a check counts, unless it is a predicate of
# the project: then the `assert` before it was forgotten.
CHECKING = re.compile(
    r"(^|_)(assert|fail[A-Z]|(check|verify|expect|ensure|should|must|compare)(_|$))"
    r"|(match_lines|match_line|raise_for_status)|^(benchmark|pedantic|run_state_machine_as_test)$"
    r"|^(testmod|testfile|call_and_validate|validate_response|(success|failure)ResultOf)$"
    r"|^_*(check|verify|expect)[A-Z]|(^|_)image_comparison$"
)
# The dotted names of what checks, be it called, entered or used as a decorator.
IMPORTED = re.compile(
    r"(pytest_check|delayed_assert|assertpy|approvaltests|expects|responses|respx|pook)\b"
    r"|pytest_assume\b|pytest_bdd\.scenario\b|testfixtures\..*(Should\w+|compare)$|jsonschema\.validate$"
    r"|(nose|sqlalchemy)\..*\.(eq_|ne_|ok_|is_\w*|in_|not_in)$|botocore\..*Stubber$"
)
# Fixtures, each with those of its methods that check, at once or when the test ends.
FIXTURES = {
    r"check|\w+_regression|\w*benchmark|respx_mock|responses": r"\w+",
    r"golden|\w*snapshot\w*": r"match\w*",
    r"httpx_mock": r"add_\w+",
    r"qtbot": r"wait_?(?i:signals?|until|callback)",
}
MARKS = frozenset(
    {"benchmark", "mpl_image_compare", "array_compare", "limit_memory", "limit_leaks"}
)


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
        source, function = test.source, test.function
        called = [call.func for call in ast.walk(test.node) if isinstance(call, ast.Call)]
        named = [source.code(each) for each in called if isinstance(each, ast.Name | ast.Attribute)]
        given = test.entered | function.called.intersection(function.parameters)
        if not given:
            return self._holds_a_check(named)  # as after `same = assert_allclose`
        marked = names_in(*test.marks)
        written = [*map(source.code, [test.node, *test.marks]), *self._fixtures(given)]
        generators = (f for f in source.outline.functions if f.name == "pytest_generate_tests")
        return (
            not self.helpers.isdisjoint(given | marked)
            or any(map(ASSERTING.match, marked))
            or any(map(_asserts, generators))
            or self._holds_a_check([name for code in written for name in _names_used_in(code)])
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
            any(map(_reads_as_check, called - self._predicates))
            or _checks_through_library(test, outline)
            or self._delegates(test)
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
            if not any(map(_reads_as_check, function.called))
        }
        return {f.name for f in harmless} - {f.name for f in functions if f not in harmless}

    @cached_property
    def _through_libraries(self) -> set[Function]:
        helpers = (function for group in self.project.helpers.values() for function in group)
        return {f for f in helpers if _checks_through_library(f, self._homes[f])}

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

    def _fixtures(self, names: set[str]) -> Iterator[Code]:
        """The definitions of the fixtures with these names, wherever they are."""
        for fixture in (
            f for name in names for f in self.project.helpers.get(name, ()) if f.fixture
        ):
            dotted = fixture.owner.replace("::", ".") + fixture.name
            found = self.project.names.lookup(self._homes[fixture].path, dotted)
            yield from (each for each in found if isinstance(each, Code))

    def _holds_a_check(self, names: list[Code]) -> bool:
        """Whether one is assigned a value with a check in it, such as a table of outcomes."""
        seen = set()
        for name in names:  # it grows
            for step in self.project.names.steps(name):
                line = step.module.parents.get(step.node)
                is_bound = isinstance(getattr(step.node, "ctx", None), ast.Store)
                value = getattr(line, "value", None) if is_bound else None
                if value and value not in seen and self.project.is_test_side(step.path):
                    seen.add(value)
                    if any(self._is_check(step.path, held) for held in names_in(value)):
                        return True
                    names += _names_used_in(step.at(value))
        return False

    def _is_check(self, path: str, name: str) -> bool:
        outline = self.project.outlines.get(path)
        name = outline.aliases.get(name, name).rpartition(".")[2] if outline else name
        helpers = self.project.helpers[name] if name in self.helpers else ()
        return bool(ASSERTING.match(name)) or any(not f.owner and not f.fixture for f in helpers)


def _names_used_in(code: Code) -> list[Code]:
    parts = (part for part in ast.walk(code.node) if isinstance(part, ast.Name | ast.Attribute))
    return [code.at(part) for part in parts if isinstance(part.ctx, ast.Load)]


def _asserts(function: Function) -> bool:
    return bool(function.asserts_at) or any(map(ASSERTING.match, function.called))


def _reads_as_check(name: str) -> bool:
    return bool(ASSERTING.match(name) or CHECKING.search(name))


def _checks_through_library(function: Function, outline: Outline) -> bool:
    aliases = outline.aliases
    for name in function.names & aliases.keys():
        last = aliases[name].rpartition(".")[2]
        renamed = last != name and name in function.called and ASSERTING.match(last)
        if renamed or (IMPORTED.match(aliases[name]) and name not in function.parameters):
            return True
    # Hypothesis has an `assume` that checks nothing.
    if not function.uses.isdisjoint([("pytest", "assume"), ("golden", "match")]):
        return True
    return any(
        _fixture_checks(name, method)
        if name in function.parameters
        else name in aliases and IMPORTED.match(f"{aliases[name]}.{method}")
        for name, method in function.uses
    )


@cache
def _fixture_checks(name: str, method: str) -> bool:
    return any(re.fullmatch(n, name) and re.fullmatch(m, method) for n, m in FIXTURES.items())
