"""Reads how a file puts classes into the case registry."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from .project import Project
from .source import Source
from .syntax import FunctionNode, first_name, last_name

# Methods with which a class may be put into a registry or a list of cases.
ADDERS = frozenset({"register", "add", "append", "extend", "insert", "update", "setdefault"})


class Registration(NamedTuple):
    name: str  # of the class
    id: ast.expr | None
    line: int
    last: int  # the line at which the class, or the statement, ends
    manual: bool  # a person carries it out, so no test does
    by_hand: bool  # with a call, and not with the decorator
    by: str  # the dotted name that was called

    @property
    def title(self) -> str:
        return ast.unparse(self.id) if self.id else self.name

    @property
    def text(self) -> str | None:
        """The id, if it is spelt out."""
        return str(self.id.value) if isinstance(self.id, ast.Constant) else None


def is_named_for_cases(project: Project, path: str) -> bool:
    name = path.rpartition("/")[2]
    return any(fnmatchcase(name, pattern) for pattern in project.tables.layout.case_files)


def is_case(source: Source, node: ast.AST) -> bool:
    """Whether it names the decorator, by any alias."""
    return last_name(node) == "case" or source.resolve(node).endswith(".case")


def decorated(source: Source) -> Iterator[Registration]:
    for node in sorted(source.classes, key=lambda node: node.lineno):
        for call in node.decorator_list:
            if isinstance(call, ast.Call) and is_case(source, call.func) and _id_in(call):
                last, by = node.end_lineno or 0, source.resolve(call.func)
                yield Registration(
                    node.name, _id_in(call), call.lineno, last, _is_manual(call), False, by
                )


def by_hand(source: Source) -> Iterator[Registration]:
    """What the top level registers. A function may fill a registry of its own, as a test does."""
    for line in top_level(source.tree.body):
        if isinstance(line, FunctionNode | ast.ClassDef):
            continue
        classes = _classes_in(source, line)
        for node in ast.walk(line) if classes else ():
            if not (by := _registrar(source, node)):
                continue
            call = getattr(node, "func", None)
            call = call if isinstance(call, ast.Call) else node
            own = _classes_in(source, node)
            for name in own or classes:  # those of a loop, if the call names none
                case_id = _id_in(call) if isinstance(call, ast.Call) and len(own) == 1 else None
                case_id = case_id if isinstance(case_id, ast.Constant) else None
                first, last = line.lineno, line.end_lineno or 0
                yield Registration(name, case_id, first, last, _is_manual(call), True, by)


def top_level(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    for line in body:
        if isinstance(line, ast.If | ast.Try | ast.With):
            if last_name(getattr(line, "test", line)) != "TYPE_CHECKING":
                yield from top_level(line.body)
            yield from top_level(getattr(line, "orelse", []))
        else:
            yield line


def _registrar(source: Source, node: ast.AST) -> str:
    """The name behind `case("id")(Class)`, `registry.add(Class)` or `registry[id] = Class`."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Call):
        return source.resolve(node.func.func) if is_case(source, node.func.func) else ""
    if isinstance(node, ast.Call) and ADDERS.intersection(last_name(node).split("_")):
        name = source.resolve(node.func)
    elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript):
        name = source.resolve(node.targets[0])
    else:
        return ""
    return name if "registry" in name.lower() else ""


def _classes_in(source: Source, node: ast.AST) -> list[str]:
    """The classes that it mentions without calling them: the file's own, or imported ones."""
    own = {found.name for found in source.classes}
    called = {part.func for part in ast.walk(node) if isinstance(part, ast.Call)}
    owners = {part.value for part in ast.walk(node) if isinstance(part, ast.Attribute)}
    names = []
    for part in ast.walk(node):
        if isinstance(part, ast.Name | ast.Attribute) and part not in called and part not in owners:
            name = source.resolve(part).rpartition(".")[2]
            imported = first_name(part) in source.aliases and _is_camel(name)
            if name in own or imported:
                names.append(name)
    return list(dict.fromkeys(names))


def _is_camel(name: str) -> bool:
    return name[:1].isupper() and not name.isupper()


def _id_in(call: ast.Call) -> ast.expr | None:
    named = (k.value for k in call.keywords if k.arg in ("case_id", "id"))
    return call.args[0] if call.args else next(named, None)


def _is_manual(call: ast.AST) -> bool:
    keywords = getattr(call, "keywords", ())
    return any(k.arg == "manual" and getattr(k.value, "value", 0) for k in keywords)
