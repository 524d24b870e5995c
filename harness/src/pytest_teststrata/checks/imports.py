"""Import boundaries, for the layers and for the source."""

from __future__ import annotations

import posixpath
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

from ..judging.findings import Finding
from ..policy.files import within
from .project import Project, matches

Resolver = Callable[[str, str], "str | None"]


def forbidden_imports(project: Project) -> Iterator[Finding]:
    resolve = cache(project.file_of)
    by_layer: dict[str | None, set[str]] = {}
    for path in filter(project.is_test_side, project.outlines):
        by_layer.setdefault(project.policy.layer_of(path), set()).add(path)
    for name, layer in project.tables.layers.items():
        if layer.forbid_imports:
            area = Area(project, resolve, by_layer.get(name, set()), layer.forbid_imports)
            yield from area.findings(f"the layer {name}")
    for name, boundary in project.tables.boundaries.items():
        inside = {
            p for p in project.outlines if within(p, [boundary.path]) and project.is_source(p)
        }
        exempt = {path for path in project.outlines if within(path, boundary.exclude)}
        area = Area(project, resolve, inside - exempt, boundary.forbid_imports, exempt)
        yield from area.findings(f"the boundary {name}")


def archived_imports(project: Project) -> Iterator[Finding]:
    never = project.tables.layout.never_collect
    resolve = cache(project.file_of)
    for path, outline in project.outlines.items() if never else ():
        for found in outline.imports:
            target = resolve(found.name, posixpath.dirname(path))
            if target and within(target, never):
                message = f"imports {target}, from a folder that is never collected"
                yield Finding("never-collected", path, found.line, message, f"{path} {found.name}")


class Area:
    """Files that may not reach certain modules."""

    def __init__(
        self,
        project: Project,
        resolve: Resolver,
        files: set[str],
        forbidden: tuple[str, ...],
        exempt: set[str] | None = None,
    ) -> None:
        self.project = project
        self.resolve = resolve
        self.files = files
        self.forbidden = forbidden
        self.closed = files | (exempt or set())  # a file in the area answers for itself
        self.of_tests = exempt is None
        self._route = cache(self._find_route)

    def findings(self, title: str) -> Iterator[Finding]:
        for path in sorted(self.files):
            told = set()
            for found in self.project.outlines[path].imports:
                route = self._route(found.name, posixpath.dirname(path))
                if route and (key := (found.line, matches(route[-1], self.forbidden))) not in told:
                    told.add(key)
                    through = f" (through {' -> '.join(route[:-1])})" if route[1:] else ""
                    message = f"imports {route[-1]}{through}, which {title} forbids"
                    yield Finding("forbidden-import", path, found.line, message, f"{path} {key[1]}")

    def _find_route(self, name: str, folder: str) -> tuple[str, ...]:
        """The shortest chain of imports from `name` to a forbidden module, if there is one."""
        waiting: deque[tuple[str, str, tuple[str, ...]]] = deque([(name, folder, ())])
        seen = set()
        while waiting:
            name, folder, route = waiting.popleft()
            if matches(name, self.forbidden):
                return (*route, name)
            path = self.resolve(name, folder)
            if path is None or path in seen or path in self.closed:
                continue
            seen.add(path)
            # A package may defer an import precisely so that its users do not depend on it.
            skip_lazy = self.of_tests and not self.project.is_test_side(path)
            outline = self.project.outlines.get(path)
            for found in outline.imports if outline else ():
                if not (found.lazy and skip_lazy):
                    waiting.append((found.name, posixpath.dirname(path), (*route, path)))
        return ()
