"""Reads a justfile, with the files that it imports."""

from __future__ import annotations

import posixpath
import re
import textwrap
from typing import NamedTuple

from .files import beside, definitions_in
from .just_values import Node, Tokens, is_string, literal, tokens_until
from .model import Context

NAMES = ("justfile", "Justfile", "JUSTFILE", ".justfile", ".Justfile")
SYSTEMS = {"linux", "macos", "unix", "windows", "openbsd", "freebsd", "netbsd"}
BODY = re.compile(r"(?:[ \t][^\n]*(?:\n|\Z)|\n)*")


class Parameter(NamedTuple):
    name: str
    default: Node | None
    variadic: bool
    exported: bool


class Recipe(NamedTuple):
    parameters: list[Parameter]
    needs: list[tuple[str, tuple[Node, ...]]]  # each with its arguments
    body: str
    attributes: list[list[str]]  # each is a name and its strings

    def attribute(self, name: str) -> list[str] | None:
        return next((each[1:] for each in self.attributes if each[0] == name), None)


class Justfile:
    def __init__(self, context: Context, name: str) -> None:
        self.context = context  # in the file's folder
        self.name = name
        self.variables: dict[str, Node] = {}
        self.exports: set[str] = set()
        self.settings: dict[str, list[str]] = {}  # a switch that is on has no strings
        self.recipes: dict[str, list[Recipe]] = {}  # several, if they are for several systems
        self.aliases: dict[str, str] = {}
        self.modules: dict[str, tuple[Context, str] | None] = {}
        self.default = ""
        self.lacking = ""  # an imported file that is not there
        self.files: set[str] = set()
        self.read(context, name)

    def read(self, context: Context, name: str) -> None:
        if context.locate(name) in self.files:
            return
        self.files.add(context.locate(name))
        text, place = definitions_in(context, name), 0
        attributes: list[list[str]] = []
        imports = []
        earlier = set(self.recipes)
        while place < len(text):
            tokens, place = tokens_until(text, place, "\n")
            if not tokens:
                continue
            if tokens[0] == "[":
                attributes += _attributes(tokens)
                continue
            if ":" in tokens:
                body = match[0] if (match := BODY.match(text, place)) else ""
                place += len(body)
                self.recipe(Tokens(tokens), textwrap.dedent(body).strip("\n"), attributes, earlier)
            elif tokens[0] == "import" and is_string(tokens[-1]):
                imports.append((literal(tokens[-1]), "?" in tokens))
            else:
                self.statement(tokens, context, ["export"] in attributes)
            attributes = []
        # What a file defines itself wins over what it imports.
        for path, optional in imports:
            if context.file(path):
                own = dict(self.variables)
                self.read(*beside(context, path))
                self.variables.update(own)
            elif not optional:
                self.lacking = context.locate(path)

    def statement(self, tokens: list[str], context: Context, exported: bool) -> None:
        first, second = [*tokens, ""][:2]
        if first == "set" and second != ":=":
            if tokens[-1] != "false":
                self.settings[second] = [literal(token) for token in tokens if is_string(token)]
        elif first == "alias" and second != ":=":
            self.aliases[second] = "".join(tokens[3:])
        elif ":=" in tokens[1:3]:
            sign = tokens.index(":=", 1)
            self.variables[tokens[sign - 1]] = Tokens(tokens[sign + 1 :]).expression()
            if exported or (sign == 2 and first == "export"):
                self.exports.add(tokens[sign - 1])
        elif first == "mod" and (rest := [token for token in tokens[1:] if token != "?"]):
            path = literal(rest[-1]) if is_string(rest[-1]) else rest[0]
            inner = (posixpath.join(path, name) for name in ("mod.just", *NAMES))
            files = (file for file in (f"{path}.just", path, *inner) if context.file(file))
            self.modules[rest[0]] = next((beside(context, file) for file in files), None)

    def recipe(
        self, tokens: Tokens, body: str, attributes: list[list[str]], earlier: set[str]
    ) -> None:
        tokens.accept("@")
        name = tokens.take()
        recipe = Recipe([], [], body, attributes)
        while not tokens.accept(":"):
            variadic, exported, word = tokens.accept("*", "+"), tokens.accept("$"), tokens.take()
            default = tokens.value() if tokens.accept("=") else None
            recipe.parameters.append(Parameter(word, default, bool(variadic), bool(exported)))
        while tokens.peek():
            tokens.accept("&&")
            bracket, need = tokens.accept("("), tokens.take()
            while tokens.accept("::"):
                need += f"::{tokens.take()}"
            recipe.needs.append((need, tokens.until(")") if bracket else ()))
        if SYSTEMS.intersection(each[0] for each in attributes):
            self.recipes.setdefault(name, []).append(recipe)
        elif name not in earlier:
            self.recipes[name] = [recipe]
        if not self.default or recipe.attribute("default") is not None:
            self.default = name


def _attributes(tokens: list[str]) -> list[list[str]]:
    found: list[list[str]] = []
    depth = 0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        if found and is_string(token):
            found[-1].append(literal(token))
        elif token[0].isalpha() and depth == 0:
            found.append([token])
        elif found and token in ("long", "short"):
            found[-1].append(f"--{token}")
    return found
