"""Rules on the errors that the source defines and raises."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from .project import Project
from .source import Source


def stray_errors(project: Project) -> Iterator[Finding]:
    home = project.tables.layout.errors_module
    paths = [path for path in project.outlines if project.is_source(path)] if home else []
    classes = [(path, found) for path in paths for found in project.outlines[path].classes]
    # A class of the project is an error by its bases, whatever its name; any other by its name.
    ours = {found.name for _, found in classes if found.name not in found.bases}
    foreign = {base for _, found in classes for base in found.bases} - ours
    errors = {name for name in foreign if name.endswith(("Error", "Exception"))}
    while more := {c.name for _, c in classes if errors.intersection(c.bases)} - errors:
        errors |= more
    for path, found in classes:
        if path != home and errors.intersection(found.bases):
            message = f"the error {found.name} is not defined in {home}"
            yield Finding("stray-error", path, found.line, message, f"{path}::{found.name}")


def foreign_errors(project: Project) -> Iterator[Finding]:
    yield from ()


def messages(project: Project, source: Source) -> Iterator[Finding]:
    yield from ()
