"""Finds, in the source alone, the tests that are skipped unless a key is at hand."""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache

from .names import DEFINITIONS, FUNCTIONS, Code, Meaning, Module, Names
from .skips import Conditions, conditions_around, fixture_options, is_reference, takes_fixtures
from .syntax import importable, last_name, names_in, parsed, strings_in

A_KEY = re.compile(
    r"(?<![A-Z])(?<!FOREIGN_|PRIMARY_)(KEY|TOKEN|SECRET|PASSWORD|CREDENTIAL|PAT)(S|_ID|_\d+)?\b"
    r"|(?i:(api|access|auth|secret|\bno)[ _]?(key|token)s?(?![a-z])|credentials|client_secret)"
)
SKIPS = frozenset({"skip", "skipif", "skipIf", "skipUnless", "skipTest", "SkipTest"})
HINT = re.compile(r"skip|Skip|KEY|TOKEN|SECRET|PASSWORD|CREDENTIAL|_PAT\b")
SET_UP = re.compile(r"pytestmark|(asyncS|s)et[uU]p(Class|Module|_(module|class|method|function))?")
FARTHEST = 4  # how many names may lie between a skip's condition and the key


class KeySkips:
    """Follows constants, helpers, fixtures and base classes, also into the project's other files.

    `tests` has each test file's node ids without the path, each with whether it needs a key.
    """

    def __init__(self, files: Iterable[str], tests: list[str], read: Callable[[str], str]) -> None:
        self.tests: dict[str, dict[str, bool]] = {}
        self.markers: set[str] = set()  # those whose tests a hook skips without a key
        self._files = {path for path in files if path.endswith(".py")}
        self._importable = importable(sorted(self._files))
        self._read = read
        self._names = Names(self._find_module, self._parse_module)
        self._conditions = Conditions(self._names, self._fixtures)
        self._step = cache(self._skips_or_leads_to)
        self._has_a_skip, self._fixtures_in = cache(_has_a_skip), cache(self._find_fixtures)
        self._free: set[Code] = set()  # known to lead to no such skip
        near = (path for path in self._files if re.search("test|fixture", path))
        # Few repositories have such a skip, and the others' tests need not be followed.
        if any(map(self._has_a_key_skip, sorted({*near, *tests}))):
            self.tests = {path: self._tests_of(path) for path in tests}

    def _has_a_key_skip(self, path: str) -> bool:
        """Only the lines that speak of a skip or a key are followed."""
        lines = enumerate(self._read(path).split("\n"), 1)
        hints = {number for number, line in lines if HINT.search(line)}
        return any(
            self._needs_key(file.at(node))
            for file in (self._top_level(path) if hints else ())
            for node in ast.walk(file.node)
            if isinstance(node, ast.Call | ast.Name | ast.Attribute)
            if not hints.isdisjoint(range(node.lineno, (node.end_lineno or 0) + 1))
        )

    def _tests_of(self, path: str) -> dict[str, bool]:
        files = self._with_conftests(path)
        all_of_them, pieces = any(map(self._needs_key, files)), set[str]()
        for hook in filter(self._needs_key, (hook for file in files for hook in _hooks(file))):
            markers, in_ids = _chosen_by(hook.node)
            self.markers |= markers
            pieces |= in_ids
            all_of_them |= not (markers or in_ids) or not markers.isdisjoint(path.split("/"))
        return {
            name: needs_key or all_of_them or any(piece in f"{path}::{name}" for piece in pieces)
            for file in self._top_level(path)
            for name, needs_key in self._tests_in(file)
        }

    def _tests_in(self, owner: Code) -> Iterator[tuple[str, bool]]:
        family = [owner, *_in_the_project(self._names.ancestors(owner))]
        for name in dict.fromkeys(name for each in family for name in _members(each)):
            own = _members(owner).get(name, [owner.node])[-1]
            if isinstance(own, ast.ClassDef) and own is not owner.node:
                for inner, needs_key in self._tests_in(owner.at(own)):
                    yield f"{name}::{inner}", needs_key or self._needs_key(owner.at(own))
            elif name.startswith("test"):
                for found in _in_the_project(self._names.member(owner, name))[-1:]:
                    if isinstance(found.node, FUNCTIONS) and not fixture_options(found.node):
                        yield name, self._needs_key(found)

    def _needs_key(self, start: Code) -> bool:
        """Whether to use this code, or to lie in this class or file, means a skip without a key."""
        waiting, seen = [start], {start}
        for code in waiting:  # it grows
            skips, further = self._step(code)
            if skips:
                return True
            waiting += further - seen - self._free
            seen |= further
        self._free |= seen
        return False

    def _skips_or_leads_to(self, code: Code) -> tuple[bool, set[Code]]:
        """Whether the code itself skips without a key, and what else runs with it."""
        skips, further = False, set(self._set_up(code))
        for part in map(code.at, _own_code(code.node)):
            if is_reference(part):
                further.update(self._conditions.definitions(part))
            elif last_name(part.node) in ("usefixtures", "getfixturevalue"):
                further.update(f for n in strings_in(part.node) for f in self._fixtures(n, code))
            skips = skips or (self._is_a_skip(part) and self._is_for_a_key(part))
        return skips, further

    def _set_up(self, code: Code) -> Iterator[Code]:
        """The fixtures of a function; the marks and set-ups for all tests of a class or file."""
        node = code.node
        if isinstance(node, FUNCTIONS) and takes_fixtures(node):
            for parameter in [*node.args.args, *node.args.kwonlyargs]:
                yield from self._fixtures(parameter.arg, code)
        for name, bindings in _members(code).items():
            for each in bindings:
                for_all = "autouse" in fixture_options(each) and not any(_chosen_by(each))
                if for_all or SET_UP.fullmatch(name):
                    yield from self._conditions.definitions(code.at(each))

    def _is_a_skip(self, code: Code) -> bool:
        """Or a call of a helper that has one, since the caller may hand it the key's name."""
        if not isinstance(code.node, ast.Call):
            return last_name(code.node) in SKIPS
        helpers = (each.node for each in self._conditions.definitions(code.at(code.node.func)))
        return last_name(code.node) in SKIPS or any(map(self._has_a_skip, helpers))

    def _is_for_a_key(self, skip: Code) -> bool:
        given = [*getattr(skip.node, "args", ()), *getattr(skip.node, "keywords", ())]
        inputs = self._conditions.inputs([*conditions_around(skip), *map(skip.at, given)])
        for code, distance in inputs:
            if distance > FARTHEST:
                break
            # Away from the skip, a string counts only if it may be a variable's name.
            texts = [text for text in strings_in(code.node) if not distance or text.isidentifier()]
            if any(map(A_KEY.search, [*texts, *names_in(code.node)])):
                return True
        return False

    def _fixtures(self, name: str, asker: Code) -> list[Code]:
        """The nearest definition, other than the fixture that asks, which overrides it."""
        classes = (n for n in asker.module.around(asker.node) if isinstance(n, ast.ClassDef))
        files = self._with_conftests(asker.path)
        for owner in [*map(asker.at, classes), *files, *self._plugins(files)]:
            if found := [each for each in self._fixtures_in(owner, name) if each != asker]:
                return found
        return []

    def _find_fixtures(self, owner: Code, name: str) -> list[Code]:
        """Those that a class or file defines, inherits or imports under a name."""
        own = (node for bindings in _members(owner).values() for node in bindings)
        found = [owner.at(node) for node in own if fixture_options(node).get("name") == name]
        found = found or _in_the_project(self._names.member(owner, name))
        return [each for each in found if isinstance(each.node, FUNCTIONS)]

    def _plugins(self, files: list[Code]) -> Iterator[Code]:
        for file in files:
            for listed in _in_the_project(self._names.member(file, "pytest_plugins")):
                for name in strings_in(listed.node):
                    yield from self._top_level(self._find_module(name, file.path))

    def _with_conftests(self, path: str) -> list[Code]:
        """A file, and then each conftest.py from the nearest to the farthest."""
        parts = path.split("/")
        above = ("/".join([*parts[:end], "conftest.py"]) for end in reversed(range(len(parts))))
        paths = dict.fromkeys([path, *filter(self._files.__contains__, above)])
        return [file for each in paths for file in self._top_level(each)]

    def _top_level(self, path: str | None) -> list[Code]:
        module = self._names.module(path) if path else None
        return [Code(module.tree, module)] if module else []

    def _find_module(self, name: str, importer: str) -> str | None:
        """Of several files with that name, the nearest to the importer."""
        paths = self._importable.get(name, ())
        return max(paths, key=lambda p: len(posixpath.commonprefix([p, importer])), default=None)

    def _parse_module(self, path: str) -> Module:
        name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        return Module(path, name, parsed(self._read(path)))


