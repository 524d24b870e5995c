"""Rules on which files exist, and on what an update or a merge left behind."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..analysis.project import Project
from ..policy.conflicts import KINDS, first_in
from ..policy.files import InputError, read_text, within
from ..report.findings import Finding
from .context import Context
from .registry import also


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
    for path, line, pin in _pins(project.policy.path.parent):
        from .. import drift  # slow to import

        wanted, found = drift.pinned(pin), drift.installed()
        if drift.differ(wanted, found):
            message = f"the project asks for {drift.NAME} {wanted}, but {found} is installed"
            yield Finding("harness-drift", project.policy.relative(path), line, message)


def _pins(tests: Path) -> Iterator[tuple[Path, int, str]]:
    """The place and value of `harness_pin`, in the answers file whose `tests_dir` this is."""
    for folder in (tests, *tests.parents):
        for path in sorted(folder.glob("*.y*ml")):
            with suppress(InputError):
                text = read_text(path)
                if key := re.search("(?m)^harness_pin:", text):
                    answers, line = _answers_in(text), text.count("\n", 0, key.start()) + 1
                    if (folder / answers.get("tests_dir", "tests")).resolve() == tests.resolve():
                        yield path, line, answers.get("harness_pin", "")
        if (folder / ".git").exists():
            return


def _answers_in(text: str) -> dict[str, str]:
    import yaml

    try:
        return {k: v for k, v in yaml.load(text, yaml.BaseLoader).items() if isinstance(v, str)}
    except yaml.YAMLError:
        return {}  # as with a conflict in it, which has a finding of its own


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


@also("forbidden-path", scope="project")  # WIRING
def _forbidden_path_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in forbidden_paths(context.project) if f.rule == "forbidden-path")


@also("forbidden-folder", scope="project")  # WIRING
def _forbidden_folder_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in forbidden_paths(context.project) if f.rule == "forbidden-folder")


@also("harness-drift", scope="project")  # WIRING
def _harness_drift_1(context: Context) -> Iterator[Finding]:
    yield from (f for f in harness_drift(context.project) if f.rule == "harness-drift")


@also("conflict-marker", scope="project")  # WIRING
def _conflict_marker_2(context: Context) -> Iterator[Finding]:
    yield from (f for f in conflicts(context.project) if f.rule == "conflict-marker")
