"""Puts the harness into a TOML file's list of requirements: an array, or a table by name."""

import re
from collections.abc import Callable
from functools import partial

from hooks import template
from pytest_teststrata.policy.schema import Keys

from . import toml_edits
from .plan import Plan
from .toml_edits import UnusualError, strings, table, written

NO_PARSER = "Copier runs on Python 3.10, which has no TOML parser"


def all_or_none(plan: Plan, path: str, edits: Callable[[], None]) -> None:
    """If one of the file's edits can't be made, each is named: an entry needs its source."""
    text, places = plan.text(path), [*plan.places]
    edits()
    if path in plan.unusual:
        plan.write(path, text)
        plan.places = places
        edits()


def into_array(plan: Plan, path: str, keys: Keys, requirement: str) -> None:
    is_outdated, entries = partial(plan.is_outdated, path), strings(plan.toml(path), *keys)
    if any(map(is_outdated, entries)) or not any(map(plan.is_ours, entries)):
        edit = partial(toml_edits.put_item, keys=keys, item=requirement, instead_of=is_outdated)
        attempt(plan, path, keys, written(requirement), edit)


def into_table(plan: Plan, path: str, keys: Keys, source: dict[str, str]) -> None:
    """Without a source, it only removes an outdated entry."""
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
    """Whether the file can't be parsed. Then it is named, if it seems to list pytest."""
    listed = r"""["']pytest\b(?!\.)|^pytest[\w-]*\s*="""
    if not plan.toml(path) and re.search(listed, plan.text(path), re.MULTILINE):
        why = "it is not valid TOML" if template.parse_toml("") == {} else NO_PARSER
        plan.leave(path, listed, f"{why}. Add this beside pytest", plan.for_pip())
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
    return plan.leave(path, line, f"the file's layout is unusual. {todo} {'.'.join(keys)}", add)
