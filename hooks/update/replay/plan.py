"""Holds what an update will make of the project, and makes the first merge of its files."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from hooks.project import syntax
from hooks.project.code import POLICY, Code
from hooks.project.moved import successor
from hooks.project.needs import Need, needs_in
from hooks.project.tree import Tree
from hooks.update.line_merge import Merged, disputed, merge_file
from pytest_teststrata.policy.editing import pruned


@dataclass
class Plan:
    old: Tree  # as the template made it last time
    ours: Tree  # as the team has it
    new: Tree  # as the template makes it now
    result: Tree = field(default_factory=dict)  # where there is a conflict, with our side of it
    conflicts: dict[str, Merged] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)  # where a moved file came from
    own: set[str] = field(default_factory=set)  # the team's files, where the template has one too
    kept: dict[str, str] = field(default_factory=dict)  # a file or a part of one, and the reason
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    restyled: bool = False  # whether the style changes
    without_example: bool = False  # whether the example goes in this update

    def arrives(self, path: str) -> bool:
        """Whether the update brings a file that the project did not have."""
        return path in self.result and path not in self.ours

    def dropped(self) -> list[str]:
        """The project's files that the update removes, as things stand."""
        return sorted(self.ours.keys() - self.result.keys())

    def is_the_teams(self, path: str) -> bool:
        """Whether the team wrote or edited a file."""
        return path in self.ours and self.ours[path] != self.old.get(path)

    def has_own_tests(self) -> bool:
        """Whether the team wrote or edited a file of the tests. The rules' levels don't count."""
        policies = {pruned(tree.get(POLICY, ""), [("rules",)]) for tree in (self.old, self.ours)}
        return len(policies) > 1 or any(
            path.startswith("tests/") or syntax.is_test(path) or path.endswith("conftest.py")
            for path in filter(self.is_the_teams, self.ours.keys() - {POLICY})
        )

    def not_as_shipped(self) -> list[str]:
        """The files of the result that are not simply the template's new ones."""
        return sorted(path for path, text in self.result.items() if text != self.new.get(path))

    def merge(self, path: str, old: str, new: str) -> None:
        """Merges the template's change from `old` to `new` into the team's file."""
        merged = merge_file(path, old, self.ours[path], new)
        self.result[path] = merged.ours
        if not merged.clean:
            self.conflicts[path] = merged

    def keep(self, path: str, reason: str) -> None:
        self.result[path] = self.ours[path]
        self.conflicts.pop(path, None)
        self.kept.setdefault(path, reason)

    def dispute(self, path: str, name: str) -> None:
        """Makes a conflict of the changes to the file that have this name."""
        self.conflicts[path] = disputed(self.ours[path], self.result[path], [name])
        self.result[path] = self.conflicts[path].ours

    def with_theirs(self) -> Tree:
        """The result, with the template's side of each conflict."""
        return self.result | {path: merged.theirs for path, merged in self.conflicts.items()}

    def leave_out(self, path: str, reason: str) -> None:
        del self.result[path]
        self.left_out[path] = reason

    def move(self, moves: dict[str, str]) -> None:
        """Moves files, in the template's last version too, so that a move is nobody's edit."""
        self.old = {moves.get(path, path): text for path, text in self.old.items()}
        self.ours = {moves.get(path, path): text for path, text in self.ours.items()}
        self.own = {moves.get(path, path) for path in self.own}
        moved = [(a, b) for a, b in moves.items() if b in self.ours]
        self.origins |= {target: self.origins.pop(source, source) for source, target in moved}

    def told(self) -> list[str]:
        kept = [f"Kept {what}: {why}." for what, why in sorted(self.kept.items())]
        left = [f"Left out {what}, because {why}." for what, why in sorted(self.left_out.items())]
        return [*self.notes, *kept, *left]


def merge_files(plan: Plan) -> None:
    """Fills in the result file by file, without regard to what one file needs of another."""
    deleted = plan.own - plan.ours.keys()  # which makes room for the template's
    plan.old = {path: text for path, text in plan.old.items() if path not in deleted}
    plan.own -= deleted
    for path in sorted({*plan.ours, *plan.new}):
        old, ours, new = (tree.get(path) for tree in (plan.old, plan.ours, plan.new))
        if ours is None:
            if old is None and new is not None:
                plan.result[path] = new
        elif old is None or path in plan.own:
            plan.result[path] = ours
            if new not in (None, ours) and path not in plan.own:
                plan.own.add(path)
                plan.notes.append(f"Kept your {path}, though the template now has one.")
        elif new is not None:
            plan.merge(path, old, new)
        elif ours != old:
            plan.keep(path, "the template no longer has it, but you edited it")
    for path in sorted((plan.old.keys() & plan.new.keys()) - plan.ours.keys()):
        if plan.old[path] != plan.new[path]:
            _follow_a_move(plan, path)
    _keep_deleted(plan)


def _follow_a_move(plan: Plan, path: str) -> None:
    """Carries the template's changes over to a file that the team has moved."""
    teams = {p: text for p, text in plan.ours.items() if p not in plan.old and p not in plan.new}
    if target := successor(path, plan.old[path], teams):
        plan.merge(target, plan.old[path], plan.new[path])
        plan.notes.append(f"Note: The changes to {path} went to {target}, where you moved it.")
    elif not syntax.is_test(path):
        plan.left_out[f"the changes to {path}"] = "you do not have it"


def _keep_deleted(plan: Plan) -> None:
    """Leaves out an example test that the team deleted, and that would return in a new folder."""
    names = Counter(map(_name_in_any_style, plan.old))
    deleted = {_name_in_any_style(path): path for path in plan.old.keys() - {*plan.ours, *plan.new}}
    for path in sorted(filter(plan.arrives, plan.result)):
        if (name := _name_in_any_style(path)) and name in deleted and names[name] == 1:
            plan.leave_out(path, f"you do not have {deleted[name]}")


def _name_in_any_style(path: str) -> str:
    """What an example test or golden file is called in every style."""
    file = PurePosixPath(path)
    if not (path.startswith("tests/") and (file.name[:5] == "test_" or file.suffix == ".json")):
        return ""
    stem = file.stem.removesuffix(f"_{file.parent.name}")  # a style may append its folder's name
    return stem + file.suffix


def below(folder: str, paths: Collection[str]) -> list[str]:
    return sorted(path for path in paths if path.startswith(f"{folder.rstrip('/')}/"))


def fixtures_reached(code: Code, test: str) -> Iterator[tuple[str, Need]]:
    """The fixtures that a test file asks for, then those of each file that gives it one.

    Each comes with the file that asks for it.
    """
    reached = [test]
    for path in reached:
        for need in sorted(needs_in(path, code.tree.get(path, ""))):
            if need.kind == "fixture":
                yield path, need
                if (place := code.find(need, path)) and place.path not in reached:
                    reached.append(place.path)
