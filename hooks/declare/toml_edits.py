"""Small edits to a TOML text, in its own style. Each is checked by parsing the result."""

import json
import re
from collections.abc import Callable
from typing import Any

from .. import template
from ..project import toml
from .layout import position
from .pin import name_of

Keys = tuple[str, ...]


class UnusualError(Exception):
    """The text is written in a way that the edit would get wrong."""


def get(data: Any, keys: Keys) -> Any:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def table(data: Any, *keys: str) -> dict[str, Any]:
    found = get(data, keys)
    return found if isinstance(found, dict) else {}


def array(data: Any, *keys: str) -> list[Any]:
    found = get(data, keys)
    return found if isinstance(found, list) else []


def strings(data: Any, *keys: str) -> list[str]:
    return [item for item in array(data, *keys) if isinstance(item, str)]


def written(value: Any, like: str = "") -> str:
    """A value in TOML, with the quotes and the spaces in braces that `like` prefers."""
    if isinstance(value, dict):
        space = " " * (like.count("= { ") >= len(re.findall(r"= \{\w", like)))
        pairs = ", ".join(f"{key} = {written(item, like)}" for key, item in value.items())
        return f"{{{space}{pairs}{space}}}"
    if isinstance(value, list):
        return f"[{', '.join(written(item, like) for item in value)}]"
    quotes = [token[0] for token in toml.TOKEN.findall(like)]
    if quotes.count("'") > quotes.count('"') and "'" not in value:
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False)


def put_item(text: str, keys: Keys, item: str, instead_of: Callable[[str], bool]) -> str:
    """Adds a requirement to an array, which may be missing, or replaces an outdated one."""
    items = get(_parsed(text), keys)
    if items is None:
        return put_key(text, keys, [item])
    start, old = _statement(text, keys)
    spans, close = _items(old)
    if not isinstance(items, list) or len(spans) != len(items):
        raise UnusualError
    entries = [entry if isinstance(entry, str) else "" for entry in items]
    new = written(item, old if any(entries) else text)
    if gone := [at for at, entry in enumerate(entries) if instead_of(entry)]:
        at, removed = gone[0], 1
        edited = old[: spans[at][0]] + new + old[spans[at][1] :]
    else:
        at, removed = position(entries, name_of(item)), 0
        edited = _inserted(old, spans, close, at, new)
    result = text[:start] + edited + text[start + len(old) :]
    return _checked(text, result, keys, [*items[:at], item, *items[at + removed :]])


def put_key(text: str, keys: Keys, value: Any) -> str:
    """Sets a key that is not there, in a table that may be missing."""
    rows, parent = list(toml.read(text)), ".".join(keys[:-1])
    pieces = [row.above + row.text for row in rows]
    inside = [
        at
        for at, row in enumerate(rows)
        if row.text and f"{_dotted(row)}.".startswith(f"{parent}.")
        if f"{parent}.".startswith(f"{_dotted(row._replace(key=''))}.".lstrip("."))
    ]
    if inside:  # under the table's own heading, or as dotted keys under one above it
        entries = [at for at in inside if rows[at].key]
        names = [_dotted(rows[at]).removeprefix(f"{parent}.") for at in entries]
        at = len(names) if isinstance(value, list) else position(names, keys[-1])
        after = entries[at - 1] if at else entries[0] - 1 if entries else inside[0]
        model = rows[(entries or inside)[0]]
        heading = _dotted(model._replace(key=""))
        key = ".".join(map(_key, keys[heading.count(".") + 1 if heading else 0 :]))
        indent = model.text[: -len(model.text.lstrip())]
        pieces.insert(after + 1, f"{indent}{key} = {written(value, text)}\n")
        return _checked(text, "".join(pieces), keys, value)
    lines = f"[{'.'.join(map(_key, keys[:-1]))}]\n{_key(keys[-1])} = {written(value, text)}\n"
    return _checked(text, put_table(text, keys, lines), keys, value)


