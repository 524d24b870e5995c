"""What a test's source tells of its use of the `golden` fixture, without running it."""

from __future__ import annotations

import ast
import inspect
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from .._pytest_compat import fixture_closure
from ..run.absent_tests import is_spelled_out, source_of

Function = (ast.FunctionDef, ast.AsyncFunctionDef)
LEAVING = (ast.Return, ast.Break, ast.Continue)
PURE = frozenset({"enumerate", "zip", "reversed", "sorted", "str", "len", "range"})


class Calls(NamedTuple):
    """How one test uses the fixture. Among the names, None is a `golden.match` without `name`."""

    checks: bool = False
    matches: bool = False
    names: tuple[str | None, ...] = ()  # those that are written out
    certain: tuple[str | None, ...] = ()  # those of them that every run reaches
    computes: bool = False  # some name is not written out
    varies: bool = False  # and another machine may come to other names
    passed_on: bool = True  # other code gets the fixture, and may do anything with it
    ignores: bool = False  # neither the test nor its fixtures name it


class Reader:
    """Reads each test function once, however many cases it has."""

    def __init__(self) -> None:
        self._trees: dict[str, ast.Module] = {}
        self._known: dict[object, Calls] = {}

    def calls_of(self, item: pytest.Item) -> Calls:
        function: Any = getattr(item, "function", None)
        code = getattr(inspect.unwrap(function), "__code__", None)
        if code is None:
            return Calls()
        key = (code.co_filename, code.co_firstlineno, code.co_name)
        if key not in self._known:
            self._known[key] = self._read(*key)
        calls = self._known[key]
        return calls._replace(passed_on=True, ignores=False) if _fixtures_get_it(item) else calls

    def _read(self, file: str, line: int, name: str) -> Calls:
        if file not in self._trees:
            try:
                self._trees[file] = ast.parse(source_of(Path(file)) or "")
            except SyntaxError:
                return Calls()
        for node in ast.walk(tree := self._trees[file]):
            if isinstance(node, Function) and node.name == name and line == _first_line(node):
                return _calls_in(node, tree)
        return Calls()


def _first_line(node: ast.FunctionDef | ast.AsyncFunctionDef) -> int:
    return min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])


def _fixtures_get_it(item: pytest.Item) -> bool:
    definitions = (each for chain in fixture_closure(item).values() for each in chain)
    return any("golden" in definition.argnames for definition in definitions)


def _calls_in(test: ast.FunctionDef | ast.AsyncFunctionDef, tree: ast.Module) -> Calls:
    nodes = [node for statement in test.body for node in ast.walk(statement)]
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    checks = [call for call in calls if ast.unparse(call.func) == "golden.check"]
    matches = [call for call in calls if ast.unparse(call.func) == "golden.match"]
    mentions = sum(getattr(node, "id", getattr(node, "value", "")) == "golden" for node in nodes)
    leaves = any(isinstance(node, LEAVING) for node in nodes)
    skips = any(ast.unparse(call.func).endswith(("skip", "xfail")) for call in calls)
    reached = [] if leaves or skips else [getattr(s, "value", None) for s in test.body]
    written = {call: name.value for call in matches if _is_written(name := _name_in(call))}
    computed = [call for call in matches if call not in written]
    settled = set() if leaves else _settled(test.body, tree, set())
    return Calls(
        checks=bool(checks),
        matches=bool(matches),
        names=tuple(written.values()),
        certain=tuple(name for call, name in written.items() if call in reached),
        computes=bool(computed),
        varies=not settled.issuperset(computed),
        passed_on=not mentions or mentions > len(checks) + len(matches),
        ignores=not mentions and not any(ast.unparse(c.func) == "locals" for c in calls),
    )


def _name_in(call: ast.Call) -> Any:
    given = [keyword.value for keyword in call.keywords if keyword.arg in ("name", None)]
    given += [arg for n, arg in enumerate(call.args) if n or isinstance(arg, ast.Starred)]
    return given[0] if given else ast.Constant(None)


def _is_written(name: ast.AST) -> bool:
    return isinstance(name, ast.Constant) and isinstance(name.value, str | None)


def _settled(body: list[ast.stmt], tree: ast.Module, known: set[str]) -> set[ast.AST]:
    """The calls whose name comes from loops over what is spelled out, with no condition."""
    found: set[ast.AST] = set()
    for statement in body:
        if isinstance(statement, ast.For) and _is_fixed(statement.iter, tree, known):
            names = _stored_in(statement.target) - _stored_in(*statement.body)
            found |= _settled(statement.body, tree, known | names)
        elif isinstance(statement, ast.Expr) and isinstance(call := statement.value, ast.Call):
            found |= {call} if _is_fixed(_name_in(call), tree, known) else set()
    return found


def _stored_in(*nodes: ast.AST) -> set[str]:
    names = [name for node in nodes for name in ast.walk(node) if isinstance(name, ast.Name)]
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _is_fixed(node: ast.AST, tree: ast.Module, known: set[str]) -> bool:
    names = [name for name in ast.walk(node) if isinstance(name, ast.Name)]
    return all(name.id in known | PURE or is_spelled_out(name, tree) for name in names)
