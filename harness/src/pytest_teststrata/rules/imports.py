"""What the layers and the boundaries of the source may import."""

from __future__ import annotations

import posixpath
import sys
from collections.abc import Iterator
from functools import cache, cached_property, partial

from ..analysis.import_routes import Area, Route, Search
from ..analysis.modules import Modules
from ..analysis.project import fits, has_wildcard, matches, wildcard
from ..analysis.tested_source import UnitTests
from ..policy.files import within
from ..policy.tables import Boundary
from ..report.findings import Finding
from .context import Context
from .optional_imports import extra_imports
from .registry import also, rule

# With the modules that Python has gained since 3.10, so that each version gives the same result.
STANDARD = sys.stdlib_module_names | {"tomllib", "annotationlib", "compression", "profiling"}


@rule(
    "forbidden-import",
    fix="depend on a port and its fake, or move the code",
    scope="project",
    settings=["forbid_imports", "forbid_extras", "unit_tests", "unlisted_imports"],
)
def forbidden_import(context: Context) -> Iterator[Finding]:
    """A file imports what its layer or boundary forbids, or does not allow.

    An import counts at the top, in a function, relative, by `import_module("literal")`, and through
    helpers and parent packages. One under `TYPE_CHECKING` is allowed.

    An import also runs the top level of the packages above its module, with the functions of their
    own that it calls, but not what stands under `if __name__ == "__main__":`. One that no file of a
    layer or boundary can avoid is reported once, in its `__init__.py`.

    `forbid_extras` covers what an extra names, and what that brings along by the lock file or the
    installed packages, unless a plain dependency brings it too. An extra of tools, such as `dev` or
    `test`, is none. A module of unknown origin is no finding.

    Given:
        # tests/policy.toml
        [boundaries.core]
        path = "src/shop/core"
        forbid_imports = ["sqlite3"]

    Bad:
        # src/shop/core/orders.py
        import sqlite3

        def place(order):
            sqlite3.connect("shop.db").execute("insert into orders values (?)", [order])

    Good:
        # src/shop/core/orders.py
        def place(order, repository):
            repository.add(order)
    """
    project, modules = context.project, Modules(context.project)
    bans, of_unit_tests, unlisted = list(_bans_of_layers(modules)), [], list[Finding]()
    for name, boundary in project.tables.boundaries.items():
        inside = {
            p for p in project.outlines if within(p, [boundary.path]) and project.is_source(p)
        }
        exempt = {path for path in project.outlines if within(path, boundary.exclude)}
        area = Area(modules, inside - exempt, exempt, of_tests=False)
        bans.append(Ban(area, f"the boundary {name}", boundary.forbid_imports))
        if boundary.unlisted_imports != "off":
            unlisted += _unlisted_imports(area, name, boundary)
        if boundary.unit_tests:
            area = Area(modules, set(UnitTests(modules, boundary).files()), inside | exempt)
            title = f"the boundary {name}, also in its unit tests,"
            of_unit_tests.append(Ban(area, title, boundary.forbid_imports))
    found = [each for ban in bans + of_unit_tests for each in ban.in_its_files()]
    found += [each for ban in bans for each in ban.in_unavoidable_packages()]
    lines = {(each.path, each.line) for each in found}
    # What several settings forbid is told once, and as an error if one of them makes it one.
    found += [each for each in unlisted if (each.path, each.line) not in lines]
    found.sort(key=lambda each: each.mild)
    told = {(each.subject, each.line) for each in context.once(extra_imports)}
    for each in found:
        if (each.subject, each.line) not in told:
            told.add((each.subject, each.line))
            yield each


def _bans_of_layers(modules: Modules) -> Iterator[Ban]:
    project = modules.project
    for name, layer in project.tables.layers.items():
        if layer.forbid_imports:
            of_tests = filter(project.is_test_side, project.outlines)
            files = {path for path in of_tests if project.policy.layer_of(path) == name}
            yield Ban(Area(modules, files), f"the layer {name}", layer.forbid_imports)


