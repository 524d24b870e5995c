"""Writes a fit into the text of the policy, and leaves every other line as it is."""

from __future__ import annotations

import posixpath
import re

from ..policy import editing
from ..policy.allowances import as_toml, granted, quoted
from ..policy.editing import Statement
from .plan import Lines

OURS = "# kept: "  # begins the comments that a later fit may change
INTRODUCTION = """
# What the tests in a folder or file may do, in place of what their layer allows. The
# innermost line counts, and a test's own markers add to it. `local` is anything but the
# network. `pytest --fit-policy` tightens these lines, and keeps what it can't be sure of.
# `not-unit` allows nothing, and keeps a test that may do I/O all the same out of `-m unit`.
[allow]
"""


def commented_keys(text: str) -> set[str]:
    """The keys of `[allow]` about which the team has written something."""
    return {key for key, row in _entries(text).items() if _comments(row) or row.comments_above}


def with_allow(text: str, wanted: Lines) -> str:
    """The text with these lines under `[allow]`. The team's comments all stay."""
    text = text.removesuffix("\n") + "\n"
    if wanted and not _table(text):
        text += INTRODUCTION
    entries = _entries(text)
    edits: list[tuple[int, int, list[str], list[str]]] = []  # start, end, order, new lines
    for key, row in entries.items():
        comments, line = _comments(row), wanted.get(key)
        if line is None:
            edits.append((row.start, row.end, [], [comment.lstrip() for comment in comments]))
        elif line.rights != granted(editing.items(row.value)):
            last = comments.pop() if comments else _note(line.unseen)
            new = [*(comment.lstrip() for comment in comments), as_toml(key, line.rights) + last]
            edits.append((row.start, row.end, [], new))
    for key in wanted.keys() - entries.keys():
        later = next((row for other, row in entries.items() if _order(other) > _order(key)), None)
        place = later.start - len(later.comments_above) if later else _table(text)[-1].end
        new = [as_toml(key, wanted[key].rights) + _note(wanted[key].unseen)]
        edits.append((place, place, _order(key), new))
    for start, end, _, new in sorted(edits, reverse=True):
        text = "".join([text[:start], *(f"{line}\n" for line in new), text[end:]])
    return text


def with_unit_marker(text: str, name: str, declare: bool) -> str:
    text = text.removesuffix("\n") + "\n"
    if declare:
        table = f'[markers.{name}]\ndescription = "stays inside the process"\n'
        text = editing.with_table(text, table, after=[("markers",)])
    keys, value = ("project", "unit_marker"), quoted(name)
    if keys not in editing.settings(text):
        value += "  # for the tests that [allow] lets do nothing"
    return editing.with_value(text, keys, value)


def _table(text: str) -> list[Statement]:
    return [row for row in editing.statements(text) if row.table == ("allow",)]


def _entries(text: str) -> dict[str, Statement]:
    rows = (row for row in _table(text) if row.key)
    return {posixpath.normpath(row.key[0].replace("\\", "/")): row for row in rows}


def _comments(row: Statement) -> list[str]:
    """The team's comments within a statement's lines, each with the spaces before it."""
    found = re.findall(rf"{editing.STRING}|([ \t]*#.*)", row.text)
    return [each for each in found if each and not re.fullmatch(rf"\s*{OURS}[a-z ]+", each)]


def _note(unseen: str) -> str:
    return f"  {OURS}{unseen}" if unseen else ""


def _order(key: str) -> list[str]:
    return [] if key == "." else re.split("/|::", key)
