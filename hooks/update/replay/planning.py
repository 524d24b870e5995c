"""Decides with which answers the template is applied, and works the update out in memory."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from hooks.project import syntax
from hooks.project.code import has_example, lacks_example
from hooks.project.needs import Need, needs_in
from hooks.project.tree import Tree
from hooks.update.line_merge import merge

from . import (
    browser_layer,
    keep_needed,
    leave_out,
    moved_files,
    rename_package,
    settings_files,
    suite_jobs,
)
from .plan import Plan, merge_files

Values = dict[str, Any]
# The template's files for some answers; with the flag, those of its previous version.
Render = Callable[[Values, bool], Tree]


def plan_update(
    ours: Tree, stored: Values, asked: Values, render: Render, given: Collection[str] = ()
) -> tuple[Plan, Values]:
    """The plan, and the answers to store, which may differ from those that were asked for.

    `given` names the answers that were passed as data.
    """
    package, values = str(asked["package_name"]), dict(asked)
    start = Plan(render(stored, True), dict(ours), {}, own=set(asked.get("own_files") or ()))
    last, start.restyled = stored, stored["style"] != asked["style"]
    if lacks_example(start.old, ours):
        last, values["example"] = stored | {"example": False}, False
        start.old = _as_if_without_example(start, render(last, True), render(values, False))
        start.notes.append("Note: The example is gone, so example=false is now stored.")
    renaming = rename_package.Renaming(str(stored["package_name"]), package, ours)
    if renaming.old != package:
        rename_package.rename(start, renaming, render(last | {"package_name": package}, True))
    if "whole_style" not in given and _trims_the_style(stored, values) and start.has_own_tests():
        values["whole_style"] = True
        start.notes.append(
            "Note: Your tests may need any layer or rule of the style, so whole_style keeps them. "
            "To drop those that only a service needs, update with -d whole_style=false."
        )
    plan = _work_out(start, values, render)
    if held := _hold_answers(plan, stored, values):
        plan = _work_out(start, values, render)
    if "ci_suites" not in given and (note := _hold_jobs(plan, values)):
        plan = _work_out(start, values, render)
        plan.notes.append(note)
    plan.kept |= {f"{what}, also in the answers": why for what, why in held.items()}
    if lost := _lost_commands(plan, package):
        plan.notes.append(f"Note: {lost}, which now has other commands.")
    if renaming.old != package:
        plan.notes += rename_package.leftovers(plan, renaming)
    if stored.get("ci_host", "github") != values.get("ci_host", "github"):
        plan.notes += settings_files.suites_left_behind(plan)
    if stored.get("kind") != values["kind"] == "library":
        plan.notes.append(
            "Note: This project is now kind=library. Its doctests run, and its CI also tries the "
            "lowest dependencies, the built wheel and, on GitHub, macOS and Windows."
        )
    if bool(stored.get("async_io")) != bool(values.get("async_io")):
        plan.notes.append("Note: async_io has changed. Your own code was not converted.")
    return plan, values | {"own_files": sorted(plan.own)}


def _trims_the_style(stored: Values, values: Values) -> bool:
    """Whether the new answers may take layers and rules away, as partials/kind_style.jinja does."""
    fewer = any(stored.get(name) and not values[name] for name in ("services", "ports", "browser"))
    return values.get("whole_style") is False and (fewer or stored.get("kind") != values["kind"])


def _hold_answers(plan: Plan, stored: Values, values: Values) -> dict[str, str]:
    """Takes back each change of an answer that the team's code can't follow, and says why."""
    held = {}
    for name in stored["services"]:
        if name not in values["services"] and (why := settings_files.relied_on(plan, name)):
            values["services"] = sorted({*values["services"], name})
            held[f"the service {name}"] = why
    no_api = stored.get("http_api") and not values.get("http_api", True)
    if no_api and (why := _lost_commands(plan, values["package_name"])):
        values["http_api"] = True
        held["the HTTP API"] = why
    if (
        stored.get("browser")
        and not values.get("browser")
        and (why := browser_layer.relied_on(plan))
    ):
        values["browser"] = True
        held["the browser layer"] = why
    if values.get("browser") and not stored.get("browser") and (why := browser_layer.clash(plan)):
        values["browser"] = False
        held["browser=false"] = why
    if values["example"] and not (stored["example"] or has_example(plan.result)):
        values["example"] = False
        taken = ", ".join(sorted(plan.own)) or "what you have removed"
        held["example=false"] = f"the example does not fit with {taken}"
    return held


def _hold_jobs(plan: Plan, values: Values) -> str:
    """Stores the suites that would lose a job which the team may need. Returns the note on that."""
    if not (names := sorted(suite_jobs.losing_their_job(plan))):
        return ""
    had, values["ci_suites"] = values["ci_suites"], [*values["ci_suites"], *names]
    return (
        f"Note: Your tests may need the CI jobs of {', '.join(names)}, so ci_suites keeps them. "
        f"To see which are idle, update with -d 'ci_suites=[{', '.join(had)}]', and run "
        "`pytest --check-policy`."
    )


def _lost_commands(plan: Plan, package: str) -> str:
    """Names a file of the team's that starts the command line, if the update takes commands away.

    Tests reach the command line through a process, so no import shows that they need it.
    """
    main = f"src/{package}/__main__.py"
    command = r"""add_parser\(\s*["']([\w-]+)"""
    before, after = (set(re.findall(command, t.get(main, ""))) for t in (plan.ours, plan.result))
    for path in plan.not_as_shipped() if before - after else ():
        if Need("mention", package, "__main__") in needs_in(path, plan.result[path]):
            return f"{path} runs `python -m {package}`"
    return ""


def _work_out(start: Plan, values: Values, render: Render) -> Plan:
    """Merges, then keeps what is needed and leaves out what can't work, until nothing changes."""
    plan = replace(start, new=dict(render(values, False)), result={}, conflicts={}, left_out={})
    plan.without_example = has_example(start.old) and not values["example"]
    plan.own, plan.notes = set(start.own), list(start.notes)
    plan.kept, plan.origins = dict(start.kept), dict(start.origins)
    settings_files.prepare_policy(plan)
    suite_jobs.take_over_added_rows(plan)
    moved_files.follow(plan)
    settings_files.give_version(plan, values["package_name"])
    merge_files(plan)
    if plan.result == plan.ours:
        return plan
    leave_out.what_would_shadow(plan)
    browser_layer.give_way_to_a_route(plan)
    seen: list[Tree] = []
    while plan.result not in seen and plan.result != plan.new:
        seen.append(dict(plan.result))
        keep_needed.what_is_needed(plan)
        leave_out.what_cannot_work(plan)
    settings_files.drop_dangling(plan)
    settings_files.fit_empty_suites(plan)
    return plan


def _as_if_without_example(plan: Plan, last: Tree, new: Tree) -> Tree:
    """The base for a project whose team removed the example. `last` and `new` are skeletons.

    What is left of the example's code counts as the team's. Guides and settings keep their base if
    they merge from that, and so take the skeleton's form.
    """
    tests = {path: new[path] for path in filter(syntax.is_test, plan.ours.keys() & new.keys())}
    prose = {
        path: plan.old[path]
        for path in plan.old.keys() & plan.ours.keys() & new.keys()
        if path not in last
        or (not path.endswith(".py") and merge(plan.old[path], plan.ours[path], new[path]).clean)
    }
    return last | prose | tests
