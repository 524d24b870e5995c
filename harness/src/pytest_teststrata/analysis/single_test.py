"""Questions about one test that only its syntax tree can answer."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from functools import cached_property
from operator import attrgetter

from .source import Function, Source
from .syntax import FunctionNode, first_name, last_name, names_in

ENDS_THE_TEST = frozenset({"pytest.skip", "pytest.xfail", "self.skipTest"})
OPERATORS = frozenset(f"__{name}__" for name in ("eq", "ne", "lt", "le", "gt", "ge", "contains"))
SKIP_TEST = frozenset({"SkipTest", "Skipped"})


class SingleTest:
    def __init__(self, source: Source, node: FunctionNode, function: Function) -> None:
        self.source = source
        self.node = node
        self.function = function

    @cached_property
    def owners(self) -> list[ast.ClassDef]:
        """The classes around it, from the outermost."""
        line = self.node.lineno
        around = [c for c in self.source.classes if c.lineno <= line <= (c.end_lineno or 0)]
        return sorted(around, key=attrgetter("lineno"))

    @cached_property
    def decorators(self) -> list[ast.expr]:
        return [self._written_out(decorator) for decorator in self.node.decorator_list]

    @cached_property
    def marks(self) -> list[ast.expr]:
        """Its decorators, those of its classes, and each `pytestmark`."""
        found = [decorator for owner in self.owners for decorator in owner.decorator_list]
        for body in [self.source.tree.body, *(owner.body for owner in self.owners)]:
            if value := _assigned(body, "pytestmark"):
                found += getattr(value, "elts", [value])
        return self.decorators + [self._written_out(mark) for mark in found]

    def _written_out(self, mark: ast.expr) -> ast.expr:
        """What a name stands for, after `later = pytest.mark.skip(...)`."""
        value = _assigned(self.source.tree.body, mark.id) if isinstance(mark, ast.Name) else None
        return value or mark

    def name_of(self, node: ast.AST) -> str:
        return self.source.resolve(node.func if isinstance(node, ast.Call) else node)

    @property
    def never_passes(self) -> bool:
        """Whether it is skipped or expected to fail, on every machine and with every parameter."""
        for mark in self.marks:
            name = self.name_of(mark).rpartition(".")[2]
            given = [k.value for k in getattr(mark, "keywords", ()) if k.arg == "condition"]
            given += getattr(mark, "args", [])[:1]
            always = all(getattr(condition, "value", None) is True for condition in given)
            if name in ("skip", "expectedFailure"):
                return True
            if name in ("xfail", "skipif", "skipIf") and always:
                return True
        for node in self.node.body:
            if isinstance(node, ast.Raise) and last_name(node.exc or node) in SKIP_TEST:
                return True
            call = node.value if isinstance(node, ast.Expr | ast.Return) else None
            if isinstance(call, ast.Call) and self.name_of(call) in ENDS_THE_TEST:
                return True
        return False

    @property
    def has_doctest(self) -> bool:
        return ">>> " in (ast.get_docstring(self.node) or "")

    @property
    def fixtures(self) -> set[str]:
        """Its parameters, without those that a table fills directly."""
        found = set(self.function.parameters) - {"self", "cls"}
        for mark in self.marks:
            if not isinstance(mark, ast.Call) or last_name(mark) != "parametrize":
                continue
            if mark.args and all(keyword.arg != "indirect" for keyword in mark.keywords):
                names = getattr(mark.args[0], "elts", mark.args[:1])
                text = " ".join(str(name.value) for name in names if isinstance(name, ast.Constant))
                found -= set(text.replace(",", " ").split())
        return found

    @property
    def entered(self) -> set[str]:
        """The variables that it uses as context managers."""
        found = set()
        for node in ast.walk(self.node):
            if isinstance(node, ast.withitem):
                method = isinstance(getattr(node.context_expr, "func", None), ast.Attribute)
                found.add("" if method else first_name(node.context_expr))
            elif isinstance(node, ast.Call) and last_name(node).endswith("enter_context"):
                found |= names_in(*node.args)
        return found - self.source.aliases.keys() - {"open", ""}

    @property
    def raises_by_hand(self) -> bool:
        """As in `if total != 3: raise ValueError(total)`."""
        return any(
            isinstance(node, ast.Raise) and node.exc and last_name(node.exc) not in SKIP_TEST
            for branch in _branches(self.node.body)
            for node in branch
        )

    def compares_for_effect(self, line: int) -> bool:
        """Whether the comparison there runs an operator of the file's own, or fills a cache."""
        special = {
            found.name
            for found in self.source.classes
            if not OPERATORS.isdisjoint(_defined_in(found))
        }
        if special & self.function.names or OPERATORS & _defined_in(self.node):
            return True
        statements = [node for node in ast.walk(self.node) if isinstance(node, ast.stmt)]
        operands = {n for node in statements if node.lineno == line for n in names_in(node)}
        following = min(
            (s for s in statements if s.lineno > line), key=attrgetter("lineno"), default=self.node
        )
        return following is not self.node and any(
            node.attr.startswith("_") and first_name(node) in operands - {"self"}
            for node in ast.walk(following)
            if isinstance(node, ast.Attribute)
        )

    @property
    def notes(self) -> str:
        """Its docstring and its comments."""
        lines = self.source.lines[self.node.lineno - 1 : self.node.end_lineno]
        notes = [ast.get_docstring(self.node) or "", *(line.partition("#")[2] for line in lines)]
        return " ".join(notes)


def _assigned(body: list[ast.stmt], name: str) -> ast.expr | None:
    values = [
        n.value for n in body if isinstance(n, ast.Assign) and last_name(n.targets[0]) == name
    ]
    return values[-1] if values else None


def _defined_in(definition: ast.AST) -> set[str]:
    """The names that a class or function defines or mentions."""
    parts = ast.walk(definition)
    return {part.name for part in parts if isinstance(part, FunctionNode)} | names_in(definition)


def _branches(block: list[ast.stmt]) -> Iterator[list[ast.stmt]]:
    """The blocks that run only on a condition."""
    for node in block:
        if not isinstance(node, FunctionNode | ast.ClassDef):
            body, otherwise = getattr(node, "body", []), getattr(node, "orelse", [])
            yield from [body, otherwise] if isinstance(node, ast.If) else [otherwise]
            yield from _branches(body + otherwise)
