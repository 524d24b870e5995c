"""Repairs Copier's own merge, in an update that changes no answer.

Copier deletes every file that the template stops producing, edited or not. It carries the team's
edits over as a patch, which may fail unnoticed or land in a place that only looks right. And it
does not follow a file that the team has moved.
"""

import os
from collections.abc import Collection, Iterator
from pathlib import Path

from hooks import worktree
from hooks.answers import Answers
from hooks.project import revisions, syntax, tree
from hooks.project.code import CONFTEST, POLICY, PYPROJECT, Code
from hooks.project.moved import successor
from hooks.project.tree import Tree
from pytest_teststrata.policy.document import STANDARD

from . import conflicts, new_rules
from .line_merge import merge_file
from .report import Outcome, is_compared


def bring_back_deleted() -> list[str]:
    """Restores every file that Copier has deleted, and returns them. `repair` decides on each."""
    _take_back(deleted := worktree.changed("D"))
    return deleted


def repair(answers: Answers, dropped: list[str], old: Tree, new: Tree, rejects: bool) -> Outcome:
    """`old` and `new` are the template's two versions; `rejects` asks for .rej files."""
    notes = _repair_files(answers, dropped, old, new, rejects)
    notes += _follow_moves(old, new, rejects)
    policy = _merge_policy(answers.policy, old, new, rejects)
    notes += policy.notes
    if answers.adopted:
        return Outcome(notes)
    notes += _leave_out_revisions()
    before = tree.read(Path(), filter(is_compared, worktree.tracked()))
    for path in filter(is_compared, worktree.changed("DMT")):
        before[path] = tree.text_of(worktree.committed(path))
    kept = any(not note.startswith("Note:") for note in notes)
    return Outcome(notes, kept, before | {POLICY: policy.ours})


def _repair_files(
    answers: Answers, dropped: list[str], old: Tree, new: Tree, rejects: bool
) -> list[str]:
    """Merges each file again that Copier got wrong. Returns what the user should be told."""
    own = set(answers.values.get("own_files") or ())
    changed = set(worktree.changed("M")) - {answers.path.as_posix()}
    notes = _drop([path for path in dropped if path not in own], old, answers)
    if not answers.adopted and (in_the_way := sorted((changed & new.keys()) - own - old.keys())):
        answers.store("own_files", sorted(own := {*own, *in_the_way}))
        notes += [f"Kept your {path}, though the template now has one." for path in in_the_way]
    _take_back(changed & own)
    now = tree.read(Path(), (changed - own) & old.keys() & new.keys())
    for path in sorted(now):
        saved = worktree.committed(path)
        ours = tree.text_of(saved)
        # Copier takes other line ends, or another encoding, for an edit of every line.
        plain = saved == ours.encode(errors="surrogateescape")
        merged = merge_file(path, old[path], ours, new[path])
        # Its conflicts stand, but for those of a `uv add` or a fixture beside the template's lines.
        # Nor did it know which lines of the policy the standard had raised.
        is_better = path == CONFTEST or (path == POLICY and STANDARD in old[path])
        is_better |= path.startswith(".github/workflows/")  # where Dependabot moves the pins
        settled = path == PYPROJECT or (is_better and merged.clean)
        disputed = not settled and conflicts.among([path])
        if not (plain and (now[path] == merged.marked or disputed)):
            _take_back([path])
            if merged.marked != ours:
                conflicts.write(path, merged, rejects)
    return notes


def _merge_policy(path: str, old: Tree, new: Tree, rejects: bool) -> new_rules.Prepared:
    """Merges the policy again if a rule is new to the project. An onboarded one has no base."""
    sides = "", tree.read(Path(), [path]).get(path, ""), ""
    if merging := sides[1] and path in old and path in new and worktree.tracked(path):
        sides = old[path], tree.text_of(worktree.committed(path)), new[path]
    policy = new_rules.prepare(*sides)
    if policy[:3] != sides:
        _take_back([path] if merging else [])
        conflicts.write(path, merge_file(path, *policy[:3]), rejects)
    return policy


def _take_back(paths: Collection[str]) -> None:
    """Restores the files, and deletes the .rej files that Copier left beside them."""
    worktree.restore(paths)
    for path in paths:
        Path(f"{path}.rej").unlink(missing_ok=True)


def _follow_moves(old: Tree, new: Tree, rejects: bool) -> Iterator[str]:
    """Carries the template's changes over to each file that the team has moved."""
    tracked = set(worktree.tracked())
    others = tracked - old.keys() - new.keys()
    for path in sorted((old.keys() & new.keys()) - tracked):
        if old[path] == new[path] or os.path.lexists(path):
            continue
        teams = tree.read(Path(), (p for p in others if Path(p).suffix == Path(path).suffix))
        if target := successor(path, old[path], teams):
            merged = merge_file(target, old[path], teams[target], new[path])
            conflicts.write(target, merged, rejects)
            yield f"Note: The changes to {path} went to {target}, where you moved it."
        elif not syntax.is_test(path):
            yield f"Left out the changes to {path}, because you do not have it."


def restore_line_ends() -> None:
    """Restores the files that Copier wrote anew with nothing changed but their line ends."""
    worktree.restore(
        {*worktree.paths("diff-files", "--name-only", "--relative")} - {*worktree.changed()}
    )


def _drop(dropped: list[str], old: Tree, answers: Answers) -> list[str]:
    """Removes the files that the template no longer has, unless they are edited or needed."""
    ours = tree.read(Path(), dropped)
    kept = {p: "you edited it" for p in dropped if p not in old or ours.get(p) != old[p]}
    going = set(dropped) - kept.keys()
    if not answers.adopted and any(p.endswith(".py") for p in going):
        files = tree.read(Path(), [p for p in worktree.tracked() if p.endswith(".py")])
        while needed := dict(_needed(files, going)):
            kept |= needed
            going -= needed.keys()
    for path in sorted(going, key=lambda p: (p.endswith("__init__.py"), -p.count("/"))):
        if not _marks_a_package_in_use(Path(path)):
            tree.remove(Path(path))
    return [f"Kept {p}: the template no longer has it, but {kept[p]}." for p in sorted(kept)]


def _needed(files: Tree, going: set[str]) -> Iterator[tuple[str, str]]:
    """Each file that would go, though one that stays needs it, with the reason."""
    before, after = Code(files), Code({p: text for p, text in files.items() if p not in going})
    for user, need in after.needs():
        place = None if after.find(need, user) else before.find(need, user)
        if place and place.path in going:
            yield place.path, f"{user} {need.phrase}"
    for path, user in revisions.still_followed(before.tree, after.tree):
        yield path, f"{user} comes after it"


def _marks_a_package_in_use(file: Path) -> bool:
    return file.name == "__init__.py" and list(file.parent.rglob("*.py")) != [file]


def _leave_out_revisions() -> list[str]:
    """Takes back each new revision that does not continue the project's history."""
    new = [path for path in worktree.untracked() if "/versions/" in path]
    tracked = [path for path in worktree.tracked() if "/versions/" in path] if new else []
    files, notes = tree.read(Path(), new + tracked), []
    while misfits := dict(revisions.misfits(files, new)):
        for path, why in misfits.items():
            tree.remove(Path(path))
            notes += [f"Left out {path}, because {why}.", revisions.advice(path, files.pop(path))]
    return notes