class Ban:
    """One `forbid_imports`, and the files that it holds for."""

    def __init__(self, area: Area, title: str, forbidden: tuple[str, ...]) -> None:
        self.area = area
        self.modules = area.modules
        self.title = title
        self.forbidden = forbidden

    def in_its_files(self) -> Iterator[Finding]:
        # The plain search goes first, so that a finding keeps the subject that a baseline has.
        plain = Search(self.area, lambda name, _: matches(name, self.forbidden), thorough=False)
        thorough = Search(self.area, self._entry_for)
        for path in sorted(self.area.files):
            folder = posixpath.dirname(path)
            for found in self.area.project.outlines[path].imports:
                for name in self.modules.names_in(path, found):
                    route = plain.route(name, folder) if name == found.name else None
                    if route := route or thorough.route(name, folder):
                        yield _finding(route, path, found.line, f"{self.title} forbids")

    def in_unavoidable_packages(self) -> Iterator[Finding]:
        """Call it after `in_its_files`, which learns the packages that the area's imports run."""
        reason = f"{self.title} forbids; this package runs whenever a module in it is imported"
        area, done = self.area, set(self.area.closed)
        while waiting := sorted(area.running - done):
            done.update(waiting)
            for outline in filter(None, map(area.project.outlines.get, waiting)):
                # A facade gathers its package's modules, which makes none depend on another.
                facade = "" if area.of_tests else outline.module
                search = Search(area, partial(self._entry_for, facade=facade))
                for found in outline.imports:
                    if found.scripted or (found.lazy and not found.called):
                        continue
                    for name in self.modules.names_in(outline.path, found):
                        if route := search.route(name, posixpath.dirname(outline.path), True):
                            yield _finding(route, outline.path, found.line, reason)

    @cached_property
    def _of_modules(self) -> set[str]:
        """The patterns that stand for modules, and not for names inside one."""
        patterns = list(filter(has_wildcard, self.forbidden))
        planned = self.area.project.tables.planned
        known = [*self.modules.files, *planned.modules] if patterns else []
        return {
            entry
            for entry in patterns
            if has_wildcard(entry.rpartition(".")[2]) or any(map(wildcard(entry).fullmatch, known))
        }

    def _entry_for(self, name: str, folder: str, facade: str = "") -> str | None:
        """The entry that forbids an import, by the name as written or by that of its file."""
        of_the_file = self.modules.names_behind(name, folder)
        if facade and any(matches(each, (facade,)) for each in [name, *of_the_file]):
            return None
        for entry in self.forbidden:
            written = self.modules.module_named(name, folder) if entry in self._of_modules else name
            if any(fits(each, (entry,)) for each in [written, *of_the_file]):
                return entry
        return None


def _unlisted_imports(area: Area, boundary_name: str, boundary: Boundary) -> Iterator[Finding]:
    """Finds what the boundary neither holds nor allows, also behind an allowed module of ours."""
    modules, project = area.modules, area.project
    allowed = (*project.names_of(boundary.path), *boundary.allow_imports)

    def to_allow(name: str, folder: str) -> str | None:
        of_the_file = modules.names_behind(name, folder)
        if any(fits(each, allowed) for each in [name, *of_the_file]):
            return None
        if target := modules.run_by(name, folder)[1]:
            return None if within(target, [boundary.path, *boundary.exclude]) else of_the_file[0]
        top = name.partition(".")[0]
        return None if top in STANDARD else top

    search, reason = Search(area, to_allow), f"the boundary {boundary_name} does not allow"
    key = f"`allow_imports` under [boundaries.{boundary_name}]"
    for path in sorted(area.files):
        for found in project.outlines[path].imports:
            if route := search.route(found.name, posixpath.dirname(path)):
                yield _finding(route, path, found.line, reason)._replace(
                    detail=f'If it does no I/O, add "{route.entry}" to {key}.',
                    mild=boundary.unlisted_imports == "warn",
                )


def _finding(route: Route, path: str, line: int, reason: str) -> Finding:
    through = f" (through {' -> '.join(route.through)})" if route.through else ""
    message = f"imports {route.name}{through}, which {reason}"
    return Finding("", path, line, message, f"{path} {route.entry}")


@also("never-collected", scope="project")
def import_from_a_folder_set_aside(context: Context) -> Iterator[Finding]:
    project = context.project
    file_of = cache(project.file_of)
    for path, outline in project.outlines.items() if project.tables.layout.never_collect else ():
        for found in outline.imports:
            target = file_of(found.name, posixpath.dirname(path))
            if target and project.is_set_aside(target):
                message = f"imports {target}, from a folder that is never collected"
                yield Finding("", path, found.line, message, f"{path} {found.name}")
