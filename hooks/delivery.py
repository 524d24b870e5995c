"""After an update: the project has this version's wheel, and its pin in every place."""

import os
import shlex
import zipfile
import zlib
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from . import declare, git, template, wheel
from .adopt import advice, enforcement, own_tools
from .adopt.installs import Installs
from .adopt.runner import detect, is_ours
from .adopt.survey import Survey, SurveyError
from .agreement import Fault
from .answers import OUR_WORKFLOWS, Answers
from .project import tree
from .project.code import PYPROJECT

OFF = (
    "no longer enforced where the harness is not installed, and pytest will not say so. "
    "Add the harness in each place that a note names"
)


class Delivered(NamedTuple):
    notes: list[str]
    faults: list[Fault]
    new: list[str]  # files that git must see, even if it would ignore them


def settle(answers: Answers, add: bool) -> Delivered:
    """`add` asks to declare the harness also where the project does not yet."""
    old_pin = str(answers.committed().get("harness_pin", ""))
    new = _replace_wheel(wheel.path_for(old_pin), answers.wheel)
    notes = [f"Note: Restored {path}, the harness." for path in new if old_pin == answers.pin]
    files = sorted(filter(os.path.isfile, {*git.paths("ls-files"), *git.untracked()}))
    theirs = [path for path in files if answers.adopted or path != PYPROJECT]
    edited = [PYPROJECT] * (not answers.adopted and _changes_dependencies())
    undeclared, last = False, []
    if old_pin not in ("", answers.pin):
        _move_in_workflows(old_pin, answers)
        (plan := declare.move(old_pin, answers.pin, answers.wheel, theirs)).apply()
        notes += plan.report()
        edited += [edit.path for edit in plan.edits]
    if add:
        (plan := declare.add(answers.pin, answers.wheel, theirs)).apply()
        notes += plan.report() if answers.adopted or plan.edits or plan.places else []
        edited += [edit.path for edit in plan.edits]
        undeclared = bool(plan.places and not plan.declared)
        last = _how_to_install(answers, plan.declared) if answers.adopted and not old_pin else []
    notes += [f"Note: {text}" for text in enforcement.after_update(answers)]
    locks, faults = declare.lock_notes(edited, files), []
    if add or bool(answers.wheel) != bool(wheel.path_for(old_pin)):
        lacking, hints = _installs(answers)
        notes += [f"Note: {text}" for text in lacking + hints]
        # A generated project's pytest refuses to run without the harness.
        if answers.adopted and not old_pin and (undeclared or lacking):
            faults = [Fault(f"{answers.tests_dir}/policy.toml", 1, OFF)]
    return Delivered(notes + locks + last, faults, new)


def _move_in_workflows(old_pin: str, answers: Answers) -> None:
    """In one that has become the team's. Only their tool knows which index may serve a name."""
    old, new = (
        f"pip install {shlex.quote(declare.requirement(pin, wheel.path_for(pin)))}\n"
        for pin in (old_pin, answers.pin)
    )
    for path, text in tree.read(Path(), OUR_WORKFLOWS).items():
        if old in text and (answers.wheel or "@" in answers.pin):
            tree.write(Path(path), text.replace(old, new))


def _installs(answers: Answers) -> tuple[list[str], list[str]]:
    """Where pytest is installed without the harness, and what else its delivery asks for."""
    try:
        installs = Installs(survey := Survey(answers.tests_dir), answers.pin)
    except SurveyError as error:
        return [f"Could not look for what installs pytest: {error}"] * answers.adopted, []
    lacking, hints = list(installs.notes()), list(own_tools.for_images(installs, answers))
    hints += own_tools.for_pre_commit(survey, answers.wheel) if answers.wheel else ()
    for job in survey.pipeline.jobs if answers.adopted else ():
        if job.calls and not is_ours(job.path) and not (reached := installs.reach(job)):
            told = f"{job.path}:{job.line} runs pytest. See that the job installs:"
            told += f"\n    {installs.requirement}"
            (hints if reached is None else lacking).append(told)
    return lacking, hints


def _how_to_install(answers: Answers, lists: list[str]) -> list[str]:
    """For a repository whose tests have had the harness without installing it."""
    try:
        survey = Survey(answers.tests_dir)
    except SurveyError:  # which `_installs` tells
        return []
    requirement = declare.requirement(answers.pin, answers.wheel)
    commands = advice.installing(survey, detect(survey), lists, requirement)
    told = "\n    ".join(["The policy is now off in each checkout until it has run:", *commands])
    return [f"Note: {text}" for text in (told, *own_tools.for_pytest(survey))]


def _replace_wheel(old: str, new: str) -> list[str]:
    """Returns the new one, if it had to be written."""
    if old not in ("", new) and git.paths("ls-files", old) and Path(old).exists():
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

    if PYPROJECT not in git.changed("M"):
        return False
    try:
        was, now = git.committed(PYPROJECT), Path(PYPROJECT).read_bytes()
        return wanted(tree.text_of(was)) != wanted(tree.text_of(now))
    except ValueError:  # a conflict, which is reported as such
        return True
