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
        self._steps: dict[Meaning, list[Meaning]] = {}

    def of(self, code: Code) -> list[Meaning]:
        """A call that can't be followed, such as that of a class, is its own origin."""
        return [each for each in self._passed(code) if not self._steps[each]]

    def calls_behind(self, code: Code) -> list[Code]:
        """Each call whose result it may be, also where that result can be followed further."""
        passed = self._passed(code)
        return [s for s in passed if isinstance(s, Code) and isinstance(s.node, ast.Call)]

    def _passed(self, start: Code) -> list[Meaning]:
        """Each step is worked out once, since functions that call each other share most."""
        passed: dict[Meaning, None] = {}
        waiting: list[Meaning] = [start]
        while waiting and len(passed) <= MOST_STEPS:
            if (value := waiting.pop()) in passed:
                continue
            passed[value] = None
            if value not in self._steps:
                self._steps[value] = [value]  # for where it leads back to itself
                self._steps[value] = self._step(value) if isinstance(value, Code) else []
            waiting += reversed(self._steps[value])
        return list(passed)

    def _step(self, code: Code) -> list[Meaning]:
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
            return self._entries(code.at(node.value), node.slice)
        if isinstance(node, ast.Call):
            return self._results(code, node)
        return []

    def _entries(self, table: Code, key: ast.expr) -> list[Meaning]:
        wanted = ast.dump(key) if isinstance(key, ast.Constant) else None
        return [
            found.at(entry)
            for found in self.of(table)
            if isinstance(found, Code) and isinstance(found.node, ast.Dict)
            for name, entry in zip(found.node.keys, found.node.values, strict=True)
            if name and wanted in (None, ast.dump(name))
        ]

    def _results(self, code: Code, call: ast.Call) -> list[Meaning]:
        if isinstance(call.func, ast.Attribute) and call.func.attr == "get" and call.args:
            entries = self._entries(code.at(call.func.value), call.args[0])
            if entries:
                return [*entries, *map(code.at, call.args[1:])]
        called = self.of(code.at(call.func))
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
