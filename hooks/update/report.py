"""What can be said of a generated project by comparing it with how it was before the update."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from hooks import template, worktree
from hooks.consistency import Fault
from hooks.project import syntax
from hooks.project.code import POLICY, PYPROJECT, Code, broken
from hooks.project.tree import Tree, read
from hooks.validate import NO_TOML, Result

from . import weakened_rules

NOT_RUN = "The tests were not run: run `pytest --cov --check-coverage` and `pytest --check-policy`"


class Outcome(NamedTuple):
    notes: list[str]
    kept: bool  # whether files were kept or left out for the sake of the team's code
    before: Tree  # under the names that the files have now
    reshaped: bool = False  # whether the team's code was rewritten, or should be
    origins: Mapping[str, str] = {}  # where a moved file came from
    faults: Sequence[Fault] = ()  # what the update could not do, and the team must


def reads(path: str) -> bool:
    return path.endswith(".py") or path in (POLICY, PYPROJECT)


def weakenings(outcome: Outcome) -> list[str]:
    now = read(Path(), [POLICY, PYPROJECT])
    old, new = (weakened_rules.read(tree.get(POLICY, "")) for tree in (outcome.before, now))
    if not (old and new):
        return []
    before = Code(outcome.before)

    def gone(name: str) -> bool:
        place = before.module(name) if "/" not in name else None
        return bool(place and place.path and not Path(place.path).exists())

    projects = (tree.get(PYPROJECT, "") for tree in (outcome.before, now))
    return [*weakened_rules.policy(old, new, gone), *weakened_rules.coverage(*projects)]


def add(result: Result, outcome: Outcome, files: list[str], weaker: bool) -> None:
    code = Code(read(Path(), filter(reads, files)))
    result.checked.append("no import of the project's own code has begun to fail")
    seen = {*worktree.paths("ls-files"), *worktree.untracked()}
    result.faults += [Fault(*f) for f in broken(code, Code(outcome.before)) if f[0] in seen]
    if template.parse_toml("") is None:
        result.unchecked.append(f"whether a rule or floor became weaker: {NO_TOML}")
    elif not weakened_rules.read(outcome.before.get(POLICY, "")):
        result.unchecked.append("whether a rule or floor became weaker: the policy was not valid")
    reasons = ["weakened rules"] * weaker
    reasons += ["kept or left out files for your code's sake"] * outcome.kept
    reasons += ["bears on your own code"] * (outcome.reshaped and not reasons)
    if reasons:
        result.doubt = f"the update {' and '.join(reasons)}. {NOT_RUN}"


def strays(outcome: Outcome) -> list[str]:
    """A note on each test that lay in a layer, and now does not."""
    policies = [
        weakened_rules.read(t.get(POLICY, "")) for t in (outcome.before, read(Path(), [POLICY]))
    ]
    was, now = (tuple(f"{x.path}/" for x in p.layers.values()) if p else ("",) for p in policies)
    return [
        f"Note: {path} no longer lies in a layer. Move it into one."
        for path in sorted(filter(syntax.is_test, outcome.before))
        if path.startswith(was) and not path.startswith(now) and Path(path).exists()
    ]
