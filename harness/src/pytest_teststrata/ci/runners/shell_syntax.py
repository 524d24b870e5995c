"""The parts that shell text is made of, and how one word of it is read."""

from __future__ import annotations

import re
from typing import NamedTuple

from .unknown import unknown

ENDS_WORD = " \t\n;&|<>()"
PLAIN = re.compile(r"""[^\s;&|<>()\\'"$`}/\]]+""")
NAME = re.compile(r"[A-Za-z_]\w*|[\d@*#?$!-]")
BRACED_NAME = re.compile(r"([#!](?=[\w@*]))?(\w+|[@*#?$!-])")
OPERATOR = re.compile(r":?[-=+?]|##?|%%?|/[/#%]?|\^\^?|,,?|[:@*]")
# In sh these backslashes would only vanish, so whoever wrote them meant folders.
WINDOWS_PATH = re.compile(r"[\w.:=/-]+(?:\\(?:\w|\.[\w.])[\w./:*-]*)+(?:\\(?= |\Z))?(?![^\s;&|)])")
ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "'": "'", '"': '"'}


class Malformed(Exception):
    """Text that is not sh or bash."""


class Text(NamedTuple):
    text: str
    quoted: bool = False


class Variable(NamedTuple):
    name: str
    spelling: str
    quoted: bool
    prefix: str = ""  # "#" for its length, "!" for the variable that it names
    subscript: Word | None = None
    operator: str = ""
    operand: Word = ()
    replacement: Word = ()


class Output(NamedTuple):
    """`$(...)`, or with `as_file`, `<(...)`."""

    body: Node
    spelling: str
    quoted: bool
    as_file: bool = False


class Sum(NamedTuple):
    """`$((...))`."""

    terms: Word
    spelling: str


Word = tuple[Text | Variable | Output | Sum, ...]


class Assignment(NamedTuple):
    name: str
    adds: bool
    value: Word
    items: tuple[Word, ...] | None = None  # of an array


class Redirect:
    def __init__(self, stream: str, operator: str, target: Word) -> None:
        self.stream, self.operator = stream, operator
        self.target = target  # a here-document's text replaces it when the line has ended


class Node(NamedTuple):
    """A command. Its kind names the method of `shell.Shell` that follows it."""

    kind: str
    parts: tuple[Node, ...] = ()
    words: tuple[Word, ...] = ()
    text: str = ""
    assignments: tuple[Assignment, ...] = ()
    redirects: tuple[Redirect, ...] = ()


def unescaped(text: str) -> str:
    text = re.sub(r"(?<!\\)\\[0-7xuU]", unknown("a character code"), text)
    return re.sub(r"\\(.)", lambda match: ESCAPES.get(match[1], match[0]), text)


class Scanner:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0

    def block(self, *ends: str) -> Node:
        """The commands up to one of `ends`. A word can hold commands, which a parser reads."""
        raise NotImplementedError

    def sees(self, *texts: str) -> bool:
        return self.text.startswith(texts, self.at)

    def take(self, *texts: str) -> str:
        found = next((text for text in texts if self.sees(text)), "")
        self.at += len(found)
        return found

    def match(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        found = re.compile(pattern).match(self.text, self.at)
        if found:
            self.at = found.end()
        return found

    def need(self, pattern: re.Pattern[str] | str) -> re.Match[str]:
        found = self.match(pattern)
        if not found:
            raise self.malformed()
        return found

    def malformed(self) -> Malformed:
        line = self.text.count("\n", 0, self.at) + 1
        misplaced = f"something is out of place in its line {line}"
        return Malformed(misplaced if self.text[self.at :].strip() else "something is left open")

    def word(self, ends: str = ENDS_WORD, quoted: bool = False) -> Word:
        if ends == ENDS_WORD and (path := self.match(WINDOWS_PATH)):
            return (Text(path[0].replace("\\", "/")),)
        parts: list[Text | Variable | Output | Sum] = []
        while self.at < len(self.text):
            start, char = self.at, self.text[self.at]
            if ends == ENDS_WORD and self.take("<(", ">("):
                parts.append(Output(self._enclosed(), self.text[start : self.at], True, True))
            elif char == "(" and ends == ENDS_WORD and parts and self.text[start - 1] in "@!+*?":
                self.need(r"\([^()]*\)")
                parts.append(Text(unknown("an extended pattern")))
            elif char in ends:
                break
            elif char == "\\":
                parts += self._escape(quoted, ends)
            elif char == "'" and not quoted:
                parts.append(Text(self.need(r"'([^']*)'")[1], True))
            elif char == '"' and ends:
                self.at += 1
                parts += self.word('"', True) or [Text("", True)]
                self.need('"')
            elif char == "$":
                parts += self._dollar(quoted)
            elif char == "`":
                inner = re.sub(r"\\([`$\\])", r"\1", self.need(r"(?s)`((?:[^`\\]|\\.)*)`")[1])
                parts.append(Output(type(self)(inner).block(), self.text[start : self.at], quoted))
            else:
                parts.append(Text((self.match(PLAIN) or self.need(r"(?s)."))[0], quoted))
        return tuple(parts)

    def arithmetic(self) -> Word | None:
        """What stands between `((` and `))`, unless they are two subshells."""
        depth = 0
        for found in re.compile(r"[()]").finditer(self.text, self.at):
            depth += 1 if found[0] == "(" else -1
            if depth == 1 and found[0] == ")":
                if not self.text.startswith("))", found.start()):
                    return None
                inner, self.at = self.text[self.at + 2 : found.start()], found.end() + 1
                return type(self)(inner).word("", True)
        raise self.malformed()

    def _escape(self, quoted: bool, ends: str) -> list[Text]:
        char = self.text[self.at + 1 : self.at + 2]
        self.at += 1 + len(char)
        if char == "\n":
            return []
        return [Text(f"\\{char}" if quoted and char not in f"$`\\{ends}" else char, True)]

    def _enclosed(self) -> Node:
        body = self.block(")")
        self.need(r"\)")
        return body

    def _dollar(self, quoted: bool) -> list[Text | Variable | Output | Sum]:
        start = self.at
        self.at += 1
        if self.sees("((") and (terms := self.arithmetic()) is not None:
            return [Sum(terms, self.text[start : self.at])]
        if self.match(r"\[[^\]\n]*\]"):
            return [Text(unknown("a sum"))]
        if self.take("("):
            return [Output(self._enclosed(), self.text[start : self.at], quoted)]
        if self.take("{"):
            return [self._braced(start, quoted)]
        if not quoted and self.sees("'"):
            return [Text(unescaped(self.need(r"(?s)'((?:[^'\\]|\\.)*)'")[1]), True)]
        if not quoted and self.sees('"'):
            return []
        name = self.match(NAME)
        return [Variable(name[0], f"${name[0]}", quoted) if name else Text("$", quoted)]

    def _braced(self, start: int, quoted: bool) -> Variable:
        prefix, name = self.need(BRACED_NAME).groups("")
        subscript = None
        if self.take("["):
            subscript = self.word("]")
            self.need(r"\]")
        operator = found[0] if (found := self.match(OPERATOR)) else ""
        is_value = operator.endswith(("-", "=", "+", "?"))
        operand = self.word("/}" if operator.startswith("/") else "}", quoted and is_value)
        replacement = self.word("}") if self.take("/") else ()
        self.need(r"\}")
        if operand and not operator:
            raise self.malformed()
        spelling = self.text[start : self.at] if prefix or subscript or operator else f"${name}"
        return Variable(name, spelling, quoted, prefix, subscript, operator, operand, replacement)
