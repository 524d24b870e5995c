"""After an update, gives the project this version's wheel, and moves its pin in every place."""

import re
import shlex
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from hooks import declare, template, wheel, worktree
from hooks.answers import Answers, load_yaml
from hooks.declare.plan import ManualEdit, Plan
from hooks.declare.pyproject import PUBLISHED
from hooks.messages import Fault, as_notes
from hooks.onboarding import ci_setup
from hooks.project import tree
from hooks.project.code import PYPROJECT
from hooks.workflow_files import GITHUB_TESTS, GITLAB_TESTS

from . import install_steps
from .install_steps import OFF

UNDECLARED = "No file declares pytest, so none declares the harness."


class Changes(NamedTuple):
    notes: list[str]
    faults: list[Fault]
    new: list[str]  # files that git must see, even if it would ignore them


def update(answers: Answers, add: bool) -> Changes:
    """`add` asks to declare the harness also where the project does not yet."""
    old_pin = str(answers.committed().get("harness_pin", ""))
    new = _replace_wheel(wheel.path_for(old_pin), answers.wheel)
    notes = [f"Note: Restored {path}, the harness." for path in new if old_pin == answers.pin]
    files = worktree.files()
    editable = [path for path in files if answers.adopted or path != PYPROJECT]
    plans = list(_declare(answers, old_pin, editable, add))
    hints = list(ci_setup.after_update(answers))
    hints += sorted({*answers.notes_on_reach(answers.pin)} - {*answers.notes_on_reach(old_pin)})
    faults: list[Fault] = []
    steps: list[str] = []
    # Not a generated project, whose pytest refuses to run without the harness.
    had_a_copy = answers.adopted and not old_pin
    if add or bool(answers.wheel) != bool(wheel.path_for(old_pin)):
        lists = [path for plan in plans for path in plan.declared]
        faults, steps = install_steps.review(answers, had_a_copy, lists)
    for plan in plans:
        if had_a_copy:
            plan.manual_edits = _as_faults(plan, faults)
        faults += [Fault(e.path, e.line, e.advice) for e in plan.manual_edits if e.breaks]
        notes += plan.report()
        if had_a_copy and not (plan.manual_edits or plan.declared or faults):
            hints.append(UNDECLARED)
    edited = [edit.path for plan in plans for edit in plan.edits]
    if not answers.adopted and _changes_dependencies():
        edited.append(PYPROJECT)
    notes += [*as_notes(hints), *declare.lock_notes(edited, files), *as_notes(steps)]
    return Changes(notes, [f._replace(cause=re.sub(r"\n +", " ", f.cause)) for f in faults], new)


def after_second_copy(answers: Answers) -> Changes:
    """The same after a second `copier copy`, when only git knows the pin that was there."""
    stored = load_yaml(worktree.committed_text(answers.path.as_posix())) or {}
    if old_pin := stored.get("harness_pin"):
        return update(answers, add=False) if old_pin != answers.pin else Changes([], [], [])
    note = (
        "Note: No earlier pin of the harness is committed, so none was moved. Delete any other "
        f"wheel in {wheel.FOLDER}/, and see that each of your lists asks for:\n    {answers.pin}"
    )
    others = {*Path(wheel.FOLDER).glob("*.whl")} - {Path(answers.wheel)}
    return Changes([note] if answers.adopted or others else [], [], [])


def _move_in_workflows(old_pin: str, answers: Answers) -> None:
    """Moves the pin in a workflow of ours that has become the team's.

    A name on an index is left alone: only the team's tool knows which index may serve it.
    """
    old, new = (
        f"pip install {shlex.quote(declare.requirement(pin))}\n" for pin in (old_pin, answers.pin)
    )
    for path, text in tree.read(Path(), [GITHUB_TESTS, GITLAB_TESTS]).items():
        if old in text and (answers.wheel or "@" in answers.pin):
            tree.write(Path(path), text.replace(old, new))


def _declare(answers: Answers, old_pin: str, files: list[str], add: bool) -> Iterator[Plan]:
    """Moves the pin, then adds the harness. Each plan is applied before the next is made."""
    if old_pin not in ("", answers.pin):
        _move_in_workflows(old_pin, answers)
        (plan := declare.move(old_pin, answers.pin, files)).apply()
        yield plan
    if add:
        (plan := declare.add(answers.pin, files)).apply()
        yield plan


def _as_faults(plan: Plan, faults: list[Fault]) -> list[ManualEdit]:
    """The places that were not edited, as faults if they alone could bring the harness."""
    if any(fault.cause.startswith(OFF) for fault in faults):  # those say where it is installed
        return [place for place in plan.manual_edits if place.why != PUBLISHED]
    if plan.declared:
        return plan.manual_edits
    return [place._replace(why=OFF + place.why, breaks=True) for place in plan.manual_edits]


def _replace_wheel(old: str, new: str) -> list[str]:
    """Removes the old wheel. Returns the new one, if it had to be written."""
    if old not in ("", new) and worktree.tracked(old) and Path(old).exists():
        tree.remove(Path(old))
    if not new or _is_intact(Path(new)):
        return []
    wheel.write(new)
    return [new]


def _is_intact(file: Path) -> bool:
    """Compares a wheel by content: another zlib packs differently, and a lock has its hash."""

    def content(packed: bytes) -> dict[str, bytes]:
        with zipfile.ZipFile(BytesIO(packed)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    try:
        return content(file.read_bytes()) == content(wheel.build(file.name.split("-")[1]))
    except (OSError, zipfile.BadZipFile, zlib.error):
        return False


def _changes_dependencies() -> bool:
    """Whether the update changed something in pyproject.toml that a lock file depends on."""

    def wanted(text: str) -> object:
        if (settings := template.parse_toml(text)) is None:
            return text
        names = ("name", "requires-python", "dependencies", "optional-dependencies")
        return [settings.get("dependency-groups"), *map(settings.get("project", {}).get, names)]

    if PYPROJECT not in worktree.changed("M"):
        return False
    try:
        was, now = worktree.committed(PYPROJECT), Path(PYPROJECT).read_bytes()
        return wanted(tree.text_of(was)) != wanted(tree.text_of(now))
    except ValueError:  # a conflict, which is reported as such
        return True
