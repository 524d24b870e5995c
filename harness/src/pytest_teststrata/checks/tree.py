"""Rules on which files exist, and on what an update or a merge left behind."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .. import drift
from ..judging.findings import Finding
from ..policy.conflicts import KINDS, first_in
from ..policy.files import InputError, read_text, within
from .project import Project


def forbidden_paths(project: Project) -> Iterator[Finding]:
    layout = project.tables.layout
    for path in project.files if layout.forbidden_paths else ():
        if within(path, layout.forbidden_paths):
            yield Finding("forbidden-path", path, 1, "the policy forbids a file here")
    told = set()
    for path in project.files if layout.forbidden_folders else ():
        root = next((r for r in project.tables.project.tests if within(path, [r])), None)
        if root and not project.is_set_aside(path):
            folder = str(root)
            for name in path.split("/")[root.count("/") + 1 : -1]:
                folder += f"/{name}"
                word = re.sub(r"^tests?_|_tests?$", "", name.lower())
                if word in layout.forbidden_folders and folder not in told:
                    told.add(folder)
                    message = f"the folder {folder} is named for a type of test"
                    yield Finding("forbidden-folder", path, 1, message, folder)


def harness_drift(project: Project) -> Iterator[Finding]:
    for name, change in drift.changed_files(project.policy.harness, drift.VENDORED):
        path = f"{project.harness}/{name}"
        yield Finding("harness-drift", path, 1, f"this harness file was {change}")


def conflicts(project: Project) -> Iterator[Finding]:
    for path in project.files:
        if path.endswith(".rej"):
            yield Finding(
                "conflict-marker", path, 1, "holds changes that an update could not apply"
            )
        # Python that was parsed has no markers outside its strings.
        elif path.endswith(KINDS) and path not in project.outlines:
            try:
                text = read_text(project.policy.root / path)
            except InputError:
                continue
            if line := first_in(path, text):
                yield Finding("conflict-marker", path, line, "has an unresolved conflict")
