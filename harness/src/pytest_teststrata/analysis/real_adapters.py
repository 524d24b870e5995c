"""Finds the real adapters in whose place a contract puts a fake, and the ports that they serve."""

from __future__ import annotations

import ast
import posixpath
from collections.abc import Iterator
from functools import cache

from .lineage import Lineage, Placed
from .source import Function
from .syntax import FunctionNode, last_name


class Adapters:
    """Few fakes are in doubt, so the files are read again for them."""

    def __init__(self, lineage: Lineage) -> None:
        self.lineage = lineage
        self.project = lineage.project
        self._source = cache(self.project.read)

    def beside(self, fake: Placed, path: str, user: Function) -> Iterator[set[str]]:
        """The dotted names in each choice that offers the fake. A collaborator is no choice."""
        source = self._source(path)
        if not source:
            return
        for node, function in source.functions:
            for choices in _choices(node) if function.line == user.line else ():
                names = set(map(source.resolve, choices))
                if any(fake in self.lineage.dotted(name, path) for name in names):
                    yield names

    def bases(self, name: str, path: str) -> list[Placed]:
        """The ports and fakes that a class is, or inherits from."""
        found, waiting = [], [(name, path)]
        for name, path in waiting:  # it grows
            found += self.lineage.dotted(name, path)
            file = self.project.file_of(name, posixpath.dirname(path)) if "." in name else path
            if file and (source := self._source(file)):
                last = name.rpartition(".")[2]
                further = [p for c in source.outline.classes if c.name == last for p in c.parents]
                further += [source.aliases[last]] if last in source.aliases else []
                waiting += [(other, file) for other in further if (other, file) not in waiting]
        return found


def _choices(function: FunctionNode) -> Iterator[list[ast.expr]]:
    """All that it may give; then the entries of each table in its decorators."""
    assigned: dict[str, list[ast.expr]] = {}
    given = []
    for node in ast.walk(function):
        if isinstance(node, ast.Return | ast.Yield) and node.value:
            given.append(node.value)
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            assigned.setdefault(last_name(target), []).append(node.value)
        elif isinstance(node, ast.withitem) and node.optional_vars:
            assigned.setdefault(last_name(node.optional_vars), []).append(node.context_expr)
    yield list(_makers(given, assigned))
    for decorator in function.decorator_list:
        if isinstance(decorator, ast.Call):
            for table in [*decorator.args, *(keyword.value for keyword in decorator.keywords)]:
                yield list(_makers(getattr(table, "elts", []), {}))


def _makers(values: list[ast.expr], assigned: dict[str, list[ast.expr]]) -> Iterator[ast.expr]:
    """The name of each value, or of what is called to make it."""
    waiting = list(values)
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.IfExp):
            waiting += [node.body, node.orelse]
        elif isinstance(node, ast.Call):
            waiting += node.args[:1] if last_name(node) == "param" else [node.func]
        elif isinstance(node, ast.Dict):
            waiting += node.values
        elif isinstance(node, ast.Await | ast.Subscript):
            waiting.append(node.value)
        elif isinstance(node, ast.Lambda):
            waiting.append(node.body)
        elif isinstance(node, ast.Name) and node.id in assigned:
            waiting += assigned.pop(node.id)
        elif isinstance(node, ast.Name | ast.Attribute):
            yield node
