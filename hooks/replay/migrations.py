"""Alembic's history must stay whole: no revision without its parent, and no fork."""

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..merging import syntax
from . import facts
from .code import Tree
from .plan import Plan

CREATES = re.compile(r"""(?i)create_table\(\s*["'](\w+)|create table (?:if not exists )?"?(\w+)""")
IN_SQL = r"""(?i)\b(from|into|join|update|table|references|on)\s+(public\.)?"?{}\b"""
SQL = re.compile(
    r"(?is)\b(select\b.+\bfrom|(insert|merge) into|update \S+ set|delete from|truncate|references"
    r"|(create|alter|drop)( \w+)* (table|index|view|schema|sequence|type))\s"
    r"|(?-i:\b(SELECT|FROM|JOIN|WHERE|ON|AND|BY)\s)"
)
TAKES_SQL = re.compile(r"\b(op\.\w+|[Tt]able|ForeignKey\w*|text|(literal_)?column|execute\w*)$")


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
            values = (getattr(part, "value", None) for part in ast.walk(node.value))
            names = frozenset(value for value in values if isinstance(value, str))
            said |= dict.fromkeys(syntax.bound([node]), names)
    if not said.get("revision"):
        return None
    parents, depends, labels = (
        said.get(key, frozenset()) for key in ("down_revision", "depends_on", "branch_labels")
    )
    tables = frozenset(a or b for a, b in CREATES.findall(text))
    return Revision(min(said["revision"]), parents, parents | depends, labels, tables)


def history(tree: Tree) -> dict[str, Revision]:
    return {path: found for path in sorted(tree) if (found := read(path, tree[path]))}


def keep(plan: Plan) -> None:
    staying = history(plan.result)
    for path, revision in history(plan.ours).items():
        if path in plan.result:
            continue
        for user, other in staying.items():
            if other.needs & {revision.name, *revision.labels}:
                plan.keep(path, f"{user} comes after it")
        for user, text in sorted(plan.result.items()):
            if user.endswith(".py") and text != plan.new.get(user):
                for table in sorted(revision.tables):
                    if _names_table(text, table):
                        plan.keep(path, f"{user} names its table {table}")
    # A history that stays is run by the files around it.
    for user in staying:
        home = user.rpartition("/versions/")[0]
        for path in plan.dropped():
            if home and path.startswith(f"{home}/") and not read(path, plan.ours[path]):
                plan.keep(path, f"{user} needs it")


def _names_table(text: str, table: str) -> bool:
    if table not in text:
        return False
    if any(re.search(IN_SQL.format(table), word) for word in facts.words(text)):
        return bool(re.search(r"sqlalchemy|psycopg|alembic|\.execute\(", text))
    for node in facts.nodes(text):
        places: list[ast.AST] = []
        if isinstance(node, ast.Assign) and facts.last_name(node.targets[0]) == "__tablename__":
            places = [node.value]
        elif isinstance(node, ast.Call) and _takes_a_table(name := facts.last_name(node)):
            # The second argument of `drop_column` and its like is a column, which may be called so.
            first_only = name.endswith(("_column", "able"))
            places = [*node.args[:1]] if first_only else [*node.args, *node.keywords]
        for place in places:
            listed = isinstance(place, (ast.List, ast.Tuple))
            for word in (str(getattr(part, "value", "")) for part in ast.walk(place)):
                if f".{table}." in f".{word}" or (word == table and not listed):
                    return True
    return False


def names_in_the_database(text: str) -> set[str]:
    """The strings that the file gives to calls which take a table, a column or SQL."""
    return {
        part.value
        for node in facts.nodes(text)
        if isinstance(node, ast.Call) and TAKES_SQL.search(ast.unparse(node.func))
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and isinstance(part.value, str)
    }


def _takes_a_table(function: str) -> bool:
    return bool(
        re.fullmatch(r"[Tt]able|ForeignKey\w*|(create|drop|add|alter|rename|batch)_\w+", function)
    )


def withhold(plan: Plan) -> None:
    present = history(plan.result)
    teams = {p: revision for p, revision in present.items() if p in plan.ours and p not in plan.new}
    known = {name for revision in present.values() for name in (revision.name, *revision.labels)}
    for path, revision in present.items():
        if plan.arrives(path) and (reason := next(_obstacles(revision, known, teams), "")):
            plan.leave_out(path, reason)


def _obstacles(revision: Revision, known: set[str], teams: dict[str, Revision]) -> Iterator[str]:
    for name in sorted(revision.needs - known):
        yield f"it comes after the revision {name}, which is gone"
    for path, other in teams.items():
        for parent in sorted(revision.parents & other.parents):
            yield f"it would fork the history: your {path} also follows {parent}"
        names = {revision.name, *revision.labels} & {other.name, *other.labels}
        for name in sorted(names | (revision.tables & other.tables)):
            yield f"your {path} already has {name}"


def advice(plan: Plan) -> Iterator[str]:
    for path in history({p: plan.new[p] for p in plan.left_out.keys() & plan.new.keys()}):
        body = plan.new[path].partition("def upgrade")[2].partition("\n\n\ndef ")[0]
        shown = "".join(f"    {line}\n" for line in f"def upgrade{body}".splitlines())
        yield (
            f"Note: If you need what {path} does, run `alembic revision` and put this in it:\n"
            + shown.rstrip()
        )
    staying = history(plan.result).values()
    removed = [r for path, r in history(plan.ours).items() if path not in plan.result]
    for revision in removed:
        if any(other.name == revision.name for other in staying):
            continue
        name, tables = revision.name, ", ".join(sorted(revision.tables))
        mend = f"DELETE FROM alembic_version WHERE version_num = '{name}'"
        for parent in revision.parents & {other.name for other in staying}:
            if not any(parent in other.parents for other in staying):
                mend = f"UPDATE alembic_version SET version_num = '{parent}'"
                mend += f" WHERE version_num = '{name}'"
        rest = f" Its tables ({tables}) stay until you drop them." if tables else ""
        yield f"Note: The migration {name} is gone. A database that has run it needs: {mend};{rest}"
