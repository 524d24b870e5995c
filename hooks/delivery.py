"""After an update: the project has this version's wheel, and its pin in every place."""

import os
import re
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
from .answers import OUR_WORKFLOWS, Answers, load_yaml
from .copied import out_of_reach
from .declare.plan import read
from .declare.pyproject import PUBLISHED
from .project import tree
from .project.code import PYPROJECT

OFF = "no longer enforced: "
UNDECLARED = "No file declares pytest, so none declares the harness."
# An image that takes the project's list by its name has only what else it names.
COPIES_A_LIST = re.compile(
    r"(?m)(^\s*(COPY|ADD)\b.*\s|source=)(\./)?(pyproject\.toml|Pipfile|req\S*\.txt)"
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
    last: list[str] = []
    faults: list[Fault] = []
    # A generated project's pytest refuses to run without the harness.
    ends = answers.adopted and not old_pin
    plans = []
    if old_pin not in ("", answers.pin):
        _move_in_workflows(old_pin, answers)
        (plan := declare.move(old_pin, answers.pin, answers.wheel, theirs)).apply()
        plans.append(plan)
    if add:
        (plan := declare.add(answers.pin, answers.wheel, theirs)).apply()
        plans.append(plan)
    hints = [*enforcement.after_update(answers)]
    hints += sorted({*out_of_reach(answers.pin, answers)} - {*out_of_reach(old_pin, answers)})
    if add or bool(answers.wheel) != bool(wheel.path_for(old_pin)):
        faults, more = _installs(answers, ends)
        hints += more
    for plan in plans:
        if ends and any(OFF in fault.cause for fault in faults):  # they say where that is installed
            plan.places = [place for place in plan.places if place.why != PUBLISHED]
        elif ends and not plan.declared:
            plan.places = [p._replace(why=OFF + p.why, breaks=True) for p in plan.places]
        faults += [Fault(p.path, p.line, p.advice) for p in plan.places if p.breaks]
        notes += plan.report()
        hints += [UNDECLARED] * (ends and not (plan.places or plan.declared or faults))
        edited += [edit.path for edit in plan.edits]
        last = _how_to_install(answers, plan.declared) if ends else []
    notes += [f"Note: {text}" for text in hints] + declare.lock_notes(edited, files) + last
    return Delivered(notes, [Fault(p, n, re.sub(r"\n +", " ", why)) for p, n, why in faults], new)


def after_second_copy(answers: Answers) -> Delivered:
    """Copier has overwritten the answers, so only git knows the pin that was there."""
    stored = load_yaml(git.line("show", f"HEAD:./{answers.path.as_posix()}")) or {}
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


def _installs(answers: Answers, ends: bool) -> tuple[list[Fault], list[str]]:
    """The installs that surely fail, or with which enforcement `ends`; and notes on the others."""
    try:
        installs = Installs(survey := Survey(answers.tests_dir), answers.pin)
    except SurveyError as error:
        return [], [f"Could not look for what installs pytest: {error}"] * answers.adopted
    faults, hints = [], list(own_tools.for_images(installs, answers))
    for install, above in installs.images():
        sure = COPIES_A_LIST.search(above) and not re.search("teststrata|UV_FROZEN", above)
        place = f"{install.path}:{install.line} "
        for hint in [hint for hint in hints if hint.startswith(place)]:
            if answers.wheel and sure and "/" not in install.path:  # else it may be another project
                hints.remove(hint)
                faults.append(Fault(install.path, install.line, hint.removeprefix(place)))
    # A file that names the wheel elsewhere may give it to pip in another way.
    broken = {e[:2] for e in installs.found if e.broken and wheel.FOLDER not in read(e.path)}
    for path, line, fix in (lacking := dict.fromkeys(installs.lacking())):
        if ends or (path, line) in broken:
            faults.append(Fault(path, line, f"{OFF * ends}this installs no harness. {fix}"))
        else:
            hints.append(f"{path}:{line} installs pytest without the harness. {fix}")
    hints += own_tools.for_pre_commit(survey, answers.wheel) if answers.wheel else ()
    for job in survey.pipeline.jobs if answers.adopted else ():
        reached = not job.calls or is_ours(job.path) or installs.reach(job)
        if reached is None or not (reached or lacking):
            told = f"{job.path}:{job.line} runs pytest. See that the job installs:"
            hints.append(f"{told}\n    {installs.requirement}")
    return faults, hints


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
