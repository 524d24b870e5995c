"""Finds and changes settings in a TOML text, and leaves every other character as it is.

It needs no TOML parser, which Copier lacks on Python 3.10. Values are given as they are written.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from .schema import Keys

STRING = r"""\"{3}[\s\S]*?\"{3,5}|'{3}[\s\S]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
TOKEN = re.compile(rf"{STRING}|#[^\n]*|[\w.:+-]+|\n|\S")
COMMENTS_ABOVE = re.compile(r"(?m)(?:^[ \t]*#.*\n)*\Z")


class Part(NamedTuple):
    """A table's header, or a key with its value."""

    keys: Keys  # from the top of the file
    home: Keys  # of the header or the braces under which it stands
    start: int
    end: int
    value: str = ""  # empty for a header
    inline: bool = False  # whether it stands between braces

    @property
    def is_plain(self) -> bool:
        """Whether it sets a value that is no table."""
        return self.value[:1] not in ("", "{")


class Statement(NamedTuple):
    """The whole lines of a header, or of a setting that does not stand between braces."""

    table: Keys
    key: Keys  # within the table; empty for a header
    value: str
    above: str  # the comments and blank lines since the statement before
    text: str
    start: int  # of `text`

    @property
    def keys(self) -> Keys:
        return self.table + self.key

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def comments_above(self) -> str:
        """Those that no blank line parts from it."""
        return str(COMMENTS_ABOVE.findall(self.above)[0])


@lru_cache(maxsize=16)
def parts(text: str) -> tuple[Part, ...]:
    """In the file's order, with an inline table's keys after it. ValueError if it is no TOML."""
    return tuple(_scan(text))


@lru_cache(maxsize=16)
def statements(text: str) -> tuple[Statement, ...]:
    """In the file's order. Of a text that is no TOML, those before the fault."""
    found: list[Statement] = []
    with suppress(ValueError):
        for part in (part for part in _scan(text) if not part.inline):
            done = found[-1].end if found else 0
            start, end = max(done, line_start(text, part.start)), line_end(text, part.end) + 1
            key, above = part.keys[len(part.home) :], text[done:start]
            found.append(Statement(part.home, key, part.value, above, text[start:end], start))
    return tuple(found)


def _scan(text: str) -> Iterator[Part]:
    tokens = (token for token in TOKEN.finditer(text) if token[0][0] != "#")
    table: Keys = ()
    for token in tokens:
        if token[0] == "[":
            end = _closed(tokens)
            table = _split(text[token.end() : end])
            yield Part(table, table, token.start(), end)
        elif token[0] != "\n":
            yield from _setting(text, token, tokens, table, inline=False)[0]


def _split(keys: str) -> Keys:
    return tuple(map(_unquoted, re.findall(rf"{STRING}|[\w-]+", keys)))


def _unquoted(key: str) -> str:
    with suppress(ValueError):  # TOML has a few more escapes than JSON
        return str(json.loads(key)) if key[0] == '"' else key.strip("'")
    return key[1:-1]


def _closed(tokens: Iterator[re.Match[str]]) -> int:
    """Where the bracket that was just opened ends."""
    depth = 1
    for token in tokens:
        depth += (token[0] == "[") - (token[0] == "]")
        if not depth:
            return token.end()
    raise ValueError("a bracket is not closed")


def _setting(
    text: str, first: re.Match[str], tokens: Iterator[re.Match[str]], home: Keys, inline: bool
) -> tuple[list[Part], str]:
    """The setting that begins at `first`, those within it, and the token that ends it."""
    sign = next((token for token in tokens if token[0] in ("=", "\n")), None)
    if not sign or sign[0] != "=":
        raise ValueError(f"{first[0]} has no value")
    keys, end, last = home + _split(text[first.start() : sign.start()]), sign.end(), ""
    inner: list[Part] = []
    for token in tokens:
        if (last := token[0]) in ("\n", ",", "}"):
            break
        end = _closed(tokens) if last == "[" else token.end()
        for each in tokens if last == "{" else ():
            closer = each[0]
            if closer not in ("\n", "}"):
                more, closer = _setting(text, each, tokens, keys, inline=True)
                inner += more
            if closer == "}":
                end = text.index("}", inner[-1].end if inner else end) + 1
                break
    value = text[sign.end() : end].lstrip()
    return [Part(keys, home, first.start(), end, value, inline), *inner], last


