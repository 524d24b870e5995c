"""Import boundaries, for the layers and for the source."""

from __future__ import annotations

import posixpath
import sys
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

from ..analysis.modules import Modules
from ..analysis.project import Project, fits, has_wildcard, matches, wildcard
from ..analysis.tested_source import UnitTests
from ..policy.files import within
from ..policy.tables import Boundary
from ..report.findings import Finding
from .context import Context
from .registry import also

# With the modules that Python has gained since 3.10, so that each version gives the same result.
STANDARD = sys.stdlib_module_names | {"tomllib", "annotationlib", "compression", "profiling"}


def forbidden_imports(project: Project) -> Iterator[Finding]:
    areas, of_unit_tests, modules = [], [], Modules(project)
    unlisted: list[Finding] = []
    by_layer: dict[str | None, set[str]] = {}
    for path in filter(project.is_test_side, project.outlines):
        by_layer.setdefault(project.policy.layer_of(path), set()).add(path)
    for name, layer in project.tables.layers.items():
        if layer.forbid_imports:
            files = by_layer.get(name, set())
            areas.append(Area(modules, f"the layer {name}", files, layer.forbid_imports))
    for name, boundary in project.tables.boundaries.items():
        inside = {
            p for p in project.outlines if within(p, [boundary.path]) and project.is_source(p)
        }
        exempt = {path for path in project.outlines if within(path, boundary.exclude)}
        title = f"the boundary {name}"
        areas.append(Area(modules, title, inside - exempt, boundary.forbid_imports, exempt))
        if boundary.unlisted_imports != "off":
            unlisted += _unlisted_imports(areas[-1], name, boundary)
        if boundary.unit_tests:
            files = set(UnitTests(modules, boundary).files())
            area = Area(
                modules, f"{title}, also in its unit tests,", files, boundary.forbid_imports
            )
            area.closed |= inside | exempt
            of_unit_tests.append(area)
    told = set()
    for area in areas + of_unit_tests:  # several may forbid the same
        for finding in area.findings():
            if (finding.subject, finding.line) not in told:
                told.add((finding.subject, finding.line))
                yield finding
    for area in areas:  # several may share a package
        for finding in area.findings_in_shared_packages():
            if (finding.subject, finding.line) not in told:
                told.add((finding.subject, finding.line))
                yield finding
    lines = {(subject.rpartition(" ")[0], line) for subject, line in told}
    yield from (finding for finding in unlisted if (finding.path, finding.line) not in lines)


def _unlisted_imports(area: Area, boundary_name: str, boundary: Boundary) -> Iterator[Finding]:
    """Finds what the boundary neither holds nor allows, also behind an allowed module of ours."""
    modules, project = area.modules, area.project
    own = tuple(project.names_of(boundary.path))

    def entry_for(name: str, folder: str) -> str | None:
        target = modules.run_by(name, folder)[1]
        names = [name, *(project.names_of(target) if target else ())]
        if any(fits(each, own + boundary.allow_imports) for each in names):
            return None
        if target:
            return None if within(target, [boundary.path, *boundary.exclude]) else names[1]
        top = name.partition(".")[0]
        return None if top in STANDARD else top

    search, reason = Search(area, entry_for), f"the boundary {boundary_name} does not allow"
    for path in sorted(area.files):
        told = set()
        for found in project.outlines[path].imports:
            route = search.route(found.name, posixpath.dirname(path))
            if route and (found.line, route.entry) not in told:
                told.add((found.line, route.entry))
                key = f"`allow_imports` under [boundaries.{boundary_name}]"
                yield route.finding(path, found.line, reason)._replace(
                    detail=f'If it does no I/O, add "{route.entry}" to {key}.',
                    mild=boundary.unlisted_imports == "warn",
                )


def archived_imports(project: Project) -> Iterator[Finding]:
    never = project.tables.layout.never_collect
    resolve = cache(project.file_of)
    for path, outline in project.outlines.items() if never else ():
        for found in outline.imports:
            target = resolve(found.name, posixpath.dirname(path))
            if target and within(target, never):
                message = f"imports {target}, from a folder that is never collected"
                yield Finding("never-collected", path, found.line, message, f"{path} {found.name}")


class Route(NamedTuple):
    entry: str  # of `forbid_imports`
    name: str
    through: tuple[str, ...]

    def finding(self, path: str, line: int, reason: str) -> Finding:
        through = f" (through {' -> '.join(self.through)})" if self.through else ""
        message = f"imports {self.name}{through}, which {reason}"
        return Finding("forbidden-import", path, line, message, f"{path} {self.entry}")


