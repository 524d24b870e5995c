"""What a collected test needs of the optional modules, and whether it skips without them."""

from __future__ import annotations

import ast
import inspect
import posixpath
import sys
from collections.abc import Iterable, Iterator
from functools import cache

import pytest

from ..policy.files import within
from .import_guards import ANY, File
from .skips import Effect, Place, Skips, Use
from .source import FunctionNode, last_name

SET_UPS = (
    "setup_module setUpModule setup_function setup_class setUpClass setup_method setUp".split()
)
LEAVE_OUT = ("collect_ignore", "collect_ignore_glob", "pytest_ignore_collect")
MAY_SKIP = ("pytest_collection_modifyitems", "pytest_runtest_setup", "pytest_itemcollected")


class Loading:
    """What pytest runs on its way to a file's tests."""

    def __init__(self, skips: Skips) -> None:
        self.skips = skips
        self.of_file = cache(self._of_file)
        self.hooks = cache(self._hooks)
        self.definition = cache(self._definition)

    def _of_file(self, path: str) -> Effect:
        files = [path]
        folder = path
        while folder:
            folder = posixpath.dirname(folder)
            files[:0] = [posixpath.join(folder, name) for name in ("__init__.py", "conftest.py")]
        effects = [self.skips.of_file(each) for each in dict.fromkeys(files)]
        effects.insert(-1, Effect(guards=self.hooks(posixpath.dirname(path), LEAVE_OUT)))
        return self.skips.in_turn(effects)

    def _hooks(self, folder: str, names: tuple[str, ...]) -> frozenset[str]:
        """The modules that the project's hooks ask for. Which tests they then spare is unknown."""
        project, found = self.skips.project, set[str]()
        for path, outline in project.outlines.items():
            home, _, name = path.rpartition("/")
            defined = {*outline.values, *(function.name for function in outline.functions)}
            if name == "conftest.py" and not within(folder, [home or "."]):
                continue
            if defined.intersection(names) and (file := self.skips.probes.file(path)):
                nodes: list[ast.AST] = [ast.Name(name) for name in defined.intersection(names)]
                branches = (node for node in file.source.tree.body if hasattr(node, "orelse"))
                nodes += [b for b in branches if any(n in ast.unparse(b) for n in names)]
                found |= self.skips.probed(file, nodes)
        return frozenset(found)

    def _definition(self, function: object) -> tuple[File, FunctionNode] | None:
        code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
        file = code and self.skips.probes.file(self.skips.project.policy.relative(code.co_filename))
        if not (code and file):
            return None
        # A code object starts at its first decorator.
        found = (n for n in file.functions.get(code.co_name, ()) if n.lineno >= code.co_firstlineno)
        return next(((file, node) for node in found), None)


class Needs:
    """Of one test, with all that runs for it."""

    def __init__(
        self, loading: Loading, item: pytest.Function, marks: frozenset[str], marked: list[str]
    ) -> None:
        """`marked` are the frameworks without which the harness skips it."""
        self.loading = loading
        self.skips = skips = loading.skips
        self.item = item
        self.marks = marks
        self.path = skips.project.policy.relative(item.path)
        self.marked = marked
        self._through: dict[tuple[Place, ...], str] = {}  # the fixture behind a trail
        self._decorators: list[tuple[File, ast.expr]] = []
        self.loaded = loading.of_file(self.path)
        steps = list(self._steps())
        before = Effect(guards=self.loaded.guards.union(self.marked, self._skipped_without()))
        self.uses = skips.in_turn([before, *steps]).uses

    def unsafe(self) -> list[Use]:
        return [use for use in self.uses if not use.safe]

    def lead(self, use: Use) -> str:
        fixture = self._through.get(use.trail)
        return f"takes the fixture {fixture}, which " if fixture else ""

    def of_shared_fixtures(self) -> Iterator[Use]:
        """The layer's own files answer for themselves."""
        return (use for use in self.uses if use.sure and use.trail in self._through)

    def _steps(self) -> Iterator[Effect]:
        item = self.item
        owners = [owner for owner in (item.module, item.cls) if owner]
        for name in SET_UPS:
            yield from (self._running(getattr(owner, name, None)) for owner in owners)
        yield from self._fixtures(item.fixturenames, {}, set())
        yield self._running(item.function)

    def _fixtures(
        self, names: Iterable[str], depths: dict[str, int], done: set[object]
    ) -> Iterator[Effect]:
        """In the order of their set-up. One that overrides another may take that one."""
        for name in names:
            depth = depths.get(name, 0) + 1
            for definition in self.item._fixtureinfo.name2fixturedefs.get(name, ())[-depth:][:1]:
                if definition not in done:
                    done.add(definition)
                    yield from self._fixtures(definition.argnames, {**depths, name: depth}, done)
                    yield self._fixture(name, definition.func)

    def _fixture(self, name: str, function: object) -> Effect:
        found, policy = self.loading.definition(function), self.skips.project.policy
        effect = self._running(function) if found else self.skips.of_given_fixture(name)
        if found and policy.layer_of(found[0].path) == policy.layer_of(self.path):
            return effect
        # What is wrong for this layer may be right for another, so the test answers for it.
        test = self.loading.definition(self.item.function)
        place = (test[0].path, test[1].lineno) if test else (self.path, 1)
        uses = tuple(use._replace(trail=(place, *use.trail)) for use in effect.uses)
        self._through.update((use.trail, name) for use in uses)
        return Effect(uses, effect.guards)

    def _running(self, function: object) -> Effect:
        if not (found := self.loading.definition(function)):
            return Effect()
        file, node = found
        self._decorators += [(file, decorator) for decorator in node.decorator_list]
        body, around = self.skips.of_body(file, node), file.conditions[node.name]
        present = Effect(guards=self.skips.probed(file, around))  # it may exist only with them
        return Effect(self.skips.in_turn([present, body]).uses, body.guards)

    def _skipped_without(self) -> Iterator[str]:
        """What its markers and the project's hooks ask for, before any fixture is set up."""
        if "skip" in self.marks:
            yield ANY
        yield from self.loading.hooks(posixpath.dirname(self.path), MAY_SKIP)
        written: list[tuple[File, ast.expr]] = list(self._decorators)
        classes = [node.obj for node in self.item.listchain() if isinstance(node, pytest.Class)]
        owners = [self.item.module, *(base for cls in classes for base in cls.__mro__)]
        for owner in owners:
            module = owner if inspect.ismodule(owner) else sys.modules.get(owner.__module__)
            path = self.skips.project.policy.relative(getattr(module, "__file__", None) or ".")
            if file := self.skips.probes.file(path):
                named = [node for node in file.source.classes if node.name == owner.__name__]
                written += [
                    (file, decorator) for node in named for decorator in node.decorator_list
                ]
                scope = named[0].body if named else file.source.tree.body
                yield from self.skips.probed(file, _setting_marks(scope))
        for file, node in written:
            on_parameters = last_name(node) == "parametrize" or last_name(node).endswith("fixture")
            if "skipif" in self.marks or not on_parameters:
                yield from self.skips.probed(file, [node])


def _setting_marks(body: list[ast.stmt]) -> Iterator[ast.AST]:
    """The statements that set `pytestmark`, with the conditions around them."""
    for node in body:
        parts = () if isinstance(node, FunctionNode | ast.ClassDef) else ast.walk(node)
        if any(getattr(part, "id", "") == "pytestmark" for part in parts):
            yield node