def settings(text: str) -> dict[Keys, str]:
    """Each value that is no table."""
    return {part.keys: part.value for part in parts(text) if part.is_plain}


def items(value: str) -> dict[str, str]:
    """What each text in a list says, with how it is written."""
    return {token.strip("\"'"): token for token in TOKEN.findall(value) if token[0] in "\"'"}


def strings(text: str, *keys: str) -> list[str]:
    """The text that a setting has, or those in its list."""
    return [item for row in statements(text) if row.keys == keys for item in items(row.value)]


def line_of(text: str, keys: Keys) -> int:
    """The line that sets the longest beginning of `keys`.

    The tables of an array are counted from 1, as in ("waivers", "2", "path").
    """
    best, place = 0, 0
    counts: Counter[Keys] = Counter()
    for row in statements(text):
        counts[row.table] += row.text.lstrip().startswith("[[")
        number = (str(counts[row.table]),) if counts[row.table] else ()
        here = row.table + number + row.key
        depth = min(len(here), len(keys))
        if depth > best and here[:depth] == keys[:depth]:
            best, place = depth, row.start
    return text.count("\n", 0, place) + 1


def extended(value: str, more: list[str]) -> str:
    """A list with more items, which keeps its comments."""
    if not more:
        return value
    last = [token for token in TOKEN.finditer(value) if token[0][0] not in "#\n"][-2]
    head, tail = value[: last.end()] + "," * (last[0] not in ("[", ",")), value[last.end() : -1]
    if "\n" in value:
        return "".join([head, tail.rstrip(), *(f"\n    {item}," for item in more), "\n]"])
    return f"{head}{' ' * (head != '[')}{', '.join(more)}]"


def statement_of(text: str, keys: Keys) -> Statement:
    """The one that sets these keys, itself or between its braces."""
    return next(row for row in statements(text) if row.key and starts_with(keys, row.keys))


def with_value(text: str, keys: Keys, value: str) -> str:
    """A new key goes to the end of its table, however that is written."""
    for old in (part for part in parts(text) if part.keys == keys and part.value):
        return text[: old.end - len(old.value)] + value + text[old.end :]
    table = keys[:-1]
    for part in reversed(parts(text)):
        if part.value[:1] == "{" and starts_with(table, part.keys):
            head = text[: part.end - 1].rstrip(", ")
            comma = ", " * (head[-1] != "{")
            return f"{head}{comma}{dotted(keys[len(part.keys) :])} = {value}{text[len(head) :]}"
    for part in reversed(parts(text)):
        if starts_with(part.keys, table) and len(part.home) <= len(table):
            end = line_end(text, part.end)
            return f"{text[:end]}\n{dotted(keys[len(part.home) :])} = {value}{text[end:]}"
    return f"{text.rstrip()}\n\n[{dotted(table)}]\n{dotted(keys[-1:])} = {value}\n"


def with_table(text: str, lines: str, after: Iterable[Keys]) -> str:
    """A table's lines follow those under the first of `after` that the text has, or else all."""
    rows = statements(text)
    groups = ([row for row in rows if starts_with(row.table, keys)] for keys in (*after, ()))
    end = next((group[-1].end for group in groups if group), len(text))
    return f"{text[:end]}\n{lines}{text[end:]}"


def pruned(text: str, unwanted: Iterable[Keys]) -> str:
    """Without these tables and keys, and without the comments and blank lines above each."""
    unwanted = list(unwanted)
    for row in reversed(statements(text)):
        if any(starts_with(row.keys, keys) for keys in unwanted):
            text = text[: row.start - len(row.above)] + text[row.end :]
    return text


def without(text: str, keys: Keys) -> str:
    """Without the lines of the statement that sets these keys."""
    row = statement_of(text, keys)
    return text[: row.start] + text[row.end :]


def starts_with(keys: Keys, start: Keys) -> bool:
    return keys[: len(start)] == start


def line_start(text: str, place: int) -> int:
    return text.rfind("\n", 0, place) + 1


def line_end(text: str, place: int) -> int:
    end = text.find("\n", place)
    return len(text) if end < 0 else end


def dotted(keys: Keys) -> str:
    quoted = {key: json.dumps(key, ensure_ascii=False) for key in keys}
    return ".".join(key if re.fullmatch(r"[\w-]+", key, re.ASCII) else quoted[key] for key in keys)
