"""Keeps the CI's jobs for suites that only the team has tests for, and the rows that it added."""

import re

from hooks.project import syntax
from hooks.project.tree import Tree
from hooks.update.line_merge import edits, split

from .plan import Plan
from .settings_files import CI_FILES, suites_in

ROW = re.compile(r" {10}- (?!.*: )| {6}- \{SUITE: ")  # of a matrix, on GitHub or on GitLab
JOB = re.compile(r" {0,2}[\w-]+:\n")
BEFORE_A_SUITE = r"""(?im)^[^#\n]*(?:- |suite: |--suite[ =]|suite: \[.*)["']?"""


def losing_their_job(plan: Plan) -> set[str]:
    """The style's suites that the team's tests may fill, and that no job would run any more."""
    given = {path: plan.new[path] for path in CI_FILES if path in plan.new}
    kept_tests = any(map(syntax.is_test, plan.result.keys() - plan.new.keys()))
    if not (given and (kept_tests or plan.has_own_tests())):
        return set()
    merged = {path: text for path, text in plan.with_theirs().items() if path in given}
    idle = {n for n in suites_in(plan.new) if not (_runs(given, n) or _runs(merged, n))}
    # Another style may sort the same tests into a suite of another name.
    renamed = idle - suites_in(plan.old) if plan.restyled else set()
    return renamed | {name for name in idle if _runs(plan.ours, name)}


def _runs(tree: Tree, suite: str) -> bool:
    text = "\n".join(tree.get(path, "") for path in CI_FILES)
    return bool(re.search(rf"{BEFORE_A_SUITE}(?<![\w-]){re.escape(suite)}(?![\w-])", text))


def take_over_added_rows(plan: Plan) -> None:
    """Puts the rows that the team added into both versions of the template, so that they merge.

    The new version gets none for a suite that it now runs itself.
    """
    for path in set(CI_FILES).intersection(plan.old, plan.ours, plan.new):
        old, new = split(plan.old[path]), split(plan.new[path])
        arriving = [n for n in suites_in(plan.new) if _runs(plan.new, n) and not _runs(plan.old, n)]
        for start, end, rows in reversed(edits(old, split(plan.ours[path]))):
            job = next(filter(JOB.match, reversed(old[:start])), "")
            if start < end or not all(map(ROW.match, rows)):
                continue
            kept = [row for row in rows if not any(_runs({path: row}, n) for n in arriving)]
            if places := _rows_of(job, new):
                above = sum(number < start for number in _rows_of(job, old))
                at = places[0] + min(above, len(places))
                new[at:at] = kept
            old[start:start] = rows if places or not kept else []
        plan.old, plan.new = plan.old | {path: "".join(old)}, plan.new | {path: "".join(new)}


def _rows_of(job: str, lines: list[str]) -> list[int]:
    """The indexes of the rows in the job that begins with this line."""
    found, inside = [], False
    for number, line in enumerate(lines):
        inside = line == job if JOB.match(line) else inside
        found += [number] if inside and ROW.match(line) else []
    return found
