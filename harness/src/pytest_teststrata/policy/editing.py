"""Changes one setting in a TOML text, and leaves every other character as it is.

It needs no TOML parser, which Copier lacks on Python 3.10. Values are given as they are written.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .schema import Keys, split_keys

STRING = r"""\"{3}[\s\S]*?\"{3,5}|'{3}[\s\S]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
TOKEN = re.compile(rf"{STRING}|#[^\n]*|[\w.:+-]+|\n|\S")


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


@lru_cache(maxsize=16)
def parts(text: str) -> tuple[Part, ...]:
    """In the order of the file, with the keys of an inline table after that table."""
    tokens = (token for token in TOKEN.finditer(text) if token[0][0] != "#")
    found: list[Part] = []
    table: Keys = ()
    for token in tokens:
        if token[0] == "[":
            end = _closed(tokens)
            table = split_keys(text[token.end() : end])
            found.append(Part(table, table, token.start(), end))
        elif token[0] != "\n":
            found += _setting(text, token, tokens, table, inline=False)[0]
    return tuple(found)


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
    keys, end, last = home + split_keys(text[first.start() : sign.start()]), sign.end(), ""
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


def extended(value: str, more: list[str]) -> str:
    """A list with more items, which keeps its comments."""
    if not more:
        return value
    last = [token for token in TOKEN.finditer(value) if token[0][0] not in "#\n"][-2]
    head, tail = value[: last.end()] + "," * (last[0] not in ("[", ",")), value[last.end() : -1]
    if "\n" in value:
        return "".join([head, tail.rstrip(), *(f"\n    {item}," for item in more), "\n]"])
    return f"{head}{' ' * (head != '[')}{', '.join(more)}]"


def statement_of(text: str, keys: Keys) -> Part:
    """The one that sets these keys, itself or between its braces."""
    statements = (part for part in parts(text) if part.value and not part.inline)
    return next(part for part in statements if keys[: len(part.keys)] == part.keys)


def with_value(text: str, keys: Keys, value: str) -> str:
    """A new key goes to the end of its table, however that is written."""
    for old in (part for part in parts(text) if part.keys == keys and part.value):
        return text[: old.end - len(old.value)] + value + text[old.end :]
    table = keys[:-1]
    for part in reversed(parts(text)):
        if part.value[:1] == "{" and table[: len(part.keys)] == part.keys:
            head = text[: part.end - 1].rstrip(", ")
            comma = ", " * (head[-1] != "{")
            return f"{head}{comma}{_dotted(keys[len(part.keys) :])} = {value}{text[len(head) :]}"
    for part in reversed(parts(text)):
        if part.keys[: len(table)] == table and len(part.home) <= len(table):
            end = line_end(text, part.end)
            return f"{text[:end]}\n{_dotted(keys[len(part.home) :])} = {value}{text[end:]}"
    return f"{text.rstrip()}\n\n[{_dotted(table)}]\n{_dotted(keys[-1:])} = {value}\n"


def without(text: str, keys: Keys) -> str:
    """Without the lines of the statement that sets these keys."""
    part = statement_of(text, keys)
    return text[: line_start(text, part.start)] + text[line_end(text, part.end) + 1 :]


def line_start(text: str, place: int) -> int:
    return text.rfind("\n", 0, place) + 1


def line_end(text: str, place: int) -> int:
    return f"{text}\n".index("\n", place)


def _dotted(keys: Keys) -> str:
    return ".".join(key if re.fullmatch(r"[\w-]+", key, re.ASCII) else f'"{key}"' for key in keys)
