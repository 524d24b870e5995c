"""Finds, in the source, the tests that are skipped unless a key is at hand."""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache

from .syntax import FunctionNode, importable, last_name, names_in, parsed, strings_in

A_KEY = re.compile(
    r"(?<![A-Z])(?<!FOREIGN_|PRIMARY_)(KEY|TOKEN|SECRET|PASSWORD|CREDENTIAL|PAT)(S|_ID|_\d+)?\b"
    r"|(?i:(api|access|auth|secret|\bno)[ _]?(key|token)s?(?![a-z])|credentials|client_secret)"
)
SKIPS = frozenset({"skip", "skipif", "skipIf", "skipUnless", "skipTest", "SkipTest"})
HINT = re.compile(r"skip|Skip|KEY|TOKEN|SECRET|PASSWORD|CREDENTIAL|_PAT\b")
SET_UP = re.compile(r"pytestmark|(asyncS|s)et[uU]p(Class|Module|_(module|class|method|function))?")
ASKS_FOR_MARKERS = frozenset({"get_closest_marker", "iter_markers"})
DEEPEST = 4  # names that lead from a skip's condition to the key

Trail = tuple[ast.AST, ...]  # a module, the classes and functions around a node, and that node
Definition = FunctionNode | ast.ClassDef


class Keyed:
    """Follows constants, helpers, fixtures and base classes, also into the project's other files.

    A file's `tests` are its node ids without the path, each with whether it needs a key.
    """

    def __init__(self, files: Iterable[str], tests: list[str], read: Callable[[str], str]) -> None:
        self.tests: dict[str, dict[str, bool]] = {}
        self.markers: set[str] = set()  # those whose tests a hook skips without a key
        self._files = {path for path in files if path.endswith(".py")}
        self._modules = importable(sorted(self._files))
        self._read, self._paths = cache(read), dict[ast.AST, str]()
        self._module, self._scope = cache(self._parse), cache(self._names_bound)
        self._members: dict[tuple[Trail, str], list[Trail]] = {}
        self._gated: dict[Trail, bool] = {}
        near = (p for p in self._files if re.search("test|fixture", p))
        # Few repositories have such a skip, and the others' tests need not be followed.
        if any(map(self._has_a_gate, sorted({*near, *tests}))):
            self.tests = {path: self._tests_of(path) for path in tests}

    def _has_a_gate(self, path: str) -> bool:
        """Only a statement that speaks of a skip or a key can be the origin of one."""
        lines = enumerate(self._read(path).split("\n"), 1)
        hints = [number for number, line in lines if HINT.search(line)]
        waiting = [self._module(path)] if hints else []
        for trail in waiting:
            inner = [] if isinstance(trail[-1], FunctionNode) else self._scope(trail[-1]).values()
            for node in (node for nodes in inner for node in nodes):
                first = [*getattr(node, "decorator_list", ()), node][0]
                start, end = getattr(first, "lineno", 0), getattr(node, "end_lineno", 0) or 0
                waiting += [(*trail, node)] * any(start <= hint <= end for hint in hints)
        return any(map(self._is_gated, waiting))

    def _tests_of(self, path: str) -> dict[str, bool]:
        files = [self._module(path), *self._conftests(path)]
        whole, pieces = any(map(self._is_gated, files)), set[str]()
        for hook in (hook for file in files for hook in self._hooks(file)):
            markers, in_ids = _looked_for(hook[-1])
            self.markers |= markers
            pieces |= in_ids
            whole |= not (markers or in_ids) or not markers.isdisjoint(path.split("/"))
        return {
            name: gated or whole or any(piece in f"{path}::{name}" for piece in pieces)
            for name, gated in self._tests_in(files[0])
        }

    def _tests_in(self, trail: Trail) -> Iterator[tuple[str, bool]]:
        owners = [trail]
        for owner in owners:
            owners += [base for base in self._bases(owner) if base not in owners]
        for name in dict.fromkeys(name for owner in owners for name in self._scope(owner[-1])):
            for found in self._member(trail, name)[-1:]:
                if isinstance(found[-1], FunctionNode) and name.startswith("test"):
                    if not _fixture(found[-1]):
                        yield name, self._is_gated(found)
                elif isinstance(found[-1], ast.ClassDef) and found[:-1] == trail:
                    for inner, gated in self._tests_in(found):
                        yield f"{name}::{inner}", gated or self._is_gated(found)

    def _hooks(self, file: Trail) -> Iterator[Trail]:
        """The hooks and autouse fixtures that choose which tests to skip without a key."""
        for name, nodes in self._scope(file[-1]).items():
            for node in (node for node in nodes if isinstance(node, FunctionNode)):
                hook = name.startswith("pytest_") or "autouse" in _fixture(node)
                if hook and self._is_gated((*file, node)):
                    yield (*file, node)

    def _is_gated(self, trail: Trail) -> bool:
        """Whether to use this definition, or to lie in it, means to be skipped without a key."""
        if trail not in self._gated:
            self._gated[trail] = False  # where it leads back to itself
            self._gated[trail] = any(self._gates(trail))
        return self._gated[trail]

    def _gates(self, trail: Trail) -> Iterator[bool]:
        node = trail[-1]
        holds_tests = isinstance(node, ast.Module | ast.ClassDef)
        for name, members in self._scope(node).items() if holds_tests else ():
            for member in members:
                automatic = "autouse" in _fixture(member) and not any(_looked_for(member))
                if automatic or SET_UP.fullmatch(name):
                    yield self._is_gated((*trail, member))
        for use, conditions in _uses(node, (), holds_tests):
            found = self._resolve(trail, use)
            yield any(self._is_gated(each) for each in found)
            helper = isinstance(use, ast.Call) and any(_may_skip(each[-1]) for each in found)
            if helper or last_name(use) in SKIPS:
                given = [*getattr(use, "args", ()), *getattr(use, "keywords", ())]
                yield any(self._names_a_key(trail, each, DEEPEST) for each in [*conditions, *given])
            if last_name(use) in ("usefixtures", "getfixturevalue"):
                asked = (each for name in strings_in(use) for each in self._lookup(trail, name))
                yield any(map(self._is_gated, asked))
        if isinstance(node, FunctionNode) and _takes_fixtures(node):
            for argument in [*node.args.args, *node.args.kwonlyargs]:
                yield any(map(self._is_gated, self._lookup(trail, argument.arg)))

    def _names_a_key(self, trail: Trail, node: ast.AST, depth: int) -> bool:
        """Further from the skip, a text counts only if it may be a variable's name."""
        texts = [text for text in strings_in(node) if depth == DEEPEST or text.isidentifier()]
        if any(map(A_KEY.search, [*texts, *names_in(node)])):
            return True
        found = (each for use, _ in _uses(node, (), False) for each in self._resolve(trail, use))
        return bool(depth) and any(
            self._names_a_key(each, each[-1], depth - 1)
            for each in set(found)
            if not isinstance(each[-1], ast.ClassDef)
        )

    def _resolve(self, trail: Trail, node: ast.AST) -> list[Trail]:
        """The definitions that an expression may stand for."""
        if isinstance(node, ast.Call):
            return self._resolve(trail, node.func)
        if isinstance(node, ast.Attribute):
            owners = self._resolve(trail, node.value)
            return [found for owner in owners for found in self._member(owner, node.attr)]
        if isinstance(node, ast.Name) and node.id in ("self", "cls"):
            return [trail[:n] for n, part in enumerate(trail, 1) if isinstance(part, ast.ClassDef)]
        return self._lookup(trail, node.id) if isinstance(node, ast.Name) else []

    def _lookup(self, trail: Trail, name: str) -> list[Trail]:
        """From the inside out, and then as a fixture. One may ask for the one that it overrides."""
        around = [trail[:end] for end in range(len(trail), 0, -1)]
        around = [each for each in around if isinstance(each[-1], Definition | ast.Module)]
        for owner in [*around, *self._conftests(self._paths[trail[0]])]:
            found = [each for each in self._member(owner, name) if each != trail]
            if found or self._scope(owner[-1]).get(name) == []:
                return found
        return []

    def _member(self, owner: Trail, name: str) -> list[Trail]:
        if (owner, name) not in self._members:
            self._members[owner, name] = []  # where it leads back to itself
            self._members[owner, name] = list(self._find_member(owner, name))
        return self._members[owner, name]

    def _find_member(self, owner: Trail, name: str) -> Iterator[Trail]:
        node, scope = owner[-1], self._scope(owner[-1])
        if isinstance(node, ast.alias):
            paths = self._modules.get(node.name, ())
            here = self._paths[owner[0]]
            path = max(
                paths, key=lambda path: len(posixpath.commonprefix([path, here])), default=""
            )
            found = self._member(self._module(path), name) if path else []
            yield from found or [(owner[0], ast.alias(f"{node.name}.{name}"))]
        elif name in scope:
            for each in scope[name]:
                package, _, last = getattr(each, "name", "").rpartition(".")
                imported = isinstance(each, ast.alias) and package
                source = (owner[0], ast.alias(package))
                yield from self._member(source, last) if imported else [(*owner, each)]
        else:
            others = [*self._bases(owner), *((owner[0], star) for star in scope.get("*", ()))]
            others += self._resolve(owner[:-1], node) if isinstance(node, ast.expr) else []
            inherited = (found for other in others for found in self._member(other, name))
            yield from (found for found in inherited if not isinstance(found[-1], ast.alias))

    def _bases(self, trail: Trail) -> list[Trail]:
        bases = getattr(trail[-1], "bases", ())
        return [found for base in bases for found in self._resolve(trail[:-1], base)]

    def _conftests(self, path: str) -> list[Trail]:
        """The nearest first."""
        parts = path.split("/")
        above = ("/".join([*parts[:end], "conftest.py"]) for end in reversed(range(len(parts))))
        return [self._module(each) for each in above if each in self._files]

    def _parse(self, path: str) -> Trail:
        tree = parsed(self._read(path))
        self._paths[tree] = path
        for node in ast.walk(tree) if "from ." in self._read(path) else ():
            if isinstance(node, ast.ImportFrom) and node.level:
                node.module = ".".join(filter(None, [*path.split("/")[: -node.level], node.module]))
        return (tree,)

    def _names_bound(self, node: ast.AST) -> dict[str, list[ast.AST]]:
        """What each name of a module, class or function is given; `*` has whole modules."""
        scope: dict[str, list[ast.AST]] = {}
        if isinstance(node, FunctionNode) and not _takes_fixtures(node):
            scope = {argument.arg: [] for argument in [*node.args.args, *node.args.kwonlyargs]}
        for name, value in _bindings(node) if isinstance(node, Definition | ast.Module) else ():
            scope.setdefault(name, []).extend([value] if value else [])
        return scope


