"""Reads a piece of test code for the doubles that it makes, and for where it leads next."""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

from ..policy.files import within
from ..rules.doubles import MOCK
from .fake_owners import Fakes
from .lineage import Placed
from .project import Project
from .source import FunctionNode, Source, last_name

NAMED_AS_FAKE = re.compile(
    r"_?(Fake|Stub|Dummy|Spy|Mock|InMemory)([A-Z0-9_]\w*)?|(?!Test)\w+(Fake|Stub|Spy|Mock|Double)"
)
FOREIGN_FAKE = re.compile(r"Fake[A-Z]\w*")  # as fakeredis.FakeRedis, but not faker.Faker
BRANCHES = (ast.If, ast.IfExp, ast.Match, ast.Subscript)


class Piece(NamedTuple):
    """A function, a class, or what is assigned to a name."""

    path: str
    node: ast.AST


class Double(NamedTuple):
    kind: str  # "fake" or "mock"
    name: str
    path: str  # where it is made; empty for a plugin's
    line: int
    words: str  # what may tell which port it stands for


class Trail:
    """What one piece holds itself."""

    def __init__(self) -> None:
        self.doubles: list[Double] = []
        self.pieces: list[Piece] = []
        self.members: list[str] = []  # of `self` and `cls`
        self.fixtures: list[str] = []  # asked for at run time; "" if the name is computed
        self.branches = False


