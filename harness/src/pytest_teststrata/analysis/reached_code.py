"""Follows a test into all the code that runs for it: its set-up, its fixtures and their helpers."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

import pytest

from ..policy.files import within
from .fixtures import Fixture, code_of, fixtures_of
from .names import Code, Meaning, bound_by
from .project import Project
from .syntax import FunctionNode, first_name, last_name

MODULE_SET_UP = ("setup_module", "setUpModule", "setup_function")
CLASS_SET_UP = ("setup_class", "setup_method", "setUpClass", "setUp", "asyncSetUp")
BRANCHES = (ast.If, ast.IfExp, ast.Match, ast.Subscript)
ASKS_FOR_A_DOUBLE = re.compile(r"(?i)fake|stub|mock")
# These call one of their arguments, which is at this position.
CALLERS = {"partial": 0, "to_thread": 0, "run_sync": 0, "run_in_executor": 1}

Route = tuple[str, ...]  # the fixtures that lead from a test to some code
Onward = Callable[[Code], Iterable[Code]]  # where a walk goes next


class Use(NamedTuple):
    """A mention of something that is defined outside the code which mentions it."""

    meaning: Meaning
    line: int
    called: bool


@dataclass
class Contents:
    """What one function, class or assigned value mentions."""

    uses: list[Use] = field(default_factory=list)
    members: list[str] = field(default_factory=list)  # of `self` and `cls`
    fixtures: list[str] = field(default_factory=list)  # by `getfixturevalue`; "" if computed
    branches: bool = False


class Served(NamedTuple):
    """All that runs for one test."""

    code: dict[Code, Route]
    fixtures: list[Fixture]  # also those of plugins, and those that it asks for as it runs


class CodeGraph:
    """Its nodes are functions, classes and assigned values. A walk stops at the source."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.names = project.names
        self.contents = cache(self._contents)
        self.is_test_code = cache(self._is_test_code)
        self._relative = cache(project.policy.relative)
        self._definitions = cache(self._definitions_in)

    def function(self, function: object) -> Code | None:
        """The definition of a function that pytest has imported, if it is the project's."""
        code = code_of(function)
        return self._definitions(code.co_filename).get(code.co_firstlineno) if code else None

    def class_of(self, cls: type) -> Code | None:
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        return self._definitions(file).get(cls.__name__) if file else None

    def mentioned(self, code: Code) -> list[Code]:
        """All that may run: for a class, each of its methods."""
        return [use.meaning for use in self.contents(code).uses if isinstance(use.meaning, Code)]

    def called(self, code: Code) -> list[Code]:
        """Only what is called: for a class, its `__init__`."""
        return self.entered(use.meaning for use in self.contents(code).uses if use.called)

    def entered(self, callees: Iterable[Meaning]) -> list[Code]:
        """The code that a call of each of these runs first."""
        found: list[Meaning] = []
        for callee in callees:
            is_a_class = isinstance(callee, Code) and isinstance(callee.node, ast.ClassDef)
            found += self.names.member(callee, "__init__") if is_a_class else [callee]
        return [code for code in found if isinstance(code, Code)]

    def reached(self, starts: Iterable[Code], onward: Onward) -> list[Code]:
        """The starts and all that they lead to, the nearest first."""
        found = list(dict.fromkeys(starts))
        for code in found:  # it grows
            if self.is_test_code(code.path):
                found += [each for each in dict.fromkeys(onward(code)) if each not in found]
        return found

    def serving(self, item: pytest.Function, onward: Onward) -> Served:
        """A test's own function and set-up, its fixtures, and all that `onward` leads to."""
        served = Served({}, [])
        own = [item.function, *map(vars(item.module).get, MODULE_SET_UP)]
        starts = [*filter(None, map(self.function, own)), *self._members(item, CLASS_SET_UP)]
        waiting: list[tuple[Code, Route, bool]] = [(code, (), False) for code in starts]
        known: set[object] = set()

        def add(fixtures: list[Fixture]) -> None:
            for fixture in fixtures:
                if fixture.definition not in known:
                    known.add(fixture.definition)
                    served.fixtures.append(fixture)
                    if code := self.function(fixture.function):
                        waiting.append((code, fixture.route, _is_steered(item, fixture)))

        add(fixtures_of(item))
        for code, route, steered in waiting:  # it grows
            if code in served.code or not self.is_test_code(code.path):
                continue
            contents = self.contents(code)
            if steered and contents.branches:
                continue
            served.code[code] = route
            further = [*onward(code), *self._members(item, contents.members)]
            waiting += [(each, route, steered) for each in further]
            for name in contents.fixtures:
                given = (value for value in parameters_of(item).values() if type(value) is str)
                add(fixtures_of(item, [name] if name else given, route))
        return served

    def holds_fakes(self, path: str) -> bool:
        tables = self.project.tables
        if path in self.project.collected:
            return False
        if tables.ports and tables.ports.fakes not in tables.project.tests:
            return within(path, [tables.ports.fakes])
        return "/fakes/" in f"/{path.removesuffix('.py')}/" and self.project.is_test_side(path)

    def _is_test_code(self, path: str) -> bool:
        ours = not self.project.is_source(path) or self.holds_fakes(path)
        return ours and not self.project.is_set_aside(path)

    def _members(self, item: pytest.Function, names: Iterable[str]) -> Iterator[Code]:
        """As the test's own class has them, since it may override what a base class defines."""
        for name in names if item.cls else ():
            base = next((base for base in item.cls.__mro__ if name in vars(base)), None)
            if owner := base and self.class_of(base):
                yield from (m for m in self.names.member(owner, name) if isinstance(m, Code))

    def _contents(self, code: Code) -> Contents:
        contents, nodes = Contents(), list(_executed(code.node))
        local = {bound_by(n) for n in nodes if isinstance(n, ast.Name | ast.arg)}
        callees: set[ast.AST] = set()
        for node in nodes:
            contents.branches |= isinstance(node, BRANCHES)
            if isinstance(node, ast.Call):
                name = last_name(node)
                callees.update([node.func], node.args[CALLERS.get(name, len(node.args)) :][:1])
                if name == "getfixturevalue":
                    given = [*node.args, *(keyword.value for keyword in node.keywords)]
                    contents.fixtures += (self._text(code.at(each)) for each in given)
            elif isinstance(node, ast.ClassDef) and node is not code.node:
                contents.uses.append(Use(code.at(node), node.lineno, False))
            elif isinstance(node, ast.Name | ast.Attribute):
                if getattr(getattr(node, "value", None), "id", "") in ("self", "cls"):
                    contents.members.append(last_name(node))
                elif first_name(node) not in local:
                    meanings = filter(_is_no_module, self.names.resolve(code.at(node)))
                    contents.uses += (Use(m, node.lineno, node in callees) for m in meanings)
        return contents

    def _text(self, code: Code) -> str:
        values = (m.node for m in self.names.resolve(code) if isinstance(m, Code))
        return next((str(node.value) for node in values if isinstance(node, ast.Constant)), "")

    def _definitions_in(self, file: str) -> dict[int | str, Code]:
        """Functions by their first line, as Python counts it, and classes by name."""
        path = self._relative(file)
        module = self.names.module(path) if path in self.project.python else None
        found: dict[int | str, Code] = {}
        if module:
            for node in module.parents:
                if isinstance(node, FunctionNode):
                    found[lines_of(node).start] = Code(node, module)
                elif isinstance(node, ast.ClassDef):
                    found.setdefault(node.name, Code(node, module))
        return found


