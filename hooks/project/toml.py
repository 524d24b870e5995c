"""The statements of a TOML file, by table and key. Copier on Python 3.10 has no parser for it."""

import re
from collections.abc import Callable, Collection, Iterator
from functools import cache
from typing import NamedTuple

STRING = r"""\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
TOKEN = re.compile(rf"{STRING}|#.*|[\s\S]")
HEADING = re.compile(r"\s*(\[\[?[^\]]+\]\]?)")
KEY = re.compile(rf"\s*((?:{STRING}|[^=\"'])+)=")


class Statement(NamedTuple):
    table: str  # as its heading has it, such as `[ports]`
    key: str  # empty for the heading itself
    above: str  # comments and blank lines
    text: str


@cache
def read(text: str) -> tuple[Statement, ...]:
    found, table, above = [], "", ""
    for row in _rows(text):
        if row.lstrip()[:1] in ("", "#"):
            above += row
            continue
        heading, key = HEADING.match(row), KEY.match(row)
        table = heading[1].replace(" ", "") if heading else table
        name = "" if heading else (key[1] if key else row).strip(" \"'")
        found.append(Statement(table, name, above, row))
        above = ""
    return (*found, Statement("", "", above, ""))


def _rows(text: str) -> Iterator[str]:
    row, depth = "", 0
    for token in TOKEN.findall(text):
        row += token
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "\n" and depth <= 0:
            yield row
            row, depth = "", 0
    yield row


def entries(text: str) -> dict[tuple[str, str], str]:
    """Each table and key, with the statement that sets it."""
    return {(found.table, found.key): found.text for found in read(text) if found.key}


def values(text: str, table: str, key: str) -> list[str]:
    """The strings of one setting."""
    return strings(entries(text).get((table, key), ""))


def strings(statement: str) -> list[str]:
    tokens = TOKEN.findall(statement.partition("=")[2])
    return [token[1:-1] for token in tokens if token[0] in "\"'"]


def without(text: str, unwanted: Callable[[str, str], bool]) -> str:
    """`unwanted` gets a table and a key, which is empty for the table as a whole."""
    return "".join(
        found.above + found.text
        for found in read(text)
        if not (unwanted(found.table, "") or unwanted(found.table, found.key))
    )


def with_headings(text: str, tables: Collection[str], model: str) -> str:
    """Adds those that it lacks, each before the table that follows it in the model."""
    rows, place = list(read(text)), -1
    for found in reversed([found for found in read(model) if found.table and not found.key]):
        if found.table in (present := [row.table for row in rows]):
            place = present.index(found.table)
        elif found.table in tables:
            place %= len(rows)
            rows.insert(place, found)
    return "".join(row.above + row.text for row in rows)


def with_entries(text: str, wanted: dict[tuple[str, str], str]) -> str:
    """Each statement in place of that of its key, or else first in its table, which must exist."""
    rows, present = [], entries(text)
    for found in read(text):
        rows += [found.above, wanted.get((found.table, found.key), found.text)]
        if not found.key:
            rows += [wanted[at] for at in wanted if at[0] == found.table and at not in present]
    return "".join(rows)
