"""Finds the conditions that ask whether a module is installed, through flags and helpers."""

from __future__ import annotations

import ast
import posixpath
from collections.abc import Iterable, Iterator
from functools import cache

from .project import Project
from .source import IMPORTERS, FunctionNode, Source, last_name
from .syntax import first_name, names_in

ANY = "*"  # in place of a module whose name is computed
ASKERS = IMPORTERS | {"find_spec", "find_loader"}
METADATA = ("importlib.metadata.", "importlib_metadata.")
CATCHERS = {"ImportError", "ModuleNotFoundError", "Exception", "BaseException"}


class File:
    """A file's definitions by name, whatever their scope."""

    def __init__(self, source: Source, of_tests: bool) -> None:
        self.source = source
        self.path = source.path
        self.folder = posixpath.dirname(source.path)
        self.of_tests = of_tests
        self.functions: dict[str, list[FunctionNode]] = {}
        self.values: dict[str, list[ast.AST]] = {}
        self.conditions: dict[str, list[ast.AST]] = {}  # those around where a name is bound
        self.may_be_none: set[str] = set()  # imported by a `try` that has nothing in their place
        self._index(source.tree, ())

    def _index(self, node: ast.AST, around: tuple[ast.AST, ...]) -> None:
        bound: list[str] = []
        if isinstance(node, FunctionNode):
            bound = [node.name]
            self.functions.setdefault(node.name, []).append(node)
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign) and node.value:
            bound = list(
                map(last_name, node.targets if isinstance(node, ast.Assign) else [node.target])
            )
            for name in bound:
                self.values.setdefault(name, []).append(node.value)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            bound = [alias.asname or alias.name.partition(".")[0] for alias in node.names]
            if any(map(_gives_nothing_instead, around)):
                self.may_be_none.update(bound)
        elif isinstance(node, ast.If):
            around += (node.test,)
        elif is_an_attempt(node):
            around += (node,)
        for name in bound:
            self.conditions.setdefault(name, []).extend(around)
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                self._index(child, around)

    def named_by(self, call: ast.Call) -> str:
        """The module that a call such as `importorskip` is given."""
        keywords = (k.value for k in call.keywords if k.arg in ("name", "modname"))
        given = next(iter([*call.args, *keywords]), call)
        if isinstance(given, ast.Constant) and isinstance(given.value, str):
            return given.value
        return self.source.constants.get(getattr(given, "id", ""), ANY)

    def called(self, call: ast.Call) -> str:
        """The last part of the function's name, as it was before any `as`."""
        return self.source.resolve(call.func).rpartition(".")[2]

    def imported_by(self, node: ast.Import | ast.ImportFrom | ast.Call) -> list[str]:
        """Nothing for one that only type checkers run."""
        return [found.name for found in self.source.outline.imports if found.line == node.lineno]


class Probes:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.file = cache(self._read)

    def _read(self, path: str | None) -> File | None:
        project = self.project
        if not path or path not in project.outlines:
            return None
        try:
            source = project.read(path)
            return File(source, not project.is_source(path)) if source else None
        except RecursionError:
            return None

    def home_of(self, file: File, node: ast.AST) -> tuple[File, str] | None:
        """The project's file that defines what an expression names, and the name there."""
        if first_name(node) not in file.source.aliases:
            own = isinstance(node, ast.Name) or first_name(node) in ("self", "cls")
            return (file, last_name(node)) if own else None
        name, seen = file.source.resolve(node), set()
        while name not in seen and (home := self.file(self.project.file_of(name, file.folder))):
            seen.add(name)
            file, last = home, name.rpartition(".")[2]
            if last in file.conditions and (
                file.conditions[last] or last not in file.source.aliases
            ):
                return file, last
            name = file.source.aliases.get(last, name)
        return None

    def fixtures(self, name: str) -> Iterator[tuple[File, FunctionNode]]:
        for path, outline in self.project.outlines.items():
            if any(f.fixture == name for f in outline.functions) and (file := self.file(path)):
                yield from ((file, node) for node, f in file.source.functions if f.fixture == name)

    def asked(self, file: File, nodes: Iterable[ast.AST]) -> set[str]:
        """The modules whose presence these depend on."""
        found: set[str] = set()
        waiting = [(file, node) for node in nodes]
        seen = set(waiting)
        while waiting:
            file, whole = waiting.pop()
            for node in ast.walk(whole):
                found.update(_asked_at(file, node))
                if isinstance(node, ast.Name | ast.Attribute):
                    more = set(self._behind(file, node)) - seen
                    seen |= more
                    waiting += more
        return found

    def _behind(self, file: File, node: ast.expr) -> Iterator[tuple[File, ast.AST]]:
        name = last_name(node)
        if isinstance(node, ast.Name):
            yield from ((file, each) for each in file.conditions.get(name, ()))
        if home := self.home_of(file, node):
            file, name = home
            for found in (file.values, file.functions, file.conditions):
                yield from ((file, each) for each in found.get(name, ()))
            if file.of_tests and name not in file.conditions:
                yield from self.fixtures(name)


def _asked_at(file: File, node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Call):
        if file.called(node) in ASKERS:
            yield file.named_by(node)
        elif file.source.resolve(node.func).startswith(METADATA):
            yield ANY  # it takes a distribution's name
        elif file.called(node) == "skipif" and isinstance(next(iter(node.args), 0), ast.Constant):
            yield from [ANY] * ("find_spec" in ast.unparse(node.args[0]))  # a condition as text
    elif is_an_attempt(node):
        for part in (part for line in getattr(node, "body", ()) for part in ast.walk(line)):
            if isinstance(part, ast.Import | ast.ImportFrom):
                yield from file.imported_by(part)


def catches(handler: ast.ExceptHandler) -> bool:
    return handler.type is None or not CATCHERS.isdisjoint(names_in(handler.type))


def is_an_attempt(node: ast.AST) -> bool:
    """Whether a failed import in the statement's body is expected."""
    if isinstance(node, ast.With):
        calls = [item.context_expr for item in node.items]
        return any(
            last_name(c).lower().endswith(("suppress", "raises", "raisesregex"))
            and CATCHERS & names_in(c)
            for c in calls
        )
    return any(map(catches, getattr(node, "handlers", ())))


def _gives_nothing_instead(node: ast.AST) -> bool:
    lines = (line for handler in getattr(node, "handlers", ()) for line in handler.body)
    values = (
        line if isinstance(line, ast.Pass) else getattr(line, "value", None) for line in lines
    )
    return is_an_attempt(node) and all(isinstance(v, ast.Pass | ast.Constant) for v in values)
