"""A run of imports as a set of names, written back in the order and form that ruff wants."""

import ast
import re
import sys
import textwrap
from collections.abc import Collection
from itertools import groupby
from typing import NamedTuple

from . import lines, syntax
from .lists import WIDTH

# The project's own packages, which stand in a section of their own.
FIRST_PARTY: set[str] = set()


class Statement(NamedTuple):
    source: str  # with its dots; empty for a plain `import`
    names: frozenset[str]  # each as written, such as "a as b"
    above: str  # comments
    code: str

    @property
    def key(self) -> tuple[str, str]:
        alone = not self.source or any(" as " in name for name in self.names)
        return self.source, min(self.names) if alone else ""

    def having(self, names: Collection[str], indent: str) -> "Statement":
        if names == self.names:
            return self
        comment = "".join(f"  {found}" for found in re.findall("#.*", self.code))
        code = written(self.source, sorted(names, key=_by_type), comment, indent)
        return self._replace(names=frozenset(names), code=code)


def written(source: str, names: list[str], comment: str, indent: str) -> str:
    start = f"{indent}from {source} import " if source else f"{indent}import "
    line = start + ", ".join(names) + comment
    if len(line) <= WIDTH or not source:
        return f"{line}\n"
    return "".join([start, f"({comment}\n", *(f"{indent}    {n},\n" for n in names), indent, ")\n"])


def spelled(alias: ast.alias) -> str:
    return f"{alias.name} as {alias.asname}" if alias.asname else alias.name


def source_of(node: ast.Import | ast.ImportFrom) -> str:
    return "." * node.level + (node.module or "") if isinstance(node, ast.ImportFrom) else ""


def is_run(text: str) -> bool:
    tree = syntax.parse(textwrap.dedent(text))
    return tree is not None and all(isinstance(node, syntax.IMPORTS) for node in tree.body)


def merge(base: str, ours: str, theirs: str) -> str:
    indent = _indent(ours)
    was, mine, others = (_read(text) for text in (base, ours, theirs))
    merged = []
    for key, any_one in (others | mine).items():
        old, own, new = was.get(key), mine.get(key), others.get(key)
        a, b, c = (statement.names if statement else frozenset() for statement in (old, own, new))
        if names := (b & c) | ((b | c) - a):
            merged.append((new if new and own == old else any_one).having(names, indent))
    return _write(merged)


def without(text: str, unwanted: Collection[str]) -> str:
    """The imports that bind none of these names."""
    statements = list(_read(text).values()) if is_run(text) else []
    rest = [
        statement.having(names, _indent(text))
        for statement in statements
        if (names := {n for n in statement.names if n.split()[-1].split(".")[0] not in unwanted})
    ]
    return text if rest == statements else _write(rest)


def in_order(text: str) -> str:
    return _write(list(_read(text).values())) if is_run(text) else text


def _indent(text: str) -> str:
    return "".join(re.findall(r"(?m)^([ \t]*)(?:from|import)\b", text)[:1])


def _read(text: str) -> dict[tuple[str, str], Statement]:
    rows, tree, end = lines.split(text), syntax.parse(textwrap.dedent(text)), 0
    found: dict[tuple[str, str], Statement] = {}
    for node in tree.body if tree else ():
        assert isinstance(node, syntax.IMPORTS)
        above = "".join(row for row in rows[end : node.lineno - 1] if row.strip())
        end = node.end_lineno or node.lineno
        names = frozenset(map(spelled, node.names))
        statement = Statement(source_of(node), names, above, "".join(rows[node.lineno - 1 : end]))
        if twin := found.get(statement.key):
            statement = twin.having(twin.names | names, _indent(text))
        found[statement.key] = statement
    return found


def _write(statements: list[Statement]) -> str:
    sections = groupby(sorted(statements, key=_place), key=lambda s: _place(s)[0])
    return "\n".join("".join(s.above + s.code for s in section) for _, section in sections)


def _place(statement: Statement) -> tuple[int, bool, int, str, tuple[int, str]]:
    first = min(statement.names, key=_by_type)
    module = statement.source or first.split()[0]
    top, dots = module.partition(".")[0], len(module) - len(module.lstrip("."))
    tests = [top == "__future__", top in sys.stdlib_module_names, False, top in FIRST_PARTY]
    section = 4 if top in ("", "tests") else tests.index(True) if any(tests) else 2
    return section, bool(statement.source), -dots, module.lower(), _by_type(first)


def _by_type(name: str) -> tuple[int, str]:
    """Constants, then classes, then the rest."""
    word = name.split()[0]
    return 0 if word.isupper() and len(word) > 1 else 1 if word[0].isupper() else 2, name.lower()