class Trails:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.of = cache(self._read)
        self._source = cache(self._parse)
        self._names = cache(self._top_level)
        self._definitions = cache(self._find_definitions)

    def function_at(self, path: str, line: int) -> Piece | None:
        """`line` is that of its first decorator, as Python counts."""
        return self._definitions(path).get(line)

    def class_named(self, path: str, name: str) -> Piece | None:
        return self._definitions(path).get(name)

    def member(self, owner: Piece, name: str) -> list[Piece]:
        body = getattr(owner.node, "body", [])
        return [Piece(owner.path, node) for bound, node in _bindings(body) if bound == name]

    def fake(self, piece: Piece, path: str, line: int, user: str = "") -> Double | None:
        """The class as a double that is made at this place, if it is one."""
        if not (isinstance(piece.node, ast.ClassDef) and self._is_fake(piece, ())):
            return None
        words = [piece.node.name, *map(last_name, piece.node.bases)]
        words.append(posixpath.basename(piece.path) if self._holds_fakes(piece.path) else user)
        return Double("fake", piece.node.name, path, line, " ".join(words))

    def _read(self, piece: Piece) -> Trail:
        trail, path, source = Trail(), piece.path, self._source(piece.path)
        if not source:
            return trail
        local, user = _locals(piece.node), getattr(piece.node, "name", "")
        for node in _executed(piece.node):
            trail.branches |= isinstance(node, BRANCHES)
            found: list[Piece | str] = []
            if isinstance(node, ast.Call):
                self._call(trail, source, node, user)
            elif isinstance(node, ast.ClassDef) and node is not piece.node:
                found = [Piece(path, node)]
            elif parts := _dotted(node):
                if parts[0] in ("self", "cls"):
                    trail.members += parts[1:2]
                elif parts[0] not in local:
                    found = self._lookup(path, parts)
            line = getattr(node, "lineno", 1)
            for each in found:
                if isinstance(each, str):
                    if FOREIGN_FAKE.fullmatch(each.rpartition(".")[2]):
                        trail.doubles.append(Double("fake", each, path, line, f"{each} {user}"))
                elif double := self.fake(each, path, line, user):
                    trail.doubles.append(double)
                elif self._is_of_the_tests(each.path):
                    trail.pieces.append(each)
        return trail

    def _call(self, trail: Trail, source: Source, call: ast.Call, user: str) -> None:
        name = source.resolve(call.func)
        if MOCK.fullmatch(name):
            lines = source.text.split("\n")[call.lineno - 1 : call.end_lineno]
            words = " ".join([user, *lines])
            trail.doubles.append(Double("mock", name, source.path, call.lineno, words))
        elif last_name(call) == "getfixturevalue":
            for given in [*call.args, *(keyword.value for keyword in call.keywords)]:
                constant = source.constants.get(getattr(given, "id", ""), "")
                literal = isinstance(given, ast.Constant)
                trail.fixtures.append(str(getattr(given, "value", "")) if literal else constant)

    def _lookup(self, path: str, parts: list[str], seen: tuple[str, ...] = ()) -> list[Piece | str]:
        """What a file means by a dotted name: pieces of the project, or another project's name."""
        source = self._source(path)
        if not (source and parts) or path in seen:
            return []
        if own := self._names(path).get(parts[0]):
            return [Piece(path, node) for node in own]
        if parts[0] in source.aliases:
            return self._imported(path, [*source.aliases[parts[0]].split("."), *parts[1:]], seen)
        starred = source.outline.imports if "*" in source.aliases else []
        found = (self._imported(path, [*each.name.split("."), *parts], seen) for each in starred)
        return [piece for pieces in found for piece in pieces if isinstance(piece, Piece)]

    def _imported(self, path: str, parts: list[str], seen: tuple[str, ...]) -> list[Piece | str]:
        for depth in range(len(parts), 0, -1):
            for base in self.project.bases_for(posixpath.dirname(path)):
                if file := self.project.module_at(posixpath.join(base, *parts[:depth])):
                    followed = self._is_of_the_tests(file)
                    return self._lookup(file, parts[depth:], (*seen, path)) if followed else []
        return [".".join(parts)]

    def _is_of_the_tests(self, path: str) -> bool:
        return not self.project.is_source(path) or self._holds_fakes(path)

    def _holds_fakes(self, path: str) -> bool:
        tables = self.project.tables
        if path in self.project.collected:
            return False
        if tables.ports and tables.ports.fakes not in tables.project.tests:
            return within(path, [tables.ports.fakes])
        return "/fakes/" in f"/{path.removesuffix('.py')}/" and self.project.is_test_side(path)

    def _is_fake(self, piece: Piece, heirs: tuple[Piece, ...]) -> bool:
        """A class without behaviour is data, whatever its name."""
        node, source = piece.node, self._source(piece.path)
        if not (source and isinstance(node, ast.ClassDef)) or piece in heirs:
            return False
        if any(last_name(base).endswith(("Error", "Exception")) for base in node.bases):
            return False
        methods = {each.name for each in node.body if isinstance(each, FunctionNode)}
        behaves = bool(methods - {"__init__", "__post_init__", "__repr__", "__str__"})
        if behaves and (self._holds_fakes(piece.path) or NAMED_AS_FAKE.fullmatch(node.name)):
            return True
        named = self._fakes.named_by(node.name) if behaves else []
        if any(port.definition.members <= methods for port in named):
            return True
        return any(
            self._is_port(source.resolve(base), piece.path)
            or any(
                isinstance(parent, Piece) and self._is_fake(parent, (*heirs, piece))
                for parent in self._lookup(piece.path, _dotted(base))
            )
            for base in node.bases
        )

    def _is_port(self, name: str, path: str) -> bool:
        ours = self.project.file_of(name, posixpath.dirname(path))
        meant: list[Placed] = self._fakes.lineage.dotted(name, path) if ours else []
        return any(found in self._fakes.ports for found in meant)

    @cached_property
    def _fakes(self) -> Fakes:
        return Fakes(self.project)

    def _parse(self, path: str) -> Source | None:
        if path not in self.project.python or self.project.is_set_aside(path):
            return None
        return self.project.read(path)

    def _top_level(self, path: str) -> dict[str, list[ast.AST]]:
        source = self._source(path)
        names: dict[str, list[ast.AST]] = {}
        for name, node in _bindings(source.tree.body if source else []):
            names.setdefault(name, []).append(node)
        return names

    def _find_definitions(self, path: str) -> dict[int | str, Piece]:
        """Functions by their first line, and classes by name."""
        source = self._source(path) if self._is_of_the_tests(path) else None
        found: dict[int | str, Piece] = {}
        for node in ast.walk(source.tree) if source else ():
            if isinstance(node, FunctionNode):
                lines = [node.lineno, *(decorator.lineno for decorator in node.decorator_list)]
                found[min(lines)] = Piece(path, node)
            elif isinstance(node, ast.ClassDef):
                found.setdefault(node.name, Piece(path, node))
        return found


def _bindings(body: list[ast.stmt]) -> Iterator[tuple[str, ast.AST]]:
    """Each name that these statements define, with its definition or value."""
    for node in body:
        if isinstance(node, FunctionNode | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                names = (part.id for part in ast.walk(target) if isinstance(part, ast.Name))
                yield from ((name, node.value) for name in names if node.value)
        else:
            for block in ("body", "orelse"):
                yield from _bindings(getattr(node, block, []))


def _locals(root: ast.AST) -> set[str]:
    names = set()
    for node in ast.walk(root):
        if isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def _executed(root: ast.AST) -> Iterator[ast.AST]:
    """Its nodes in order, without those that only name a type. A dotted name is one node."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        yield node
        if not _dotted(node):
            types = [getattr(node, "annotation", None), getattr(node, "returns", None)]
            if isinstance(node, ast.Call) and last_name(node) in ("isinstance", "issubclass"):
                types += node.args[1:]
            elif isinstance(node, ast.Call) and last_name(node) == "cast":
                types += node.args[:1]
            waiting += reversed([c for c in ast.iter_child_nodes(node) if c not in types])


def _dotted(node: ast.AST) -> list[str]:
    """The parts of `a.b.c`; none for any other expression."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return [node.id, *reversed(parts)] if isinstance(node, ast.Name) else []
