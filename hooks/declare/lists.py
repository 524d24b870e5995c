"""Puts the harness into a TOML file's list of requirements: an array, or a table by name."""

import contextlib
import re
from collections.abc import Callable

from .. import template
from . import toml_edits
from .plan import Plan
from .toml_edits import Keys, UnusualError, strings, table, written

NO_PARSER = "Copier runs on Python 3.10, which has no TOML parser"


def into_array(plan: Plan, path: str, keys: Keys, requirement: str) -> None:
    def is_outdated(entry: str) -> bool:
        return plan.is_outdated(path, entry)

    entries = strings(plan.toml(path), *keys)
    if any(map(is_outdated, entries)) or not any(map(plan.is_ours, entries)):
        edit = lambda text: toml_edits.put_item(text, keys, requirement, is_outdated)  # noqa: E731
        _try(plan, path, keys, written(requirement), edit)


def into_table(plan: Plan, path: str, keys: Keys, source: dict[str, str]) -> None:
    out_of_table(plan, path, keys)
    if not any(map(plan.is_ours, table(plan.toml(path), *keys))):
        name, value = plan.pin.name, source["version"] if [*source] == ["version"] else source
        line = f"{name} = {written(value)}"
        _try(plan, path, keys, line, lambda text: toml_edits.put_key(text, (*keys, name), value))


def out_of_table(plan: Plan, path: str, keys: Keys) -> None:
    """Removes an outdated entry. One that stays is named at the end of the move."""
    for name in table(plan.toml(path), *keys):
        if plan.is_outdated(path, name):
            with contextlib.suppress(UnusualError):
                plan.write(path, toml_edits.remove_key(plan.text(path), (*keys, name)))


def unreadable(plan: Plan, path: str) -> bool:
    """Whether the file can't be parsed. Then it is named, if it seems to list pytest."""
    listed = r"""["']pytest\b(?!\.)|^pytest[\w-]*\s*="""
    if not plan.toml(path) and re.search(listed, plan.text(path), re.MULTILINE):
        why = "it is not valid TOML" if template.parse_toml("") == {} else NO_PARSER
        plan.leave(path, listed, f"{why}. Add this beside pytest", plan.for_pip())
    return not plan.toml(path)


def _try(plan: Plan, path: str, keys: Keys, add: str, edit: Callable[[str], str]) -> None:
    try:
        plan.write(path, edit(plan.text(path)))
    except UnusualError:
        why = f"its layout is unusual. Add this to {'.'.join(keys)}"
        plan.leave(path, toml_edits.line_in(plan.text(path), keys, ""), why, add)
