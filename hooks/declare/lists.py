"""Puts the harness into a TOML file's list of requirements: an array, or a table by name."""

import re
from collections.abc import Callable
from functools import partial

from hooks import template
from pytest_teststrata.analysis.distributions import table
from pytest_teststrata.policy.schema import Keys

from . import toml_edits
from .plan import Plan
from .toml_edits import UnusualError, strings, written


def all_or_none(plan: Plan, path: str, edits: Callable[[], None]) -> None:
    """Makes a file's edits, or names them all if one fails: an entry needs its source."""
    text, manual_edits = plan.text(path), [*plan.manual_edits]
    edits()
    if path in plan.unusual:
        plan.write(path, text)
        plan.manual_edits = manual_edits
        edits()


def into_array(plan: Plan, path: str, keys: Keys, requirement: str) -> None:
    """Puts the requirement into an array, unless that has the harness already."""
    is_outdated, entries = partial(plan.is_outdated, path), strings(plan.toml(path), *keys)
    if any(map(is_outdated, entries)) or not any(map(plan.is_ours, entries)):
        edit = partial(toml_edits.put_item, keys=keys, item=requirement, instead_of=is_outdated)
        attempt(plan, path, keys, written(requirement), edit)


def into_table(plan: Plan, path: str, keys: Keys, source: dict[str, str]) -> None:
    """Puts the harness into a table by name. Without a source, it only removes the old entry."""
    names = table(plan.toml(path), *keys)
    gone = [name for name in names if plan.is_outdated(path, name)]
    value = source["version"] if [*source] == ["version"] else source

    def edit(text: str) -> str:
        for name in gone:
            text = toml_edits.remove_key(text, (*keys, name))
        return toml_edits.put_key(text, (*keys, plan.pin.name), value) if source else text

    if gone or (source and not any(map(plan.is_ours, names))):
        attempt(plan, path, keys, f"{plan.pin.name} = {written(value)}" if source else "", edit)


def unreadable(plan: Plan, path: str) -> bool:
    """Whether a file can't be parsed. Then it is left to the user, if it seems to list pytest."""
    listed = r"""["']pytest\b(?!\.)|^pytest[\w-]*\s*="""
    if not plan.toml(path) and re.search(listed, plan.text(path), re.MULTILINE):
        why = "it is not valid TOML" if template.has_toml_parser() else template.NO_TOML_PARSER
        plan.leave_to_user(path, listed, f"{why}. Add this beside pytest", plan.for_pip())
    return not plan.toml(path)


def attempt(plan: Plan, path: str, keys: Keys, add: str, edit: Callable[[str], str]) -> None:
    """Makes the edit, or names it. Without `add`, it is a removal."""
    text, old = plan.text(path), plan.outdated.get(path, "")
    try:
        if path not in plan.unusual:
            return plan.write(path, edit(text))
    except UnusualError:
        plan.unusual.add(path)
    line = max(toml_edits.line_in(text, keys, word) for word in ("", old))
    todo = "Make this the harness's entry in" if add else "Remove the harness from"
    return plan.leave_to_user(
        path, line, f"the file's layout is unusual. {todo} {'.'.join(keys)}", add
    )
