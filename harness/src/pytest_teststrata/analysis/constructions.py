"""Tells which calls construct a class that the policy names, directly or through a helper."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from .names import Code
from .project import Project, fits, has_wildcard, wildcard
from .reached_code import CodeGraph, graph_of, lines_of
from .source import Function, Source
from .syntax import FunctionNode, first_name, last_name, names_in

BUILT_IN = frozenset(dir(builtins))
FACTORY = re.compile(r"(create|build|make)_\w+|connect")
CLASS = re.compile(r"[A-Z]\w*(?<!Error)(?<!Exception)")


class Construction(NamedTuple):
    line: int
    function: Function  # in which the call stands
    built: str  # the dotted name of the class or factory


class Builder(NamedTuple):
    """A helper in another file, or a factory of the source."""

    distance: int  # 0 if it is called directly
    name: str
    path: str
    built: str


class Constructions:
    """Of what one list of dotted names and patterns covers, as `forbid_construction` has them."""

    def __init__(self, project: Project, patterns: tuple[str, ...]) -> None:
        self.project = project
        self.patterns = patterns
        self.graph = graph_of(project)
        # Their `importer` is the same for all files of a folder, so that these share results.
        self._builds = cache(self._name_builds)
        self._builder = cache(self._builder_behind)
        self._unreported = cache(self._unreported_in)

    def in_file(self, source: Source) -> Iterator[Construction]:
        importer = _importer(source.path)
        own = {function.name for function in source.outline.functions}
        for name, calls in source.calls_by_name.items():
            if self._builds(name, importer if first_name(calls[0][0]) in source.aliases else None):
                yield from (Construction(call.lineno, function, name) for call, function in calls)
                continue
            known = name in BUILT_IN or name in own  # spares a costly look-up
            if name == "functools.partial" or (name.isidentifier() and not known):
                for call, function in calls:
                    is_given = name in function.parameters and f"{name} = " not in source.text
                    passed = () if is_given else _passed_on_to(source, call)
                    for meant in map(source.resolve, passed):
                        if self._builds(meant, importer):
                            yield Construction(call.lineno, function, meant)

    def through_helpers(self, source: Source) -> dict[Function, Builder]:
        """For each function of a file, the nearest builder that its calls lead to."""
        found: dict[Function, Builder] = {}
        importer = _importer(source.path)
        for name, calls in source.calls_by_name.items():
            builder = first_name(calls[0][0]) in source.aliases and self._builder(name, importer)
            if builder and builder.path != source.path:
                for function in (function for _, function in calls if function is not source.top):
                    found[function] = min(builder, found.get(function, builder))
        helpers = sorted(found, key=found.__getitem__)
        for helper in helpers:  # it grows
            name = (helper.owner + helper.name).removesuffix("::__init__")
            for _, caller in source.calls_by_name.get(name, ()):
                if not (caller in found or caller is source.top or name in caller.parameters):
                    found[caller] = found[helper]
                    helpers.append(caller)
        return found

    def covers(self, target: str, path: str) -> bool:
        """Whether a dotted name lies under the patterns, or under a class that does."""
        parts = target.split(".")
        starts = (".".join(parts[:length]) for length in range(2, len(parts) + 1))
        classes = (found for start in starts for found in self._meanings(start, path))
        return bool(target and fits(target, self.patterns)) or any(map(self._is_covered, classes))

    def _name_builds(self, name: str, importer: str | None) -> bool:
        """A class or factory under an entry, the very thing that one names, or a library's class.

        A name that is not imported, such as `mocker.Mock`, has no `importer`.
        """
        owner, _, last = name.rpartition(".")
        if importer and owner:
            meant = self._meanings(name, importer)
            if any(map(_is_a_plain_method, meant)):
                return False
            if any(map(self._is_covered, meant + self._meanings(owner, importer))):
                return True
        if not fits(name, self.patterns):
            return False
        exact = (p for p in self.patterns if not has_wildcard(p.rpartition(".")[2]))
        if FACTORY.fullmatch(last) or any(wildcard(p).fullmatch(name) for p in exact):
            return True
        ours = self.project.is_source(self.project.file_of(name.partition(".")[0], "") or "")
        return not ours and bool(CLASS.fullmatch(last))

    def _builder_behind(self, name: str, importer: str) -> Builder | None:
        starts = self.graph.entered(self._meanings(name, importer))
        for distance, code in enumerate(self.graph.reached(starts, self.graph.called)):
            if built := self._built_by(code):
                return Builder(distance, getattr(code.node, "name", name), code.path, built)
        return None

    def _built_by(self, code: Code) -> str:
        if not self.project.is_source(code.path):
            inside = [c for c in self._unreported(code.path) if c.line in lines_of(code.node)]
            return min(inside, key=lambda each: each.line).built if inside else ""
        name = getattr(code.node, "name", "")
        if FACTORY.fullmatch(name) and fits(code.module.name, self.patterns):
            return ""  # `in_file` finds a call of it
        products = filter(self._is_covered, products_of(self.graph, code))
        return next((getattr(product.node, "name", "") for product in products), "")

    def _unreported_in(self, path: str) -> list[Construction]:
        """Nothing for a file in which they are findings already."""
        layer = self.project.tables.layers.get(self.project.policy.layer_of(path) or "")
        forbids = layer and set(self.patterns) <= set(layer.forbid_construction)
        if path in self.project.collected or (forbids and not path.endswith("conftest.py")):
            return []
        source = self.project.read(path) if self.project.is_test_side(path) else None
        return list(self.in_file(source)) if source else []

    def _meanings(self, name: str, importer: str) -> list[Code]:
        return [m for m in self.project.names.absolute(name, importer) if isinstance(m, Code)]

    def _is_covered(self, code: Code) -> bool:
        """A class goes by where it is defined, whatever path it was imported by."""
        if not isinstance(code.node, ast.ClassDef):
            return False
        is_an_error = any(last_name(b).endswith(("Error", "Exception")) for b in code.node.bases)
        return not is_an_error and bool(fits(f"{code.module.name}.{code.node.name}", self.patterns))


@lru_cache(maxsize=16)
def constructions_of(project: Project, patterns: tuple[str, ...]) -> Constructions:
    """Files and layers with the same list share one."""
    return Constructions(project, patterns)


def products_of(graph: CodeGraph, factory: Code) -> Iterator[Code]:
    """The classes that a top-level function calls, and by its annotation or its name returns."""
    node = factory.node
    if not (isinstance(node, FunctionNode) and node in factory.module.tree.body):
        return
    returned = names_in(node.returns) if node.returns else set()
    if returned & _called_in(node) or (not returned and FACTORY.fullmatch(node.name)):
        for meaning, _, called in graph.contents(factory).uses:
            match meaning:
                case Code(ast.ClassDef(name)) if called and (name in returned or not returned):
                    yield meaning


def _is_a_plain_method(code: Code) -> bool:
    """As opposed to one that is another way to construct its class."""
    method = code.node
    if not isinstance(method, FunctionNode) or method in code.module.tree.body:
        return False
    owner = code.module.parents[method]
    if not isinstance(owner, ast.ClassDef) or FACTORY.fullmatch(method.name):
        return False
    calls = [node for node in ast.walk(method) if isinstance(node, ast.Call)]
    signs = names_in(method.returns) if method.returns else set(map(first_name, calls))
    return {owner.name, "cls", "Self"}.isdisjoint(signs | _called_in(method))


def _called_in(function: ast.AST) -> set[str]:
    return {last_name(node) for node in ast.walk(function) if isinstance(node, ast.Call)}


def _passed_on_to(source: Source, call: ast.Call) -> Iterator[ast.expr]:
    """What is behind `partial(Class)`, `Name = Class` and `class Name(Class)`."""
    if source.resolve(call.func) == "functools.partial":
        yield from call.args[:1]
    elif isinstance(call.func, ast.Name):
        for binding in source.module.bindings(call.func):
            line = source.module.parents[binding]
            if isinstance(binding, ast.ClassDef):
                yield from binding.bases
            elif isinstance(line, ast.Assign) and isinstance(line.value, ast.Name | ast.Attribute):
                yield line.value


def _importer(path: str) -> str:
    return path[: path.rfind("/") + 1] + "conftest.py"
