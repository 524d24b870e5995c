"""Merges a statement of Python or TOML that ends in a bracketed list, item by item."""

import re
from typing import NamedTuple

from .lines import Referee, numbered, weave

WIDTH = 100
STRING = r"""\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
TOKEN = re.compile(rf"{STRING}|#.*|[\s\S]")
REQUIREMENT = re.compile(r"""["']([\w.-]+)(?:\[.*\])?\s*(?:[<>=~!@][^;]*)?(;.*)?["']""")


class Item(NamedTuple):
    code: str
    above: tuple[str, ...] = ()  # comments
    beside: str = ""


class Listing(NamedTuple):
    head: str
    items: dict[str, Item]
    tail: str
    spread: bool  # one item a line


def depth_of(text: str) -> int:
    """How many brackets the text leaves open."""
    return sum((t in "([{") - (t in ")]}") for t in TOKEN.findall(text) if len(t) == 1)


def merge(base: str, ours: str, theirs: str, referee: Referee, wrap: bool) -> str | None:
    """None if one of them is no list. With `wrap`, a list that outgrows its line is spread."""
    mine, others = _read(ours), _read(theirs)
    if not (mine and others and (was := _read(base) if base else mine._replace(items={}))):
        return None
    items = []
    for key in weave(list(was.items), list(mine.items), list(others.items)):
        old, own, new = was.items.get(key), mine.items.get(key), others.items.get(key)
        if own and new:
            items.append(referee.pick(old, own, new) or own)
        elif own and own != old:
            items.append(own)
        elif new and not old:
            items.append(new)
    head = referee.pick(was.head, mine.head, others.head)
    tail = referee.pick(was.tail, mine.tail, others.tail)
    comma = "," if len(items) == 1 and re.search(r"=\s*\($", head) else ""
    line = f"{head}{', '.join(item.code for item in items)}{comma}{tail}"
    too_long = wrap and max(map(len, line.split("\n"))) > WIDTH
    if not items or not (mine.spread or others.spread or too_long):
        return line
    outer = re.findall(r"(?m)^ *", head)[-1]
    rows = [row for i in items for row in (*i.above, f"{i.code},  {i.beside}".rstrip())]
    return "".join([head, "\n", *(f"{outer}    {row}\n" for row in rows), outer, tail])


def _read(text: str) -> Listing | None:
    tokens: list[str] = TOKEN.findall(text)
    depth, assigned, start, end = 0, False, 0, 0
    for index, token in enumerate(tokens):
        if token in ("(", "[", "{"):
            start = index + 1 if assigned and not depth else start
            depth += 1
        elif token in (")", "]", "}"):
            depth, end = depth - 1, index
        assigned |= token == "=" and not depth
    if not 0 < start <= end:
        return None
    inside = tokens[start:end]
    items = _items(inside)
    if items is None or (tokens[start - 2 : start] == [" ", "("] and inside and "," not in inside):
        return None  # or brackets that only group
    keys = numbered(_key(item.code) for item in items)
    head, tail = "".join(tokens[:start]), "".join(tokens[end:])
    return Listing(head, dict(zip(keys, items, strict=True)), tail, "\n" in inside)


def _items(tokens: list[str]) -> list[Item] | None:
    items: list[Item] = []
    above: list[str] = []
    code, depth, same_line = "", 0, False
    for token in [*tokens, ","]:
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token.startswith("#") and not depth:
            if code.strip():
                return None
            if same_line:
                items[-1] = items[-1]._replace(beside=token)
            else:
                above.append(token)
        elif token == "," and not depth:
            if re.search(r"\s(for|lambda)\s", re.sub(STRING, "", f" {code}")):
                return None
            if code.strip():
                items.append(Item(code.strip(), tuple(above)))
                code, above, same_line = "", [], True
        else:
            code += token
            same_line &= token != "\n"
    return None if above else items


def _key(code: str) -> str:
    """What stays the same when an item is edited: a requirement's name, or a key."""
    if found := REQUIREMENT.fullmatch(code):
        return found[1] + (found[2] or "")
    found = re.match(rf"({STRING}|[\w.]+)\s*(:|=(?!=))", code)
    return found[1] if found else code
