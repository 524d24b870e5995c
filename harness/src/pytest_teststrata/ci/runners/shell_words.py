"""Turns a word of shell text into the arguments that a program gets."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from .limits import Budget
from .model import Context
from .shell_patterns import OTHER_PATTERNS, braces, calculate, edited, escaped, files
from .shell_state import State, Value
from .shell_syntax import Node, Output, Sum, Text, Variable, Word
from .unknown import is_known, unknown

# A piece is text, and what may still happen to it.
QUOTED, BARE, SPLIT, GAP = range(4)
Piece = tuple[str, int]
EMPTY_UNLESS_SET = {"PYTEST_ADDOPTS"}


class Undecided(Exception):
    """A word depends on whether this unknown variable is empty."""


class Expander:
    def __init__(
        self, state: State, context: Context, budget: Budget, output: Callable[[Node, State], str]
    ) -> None:
        self.state = state  # `${X:=default}` changes it
        self.context, self.budget, self.output = context, budget, output

    def fields(self, words: Iterable[Word]) -> list[str]:
        fields = []
        for word in words:
            for variant in braces(word):
                for pieces in self._split(self._pieces(variant)):
                    fields += self._matches(pieces)
        self.budget.spend(len(fields) // 8)
        return fields

    def text(self, word: Word) -> str:
        return "".join(text for text, _ in self._pieces(word))

    def pattern(self, word: Word) -> str:
        return _pattern(self._pieces(word))

    def number(self, text: str) -> int | None:
        return calculate(re.sub(r"[A-Za-z_]\w*", lambda name: f"({self.look(name[0])})", text))

    def _matches(self, pieces: list[Piece]) -> list[str]:
        text = "".join(text for text, _ in pieces)
        wild = any(kind != QUOTED and re.search(r"[*?[]|[@!+]\(", text) for text, kind in pieces)
        if not wild or not is_known(text) or "noglob" in self.state.options:
            return [text]
        deep = "globstar" in self.state.options
        found = files(_pattern(pieces), self.state.place(self.context), deep, self.budget)
        vague = OTHER_PATTERNS.search(text) or "nullglob" in self.state.options
        return found or [unknown("a pattern of files") if vague else text]

    def _split(self, pieces: list[Piece]) -> list[list[Piece]]:
        separators = self.state.values.get("IFS")
        if not isinstance(separators, str) or not is_known(separators):
            separators = " \t\n"
        fields: list[list[Piece]] = [[]]
        for text, kind in pieces:
            if kind == GAP:
                fields.append([])
            elif kind == SPLIT:
                parts = re.split(f"[{re.escape(separators)}]", text) if separators else [text]
                fields[-1] += [(parts[0], BARE)] if parts[0] else []
                fields += [[(part, BARE)] if part else [] for part in parts[1:]]
            else:
                fields[-1].append((text, kind))
        return [field for field in fields if field]

    def _pieces(self, word: Word) -> list[Piece]:
        pieces: list[Piece] = []
        for part in word:
            if isinstance(part, Text):
                home = not (part.quoted or pieces) and re.fullmatch(r"~[-+\w]*", part.text)
                text = unknown("~") if home else part.text
                pieces.append((text, QUOTED if part.quoted else BARE))
            elif isinstance(part, Sum):
                terms = self.text(part.terms)
                number = self.number(terms)
                if re.search(r"\+\+|--|(?<![=!<>])=(?!=)", terms):  # it assigns
                    self.state = self.state.forget(re.findall(r"\b[A-Za-z_]\w*", terms))
                pieces.append((unknown(part.spelling) if number is None else str(number), QUOTED))
            elif isinstance(part, Output):
                text = self.output(part.body, self.state).rstrip("\n")
                if part.as_file or (not is_known(text) and not text.startswith(unknown("$PATH"))):
                    text = unknown(part.spelling)
                pieces.append((text, QUOTED if part.quoted else SPLIT))
            else:
                pieces += self._variable(part)
        self.budget.spend(sum(len(text) + 20 for text, _ in pieces) // 2000)
        return pieces

    def look(self, name: str) -> Value:
        state = self.state
        if name in ("@", "*"):
            return state.words
        if name == "#":  # an unknown word may stand for any number of them
            return str(len(state.words)) if is_known("".join(state.words)) else unknown("$#")
        if name == "0" or (name == "BASH_SOURCE" and name not in state.values):
            return self.context.source or unknown(f"${name}")
        if re.fullmatch(r"[0-9]{1,4}", name):
            if int(name) <= len(state.words):
                return state.words[int(name) - 1]
            return None if is_known("".join(state.words)) else unknown(f"${name}")
        if name == "PWD":
            return state.absolute(self.context)
        return state.values.get(name) if name in EMPTY_UNLESS_SET else state.value(name)

    def _selected(self, part: Variable, subscript: str) -> Value:
        value = self.look(part.name)
        if part.name in ("@", "*") or value is None:
            return value
        items = (value,) if isinstance(value, str) else value
        if subscript in ("@", "*"):
            return items
        index = self.number(subscript) if subscript else 0
        if index is None or (index and not is_known("".join(items))):
            return unknown(part.spelling)
        return items[index] if -len(items) <= index < len(items) else None

    def _variable(self, part: Variable) -> list[Piece]:
        subscript = self.text(part.subscript or ())
        value = self._selected(part, subscript)
        whole = value if isinstance(value, str) else " ".join(value or ())
        if part.prefix:
            counts = part.prefix == "#" and is_known(whole)
            value = str(len(value or "")) if counts else unknown(part.spelling)
        elif part.operator.endswith(("-", "=", "+")):
            if self._takes_operand(part, value, whole):
                if part.operator.endswith("="):
                    text = self.text(part.operand)
                    self.state = self.state.assign(part.name, text)
                    return [(text, QUOTED if part.quoted else SPLIT)]
                pieces = self._pieces(part.operand) or [("", QUOTED if part.quoted else SPLIT)]
                return [(text, SPLIT if kind == BARE else kind) for text, kind in pieces]
            value = "" if part.operator.endswith("+") else value
        elif part.operator == ":":
            value = self._slice(part, value or "")
        elif part.operator and not part.operator.endswith("?"):
            how = part.operator, self.pattern(part.operand), self.text(part.replacement)
            items = value if isinstance(value, tuple) else (whole,)
            self.budget.spend(len(whole) // 20)
            results = [edited(item, *how) for item in items]
            value = tuple(unknown(part.spelling) if r is None else r for r in results)
        kind = QUOTED if part.quoted else SPLIT
        if isinstance(value, tuple) and "*" in (part.name, subscript) and part.quoted:
            separator = self.state.values.get("IFS")
            known = isinstance(separator, str) and is_known(separator)
            value = (str(separator)[:1] if known else " ").join(value)
        if isinstance(value, tuple):
            return [piece for item in value for piece in ((" ", GAP), (item, kind))][1:]
        return [(value or "", kind)]

    def _takes_operand(self, part: Variable, value: Value, whole: str) -> bool:
        absent = not whole if part.operator[0] == ":" else value in (None, ())
        outside = part.name not in self.state.values and whole == unknown(f"${part.name}")
        if part.name in self.state.filled or not part.name.isidentifier():
            outside = False
        elif part.operator.endswith("+") and not is_known(whole) and part.name.isidentifier():
            raise Undecided(part.name)
        return not absent if part.operator.endswith("+") else absent or outside

    def _slice(self, part: Variable, value: str | tuple[str, ...]) -> Value:
        numbers = [self.number(text.strip() or "0") for text in self.text(part.operand).split(":")]
        known = [number for number in numbers if number is not None]
        if known != numbers or not is_known("".join(value)):
            return unknown(part.spelling)
        if part.name in ("@", "*"):
            value = (self.context.source, *value)
        return value[known[0] :][: known[1] if known[1:] else None]


def _pattern(pieces: list[Piece]) -> str:
    return "".join(escaped(text) if kind == QUOTED else text for text, kind in pieces)
