"""Merges an update that changes an answer, in place of Copier, which can't follow moved files.

Copier's own merge is taken back. The files as they were, the template's last version and its new
one are merged in memory (`planning.py`), and the outcome is written (`write_plan.py`).
"""

from collections.abc import Callable, Collection
from pathlib import Path

from hooks import worktree
from hooks.answers import Answers, load_yaml
from hooks.project import tree
from hooks.project.code import POLICY
from hooks.project.tree import Tree
from hooks.update.rendered_versions import RenderedVersions
from hooks.update.report import Outcome

from . import alembic_revisions, planning, write_plan
from .planning import Values


def replay(
    answers: Answers,
    ignored: set[str],
    versions: RenderedVersions,
    rejects: bool,
    migrated: Callable[[Tree], Tree],
    given: Collection[str],
) -> Outcome:
    """Merges and writes the update. `migrated` first rewrites the team's and the old files."""

    def render(values: Values, previous: bool) -> Tree:
        folder = versions.start(values, previous).result()
        files = tree.read(folder, without_answers(tree.files_in(folder)))
        return migrated(files) if previous else files

    def without_answers(paths: Collection[str]) -> set[str]:
        return set(paths) - {answers.path.as_posix()}

    stored = answers.committed()
    paths = without_answers(worktree.in_last_commit())
    write_plan.undo_copier(paths, without_answers(versions.both[1]), ignored)
    before = tree.read(Path(), paths)
    plan, values = planning.plan_update(migrated(before), stored, answers.values, render, given)
    shipped = versions.start(values, False).result()
    write_plan.write(plan, before, shipped, rejects)
    _store(answers, values, shipped)
    notes = [*plan.told(), *alembic_revisions.advice(plan)]
    old_name, new_name = stored["package_name"], values["package_name"]
    if old_name != new_name:
        notes += write_plan.move_the_rest(plan, paths - before.keys(), old_name, new_name)
    kept = bool(plan.kept or plan.left_out or plan.own - set(stored.get("own_files") or ()))
    teams = filter(plan.is_the_teams, plan.ours.keys() - {POLICY})
    reshaped = any(before.get(path) != plan.ours[path] for path in teams)
    if bool(stored.get("async_io")) != bool(values.get("async_io")):
        reshaped |= any(p.endswith(".py") and plan.is_the_teams(p) for p in plan.ours)
    return Outcome(notes, kept, plan.ours, reshaped, plan.origins)


def _store(answers: Answers, values: Values, shipped: Path) -> None:
    """Stores the answers that apply. Which those are, the rendered answers file tells."""
    applicable = load_yaml((shipped / answers.path).read_bytes())
    for name in [name for name in answers.values if name[0] != "_" and name not in applicable]:
        answers.forget(name)
    for name in answers.values.keys() & values.keys():
        if answers.values[name] != values[name]:
            answers.store(name, values[name])