@lru_cache(maxsize=1)
def graph_of(project: Project) -> CodeGraph:
    """The one that all rules share."""
    return CodeGraph(project)


def lines_of(node: ast.AST) -> range:
    """With its decorators."""
    first = min(getattr(n, "lineno", 0) for n in [node, *getattr(node, "decorator_list", ())])
    return range(first, (getattr(node, "end_lineno", 0) or 0) + 1)


def parameters_of(item: pytest.Function) -> dict[str, object]:
    return getattr(getattr(item, "callspec", None), "params", {})


def _is_steered(item: pytest.Function, fixture: Fixture) -> bool:
    """Whether the test hands the fixture a parameter, so that only some of its branches may run."""
    if fixture.name not in parameters_of(item):
        return False
    value = parameters_of(item)[fixture.name]
    if type(value) is str and ASKS_FOR_A_DOUBLE.search(value):
        return False
    marks = item.iter_markers("parametrize")
    given = " ".join(str(m.args[0] if m.args else m.kwargs.get("argnames")) for m in marks)
    return fixture.definition.params is None or fixture.name in re.findall(r"\w+", given)


def _is_no_module(meaning: Meaning) -> bool:
    return isinstance(meaning, str) or not isinstance(meaning.node, ast.Module)


def _executed(root: ast.AST) -> Iterator[ast.AST]:
    """Its nodes in order, without those that only name a type."""
    waiting = [root]
    while waiting:
        yield (node := waiting.pop())
        types = [getattr(node, "annotation", None), getattr(node, "returns", None)]
        if isinstance(node, ast.Call) and last_name(node) in ("isinstance", "issubclass"):
            types += node.args[1:]
        elif isinstance(node, ast.Call) and last_name(node) == "cast":
            types += node.args[:1]
        waiting += reversed([child for child in ast.iter_child_nodes(node) if child not in types])
