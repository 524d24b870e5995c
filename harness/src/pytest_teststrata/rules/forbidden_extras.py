"""Finds imports of what comes from an extra, in layers that must pass after a bare install."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from functools import cache, partial

from ..analysis.extras import Extras
from ..analysis.import_guards import Probes
from ..analysis.project import Project
from ..analysis.skips import Skips, Use
from ..report.findings import Finding
from .context import Context
from .registry import also


def extra_imports(context: Context) -> list[Finding]:
    """rules/imports.py leaves out what is among these."""
    return list(_extra_imports(context.project))


def _extra_imports(project: Project) -> Iterator[Finding]:
    skips = Skips(Probes(project), Extras(project), (), all_extras=True)
    told = set()
    for layer in (name for name, table in project.tables.layers.items() if table.forbid_extras):
        for use in _uses(skips, set(files_of(project, layer))):
            if (use.trail[0], use.module) not in told:
                told.add((use.trail[0], use.module))
                yield forbidden(skips, use, layer)


def _uses(skips: Skips, files: set[str]) -> Iterator[Use]:
    route = cache(partial(_route, skips, files))
    for path in sorted(files):
        for found in skips.project.outlines[path].imports:
            if use := route(found.name, posixpath.dirname(path)):
                trail = ((path, found.line), *use.trail)
                yield where_to_mend(skips.project, use._replace(trail=trail))


def files_of(project: Project, layer: str) -> Iterator[str]:
    paths = filter(project.is_test_side, project.outlines)
    return (path for path in paths if project.policy.layer_of(path) == layer)


def forbidden(skips: Skips, use: Use, layer: str, lead: str = "") -> Finding:
    (path, line), origin = use.trail[0], skips.extras.origin(use.name)
    message = f"{lead}{use.told()}, which the layer {layer} forbids: it {origin}"
    return Finding("forbidden-import", path, line, message, f"{path} {use.module}")


def where_to_mend(project: Project, use: Use) -> Use:
    """No test can avoid the top package of what it tests, so that package answers for itself."""
    for step, (path, _) in enumerate(use.trail):
        if project.is_source(path):
            on_top = path.endswith("/__init__.py") and "." not in project.module_of(path)
            return use._replace(trail=use.trail[step:]) if on_top else use
    return use


def _route(skips: Skips, own: set[str], name: str, folder: str) -> Use | None:
    """All of a helper's imports count, but only those that the source can't do without."""
    project = skips.project
    waiting: list[tuple[str, str, tuple[tuple[str, int], ...]]] = [(name, folder, ())]
    seen = set(own)  # a file of the layer answers for itself
    for name, folder, trail in waiting:
        parents, target = skips.modules.run_by(name, folder)
        if not target and (module := skips.watched(name)):
            return Use(module, name, trail)
        for path in filter(project.outlines.__contains__, (*parents, target or "")):
            if path in seen:
                continue
            seen.add(path)
            if project.is_source(path):
                if use := next((u for u in skips.of_file(path).uses if not u.safe), None):
                    return use._replace(trail=trail + use.trail)
            else:
                waiting += [
                    (found.name, posixpath.dirname(path), (*trail, (path, found.line)))
                    for found in project.outlines[path].imports
                    if not found.scripted and (path == target or not found.lazy)
                ]
    return None


@also("forbidden-import", scope="project")  # WIRING
def _forbidden_import_0(context: Context) -> Iterator[Finding]:
    yield from context.once(extra_imports)
