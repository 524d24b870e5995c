"""Alembic's history must stay whole: no revision without its parent, and no fork."""

import ast
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pytest_teststrata.analysis.names import bound_by
from pytest_teststrata.analysis.syntax import strings_in

from . import syntax
from .tree import Tree

CREATES = re.compile(r"""(?i)create_table\(\s*["'](\w+)|create table (?:if not exists )?"?(\w+)""")


class Revision(NamedTuple):
    name: str
    parents: frozenset[str]
    needs: frozenset[str]  # the parents, and what it depends on
    labels: frozenset[str]
    tables: frozenset[str]  # that it creates


def read(path: str, text: str) -> Revision | None:
    tree = syntax.parse(text) if path.endswith(".py") and "down_revision" in text else None
    said: dict[str, frozenset[str]] = {}
    for node in tree.body if tree else ():
        if isinstance(node, (ast.Assign, ast.AnnAssign)) and node.value:
            said |= dict.fromkeys(map(bound_by, ast.walk(node)), frozenset(strings_in(node.value)))
    if not said.get("revision"):
        return None
    parents, depends, labels = (
        said.get(key, frozenset()) for key in ("down_revision", "depends_on", "branch_labels")
    )
    tables = frozenset(a or b for a, b in CREATES.findall(text))
    return Revision(min(said["revision"]), parents, parents | depends, labels, tables)


def history(tree: Tree) -> dict[str, Revision]:
    return {path: found for path in sorted(tree) if (found := read(path, tree[path]))}


def still_followed(before: Tree, after: Tree) -> Iterator[tuple[str, str]]:
    """Each revision that goes, with one that stays and comes after it."""
    staying = history(after)
    for path, revision in history(before).items():
        for user, other in staying.items() if path not in after else ():
            if other.needs & {revision.name, *revision.labels}:
                yield path, user


def misfits(tree: Tree, arriving: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each arriving revision that does not continue the others' history, with the reason."""
    present = history(tree)
    others = {path: revision for path, revision in present.items() if path not in arriving}
    known = {name for revision in present.values() for name in (revision.name, *revision.labels)}
    for path in sorted(present.keys() - others.keys()):
        if reason := next(_obstacles(present[path], known, others), ""):
            yield path, reason


def _obstacles(revision: Revision, known: set[str], teams: dict[str, Revision]) -> Iterator[str]:
    for name in sorted(revision.needs - known):
        yield f"it comes after the revision {name}, which is gone"
    for path, other in teams.items():
        for parent in sorted(revision.parents & other.parents):
            yield f"it would fork the history: your {path} also follows {parent}"
        names = {revision.name, *revision.labels} & {other.name, *other.labels}
        for name in sorted(names | (revision.tables & other.tables)):
            yield f"your {path} already has {name}"


def advice(path: str, text: str) -> str:
    """For a revision that was left out."""
    body = text.partition("def upgrade")[2].partition("\n\n\ndef ")[0]
    shown = "".join(f"\n    {line}" for line in f"def upgrade{body}".splitlines())
    return f"Note: If you need what {path} does, run `alembic revision` and put this in it:{shown}"
