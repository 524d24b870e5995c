"""Decides with which answers the template is applied, and works the update out."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from ..merging import imports
from . import keep, migrations, moves, older, rename, settings, withhold
from .code import Tree
from .plan import Plan, merge_files

Values = dict[str, Any]
# The template's files for some answers; with the flag, those of its previous version.
Render = Callable[[Values, bool], Tree]
# A change of these takes no file away.
NO_DROPS = ("example", "package_name", "own_files", "harness_pin")


def choose(
    ours: Tree, stored: Values, asked: Values, render: Render, given: Collection[str] = ()
) -> tuple[Plan, Values]:
    """The plan, and the answers to store. `given` names those that the user passed."""
    package, values = str(asked["package_name"]), dict(asked)
    imports.FIRST_PARTY.add(package)
    start = Plan(render(stored, True), dict(ours), {}, own=set(asked.get("own_files") or ()))
    renaming = rename.Renaming(str(stored["package_name"]), package, ours)
    if renaming.old != package:
        rename.rename(start, renaming, render(stored | {"package_name": package}, True))
    newly = {name for name in ("skeleton", "async_tests") if name not in {*stored, *given}}
    if "async_tests" in newly and not values.get("async_io") and (path := older.own_async(start)):
        values["async_tests"] = False
        start.notes.append(f"Note: {path} sets async tests up, so async_tests=false is stored.")
    plan = _plan(start, stored, values, render)
    going = [name for name in stored["services"] if name not in values["services"]]
    if needed := {name: why for name in going if (why := settings.relied_on(plan, name))}:
        values["services"] = sorted({*values["services"], *needed})
        plan = _plan(start, stored, values, render)
        plan.kept |= {f"the service {name}, also in the answers": w for name, w in needed.items()}
    if "skeleton" in newly and not (stored["example"] or values["example"]):
        plan = _skeleton_if_harmless(start, plan, values, render)
    if renaming.old != package:
        plan.notes += rename.leftovers(plan, renaming)
    if bool(stored.get("async_io")) != bool(values.get("async_io")):
        plan.notes.append("Note: async_io has changed. Your own code was not converted.")
    return plan, values | {"own_files": sorted(plan.own)}


def _plan(start: Plan, stored: Values, values: Values, render: Render) -> Plan:
    if stored["example"] and older.has_example(start.old) and not older.has_example(start.ours):
        return _without_example(start, stored, values, render)
    return work_out(start, render(values, False), values["package_name"])


def work_out(start: Plan, new: Tree, package: str) -> Plan:
    plan = replace(start, new=dict(new), result={}, conflicts={}, left_out={})
    plan.own, plan.notes = set(start.own), list(start.notes)
    plan.kept, plan.origins = dict(start.kept), dict(start.origins)
    moves.follow(plan)
    older.give_version(plan, package)
    merge_files(plan)
    if plan.result == plan.ours:
        return plan
    withhold.what_would_shadow(plan)
    seen: list[Tree] = []
    while plan.result not in seen and plan.result != plan.new:
        seen.append(dict(plan.result))
        keep.what_is_needed(plan)
        withhold.what_cannot_work(plan)
    settings.drop_dangling(plan)
    settings.hold_filled_suites(plan)
    return plan


def _without_example(start: Plan, stored: Values, values: Values, render: Render) -> Plan:
    changed = {name for name in stored.keys() & values.keys() if stored[name] != values[name]}
    drops = any(name[0] != "_" and name not in NO_DROPS for name in changed)
    full = render(values | {"example": True}, False)
    values["example"] = False
    new = older.without_notes(start.old, full, render(values, False), drops)
    new |= older.fitting_prose_and_settings(start, render(values, False))
    plan = work_out(start, new, values["package_name"])
    # A file that the template gives only to projects without the example is not the team's edit.
    plan.own |= (render(values, False).keys() & plan.ours.keys()) - start.old.keys() - new.keys()
    plan.notes.append("Note: You have removed the example, so example=false is now stored.")
    return plan


def _skeleton_if_harmless(start: Plan, plan: Plan, values: Values, render: Render) -> Plan:
    package = values["package_name"]
    reasons = list(older.against_skeleton(plan, package))
    if not (reasons or plan.own or plan.conflicts or plan.left_out):
        return plan
    bare = work_out(start, render(values | {"skeleton": False}, False), package)
    reasons += [f"you have your own {path}" for path in sorted(plan.own - bare.own)]
    reasons += [f"{path} would conflict" for path in plan.conflicts if path not in bare.conflicts]
    left = sorted(
        plan.left_out.keys() - bare.left_out.keys(), key=lambda p: "clash" not in plan.left_out[p]
    )
    reasons += [f"{path} does not fit: {plan.left_out[path]}" for path in left]
    if not reasons:
        return plan
    values["skeleton"] = False
    bare.notes.append(
        f"Note: The template now has a skeleton (container, ports, fixtures), but {reasons[0]}. "
        "So skeleton=false is stored. To have it beside your files: copier update -d skeleton=true"
    )
    return bare


def told(plan: Plan) -> list[str]:
    return [*plan.told(), *migrations.advice(plan)]