def _in_the_project(meanings: Iterable[Meaning]) -> list[Code]:
    return [meaning for meaning in meanings if isinstance(meaning, Code)]


def _members(code: Code) -> dict[str, list[ast.AST]]:
    holds_tests = isinstance(code.node, ast.Module | ast.ClassDef)
    return code.module.members(code.node) if holds_tests else {}


def _has_a_skip(helper: ast.AST) -> bool:
    return not isinstance(helper, ast.ClassDef) and not SKIPS.isdisjoint(names_in(helper))


def _hooks(file: Code) -> Iterator[Code]:
    """The hooks and autouse fixtures of a file, which may choose the tests that they skip."""
    for name, bindings in _members(file).items():
        for node in bindings:
            is_a_hook = isinstance(node, FUNCTIONS) and name.startswith("pytest_")
            if is_a_hook or "autouse" in fixture_options(node):
                yield file.at(node)


def _own_code(root: ast.AST) -> Iterator[ast.AST]:
    """The nodes that run with it. In a class or file, definitions and values count once used."""
    holds_tests = isinstance(root, ast.Module | ast.ClassDef)
    waiting = [root]
    for node in waiting:  # it grows
        yield node
        if not (isinstance(node, ast.If) and "__name__" in names_in(node.test)):
            for child in ast.iter_child_nodes(node):
                if not (
                    holds_tests and isinstance(child, (*DEFINITIONS, ast.Assign, ast.AnnAssign))
                ):
                    waiting.append(child)


def _chosen_by(hook: ast.AST) -> tuple[set[str], set[str]]:
    """The markers, and the pieces of a node id, by which a hook picks its tests."""
    markers, pieces = set[str](), set[str]()
    for node in ast.walk(hook):
        if isinstance(node, ast.Call) and last_name(node) in ("get_closest_marker", "iter_markers"):
            markers.update(strings_in(node))
        elif isinstance(node, ast.Compare):
            where = names_in(*node.comparators)
            if "keywords" in where:
                markers.update(strings_in(node.left))
            if where & {"nodeid", "name", "path", "fspath"}:
                pieces.update(strings_in(node.left))
    return markers, pieces
