"""The project's modules as Python sees them: which exist, what they define, what an import runs."""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property

from ..policy.files import within
from .names import Code
from .project import Project
from .source import Import
from .syntax import names_in, strings_in

NOT_IN_PYTHON = re.compile(r"(\.[\w-]+)?\.(so|pyd)$|\.(pyi|pyx)$")


class Modules:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.run_by = cache(self._run_by)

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

    def names_behind(self, name: str, folder: str) -> list[str]:
        """The module names of the project's file that an import leads to, if there is one."""
        target = self.run_by(name, folder)[1]
        return self.project.names_of(target) if target else []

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
        names = self.project.names
        module = names.module(path) if "*" in self.project.outlines[path].aliases else None
        stars = module.members().get("*", []) if module else []
        if not (
            module and any(getattr(module.parents[s], "lineno", 0) == found.line for s in stars)
        ):
            return [found.name]
        lists = names.absolute(f"{found.name}.__all__", path)
        listed = strings_in(*(each.node for each in lists if isinstance(each, Code)))
        inner = (f"{found.name}.{name}" for name in listed)
        return [found.name, *(name for name in inner if self.files.get(name))]

    def members(self, path: str, owner: str = "") -> set[str] | None:
        """The names in a module, or in its class `owner`. None if they can't all be known."""
        module = self.project.names.module(path) if path.endswith(".py") else None
        if not module:
            return None
        names = set(module.members())
        if owner:
            node = next(iter(module.members().get(owner, [])), None)
            if (
                not isinstance(node, ast.ClassDef)
                or node.bases
                or node.keywords
                or node.decorator_list
            ):
                return None
            names = {part.attr for part in ast.walk(node) if isinstance(part, ast.Attribute)}
            names |= {*module.members(node), *dir(type)}
        made_later = names & {"*", "__getattr__"} or "globals" in names_in(module.tree)
        return None if made_later else names
