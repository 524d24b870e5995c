"""Follows an expression of the source back to those that may have given it its value.

It goes through variables, constants, imports, tables, and the project's own functions. Whatever it
can't follow comes back as it is.
"""

from __future__ import annotations

import ast
import posixpath
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .project import Project
from .source import FunctionNode, Source

SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef, ast.Module)
MOST_STEPS = 500  # for one expression


class File:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.parents: dict[ast.AST, ast.AST] = {
            child: node for node in ast.walk(source.tree) for child in ast.iter_child_nodes(node)
        }
        self.raises = [node for node in self.parents if isinstance(node, ast.Raise)]
        self._bindings: dict[tuple[ast.AST, str], list[ast.AST]] = {}
        for node in self.parents:
            if name := _bound_by(node):
                self._bindings.setdefault((self.scope_of(node), name), []).append(node)

    def around(self, node: ast.AST) -> Iterator[ast.AST]:
        while node in self.parents:
            node = self.parents[node]
            yield node

    def scope_of(self, node: ast.AST) -> ast.AST:
        return next(outer for outer in self.around(node) if isinstance(outer, SCOPES))

    def place_of(self, node: ast.AST) -> str:
        """The classes and functions that it is in, as a baseline names them."""
        names = [s.name for s in self.around(node) if isinstance(s, FunctionNode | ast.ClassDef)]
        return "::".join(reversed(names))

    def members(self, scope: ast.AST, name: str) -> list[ast.AST]:
        return self._bindings.get((scope, name), [])

    def bindings(self, use: ast.Name) -> list[ast.AST]:
        """Those of a name that may be in force where it is used."""
        own = self.scope_of(use)
        for scope in self.around(use):
            found = self.members(scope, use.id)
            if found and scope is own:
                return list(self._reaching(found, use))
            if found and not isinstance(scope, ast.ClassDef):
                return found
        return []

    def _reaching(self, bindings: list[ast.AST], use: ast.Name) -> Iterator[ast.AST]:
        """Backwards from the use, up to one that no path to it avoids."""
        way = set(self.around(use))
        for node in sorted(bindings, key=_position, reverse=True):
            line = next(n for n in [node, *self.around(node)] if _is_a_step(n))
            if _position(node) > _position(use) or (line in way and not hasattr(line, "body")):
                continue
            if line in way:  # a parameter, or the name that a `for`, `with` or `except` gives
                yield node
                return
            block = self._block_of(line)
            surely = not way.isdisjoint(block) and not isinstance(line, ast.ExceptHandler)
            if surely or not isinstance(block[-1], ast.Raise | ast.Return):
                yield node
            if surely and not isinstance(line, ast.AugAssign):
                return

    def _block_of(self, line: ast.AST) -> list[ast.AST]:
        fields = (value for _, value in ast.iter_fields(self.parents[line]))
        return next(value for value in fields if isinstance(value, list) and line in value)


class Value(NamedTuple):
    node: ast.AST
    file: File


