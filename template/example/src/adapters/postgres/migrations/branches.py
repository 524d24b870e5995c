"""Keeps the project's history off the template's branches, so that those can come and go."""

from alembic.operations.ops import CreateTableOp, MigrationScript, ModifyTableOps
from alembic.script import Script, ScriptDirectory
from alembic.util import warn
from sqlalchemy import Table

OWN_BRANCH = "app"


def heads(folder: ScriptDirectory) -> tuple[list[Script], list[Script]]:  # pragma: no cover
    """The project's, and the template's, whose revisions are called LABEL_NUMBER."""
    found = [head for head in folder.get_revisions("heads") if head]
    given = [head for head in found if head.revision.rpartition("_")[0] in head.branch_labels]
    own = [head for head in found if head not in given]
    # To Alembic, a revision that another depends on is no head.
    bases = [folder.get_revisions(head.dependencies or ()) for head in given]
    given += [base for each in bases for base in each if base]
    return [head for head in own if OWN_BRANCH in head.branch_labels] or own, given


def place(
    new: MigrationScript, folder: ScriptDirectory, tables: list[Table]
) -> None:  # pragma: no cover
    """After the project's last revision, and after the template's for a table that it touches."""
    own, given = heads(folder)
    if len(own) > 1:
        raise SystemExit(f"the history has forked: pass --head, or first run {_merge(own)}")
    if own:
        new.head = own[0].revision
    else:
        new.head, new.branch_label = "base", new.branch_label or OWN_BRANCH
    steps = new.upgrade_ops.ops if new.upgrade_ops else []
    created = {step.table_name for step in steps if isinstance(step, CreateTableOp)}
    changed = {step.table_name for step in steps if isinstance(step, ModifyTableOps)}
    keys = [key for t in tables if t.name in created | changed for key in t.foreign_keys]
    needed = (changed | {key.column.table.name for key in keys}) - created
    first = [head.revision for head in given if needed & head.branch_labels]
    new.depends_on = new.depends_on or first or None


def check_merge(revisions: list[str], folder: ScriptDirectory) -> None:  # pragma: no cover
    own, given = heads(folder)
    if "heads" in revisions and given:
        instead = f" To merge only yours, delete it and run {_merge(own)}." if len(own) > 1 else ""
        warn(f"This merge ties in the template's branches, so no update can drop them.{instead}")


def _merge(own: list[Script]) -> str:  # pragma: no cover
    return f"`alembic merge {' '.join(sorted(head.revision for head in own))}`"
