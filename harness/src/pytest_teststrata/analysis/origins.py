"""Follows an expression back to those that may have given it its value.

Beyond the names that `Names` resolves, it goes through conditions, tables, and the results of the
project's own functions.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator

from .names import Code, Meaning, Names
from .syntax import FunctionNode

MOST_STEPS = 500  # for one expression


class Origins:
    def __init__(self, names: Names) -> None:
        self.names = names

    def of(self, code: Code) -> list[Meaning]:
        """A call that can't be followed, such as that of a class, is its own origin."""
        return list(self._follow(code, []))

    def calls_behind(self, code: Code) -> list[Code]:
        """Each call whose result it may be, also where that result can be followed further."""
        passed: list[Meaning] = []
        list(self._follow(code, passed))
        return [s for s in passed if isinstance(s, Code) and isinstance(s.node, ast.Call)]

    def _follow(self, value: Meaning, passed: list[Meaning]) -> Iterator[Meaning]:
        if value in passed or len(passed) > MOST_STEPS:
            return
        passed.append(value)
        earlier = self._step(value, passed) if isinstance(value, Code) else []
        if not earlier:
            yield value
        for each in earlier:
            yield from self._follow(each, passed)

    def _step(self, code: Code, passed: list[Meaning]) -> list[Meaning]:
        """What it takes its value from; nothing if it is an origin itself."""
        node = code.node
        if isinstance(node, ast.IfExp):
            return [code.at(node.body), code.at(node.orelse)]
        if isinstance(node, ast.BoolOp):
            return [code.at(part) for part in node.values]
        if isinstance(node, ast.NamedExpr | ast.Await):
            return [code.at(node.value)]
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
            return self.names.resolve(code)
        if isinstance(node, ast.Subscript):
            return self._entries(code.at(node.value), node.slice, passed)
        if isinstance(node, ast.Call):
            return self._results(code, node, passed)
        return []

    def _entries(self, table: Code, key: ast.expr, passed: list[Meaning]) -> list[Meaning]:
        wanted = ast.dump(key) if isinstance(key, ast.Constant) else None
        return [
            found.at(entry)
            for found in self._follow(table, list(passed))
            if isinstance(found, Code) and isinstance(found.node, ast.Dict)
            for name, entry in zip(found.node.keys, found.node.values, strict=True)
            if name and wanted in (None, ast.dump(name))
        ]

    def _results(self, code: Code, call: ast.Call, passed: list[Meaning]) -> list[Meaning]:
        if isinstance(call.func, ast.Attribute) and call.func.attr == "get" and call.args:
            entries = self._entries(code.at(call.func.value), call.args[0], passed)
            if entries:
                return [*entries, *map(code.at, call.args[1:])]
        called = self._follow(code.at(call.func), list(passed))
        return [result for each in called if isinstance(each, Code) for result in returned(each)]


def returned(function: Code, kinds: tuple[type[ast.AST], ...] = (ast.Return,)) -> Iterator[Code]:
    """What a function or a lambda gives back by a statement of these kinds."""
    node, module = function
    if isinstance(node, ast.Lambda):
        yield function.at(node.body)
    for inner in ast.walk(node) if isinstance(node, FunctionNode) else ():
        value = getattr(inner, "value", None) if isinstance(inner, kinds) else None
        if value and next(module.scopes_of(inner)) is node:
            yield function.at(value)