class Area:
    """Files that may not reach certain modules."""

    def __init__(
        self,
        modules: Modules,
        title: str,
        files: set[str],
        forbidden: tuple[str, ...],
        exempt: set[str] | None = None,
    ) -> None:
        self.modules = modules
        self.project = project = modules.project
        self.title = title
        self.files = files
        self.forbidden = forbidden
        self.closed = files | (exempt or set())  # a file in the area answers for itself
        self.of_tests = exempt is None
        # No file can avoid the packages around it, and no test the top package of what it tests.
        # Their imports can be mended only where they stand, and so are told only there.
        folders = {posixpath.dirname(path) for path in files}
        self.running = {path for folder in folders for path in modules.packages_around(folder)}
        self.shared = self.running | {
            path
            for path, outline in (project.outlines.items() if self.of_tests else ())
            if path.endswith("/__init__.py") and "." not in outline.module
            if project.is_source(path)
        }

    def findings(self) -> Iterator[Finding]:
        # The plain search goes first, so that a finding keeps the subject that a baseline has.
        plain = Search(self, lambda name, folder: matches(name, self.forbidden), thorough=False)
        thorough = Search(self, self._entry_for)
        for path in sorted(self.files):
            told, folder = set(), posixpath.dirname(path)
            for found in self.project.outlines[path].imports:
                for name in self.modules.names_in(path, found):
                    route = plain.route(name, folder) if name == found.name else None
                    route = route or thorough.route(name, folder)
                    if route and (found.line, route.entry) not in told:
                        told.add((found.line, route.entry))
                        yield route.finding(path, found.line, f"{self.title} forbids")

    def findings_in_shared_packages(self) -> Iterator[Finding]:
        """Call it after `findings`, which learns the packages that the area's imports run."""
        reason = f"{self.title} forbids; this package runs whenever a module in it is imported"
        done = set(self.closed)
        while waiting := sorted(self.running - done):
            done.update(waiting)
            for outline in filter(None, map(self.project.outlines.get, waiting)):
                # A facade gathers its package's modules, which makes none depend on another.
                facade = "" if self.of_tests else outline.module
                search = Search(self, partial(self._entry_for, facade=facade))
                for found in outline.imports:
                    if found.scripted or (found.lazy and not found.called):
                        continue
                    for name in self.modules.names_in(outline.path, found):
                        if route := search.route(name, posixpath.dirname(outline.path), True):
                            yield route.finding(outline.path, found.line, reason)

    @cached_property
    def _of_modules(self) -> set[str]:
        """The patterns that stand for modules, and not for names inside one."""
        patterns = list(filter(has_wildcard, self.forbidden))
        known = [*self.modules.files, *self.project.tables.planned.modules] if patterns else []
        return {
            entry
            for entry in patterns
            if has_wildcard(entry.rpartition(".")[2]) or any(map(wildcard(entry).fullmatch, known))
        }

    def _entry_for(self, name: str, folder: str, facade: str = "") -> str | None:
        """The entry that forbids an import, by the name as written or by that of its file."""
        target = self.modules.run_by(name, folder)[1]
        names = [name, *(self.project.names_of(target) if target else ())]
        if facade and any(matches(each, (facade,)) for each in names):
            return None
        for entry in self.forbidden:
            if entry in self._of_modules:
                candidates = [self.modules.module_named(name, folder), *names[1:]]
            else:
                candidates = names
            if any(fits(each, (entry,)) for each in candidates):
                return entry
        return None


class Search:
    """Follows imports out of an area. Only a thorough one passes through parent packages."""

    def __init__(
        self, area: Area, entry_for: Callable[[str, str], str | None], thorough: bool = True
    ) -> None:
        self.area = area
        self.entry_for = cache(entry_for)
        self.thorough = thorough
        self.route = cache(self._find_route)
        self._harmless: set[tuple[str, bool]] = set()

    def _find_route(self, name: str, folder: str, eager: bool = False) -> Route | None:
        """The shortest chain from `name` to a forbidden module. `eager` skips functions."""
        area, project = self.area, self.area.project
        waiting: deque[tuple[str, str, tuple[str, ...], bool]] = deque([(name, folder, (), eager)])
        seen = set()
        while waiting:
            name, folder, through, eager = waiting.popleft()
            if entry := self.entry_for(name, folder):
                return Route(entry, name, through)
            for step in self._steps(name, folder, eager):
                path, skip_lazy = step
                if step in seen or step in self._harmless or path in area.closed:
                    continue
                seen.add(step)
                # A package may defer an import precisely so that its users do not depend on it.
                deferred = skip_lazy or (area.of_tests and not project.is_test_side(path))
                outline = project.outlines.get(path)
                for found in outline.imports if outline else ():
                    lazy = found.lazy and not (found.called and self.thorough)
                    if not (found.scripted or (lazy and deferred)):
                        names = area.modules.names_in(path, found)
                        after = (posixpath.dirname(path), (*through, path), skip_lazy)
                        waiting += [(n, *after) for n in (names if self.thorough else names[:1])]
        self._harmless |= seen
        return None

    def _steps(self, name: str, folder: str, eager: bool) -> Iterator[tuple[str, bool]]:
        """Each file that an import runs, and whether its functions are out of reach."""
        area = self.area
        parents, target = area.modules.run_by(name, folder)
        if not self.thorough:
            target = area.project.file_of(name, folder)
            twin = (target or "").removesuffix("/__init__.py") + ".py"
            parents, target = (), None if twin in area.project.python else target
        if target:
            yield target, eager
        for parent in parents:
            if parent in area.shared:
                area.running.add(parent)
            else:
                yield parent, True


@also("never-collected", scope="project")  # WIRING
def _never_collected_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in archived_imports(context.project) if f.rule == "never-collected")
