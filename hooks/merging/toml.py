"""TOML as tables of keys, with their comments and layout. It needs no parser."""

import re
from collections.abc import Callable, Iterator
from functools import cache

from . import blocks, lines, lists
from .blocks import Block, Language
from .lines import Referee

HEADING = re.compile(r"\s*(\[\[?[^\]]+\]\]?)")
KEY = re.compile(rf"\s*((?:{lists.STRING}|[^=\"'])+)=")


@cache
def read(text: str) -> tuple[Block, ...]:
    """A table's key is its heading, such as `[ports]`."""
    found: list[Block] = []
    above: list[str] = []
    for row in [*_statements(text), "[end]"]:
        heading, key = HEADING.match(row), KEY.match(row)
        if row.lstrip()[:1] in ("", "#"):
            above.append(row)
            continue
        if heading:
            # Comments that a blank line sets apart head a whole section, and belong to no table.
            blank = max((n for n, line in enumerate(above) if not line.strip()), default=0)
            cut = len(above) if row == "[end]" else blank
            if comment := "".join(above[:cut]).strip():
                found.append(blocks.made_of(comment, "comment", above[:cut]))
                above = above[cut:]
            found.append(blocks.made_of(heading[1].replace(" ", ""), "table", [*above, row]))
        else:
            entry = blocks.made_of((key[1] if key else row).strip(" \"'"), "key", [*above, row])
            if found and found[-1].kind == "table":
                found[-1] = found[-1]._replace(members=(*found[-1].members, entry))
            else:
                found.append(entry)
        above = []
    return blocks.unique([_named(block) for block in found[:-1]])


def _named(table: Block) -> Block:
    """The tables of an array share their heading, so their first entry tells them apart."""
    first = table.members[0].text if table.key.startswith("[[") and table.members else ""
    return table._replace(key=table.key + first)


def _statements(text: str) -> Iterator[str]:
    row, depth = "", 0
    for token in lists.TOKEN.findall(text):
        row += token
        depth += lists.depth_of(token) if len(token) == 1 else 0
        if token == "\n" and depth <= 0:
            yield row
            row, depth = "", 0
    if row:
        yield f"{row}\n"


def merge(base: str, ours: str, theirs: str, referee: Referee) -> str:
    return blocks.join(blocks.merge([read(base), read(ours), read(theirs)], TOML, referee))


def entries(text: str) -> dict[tuple[str, str], str]:
    """Each table and key, with the statement that sets it."""
    return {
        (table.key, entry.key): "".join(
            row for row in lines.split(entry.text) if not row.lstrip().startswith("#")
        )
        for table in read(text)
        for entry in table.members
    }


def without(text: str, unwanted: Callable[[str, str], bool]) -> str:
    """`unwanted` gets a table and a key, which is empty for the table as a whole."""
    tables = read(text)
    rest = [
        table._replace(members=tuple(m for m in table.members if not unwanted(table.key, m.key)))
        for table in tables
        if not unwanted(table.key, "")
    ]
    return blocks.join(blocks.spaced(rest, [tables], TOML, inner=False))


def _merge_key(kind: str, base: str, ours: str, theirs: str, referee: Referee) -> str | None:
    return lists.merge(base, ours, theirs, referee, wrap=False) if kind == "key" else None


def _gap(above: Block, block: Block, inner: bool) -> int:
    return block.gap if block.kind == "key" else 1


TOML = Language(_merge_key, _gap)