def put_table(text: str, keys: Keys, lines: str) -> str:
    """Puts a table's lines after the last one of its tool, or else after the dependencies."""
    rows = toml.read(text)
    tables = [f"{_dotted(row._replace(key=''))}." for row in rows]
    kins = (".".join(keys[:3]), ".".join(keys[:2]), "dependency-groups", "project")
    found = ([at for at, name in enumerate(tables) if name.startswith(f"{kin}.")] for kin in kins)
    last = next(filter(None, found), [len(rows) - 2])[-1]
    end = sum(len(row.above + row.text) for row in rows[: last + 1])
    return f"{text[:end]}\n{lines}{text[end:]}"


def remove_key(text: str, keys: Keys) -> str:
    """With its table's heading, if nothing else is under it."""
    name, rows = ".".join(keys), toml.read(text)
    gone = [row for row in rows if f"{_dotted(row)}.".startswith(f"{name}.")]
    left = {row.table for row in rows if row.key and row not in gone}
    gone += [row for row in rows if not row.key and row.table in {g.table for g in gone} - left]
    kept = (row.above * ("#" in row.above) if row in gone else row.above + row.text for row in rows)
    return _checked(text, "".join(kept), keys, None)


def line_in(text: str, keys: Keys, word: str) -> int:
    """The number of the first line that has the word, in or around the value of the keys."""
    name, number = f"{'.'.join(keys)}.", 1
    for row in toml.read(text):
        number += row.above.count("\n")
        own = f"{_dotted(row)}."
        if row.key and (own.startswith(name) or name.startswith(own)) and word in row.text:
            return number + row.text.count("\n", 0, row.text.index(word))
        number += row.text.count("\n")
    return 1


def _parsed(text: str) -> dict[str, Any]:
    try:
        return template.parse_toml(text) or {}
    except ValueError:
        raise UnusualError from None


def differ_only_in(before: str, after: str, keys: Keys) -> bool:
    try:
        return bool(_without(_parsed(before), keys) == _without(_parsed(after), keys))
    except UnusualError:
        return False


def _checked(before: str, after: str, keys: Keys, value: Any) -> str:
    if not differ_only_in(before, after, keys) or get(_parsed(after), keys) != value:
        raise UnusualError
    return after


def _without(data: Any, keys: Keys) -> Any:
    """The data without that key, and without the tables that hold nothing else."""
    if not isinstance(data, dict):
        return data
    inner = _without(data.get(keys[0]), keys[1:]) if keys[1:] else None
    return {k: v for k, v in data.items() if k != keys[0]} | ({keys[0]: inner} if inner else {})


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else written(name)


def _dotted(row: toml.Statement) -> str:
    return re.sub(r"""[\s"'\[\]]""", "", f"{row.table}.{row.key}").strip(".")


def _statement(text: str, keys: Keys) -> tuple[int, str]:
    start = 0
    for row in toml.read(text):
        if row.key and _dotted(row) == ".".join(keys):
            return start + len(row.above), row.text
        start += len(row.above + row.text)
    raise UnusualError


def _items(statement: str) -> tuple[list[tuple[int, int]], int]:
    """Where each item of the statement's array starts and ends, and where the array closes."""
    spans: list[tuple[int, int]] = []
    depth, fresh = 0, True
    for found in toml.TOKEN.finditer(statement):
        token = found[0]
        if depth == 1 and token == "]":
            return spans, found.start()
        if depth == 1 and token == ",":
            fresh = True
        elif depth and token.strip() and token[0] != "#":
            spans.append((found.start() if fresh else spans.pop()[0], found.end()))
            fresh = False
        depth += (token in ("[", "{")) - (token in ("]", "}"))
    raise UnusualError


def _inserted(text: str, spans: list[tuple[int, int]], close: int, at: int, new: str) -> str:
    if not spans:
        return text[:close] + (f"    {new},\n" if "\n" in text[:close] else new) + text[close:]
    start, end = spans[max(at - 1, 0)]
    indent = text[text.rfind("\n", 0, start) + 1 : start]
    if not at:
        return text[:start] + new + (", " if indent.strip() else f",\n{indent}") + text[start:]
    rest = re.compile(r"([ \t]*,)?[ \t]*(#.*)?\n").match(text, end)
    if indent.strip() or not rest:  # it shares its line
        return f"{text[:end]}, {new}{text[end:]}"
    comma = "," if rest[1] else ""
    return f"{text[:end]}{'' if comma else ','}{rest[0]}{indent}{new}{comma}\n{text[rest.end() :]}"
