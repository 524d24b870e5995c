"""After an update: the project has this version's wheel, and its pin in every place."""

import os
import re
import shlex
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from hooks import declare, template, wheel, worktree
from hooks.after_copy import out_of_reach
from hooks.answers import OUR_WORKFLOWS, Answers, load_yaml
from hooks.consistency import Fault
from hooks.declare.plan import Place, Plan
from hooks.declare.pyproject import PUBLISHED
from hooks.onboarding import ci_setup
from hooks.project import tree
from hooks.project.code import PYPROJECT
from pytest_teststrata.policy import git

from . import install_steps
from .install_steps import OFF

UNDECLARED = "No file declares pytest, so none declares the harness."


class Delivered(NamedTuple):
    notes: list[str]
    faults: list[Fault]
    new: list[str]  # files that git must see, even if it would ignore them


def settle(answers: Answers, add: bool) -> Delivered:
    """`add` asks to declare the harness also where the project does not yet."""
    old_pin = str(answers.committed().get("harness_pin", ""))
    new = _replace_wheel(wheel.path_for(old_pin), answers.wheel)
    notes = [f"Note: Restored {path}, the harness." for path in new if old_pin == answers.pin]
    files = sorted(filter(os.path.isfile, {*worktree.paths("ls-files"), *worktree.untracked()}))
    theirs = [path for path in files if answers.adopted or path != PYPROJECT]
    plans = list(_declare(answers, old_pin, theirs, add))
    hints = [*ci_setup.after_update(answers)]
    hints += sorted({*out_of_reach(answers.pin, answers)} - {*out_of_reach(old_pin, answers)})
    faults: list[Fault] = []
    steps: list[str] = []
    # Not a generated project, whose pytest refuses to run without the harness.
    had_a_copy = answers.adopted and not old_pin
    if add or bool(answers.wheel) != bool(wheel.path_for(old_pin)):
        lists = [path for plan in plans for path in plan.declared]
        faults, steps = install_steps.review(answers, had_a_copy, lists)
    for plan in plans:
        plan.places = _after_the_copy(plan, faults) if had_a_copy else plan.places
        faults += [Fault(p.path, p.line, p.advice) for p in plan.places if p.breaks]
        notes += plan.report()
        hints += [UNDECLARED] * (had_a_copy and not (plan.places or plan.declared or faults))
    edited = [edit.path for plan in plans for edit in plan.edits]
    edited += [PYPROJECT] * (not answers.adopted and _changes_dependencies())
    notes += [f"Note: {text}" for text in hints]
    notes += [*declare.lock_notes(edited, files), *(f"Note: {text}" for text in steps)]
    return Delivered(notes, [Fault(p, n, re.sub(r"\n +", " ", why)) for p, n, why in faults], new)


def after_second_copy(answers: Answers) -> Delivered:
    """Copier has overwritten the answers, so only git knows the pin that was there."""
    stored = load_yaml(git.ask("show", f"HEAD:./{answers.path.as_posix()}")) or {}
    if old_pin := stored.get("harness_pin"):
        return settle(answers, add=False) if old_pin != answers.pin else Delivered([], [], [])
    note = (
        "Note: No earlier pin of the harness is committed, so none was moved. Delete any other "
        f"wheel in {wheel.FOLDER}/, and see that each of your lists asks for:\n    {answers.pin}"
    )
    others = {*Path(wheel.FOLDER).glob("*.whl")} - {Path(answers.wheel)}
    return Delivered([note] * bool(answers.adopted or others), [], [])


def _move_in_workflows(old_pin: str, answers: Answers) -> None:
    """In one that has become the team's. Only their tool knows which index may serve a name."""
    old, new = (
        f"pip install {shlex.quote(declare.requirement(pin, wheel.path_for(pin)))}\n"
        for pin in (old_pin, answers.pin)
    )
    for path, text in tree.read(Path(), OUR_WORKFLOWS).items():
        if old in text and (answers.wheel or "@" in answers.pin):
            tree.write(Path(path), text.replace(old, new))


def _declare(answers: Answers, old_pin: str, files: list[str], add: bool) -> Iterator[Plan]:
    """Each plan is applied before the next is made."""
    if old_pin not in ("", answers.pin):
        _move_in_workflows(old_pin, answers)
        (plan := declare.move(old_pin, answers.pin, answers.wheel, files)).apply()
        yield plan
    if add:
        (plan := declare.add(answers.pin, answers.wheel, files)).apply()
        yield plan


def _after_the_copy(plan: Plan, faults: list[Fault]) -> list[Place]:
    """The places that were not edited. They are faults if they alone could bring the harness."""
    if any(fault.cause.startswith(OFF) for fault in faults):  # those say where it is installed
        return [place for place in plan.places if place.why != PUBLISHED]
    if plan.declared:
        return plan.places
    return [place._replace(why=OFF + place.why, breaks=True) for place in plan.places]


def _replace_wheel(old: str, new: str) -> list[str]:
    """Returns the new one, if it had to be written."""
    if old not in ("", new) and worktree.paths("ls-files", old) and Path(old).exists():
        tree.remove(Path(old))
    if not new or _is_whole(Path(new)):
        return []
    wheel.write(new)
    return [new]


def _is_whole(file: Path) -> bool:
    """By its content: another zlib may pack that differently, and a lock file holds the hash."""

    def content(packed: bytes) -> dict[str, bytes]:
        with zipfile.ZipFile(BytesIO(packed)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    try:
        return content(file.read_bytes()) == content(wheel.build(file.name.split("-")[1]))
    except (OSError, zipfile.BadZipFile, zlib.error):
        return False


def _changes_dependencies() -> bool:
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