def _bindings(owner: ast.AST) -> Iterator[tuple[str, ast.AST | None]]:
    for node in ast.iter_child_nodes(owner):
        if isinstance(node, Definition):
            yield _fixture(node).get("name") or node.name, node
        elif isinstance(node, ast.Import):
            for alias in node.names:
                name = alias.name if alias.asname else alias.name.partition(".")[0]
                yield alias.asname or name, ast.alias(name)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                name = f"{node.module}.{alias.name}".removesuffix(".*")
                yield alias.asname or alias.name, ast.alias(name)
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.NamedExpr) and node.value:
            value: ast.AST = node.value
            if isinstance(owner, ast.If) and _may_skip(value):
                value = ast.copy_location(ast.IfExp(owner.test, node.value, node.value), node)
            for name in names_in(*getattr(node, "targets", None) or [node.target]):  # type: ignore[union-attr]
                yield name, value
                if name == "pytest_plugins":
                    yield from (("*", ast.alias(module)) for module in strings_in(value))
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, getattr(owner, "iter", None)
        else:
            yield from _bindings(node)


def _uses(node: ast.AST, conditions: Trail, outer: bool) -> Iterator[tuple[ast.AST, Trail]]:
    """Each name and call, with what decides if it is reached. `outer` leaves out definitions."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name | ast.Attribute | ast.Call):
        yield node, conditions
    elif isinstance(node, ast.If | ast.IfExp):
        conditions += (node.test,)
        children *= "__name__" not in names_in(node.test)
    for child in children:
        if not (outer and isinstance(child, Definition | ast.Assign | ast.AnnAssign)):
            tried = getattr(node, "body", ()) if isinstance(child, ast.ExceptHandler) else ()
            yield from _uses(child, (*conditions, *tried), outer)
        if isinstance(child, ast.If) and isinstance(child.body[-1], ast.Return):
            conditions += (child.test,)


def _looked_for(hook: ast.AST) -> tuple[set[str], set[str]]:
    """The markers, and the pieces of an id, by which a hook picks its tests."""
    markers, pieces = set[str](), set[str]()
    for node in ast.walk(hook):
        if isinstance(node, ast.Call) and last_name(node) in ASKS_FOR_MARKERS:
            markers.update(strings_in(node))
        elif isinstance(node, ast.Compare):
            where = names_in(*node.comparators)
            markers.update(strings_in(node.left) if "keywords" in where else ())
            in_id = where & {"nodeid", "name", "path", "fspath"}
            pieces.update(strings_in(node.left) if in_id else ())
    return markers, pieces


def _fixture(node: ast.AST) -> dict[str, str]:
    """The keywords of its `@fixture` that are set; empty if it is no fixture."""
    for decorator in getattr(node, "decorator_list", ()):
        if last_name(decorator).endswith("fixture"):
            given = (
                (k.arg, getattr(k.value, "value", "")) for k in getattr(decorator, "keywords", ())
            )
            return {"name": "", **{key: str(value) for key, value in given if value}}
    return {}


def _takes_fixtures(node: FunctionNode) -> bool:
    return node.name.startswith("test") or bool(_fixture(node))


def _may_skip(node: ast.AST) -> bool:
    return not isinstance(node, ast.ClassDef) and not SKIPS.isdisjoint(names_in(node))
