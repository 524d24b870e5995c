"""The rule against comparing a whole SQL statement."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from ..analysis.names import Code
from ..analysis.syntax import FunctionNode, arguments_of, last_name, names_in
from ..report.findings import Finding
from .context import File
from .registry import rule

STATEMENT = re.compile(
    r"\s*(SELECT\s.+\sFROM\s+\S|INSERT\s+INTO\s.+\s(VALUES|SELECT)\b|UPDATE\s.+\sSET\s"
    r"|DELETE\s+FROM\s+\S|WITH\s.+\sAS\s*\()",
    re.DOTALL,
)
KEYWORD = re.compile(r"(?i)select|insert|update|delete")
COMPARES = re.compile(r"assert(\w*Equals?|_(called|awaited)\w*_with|_any_(call|await)|_has_\w+)")
CUTS = re.compile(r"r?(split|partition)|splitlines")
COLLECTIONS = (ast.List, ast.Tuple, ast.Set, ast.ListComp, ast.SetComp, ast.GeneratorExp)


@rule(
    "whole-sql",
    fix="check fragments with `in`, and the bound values",
    settings=["forbid_whole_sql"],
)
def whole_sql(file: File) -> Iterator[Finding]:
    """A test of a layer with `forbid_whole_sql` compares a whole SQL statement for equality.

    Such a test breaks with each new column or change of spacing, and shows nothing about what the
    statement does. `assertEqual`, a mock's `assert_called_with` and a helper that compares count
    too. `in` counts only before a list that is written out: a text may always go on.

    A statement is known by its keywords in capitals. One that the test itself passes in, to try an
    injection, is excused. The rule does not follow a statement that comes from `parametrize` or
    another file.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_whole_sql = true
        # src/shop/queries.py
        def newest():
            return "SELECT id, title FROM orders ORDER BY placed DESC"

    Bad:
        from shop import queries

        def test_the_newest_comes_first():
            assert queries.newest() == "SELECT id, title FROM orders ORDER BY placed DESC"

    Good:
        from shop import queries

        def test_the_newest_comes_first():
            assert "ORDER BY placed DESC" in queries.newest()
    """
    if not (file.settings.forbid_whole_sql and KEYWORD.search(file.text)):
        return
    for node in ast.walk(file.tree):
        sides = _compared(file, node)
        if any(map(_is_a_part, sides)):
            continue
        lowered = bool(sides) and not {"lower", "casefold"}.isdisjoint(names_in(*sides))
        for written, text in (found for side in sides for found in _texts(file, side)):
            if STATEMENT.match(text.upper() if lowered else text) and not _is_input(file, written):
                yield file.finding(node, "compares a whole SQL statement")
                break


def _compared(file: File, node: ast.AST) -> list[ast.expr]:
    """The values that an assertion holds to be equal, or hands to a helper that does."""
    if not isinstance(node, ast.Call) or COMPARES.fullmatch(last_name(node)):
        return _sides(node) if isinstance(node, ast.Call | ast.Assert) else []
    return [
        value
        for helper in file.project.names.resolve(file.code(node.func))
        if isinstance(helper, Code) and isinstance(helper.node, FunctionNode)
        if not file.project.is_source(helper.path)
        for name, value in arguments_of(node, helper.node).items()
        if name in _compared_by(helper.node)
    ]


def _sides(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Call) and COMPARES.fullmatch(last_name(node)):
        return [*node.args, *(keyword.value for keyword in node.keywords)]
    returned = [node.value] if isinstance(node, ast.Return) else []
    return [
        side
        for each in (ast.walk(node.test) if isinstance(node, ast.Assert) else returned)
        if isinstance(each, ast.Compare) and _is_an_equality(each)
        for side in (each.left, each.comparators[0])
    ]


def _is_an_equality(node: ast.Compare) -> bool:
    is_among = isinstance(node.ops[0], ast.In) and isinstance(node.comparators[0], COLLECTIONS)
    return is_among or isinstance(node.ops[0], ast.Eq)


def _compared_by(helper: FunctionNode) -> set[str]:
    """The variables that it compares whole, be they tidied first, and does not pass in."""
    pairs = (_sides(node) for node in ast.walk(helper))
    waiting: list[ast.AST] = [
        s for sides in pairs if not any(map(_is_a_part, sides)) for s in sides
    ]
    for node in waiting:  # it grows
        waiting += () if _is_computed(node) else ast.iter_child_nodes(node)
    calls = (node for node in ast.walk(helper) if isinstance(node, ast.Call) and not _sides(node))
    passed = (each for call in filter(_is_computed, calls) for each in [*call.args, *call.keywords])
    return {node.id for node in waiting if isinstance(node, ast.Name)} - names_in(*passed)


def _is_a_part(side: ast.expr) -> bool:
    """As in `sql[:17]` and `sql.split("WHERE")[0]`."""
    return any(
        isinstance(node.slice, ast.Slice) or CUTS.fullmatch(last_name(node.value))
        for node in ast.walk(side)
        if isinstance(node, ast.Subscript)
    )


def _texts(file: File, side: ast.expr) -> Iterator[tuple[ast.AST, str]]:
    """Each text in an expression, with the node that spells it or names it."""
    waiting: list[tuple[ast.AST | None, ast.AST]] = [(None, side)]
    for name, node in waiting:  # it grows
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield name or node, node.value
        elif isinstance(node, ast.JoinedStr):
            parts = (part.value if isinstance(part, ast.Constant) else "x" for part in node.values)
            yield name or node, "".join(map(str, parts))
        elif isinstance(node, ast.Name) and not name:
            values = (m for m in file.project.names.resolve(file.code(node)) if isinstance(m, Code))
            plain = (m.node for m in values if m.path == file.path and not _is_computed(m.node))
            waiting += [(node, value) for value in plain]
        elif not _is_computed(node):
            waiting += [(name, child) for child in ast.iter_child_nodes(node)]


def _is_computed(node: ast.AST) -> bool:
    """A call may tidy or wrap a text. Any other, such as `sql.count("...")`, only looks for it."""
    if isinstance(node, ast.Call):
        tidies = re.search(
            r"(?i)^(text|call)$|strip|dedent|join|split$|norm|squash|^(upper|lower|casefold)$",
            last_name(node),
        )
        return not tidies
    return isinstance(node, FunctionNode | ast.ClassDef | ast.Compare)


def _is_input(file: File, written: ast.AST) -> bool:
    """Whether the test also hands this text to a call, outside its assertions."""
    module, spelling = file.module, ast.dump(written)
    return any(
        ast.dump(node) == spelling
        and isinstance(module.parents[node], ast.Call | ast.keyword)
        and not any(_compared(file, outer) for outer in module.around(node))
        for node in ast.walk(next(module.scopes_of(written)))
        if type(node) is type(written)
    )
