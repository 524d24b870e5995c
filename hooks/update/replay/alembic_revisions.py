"""Decides which of Alembic's revisions a change of answers keeps, and says what databases need."""

import ast
import re
from collections.abc import Iterator

from hooks.project import revisions, syntax
from hooks.project.revisions import history, read
from pytest_teststrata.analysis.syntax import last_name

from .plan import Plan

IN_SQL = r"""(?i)\b(from|into|join|update|table|references|on)\s+(public\.)?"?{}\b"""


def keep(plan: Plan) -> None:
    """Keeps each revision that another follows, or whose table the team's code names."""
    for path, user in revisions.still_followed(plan.ours, dict(plan.result)):
        plan.keep(path, f"{user} comes after it")
    staying = history(plan.result)
    for path, revision in history(plan.ours).items():
        if path in plan.result:
            continue
        for user in plan.not_as_shipped():
            for table in sorted(revision.tables):
                if user.endswith(".py") and _names_table(plan.result[user], table):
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
    if any(re.search(IN_SQL.format(table), word) for word in syntax.words(text)):
        return bool(re.search(r"sqlalchemy|psycopg|alembic|\.execute\(", text))
    for node in syntax.nodes(text):
        places: list[ast.AST] = []
        if isinstance(node, ast.Assign) and last_name(node.targets[0]) == "__tablename__":
            places = [node.value]
        elif isinstance(node, ast.Call) and _takes_a_table(name := last_name(node)):
            # The second argument of `drop_column` and its like is a column, which may be called so.
            first_only = name.endswith(("_column", "able"))
            places = [*node.args[:1]] if first_only else [*node.args, *node.keywords]
        for place in places:
            listed = isinstance(place, (ast.List, ast.Tuple))
            for word in (str(getattr(part, "value", "")) for part in ast.walk(place)):
                if f".{table}." in f".{word}" or (word == table and not listed):
                    return True
    return False


def _takes_a_table(function: str) -> bool:
    return bool(
        re.fullmatch(r"[Tt]able|ForeignKey\w*|(create|drop|add|alter|rename|batch)_\w+", function)
    )


def leave_out_misfits(plan: Plan) -> None:
    """Leaves out each new revision that does not continue the project's history."""
    for path, reason in revisions.misfits(plan.result, list(filter(plan.arrives, plan.result))):
        plan.leave_out(path, reason)


def advice(plan: Plan) -> Iterator[str]:
    """For each revision that is left out or removed, what the team has to do by hand."""
    for path in history({p: plan.new[p] for p in plan.left_out.keys() & plan.new.keys()}):
        yield revisions.advice(path, plan.new[path])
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
