"""Leaves out what the template brings and this project can't take."""

from hooks.habits import DEPENDABOT
from hooks.project import syntax
from hooks.project.code import CONFTEST, Code
from hooks.project.needs import Need, golden_file_of, needs_in

from . import alembic_revisions
from .keep_needed import without_module
from .plan import Plan, below


def what_would_shadow(plan: Plan) -> None:
    """Leaves out a new `core.py` beside the team's `core/`, or the reverse: Python imports one."""
    if plan.arrives(DEPENDABOT) and ".github/dependabot.yaml" in plan.ours:  # GitHub reads one
        plan.leave_out(DEPENDABOT, "you have .github/dependabot.yaml")
    for path in sorted(plan.ours):
        stem = path.removesuffix(".py")
        rivals = below(stem, plan.result) if path.endswith(".py") else []
        parts = stem.split("/")
        modules = [f"{'/'.join(parts[:n])}.py" for n in range(1, len(parts))]
        for rival in [*rivals, *modules] if path.endswith(".py") and path in plan.result else ():
            if plan.arrives(rival):
                plan.leave_out(rival, f"it would clash with your {path}")


def what_cannot_work(plan: Plan) -> None:
    """Leaves out the new files whose needs are not met. Others may need those, so ask again."""
    shipped, after = Code(plan.new), Code(plan.with_theirs())
    for path, need in after.needs():
        if path not in plan.result or not path.endswith(".py") or path in plan.own:
            continue
        if after.find(need, path) or not shipped.find(need, path):
            continue
        if need not in needs_in(path, plan.new.get(path, "")):
            continue
        if plan.arrives(path) and path != CONFTEST:
            plan.leave_out(path, f"it needs {_described(need)}, which this project does not have")
        elif need in needs_in(path, plan.ours.get(path, "")):
            continue
        elif path == CONFTEST:
            plan.result[path] = without_module(plan.result[path], f"{need.owner}.{need.name}")
        elif plan.result[path] != plan.ours[path]:
            plan.result[path] = plan.ours[path]
            plan.conflicts.pop(path, None)
            reason = f"they need {_described(need)}, which this project does not have"
            plan.left_out[f"the changes to {path}"] = reason
    for path in sorted(plan.new):
        missing = [other for other in shipped.port_of(path) if other in plan.left_out]
        if missing and plan.arrives(path):
            plan.leave_out(path, f"a port must come with {missing[0]}")
    _unused_modules(plan, shipped)
    _orphaned_golden_files(plan)
    alembic_revisions.leave_out_misfits(plan)


def _unused_modules(plan: Plan, shipped: Code) -> None:
    """Leaves out a new module if the files that would import it were left out."""
    if not plan.left_out:
        return
    wanted, used = _imported(shipped), _imported(Code(plan.with_theirs()))
    for path in sorted(filter(plan.arrives, wanted.keys() - used.keys())):
        if path.startswith("src/") and not path.endswith("/__init__.py"):
            plan.leave_out(path, f"it is there for the template's {wanted[path]}")


def _imported(code: Code) -> dict[str, str]:
    """Each file that another imports, with one that does."""
    places = ((code.find(n, path), path) for path, n in code.needs() if n.kind == "import")
    return {place.path: path for place, path in places if place}


def _orphaned_golden_files(plan: Plan) -> None:
    gone = [path for path in plan.new.keys() - plan.result.keys() if syntax.is_test(path)]
    for path in sorted(filter(plan.arrives, plan.result)):
        if tests := [test for test in gone if golden_file_of(test, plan.new[test], path)]:
            plan.leave_out(path, f"it belongs to {min(tests)}")


def _described(need: Need) -> str:
    if need.kind in ("import", "mention", "member"):
        return ".".join(filter(None, need[1:]))
    return f"the {need.kind} {need.name}"
