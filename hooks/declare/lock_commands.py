"""Gives the commands that bring lock files in line with edited manifests, and upgrade no more."""

import json
import os
import posixpath
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from hooks.messages import run_in
from hooks.repository.folders import beside, seen_from, up_from
from hooks.repository.requirement_lines import HARNESS
from pytest_teststrata.analysis.distributions import table
from pytest_teststrata.policy.schema import Keys

from . import compiled
from .plan import read_exactly, toml_of
from .pyproject import PDM
from .toml_edits import strings

START = "Refresh the lock: "
STEPS = "TESTSTRATA_LOCK_STEPS"  # names a file in which the `teststrata` command wants them


class Step(NamedTuple):
    folder: str
    words: list[str]
    files: list[str]  # those that it rewrites

    def __str__(self) -> str:
        return run_in(self.folder, shlex.join(self.words))


def notes(changed: Iterable[str], files: Iterable[str]) -> list[str]:
    """What to print once the changed files are written."""
    changed, files = set(changed), set(files)
    steps = list(
        {step.files[0]: step for p in sorted(changed) for step in _steps_for(p, files)}.values()
    )
    told = [
        f"Note: Poetry 1 wrote {step.files[0]}. With Poetry 2, leave out --no-update."
        for step in steps
        if "--no-update" in step.words
    ]
    # A file that another includes has fewer inputs, and so is compiled before it.
    for path, made in sorted(compiled.find(sorted(files)).items(), key=lambda x: len(x[1].inputs)):
        by_git = any(re.search(r"git\+.*=harness", read_exactly(source)) for source in made.inputs)
        if changed.isdisjoint(made.inputs) or (made.is_hashed and by_git):  # which has no hash
            continue
        if made.is_safe:
            steps.append(Step(made.folder or ".", made.words, [path]))
        else:
            told.append(f"Note: {path} is out of date. Compile it again in your usual way.")
    if target := os.environ.get(STEPS):
        Path(target).write_text(json.dumps([step._asdict() for step in steps]), encoding="utf-8")
    return [*told, START + " && ".join(map(str, steps))] if steps else told


def _steps_for(manifest: str, files: set[str]) -> Iterator[Step]:
    folder, name = posixpath.split(manifest)
    if name == "Pipfile" and (lock := beside(manifest, "Pipfile.lock")) in files:
        yield Step(folder or ".", _for_pipenv(manifest), [lock])
    if name != "pyproject.toml":
        return
    for up in up_from(folder):  # a workspace's lock lies at its top, and lists its members
        lock = posixpath.join(up, "uv.lock")
        member = f'"{seen_from(up, folder)}"'
        if lock in files and (up == folder or member in read_exactly(lock)):
            yield Step(up or ".", ["uv", "lock"], [lock])
            break
    if (lock := beside(manifest, "poetry.lock")) in files:
        options = [] if re.match(r"#.* Poetry (?!1\.)\d", read_exactly(lock)) else ["--no-update"]
        yield Step(folder or ".", ["poetry", "lock", *options], [lock])
    if (lock := beside(manifest, "pdm.lock")) in files:
        yield Step(folder or ".", _for_pdm(manifest, lock), [lock])


def _for_pdm(manifest: str, lock: str) -> list[str]:
    groups = _listing_the_harness(manifest, ("dependency-groups",), PDM)
    locked = strings(toml_of(read_exactly(lock)), "metadata", "groups")
    if locked and (missing := [name for name in groups if name not in locked]):
        return ["pdm", "lock", "--update-reuse", f"--group={','.join(locked + missing)}"]
    if groups and f'name = "{HARNESS}"' in read_exactly(lock):  # else it would keep the old ref
        return ["pdm", "update", "--no-sync", f"--group={','.join(groups)}", HARNESS]
    return ["pdm", "lock", "--update-reuse"]


def _for_pipenv(manifest: str) -> list[str]:
    """The command that resolves only the changed entries: `pipenv lock` would upgrade all."""
    names = _listing_the_harness(manifest, ())
    usual = {*names} <= {"packages", "dev-packages"}
    words = ["pipenv", "upgrade", "--dev" if usual else f"--categories={','.join(names)}"]
    # It overlooks that a file's name has changed, unless it is given the new one.
    wheel = re.search(r"""["']([./]*\.teststrata/[\w.+-]+\.whl)["']""", read_exactly(manifest))
    if wheel and f'"{HARNESS}"' in read_exactly(beside(manifest, "Pipfile.lock")):
        words[2] = f"--categories={','.join(names)}"
        words += ["--lock-only", f"./{wheel[1]}"]
    return words


def _listing_the_harness(manifest: str, *tables: Keys) -> list[str]:
    lists = (
        each for keys in tables for each in table(toml_of(read_exactly(manifest)), *keys).items()
    )
    return [
        name
        for name, entries in lists
        if re.fullmatch(r"\w[\w.-]*", name) and HARNESS in str(entries)
    ]
