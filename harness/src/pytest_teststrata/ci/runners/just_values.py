"""just's tokens and expressions."""

from __future__ import annotations

import posixpath
import re
import shlex
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from .branches import Choices
from .files import here, spaced
from .limits import Unreadable
from .model import Context
from .unknown import is_known, unknown
from .variables import from_environment

OPEN = "{{"
STRING = r"""'''.*?'''|\"\"\"(?:\\.|[^\\])*?\"\"\"|```.*?```|'[^']*'|"(?:\\.|[^"\\])*"|`[^`]*`"""
TOKEN = re.compile(
    rf"(?:[ \t]|\\\n|#[^\n]*)*([xf]?(?:{STRING})|[A-Za-z_][\w-]*|:=|::|[=!][=~]|&&|\|\||.|\Z)", re.S
)
ELSE = re.compile(r"[ \t]*else\s")
ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\n": ""}
# Weakest first.
OPERATORS = (("||",), ("&&",), ("==", "!=", "=~", "!~"), ("+", "/"))
FUNCTIONS: dict[str, Callable[..., str]] = {
    "trim": str.strip,
    "trim_start": str.lstrip,
    "trim_end": str.rstrip,
    "trim_start_match": str.removeprefix,
    "trim_end_match": str.removesuffix,
    "uppercase": str.upper,
    "lowercase": str.lower,
    "replace": lambda text, old, new: text.replace(old, new, 1000),
    "append": lambda end, text: " ".join(word + end for word in text.split()),
    "prepend": lambda start, text: " ".join(start + word for word in text.split()),
    "join": posixpath.join,
    "clean": posixpath.normpath,
    "parent_directory": posixpath.dirname,
    "file_name": posixpath.basename,
    "file_stem": lambda path: posixpath.splitext(posixpath.basename(path))[0],
    "without_extension": lambda path: posixpath.splitext(path)[0],
    "just_executable": lambda: "just",
}


class Node(NamedTuple):
    kind: str  # "string", "name", "call", "if", "group", or an operator
    text: str = ""
    parts: tuple[Node, ...] = ()


def is_string(token: str) -> bool:
    return len(token) > 1 and token[-1] in "'\"`"


def literal(token: str) -> str:
    token = token.lstrip("xf")
    if len(token) >= 6 and token[:3] == token[0] * 3:
        text = textwrap.dedent(token[3:-3]).removeprefix("\n")
    else:
        text = token[1:-1]
    if token[0] == '"':
        return re.sub(r"(?s)\\(.)", lambda match: ESCAPES.get(match[1], match[1]), text)
    return text


def tokens_until(text: str, start: int, end: str) -> tuple[list[str], int]:
    """The tokens before the next `end` outside brackets, and the place after that."""
    tokens: list[str] = []
    depth = 0
    for match in TOKEN.finditer(text, start):
        token = match[1]
        if not token or (token == end and depth <= 0 and not ELSE.match(text, match.end())):
            return tokens, match.end()
        depth += (token in "([{") - (token in ")]}")
        if token != "\n":
            tokens.append(token)
    return tokens, len(text)


class Tokens:
    def __init__(self, tokens: Sequence[str]) -> None:
        self.left = list(reversed(tokens))

    def peek(self) -> str:
        return self.left[-1] if self.left else ""

    def take(self) -> str:
        if not self.left:
            raise Unreadable("a line of its justfile ends too early")
        return self.left.pop()

    def accept(self, *tokens: str) -> str:
        return self.take() if self.peek() in tokens else ""

    def expression(self, level: int = 0) -> Node:
        if level == len(OPERATORS):
            return self.value()
        node = self.expression(level + 1)
        while operator := self.accept(*OPERATORS[level]):
            node = Node(operator, parts=(node, self.expression(level + 1)))
        return node

    def until(self, closer: str) -> tuple[Node, ...]:
        parts = []
        while not self.accept(closer):
            parts.append(self.expression())
            self.accept(",")
        return tuple(parts)

    def value(self) -> Node:
        token = self.take()
        if token == "if":
            condition, then = self.expression(), self.value()
            otherwise = self.value() if self.accept("else") else Node("string", "''")
            return Node("if", parts=(condition, then, otherwise))
        if token in ("(", "{", "["):
            return Node("group", parts=self.until({"(": ")", "{": "}", "[": "]"}[token]))
        if token == "/":
            return Node("/", parts=(Node("string", "''"), self.value()))
        if is_string(token):
            return Node("string", token)
        if self.accept("("):
            return Node("call", token, self.until(")"))
        return Node("name", token)


