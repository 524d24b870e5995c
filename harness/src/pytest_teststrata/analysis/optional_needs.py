"""What a collected test imports of the optional modules, and whether it skips without them."""

from __future__ import annotations

import ast
import posixpath
from collections.abc import Collection, Iterator
from functools import cache

import pytest

from ..policy.files import within
from .extras import Extras
from .fixtures import Fixture, fixtures_of
from .import_guards import ANY, Effect, ImportGuards, OptionalImport, Place
from .names import DEFINITIONS, Code
from .project import Project
from .reached_code import CLASS_SET_UP, MODULE_SET_UP, graph_of
from .skips import conditions_around
from .syntax import last_name, names_in

LEAVE_FILES_OUT = ("collect_ignore", "collect_ignore_glob", "pytest_ignore_collect")
MAY_SKIP_TESTS = ("pytest_collection_modifyitems", "pytest_runtest_setup", "pytest_itemcollected")


class LayerImports:
    """The files of a layer with optional modules, and what pytest runs to collect them."""

    def __init__(self, extras: Extras, name: str) -> None:
        self.project = project = extras.project
        self.name, self.settings = name, project.tables.layers[name]
        self.listed = (*self.settings.optional_imports, *self.settings.frameworks)
        all_extras = self.settings.forbid_extras or bool(self.settings.frameworks)
        self.guards = ImportGuards(extras, self.listed, all_extras)
        self.extra_guards = ImportGuards(extras, (), True) if self.listed else self.guards
        paths = filter(project.is_test_side, project.outlines)
        self.files = dict.fromkeys(p for p in paths if project.policy.layer_of(p) == name).keys()
        self.collecting = cache(self._collecting)
        self.checked_by_hooks = cache(self._checked_by_hooks)
        self.checked_by_marks = cache(self._checked_by_marks)

    def _collecting(self, path: str) -> Effect:
        """The effect of each conftest.py and package above a file, and then of the file."""
        files, folder = [path], path
        while folder:
            folder = posixpath.dirname(folder)
            files[:0] = [posixpath.join(folder, name) for name in ("__init__.py", "conftest.py")]
        effects = [self.guards.of_file(each) for each in dict.fromkeys(files)]
        left_out_without = self.checked_by_hooks(posixpath.dirname(path), LEAVE_FILES_OUT)
        effects.insert(-1, Effect((), left_out_without))
        return self.guards.in_turn(effects)

    def _checked_by_hooks(self, folder: str, hooks: tuple[str, ...]) -> frozenset[str]:
        """The modules that the project's hooks look for. Which tests they spare is not known."""
        found: list[Code] = []
        for path, outline in self.project.outlines.items():
            home, _, name = path.rpartition("/")
            defined = {*outline.values, *(function.name for function in outline.functions)}
            applies = name != "conftest.py" or within(folder, [home or "."])
            if applies and defined & {*hooks} and (module := self.project.names.module(path)):
                found += _statements_about(Code(module.tree, module), hooks)
        return self.guards.checked_by(found)

    def _checked_by_marks(self, owner: Code) -> frozenset[str]:
        """The modules that the `pytestmark` of a file or a class looks for."""
        return self.guards.checked_by(_statements_about(owner, ["pytestmark"]))


class ImportsOfTest:
    """The optional imports of one test, with those of its set-up and its fixtures."""

    def __init__(
        self, layer: LayerImports, item: pytest.Function, marks: frozenset[str], marked: list[str]
    ) -> None:
        """`marked` are the frameworks without which the harness skips the test."""
        self.layer, self.item, self.marks, self.marked = layer, item, marks, marked
        self.path = layer.project.policy.relative(item.path)
        self.at_collection = layer.collecting(self.path)
        self.shared_fixtures: dict[tuple[Place, ...], str] = {}  # the one that a route begins with
        self._graph = graph_of(layer.project)
        self._definitions: list[Code] = []  # whose decorators may skip the test
        steps = list(self._steps())
        skips = self.at_collection.skips_without.union(marked, self._skipped_before_set_up())
        self.imports = layer.guards.in_turn([Effect((), skips), *steps]).imports

    def describe(self, found: OptionalImport) -> str:
        fixture = self.shared_fixtures.get(found.route)
        return f"takes the fixture {fixture}, which {found}" if fixture else str(found)

    def _steps(self) -> Iterator[Effect]:
        for owner, names in (self.item.module, MODULE_SET_UP), (self.item.cls, CLASS_SET_UP):
            yield from (self._running(getattr(owner, name, None)) for name in names)
        yield from map(self._setting_up, fixtures_of(self.item))
        yield self._running(self.item.function)

    def _running(self, function: object) -> Effect:
        guards, code = self.layer.guards, self._graph.function(function)
        if not code:
            return Effect()
        self._definitions.append(code)
        body = guards.of_body(code)
        defined_only_with = Effect((), guards.checked_by(conditions_around(code)))
        return body._replace(imports=guards.in_turn([defined_only_with, body]).imports)

    def _setting_up(self, fixture: Fixture) -> Effect:
        """A fixture from outside the layer may be right elsewhere, so the test takes the blame."""
        code, of_harness = (
            self._graph.function(fixture.function),
            self.layer.guards.of_harness_fixture,
        )
        effect = self._running(fixture.function) if code else of_harness(fixture.name)
        if not effect.imports or (code and code.path in self.layer.files):
            return effect
        test = self._graph.function(self.item.function)
        place = (test.path, getattr(test.node, "lineno", 1)) if test else (self.path, 1)
        imports = tuple(found._replace(route=(place, *found.route)) for found in effect.imports)
        self.shared_fixtures.update((found.route, fixture.name) for found in imports)
        return effect._replace(imports=imports)

    def _skipped_before_set_up(self) -> Iterator[str]:
        """The modules that its marks and the project's hooks look for."""
        layer = self.layer
        if "skip" in self.marks:
            yield ANY
        yield from layer.checked_by_hooks(posixpath.dirname(self.path), MAY_SKIP_TESTS)
        if module := layer.project.names.module(self.path):
            yield from layer.checked_by_marks(Code(module.tree, module))
        chain = (node.obj for node in self.item.listchain() if isinstance(node, pytest.Class))
        classes = list(filter(None, (self._graph.class_of(b) for c in chain for b in c.__mro__)))
        for code in classes:
            yield from layer.checked_by_marks(code)
        for code in [*self._definitions, *classes]:
            for node in getattr(code.node, "decorator_list", ()):
                # A mark among parameters skips only the tests that have it.
                on_parameters = last_name(node).endswith(("parametrize", "fixture"))
                if "skipif" in self.marks or not on_parameters:
                    yield from layer.guards.checked_by([code.at(node)])


def where_to_mend(project: Project, found: OptionalImport) -> OptionalImport:
    """No test can avoid the top package of what it tests, so a route through that starts there."""
    for step, (path, _) in enumerate(found.route):
        if project.is_source(path):
            on_top = path.endswith("/__init__.py") and "." not in project.module_of(path)
            return found._replace(route=found.route[step:]) if on_top else found
    return found


def _statements_about(owner: Code, names: Collection[str]) -> Iterator[Code]:
    """The statements of a file or a class that define or mention one of the names."""
    for node in getattr(owner.node, "body", ()):
        defined = {getattr(part, "name", "") for part in ast.walk(node)}
        mentioned = set() if isinstance(node, DEFINITIONS) else names_in(node)
        if not (defined | mentioned).isdisjoint(names):
            yield owner.at(node)
