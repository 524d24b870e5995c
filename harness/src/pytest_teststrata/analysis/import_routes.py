"""Follows the imports that lead out of some files, to the first module that they may not reach."""

from __future__ import annotations

import posixpath
from collections import deque
from collections.abc import Callable, Collection, Iterator
from functools import cache
from typing import NamedTuple

from .modules import Modules

# Of an imported name and the importer's folder: what in the policy stands against that import.
Objection = Callable[[str, str], str | None]


class Route(NamedTuple):
    entry: str  # the objection
    name: str  # the import at the end
    through: tuple[str, ...]  # the files on the way


class Area:
    """Files that are held to the same imports. Each answers for itself, so no route enters one."""

    def __init__(
        self, modules: Modules, files: set[str], closed: Collection[str] = (), of_tests: bool = True
    ) -> None:
        self.modules = modules
        self.project = project = modules.project
        self.files = files
        self.closed = files.union(closed)
        self.of_tests = of_tests
        # No file can avoid the packages around it, and no test the top package of what it tests.
        # Their imports can be mended only where they stand, and so are told only there.
        folders = {posixpath.dirname(path) for path in files}
        self.running = {path for folder in folders for path in modules.packages_around(folder)}
        self.unavoidable = self.running | {
            path
            for path, outline in (project.outlines.items() if of_tests else ())
            if path.endswith("/__init__.py") and "." not in outline.module
            if project.is_source(path)
        }


class Search:
    """A thorough search also takes parent packages, `__all__`, and what the top level calls."""

    def __init__(self, area: Area, objection: Objection, thorough: bool = True) -> None:
        self.area = area
        self.objection = cache(objection)
        self.thorough = thorough
        self.route = cache(self._find_route)
        self._harmless: set[tuple[str, bool]] = set()

    def _find_route(self, name: str, folder: str, top_level_only: bool = False) -> Route | None:
        """The shortest. Each unavoidable package that it meets is added to the area's `running`."""
        waiting: deque[tuple[str, str, tuple[str, ...], bool]]
        waiting, seen = deque([(name, folder, (), top_level_only)]), set()
        while waiting:
            name, folder, through, top_level_only = waiting.popleft()
            if entry := self.objection(name, folder):
                return Route(entry, name, through)
            for step in self._files_run(name, folder, top_level_only):
                path, top_level = step
                if not (step in seen or step in self._harmless or path in self.area.closed):
                    seen.add(step)
                    after = (posixpath.dirname(path), (*through, path), top_level)
                    waiting += [(each, *after) for each in self._imports_of(path, top_level)]
        self._harmless |= seen
        return None

    def _files_run(self, name: str, folder: str, top_level: bool) -> Iterator[tuple[str, bool]]:
        """Each file that an import runs, and whether its functions are out of reach."""
        area = self.area
        parents, target = area.modules.run_by(name, folder)
        if not self.thorough:
            target = area.project.file_of(name, folder)
            twin = (target or "").removesuffix("/__init__.py") + ".py"
            parents, target = (), None if twin in area.project.python else target
        if target:
            yield target, top_level
        for parent in parents:
            if parent in area.unavoidable:
                area.running.add(parent)
            else:
                yield parent, True

    def _imports_of(self, path: str, top_level_only: bool) -> Iterator[str]:
        area, outline = self.area, self.area.project.outlines.get(path)
        # The source may defer an import precisely so that tests of it do not depend on it.
        top_level_only = top_level_only or (area.of_tests and not area.project.is_test_side(path))
        for found in outline.imports if outline else ():
            deferred = found.lazy and not (found.called and self.thorough)
            if not (found.scripted or (deferred and top_level_only)):
                yield from area.modules.names_in(path, found) if self.thorough else [found.name]