class Scope(NamedTuple):
    """What an expression can see."""

    context: Context  # in the folder where recipes run
    choices: Choices
    variables: Mapping[str, Node]
    given: Mapping[str, str]  # on the command line
    places: Mapping[str, str]  # the values of `justfile_directory()` and its like
    parameters: Mapping[str, str] = {}

    def interpolate(self, text: str) -> str:
        parts, done = [], 0
        while (start := text.find(OPEN, done)) >= 0:
            parts.append(text[done:start])
            if text.startswith(OPEN * 2, start):
                parts.append(OPEN)
                done = start + 4
                continue
            tokens, done = tokens_until(text, start + 2, "}")
            parts.append(self.evaluate(Tokens(tokens).expression()))
            done += 1
        return self.choices.spend("".join([*parts, text[done:]]))

    def evaluate(self, node: Node) -> str:
        return self.choices.spend(self._evaluate(node))

    def _evaluate(self, node: Node) -> str:
        if node.kind == "string":
            return self.string(node.text)
        if node.kind == "name":
            return self.variable(node.text)
        if node.kind == "if":
            condition = self.evaluate(node.parts[0])
            holds = bool(condition) if is_known(condition) else self.choices.decide(condition)
            return condition if holds is None else self.evaluate(node.parts[1 if holds else 2])
        values = [self.evaluate(part) for part in node.parts]
        if node.kind == "call":
            return self.call(node.text, values)
        if node.kind in ("+", "/", "group"):
            return {"+": "", "/": "/", "group": " "}[node.kind].join(values)
        left, right = values
        if node.kind in ("&&", "||") and is_known(left):
            return right if bool(left) == (node.kind == "&&") else left
        # A pattern of the repository's could take any time to match, so only plain ones are tried.
        if not is_known(left + right) or ("~" in node.kind and re.search(r"[^\w -]", right)):
            return unknown(f"if ({left} {node.kind} {right})"[:200])
        holds = right in left if "~" in node.kind else left == right
        return "true" if holds == node.kind.startswith("=") else ""

    def string(self, token: str) -> str:
        text = literal(token)
        if token.endswith("`"):
            return here(self.context) if text == "pwd" else unknown(f"`{text}`")
        if token.startswith("x") and re.search(r"^~|\$", text):
            return unknown(f"x'{text}'")
        return self.interpolate(text) if token.startswith("f") else text

    def variable(self, name: str) -> str:
        if name in self.parameters:
            return self.parameters[name]
        if name in self.given:
            return self.given[name]
        if name in self.variables:
            return self._replace(parameters={}).evaluate(self.variables[name])
        return unknown(name)

    def call(self, name: str, values: list[str]) -> str:
        name = re.sub("_dir$", "_directory", name.removesuffix("_native"))
        first = values[0] if values else ""
        if name in ("env", "env_var", "env_var_or_default") and is_known(first):
            value = from_environment(self.context, first)
            return [*values[1:], unknown(f"${first}")][0] if value is None else value
        if name in self.places:
            return self.places[name]
        if name == "quote":
            return shlex.quote(first)
        if name in ("require", "which") and is_known(first):
            return f"{unknown(f'{name}({first})')}/{first}"
        if is_known("".join(values)):
            if name in ("absolute_path", "canonicalize"):
                return here(self.context, first)
            if name == "path_exists" and self.context.file(spaced(first)):
                return "true"
            try:
                return FUNCTIONS[name](*values)
            except (KeyError, TypeError):
                pass
        return unknown(f"{name}({', '.join(values)})"[:200])
