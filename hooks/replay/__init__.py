"""Replays an update of a generated project, with what Copier can't know about its code.

Copier's own merge is taken back. The files as they were, the template's last version and its new
one are merged in memory, and the outcome is written. The harness is left to Copier.
"""

import os
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from .. import git, rescue, template
from ..answers import Answers, load_yaml
from . import choose, disk
from .choose import Values
from .code import HARNESS, Tree


class Outcome(NamedTuple):
    notes: list[str]
    kept: bool  # whether files were kept or left out for the sake of the team's code
    reshaped: bool  # whether the team's code was rewritten, or should be
    before: Tree  # under the names that the files have now
    origins: dict[str, str]


class Renders:
    """The template's versions, each rendered once for a set of answers, and side by side."""

    def __init__(self, answers: Answers, scratch: Path) -> None:
        self._answers, self._scratch = answers, scratch
        versions = {True: os.environ["VERSION_FROM"], False: "HEAD"}
        self._commits = {
            previous: git.line("rev-parse", f"{version}^{{commit}}", cwd=template.ROOT) or version
            for previous, version in versions.items()
        }
        self._pool = ThreadPoolExecutor()
        self._folders: dict[str, Future[Path]] = {}

    def start(self, values: Values, previous: bool) -> "Future[Path]":
        data = {name: value for name, value in values.items() if name[0] != "_"}
        data.pop("own_files", None)
        key = repr((self._commits[previous], sorted(data.items())))
        if key not in self._folders:
            scratch = self._scratch / str(len(self._folders))
            scratch.mkdir()
            # Only the first is needed with the harness, which is most of the files.
            arguments = self._answers, self._commits[previous], scratch, data, not self._folders
            self._folders[key] = self._pool.submit(rescue.render, *arguments)
        return self._folders[key]

    def tree(self, values: Values, previous: bool) -> Tree:
        folder = self.start(values, previous).result()
        return disk.read(folder, replayed(self._answers, rescue.files_in(folder)))

    def stop(self) -> None:
        self._pool.shutdown()


def replayed(answers: Answers, paths: Collection[str]) -> list[str]:
    """Copier never writes over a conftest.py at the root, so that is always the team's."""
    left = (answers.path.as_posix(), "conftest.py")
    return [path for path in paths if not path.startswith(HARNESS) and path not in left]


def replay(
    answers: Answers,
    dropped: list[str],
    saved: Path,
    scratch: Path,
    given: Collection[str] = (),
    conflict: str = "",
) -> Outcome:
    stored, renders = answers.committed(), Renders(answers, scratch)
    try:
        started = [renders.start(stored, True), renders.start(answers.values, False)]
        old, new = (future.result() for future in started)
        had = {*git.paths("ls-tree", "-r", "--name-only", "HEAD"), *rescue.files_in(saved)}
        paths = set(replayed(answers, had))
        rejects = disk.undo_copier(paths, replayed(answers, rescue.files_in(new)), saved)
        notes = rescue.settle(old, dropped, saved, answers, left=paths)
        before = disk.read(Path(), [*paths, *(had & {"conftest.py"})])
        plan, values = choose.choose(before, stored, answers.values, renders.tree, given)
        shipped = renders.start(values, False).result()
    finally:
        renders.stop()
    disk.write(plan, before, shipped, conflict == "rej" or rejects)
    _store(answers, values, shipped)
    notes += choose.told(plan)
    if stored["package_name"] != values["package_name"]:
        notes += _move_the_rest(stored["package_name"], values["package_name"], plan.result)
    kept = bool(plan.kept or plan.left_out or plan.own - set(stored.get("own_files") or ()))
    harness = disk.read(old, (p for p in rescue.files_in(old) if p.startswith(HARNESS)))
    reshaped = any(before.get(path) != plan.ours[path] for path in filter(plan.is_teams, plan.ours))
    if bool(stored.get("async_io")) != bool(values.get("async_io")):
        reshaped |= any(
            path.endswith(".py") and plan.is_teams(path) for path in replayed(answers, plan.ours)
        )
    return Outcome(notes, kept, reshaped, plan.ours | harness, plan.origins)


def _store(answers: Answers, values: Values, shipped: Path) -> None:
    """Which answers are stored depends on the answers, so the rendered file tells."""
    applicable = load_yaml((shipped / answers.path).read_bytes())
    for name in [name for name in answers.values if name[0] != "_" and name not in applicable]:
        answers.forget(name)
    for name in answers.values.keys() & values.keys():
        if answers.values[name] != values[name]:
            answers.store(name, values[name])


def _move_the_rest(old: str, new: str, staying: Collection[str]) -> list[str]:
    tracked = set(git.paths("ls-files"))
    moved = disk.move_the_rest(Path("src", old), Path("src", new), staying)
    notes = [
        f"Kept src/{old}/{path}: src/{new} has one already."
        for path in rescue.files_in(Path("src", old))
        if f"src/{old}/{path}" not in staying and "__pycache__" not in path
    ]
    if ignored := [path for path in moved if path not in tracked]:
        notes.append(
            f"Note: {len(ignored)} file(s) that git ignores went along, such as {ignored[0]}. "
            "Git can't undo that: move them back first."
        )
    return notes