class Origins:
    def __init__(self, project: Project) -> None:
        self.project = project
        self._files: dict[str, File | None] = {}

    def add(self, source: Source) -> File:
        file = self._files[source.path] = self._files.get(source.path) or File(source)
        return file

    def file(self, path: str) -> File | None:
        if path not in self._files:
            source = self.project.read(path)
            self._files[path] = File(source) if source else None
        return self._files[path]

    def of(self, value: Value) -> list[Value]:
        return list(self._follow(value, []))

    def calls_behind(self, value: Value) -> list[Value]:
        """Each call whose result it may be, also where that result can be followed further."""
        trail: list[Value] = []
        list(self._follow(value, trail))
        return [step for step in trail if isinstance(step.node, ast.Call)]

    def outside(self, value: Value) -> str:
        """The dotted name of what is built in, or imported from outside the project."""
        node, file = value
        start = node
        while isinstance(start, ast.Attribute):
            start = start.value
        if isinstance(node, ast.alias):
            name = file.source.aliases.get(_bound_by(node), "")
        elif isinstance(start, ast.Name):
            if not all(isinstance(found, ast.alias) for found in file.bindings(start)):
                return ""
            name = file.source.resolve(node)
        else:
            return ""
        top = name.partition(".")[0]
        ours = top == file.source.outline.module.partition(".")[0] or top in _packages(self.project)
        return "" if ours else name

    def _follow(self, value: Value, trail: list[Value]) -> Iterator[Value]:
        if value in trail or len(trail) > MOST_STEPS:
            return
        trail.append(value)
        earlier = self._step(value, trail)
        if earlier is None:
            yield value
        for each in earlier or ():
            yield from self._follow(each, trail)

    def _step(self, value: Value, trail: list[Value]) -> list[Value] | None:
        """What it takes its value from, or None if it is an origin itself."""
        node, file = value
        if isinstance(node, ast.IfExp):
            return [Value(node.body, file), Value(node.orelse, file)]
        if isinstance(node, ast.BoolOp):
            return [Value(part, file) for part in node.values]
        if isinstance(node, ast.NamedExpr | ast.Await):
            return [Value(node.value, file)]
        if isinstance(node, ast.Name):
            return _given(file.bindings(node), file) if file.bindings(node) else None
        if isinstance(node, ast.alias):
            return self._named(file.source.aliases.get(_bound_by(node), ""), file)
        if isinstance(node, ast.Attribute):
            return self._attribute(node, file, trail)
        if isinstance(node, ast.Subscript):
            return self._entries(Value(node.value, file), node.slice, trail)
        if isinstance(node, ast.Call):
            return self._results(node, file, trail)
        return None

    def _named(self, name: str, file: File) -> list[Value] | None:
        """What another module of the source has under this dotted name."""
        path = self.project.file_of(name, posixpath.dirname(file.source.path))
        other = self.file(path) if path and self.project.is_source(path) else None
        if not other or other.source.outline.module == name:
            return None
        return _given(other.members(other.source.tree, name.rpartition(".")[2]), other) or None

    def _attribute(self, node: ast.Attribute, file: File, trail: list[Value]) -> list[Value] | None:
        if isinstance(node.value, ast.Name) and node.value.id in ("self", "cls"):
            owners = [Value(outer, file) for outer in file.around(node)]
        else:
            owners = list(self._follow(Value(node.value, file), list(trail)))
        for owner, home in owners:
            if isinstance(owner, ast.ClassDef):
                return _given(home.members(owner, node.attr), home) or None
        return self._named(file.source.resolve(node), file)

    def _entries(self, table: Value, key: ast.expr, trail: list[Value]) -> list[Value] | None:
        wanted = ast.dump(key) if isinstance(key, ast.Constant) else None
        return [
            Value(entry, file)
            for node, file in self._follow(table, list(trail))
            if isinstance(node, ast.Dict)
            for name, entry in zip(node.keys, node.values, strict=True)
            if name and wanted in (None, ast.dump(name))
        ] or None

    def _results(self, call: ast.Call, file: File, trail: list[Value]) -> list[Value] | None:
        if isinstance(call.func, ast.Attribute) and call.func.attr == "get" and call.args:
            entries = self._entries(Value(call.func.value, file), call.args[0], trail)
            if entries:
                return entries + [Value(default, file) for default in call.args[1:]]
        found = []
        for function, home in self._follow(Value(call.func, file), list(trail)):
            if isinstance(function, ast.Lambda):
                found.append(Value(function.body, home))
            for node in ast.walk(function) if isinstance(function, FunctionNode) else ():
                if isinstance(node, ast.Return) and node.value and home.scope_of(node) is function:
                    found.append(Value(node.value, home))
        return found or None


@lru_cache(maxsize=1)
def origins_in(project: Project) -> Origins:
    return Origins(project)


@lru_cache(maxsize=1)
def _packages(project: Project) -> frozenset[str]:
    names = (
        n for path in project.python if project.is_source(path) for n in project.names_of(path)
    )
    return frozenset(name.partition(".")[0] for name in names)


def _given(bindings: list[ast.AST], file: File) -> list[Value]:
    """The value of each. A definition or an import is its own, and some others have none."""
    found = []
    for node in bindings:
        line = file.parents[node]
        if isinstance(node, FunctionNode | ast.ClassDef | ast.alias):
            found.append(Value(node, file))
        elif isinstance(line, ast.Assign | ast.AnnAssign | ast.AugAssign | ast.NamedExpr):
            found += [Value(line.value, file)] if line.value else []
    return found


def _bound_by(node: ast.AST) -> str:
    if isinstance(node, ast.Name):
        return node.id if isinstance(node.ctx, ast.Store) else ""
    if isinstance(node, ast.alias):
        return node.asname or node.name.partition(".")[0]
    if isinstance(node, ast.arg):
        return node.arg
    if isinstance(node, FunctionNode | ast.ClassDef | ast.ExceptHandler | ast.MatchAs):
        return node.name or ""
    return ""


def _is_a_step(node: ast.AST) -> bool:
    return isinstance(node, ast.stmt | ast.ExceptHandler | ast.match_case)


def _position(node: ast.AST) -> tuple[int, int]:
    return getattr(node, "lineno", 0), getattr(node, "col_offset", 0)
