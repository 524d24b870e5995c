"""The project's modules as Python sees them: which exist, what they define, what an import runs."""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property

from ..policy.files import InputError, read_source, within
from .project import Project
from .source import FunctionNode, Import

NOT_IN_PYTHON = re.compile(r"(\.[\w-]+)?\.(so|pyd)$|\.(pyi|pyx)$")
STAR = re.compile(r"\bimport\s*\*")


class Modules:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.run_by = cache(self._run_by)
        self._source = cache(project.read)
        self._exports = cache(self._find_exports)

    @cached_property
    def files(self) -> dict[str, str | None]:
        """Each module of the source and the tests, with its file; a namespace package has none."""
        project = self.project
        found: dict[str, str | None] = {}
        for path in project.present:  # sorted, so a package replaces the module of its name
            as_python = path if path.endswith(".py") else NOT_IN_PYTHON.sub(".py", path)
            if as_python.endswith(".py") and (
                project.is_source(path) or project.is_test_side(path)
            ):
                for name in project.names_of(as_python):
                    if path == as_python or not found.get(name):
                        found[name] = path
                    while (name := name.rpartition(".")[0]) and name not in found:
                        found[name] = None
        return found

    def _run_by(self, name: str, folder: str) -> tuple[tuple[str, ...], str | None]:
        """The packages that importing `name` runs on its way, and the file that it names."""
        project, parts = self.project, name.split(".")
        target = project.file_of(name, folder)
        for base in [*project.bases_for(folder), "src"]:  # `src` may hold a namespace package
            stems = [posixpath.join(base, *parts[: n + 1]) for n in range(len(parts))]
            files = [project.module_at(stem) for stem in stems]
            if target in files if target else any(files):
                target = target or files[-1] or (files[-2] if files[1:] else None)
                return tuple(path for path in files if path and path != target), target
        return (), target

    def module_named(self, name: str, folder: str) -> str:
        """`a.b` for `from a.b import c`, if it is known that `c` is no module."""
        target, outer = self.run_by(name, folder)[1], name.rpartition(".")[0]
        if target and name not in self.files and self.files.get(outer) == target:
            return outer
        return name

    def packages_around(self, folder: str) -> Iterator[str]:
        """Those that have run before any file in the folder does."""
        source = self.project.tables.project.source
        while folder:
            if f"{folder}/__init__.py" in self.project.python:
                yield f"{folder}/__init__.py"
            elif not within(folder, source):
                return  # pytest starts a test's name below a folder that is no package
            folder = "" if folder in source else posixpath.dirname(folder)

    def names_in(self, path: str, found: Import) -> list[str]:
        """What an import names: with `from package import *`, also the modules in `__all__`."""
        package = self.run_by(found.name, posixpath.dirname(path))[1] or ""
        if f"/{package}".endswith(f"/{found.name.replace('.', '/')}/__init__.py"):
            listed = self._exports(package)
            if listed and self._is_starred(path, found):
                return [found.name, *(f"{found.name}.{name}" for name in listed)]
        return [found.name]

    def _find_exports(self, package: str) -> list[str]:
        source = self._source(package)
        return [
            node.value
            for line in (source.tree.body if source and "__all__" in source.text else ())
            if "__all__" in _bound([line])
            for node in ast.walk(line)
            if isinstance(node, ast.Constant) and isinstance(node.value, str)
            if self.project.module_at(f"{posixpath.dirname(package)}/{node.value}")
        ]

    def _is_starred(self, path: str, found: Import) -> bool:
        try:
            lines = read_source(self.project.policy.root / path).split("\n")
        except InputError:
            return False
        return bool(STAR.search(lines[found.line - 1].partition("#")[0]))

    def members(self, path: str, owner: str = "") -> set[str] | None:
        """The names in a module, or in its class `owner`. None if they can't all be known."""
        source = self._source(path) if path.endswith(".py") else None
        if not source:
            return None
        if owner:
            node = next((node for node in source.classes if node.name == owner), None)
            if not node or node.bases or node.keywords or node.decorator_list:
                return None
            names = {part.attr for part in ast.walk(node) if isinstance(part, ast.Attribute)}
            names |= {*_bound(node.body), *dir(type)}
        else:
            names = set(_bound(source.tree.body))
        made_later = names & {"*", "__getattr__"} or "globals()" in source.text
        return None if made_later else names


def _bound(body: list[ast.stmt]) -> Iterator[str]:
    waiting: list[ast.AST] = list(body)
    while waiting:
        node = waiting.pop()
        if isinstance(node, FunctionNode | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.alias):
            yield node.asname or node.name.partition(".")[0]
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        else:
            waiting += ast.iter_child_nodes(node)
