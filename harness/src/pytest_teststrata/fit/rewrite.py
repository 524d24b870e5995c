"""Edits the text of the policy, and leaves every line that it need not touch as it is."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..policy.allowances import as_toml, granted, quoted
from ..policy.files import parse_toml
from .plan import Lines

OURS = "# kept: "  # begins the comments that a later fit may change
INTRODUCTION = [
    "# What the tests in a folder or file may do, in place of what their layer allows. The",
    "# innermost line counts, and a test's own markers add to it. `local` is anything but the",
    "# network. `pytest --fit-policy` tightens these lines, and keeps what it can't be sure of.",
    "# `not-unit` allows nothing, and keeps a test that may do I/O all the same out of `-m unit`.",
]


class Statement(NamedTuple):
    """A table's header, or a key with its value."""

    table: tuple[str, ...]
    key: tuple[str, ...]  # empty for a header
    value: Any
    start: int
    end: int  # the line after its last


class Document:
    def __init__(self, text: str) -> None:
        self.lines = text.removesuffix("\n").split("\n")

    def text(self) -> str:
        return "\n".join([*self.lines, ""])

    def _statements(self) -> Iterator[Statement]:
        table: tuple[str, ...] = ()
        start = 0
        for end in range(1, len(self.lines) + 1):
            data = _parsed("\n".join(self.lines[start:end]))
            if data:
                keys: tuple[str, ...] = ()
                while isinstance(data, dict) and len(data) == 1:
                    ((name, data),) = data.items()
                    keys += (name,)
                header = self.lines[start].lstrip().startswith("[")
                table = keys if header else table
                yield Statement(table, () if header else keys, data, start, end)
            elif data is None:
                continue
            start = end

    def _entries(self) -> dict[str, Statement]:
        found = (s for s in self._statements() if s.table == ("allow",) and s.key)
        return {posixpath.normpath(s.key[0].replace("\\", "/")): s for s in found}

    def _comments(self, statement: Statement) -> list[str]:
        """The team's, within its lines, each with the spaces before it. A list holds no `#`."""
        first, *rest = self.lines[statement.start : statement.end]
        value = re.sub(r"""^\s*("(\\.|[^"\\])*"|'[^']*'|[\w-]+)""", "", first)
        found = (re.search(r"\s*#.*", line) for line in [value, *rest])
        return [match[0] for match in found if match and not _is_ours(match[0])]

    def _above(self, line: int) -> int:
        """Where the comments begin that stand right over a line."""
        while line and self.lines[line - 1].lstrip().startswith("#"):
            line -= 1
        return line

    def noted(self) -> set[str]:
        """The keys of `[allow]` about which the team has written something."""
        entries = self._entries().items()
        return {k for k, s in entries if self._comments(s) or self._above(s.start) < s.start}

    def set_allow(self, wanted: Lines) -> None:
        if wanted and not any(s.table == ("allow",) for s in self._statements()):
            self.lines += ["", *INTRODUCTION, "[allow]"]
        entries = self._entries()
        headers = [s for s in self._statements() if s.table == ("allow",)]
        edits: list[tuple[int, int, list[str], list[str]]] = []  # start, end, order, new lines
        for key, statement in entries.items():
            comments, line = self._comments(statement), wanted.get(key)
            if line is None:
                new = [comment.lstrip() for comment in comments]
            elif line.rights != granted(statement.value):
                last = comments.pop() if comments else _note(line.unseen)
                new = [*(c.lstrip() for c in comments), as_toml(key, line.rights) + last]
            else:
                continue
            edits.append((statement.start, statement.end, [], new))
        for key in wanted.keys() - entries.keys():
            later = [s.start for other, s in entries.items() if _order(other) > _order(key)]
            place = self._above(min(later)) if later else headers[-1].end
            text = as_toml(key, wanted[key].rights) + _note(wanted[key].unseen)
            edits.append((place, place, _order(key), [text]))
        for start, end, _, new in sorted(edits, reverse=True):
            self.lines[start:end] = new

    def set_unit_marker(self, name: str, declare: bool) -> None:
        statements = list(self._statements())
        if declare:
            markers = [s for s in statements if s.table[:1] == ("markers",)]
            end = (markers or statements)[-1].end
            self.lines[end:end] = [
                "",
                f"[markers.{name}]",
                'description = "stays inside the process"',
            ]
        own = [s for s in self._statements() if s.table == ("project",)]
        line = f"unit_marker = {quoted(name)}  # for the tests that [allow] lets do nothing"
        if old := next((s for s in own if s.key == ("unit_marker",)), None):
            self.lines[old.start : old.end] = [
                line.partition("  #")[0] + "".join(self._comments(old))
            ]
        elif own:
            self.lines.insert(own[-1].end, line)
        else:
            self.lines += ["", "[project]", line]


def _is_ours(comment: str) -> bool:
    return bool(re.fullmatch(rf"\s*{OURS}[a-z ]+", comment))


def _note(unseen: str) -> str:
    return f"  {OURS}{unseen}" if unseen else ""


def _order(key: str) -> list[str]:
    return [] if key == "." else re.split("/|::", key)


def _parsed(text: str) -> Any:
    try:
        return parse_toml(text)
    except ValueError:
        return None
