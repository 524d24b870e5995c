"""Tells what importing a file runs, where the indentation of a statement does not."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterator

from .syntax import last_name

SIMPLE = ast.Import | ast.ImportFrom | ast.Expr | ast.Assign | ast.AnnAssign | ast.Return
MAY_NOT_RUN = ast.Lambda | ast.GeneratorExp | ast.IfExp | ast.BoolOp


def script_lines(tree: ast.Module) -> set[int]:
    """Those under `if __name__ == "__main__":`."""
    return {
        line
        for node in tree.body
        if isinstance(node, ast.If) and _asks_for_main(node.test)
        for line in range(node.body[0].lineno, (node.body[-1].end_lineno or 0) + 1)
    }


def called_lines(tree: ast.Module) -> set[int]:
    """Those of the imports and calls that run because the top level calls their function."""
    defined = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
    times = Counter(node.name for node in defined)
    functions = {node.name: node for node in defined if times[node.name] == 1}
    waiting = [call for node in _at_the_top(tree.body) for call in _calls(node)]
    lines = set()
    while waiting:
        function = functions.pop(getattr(waiting.pop().func, "id", ""), None)
        if function and _runs_when_called(function):
            given = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
            for node in _unconditional(function.body):
                calls = [call for call in _calls(node) if last_name(call) not in given]
                lines |= {node.lineno, *(call.lineno for call in calls)}
                waiting += calls
    return lines


def _asks_for_main(test: ast.expr) -> bool:
    if isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And):
        return any(map(_asks_for_main, test.values))
    if not isinstance(test, ast.Compare) or list(map(type, test.ops)) != [ast.Eq]:
        return False
    sides = (test.left, test.comparators[0])
    words = {side.value if isinstance(side, ast.Constant) else last_name(side) for side in sides}
    return words == {"__name__", "__main__"}


def _at_the_top(block: list[ast.stmt]) -> Iterator[ast.stmt]:
    """A call in a branch counts, as an import in its place would."""
    for node in block:
        if isinstance(node, SIMPLE):
            yield node
        elif isinstance(node, ast.If):
            never = _asks_for_main(node.test) or last_name(node.test) == "TYPE_CHECKING"
            yield from _at_the_top(node.orelse if never else node.body + node.orelse)
        elif isinstance(node, ast.Try | ast.With):
            yield from _at_the_top(node.body)


def _unconditional(block: list[ast.stmt]) -> Iterator[ast.stmt]:
    """In a function, the arguments may decide against a branch."""
    for node in block:
        if isinstance(node, SIMPLE):
            yield node
        elif isinstance(node, ast.Try | ast.With):
            yield from _unconditional(node.body)
        if not isinstance(node, ast.FunctionDef) and _has(node, ast.Return):
            return


def _runs_when_called(function: ast.FunctionDef) -> bool:
    plain = all(last_name(d) in ("cache", "lru_cache") for d in function.decorator_list)
    return plain and not _has(function, ast.Yield, ast.YieldFrom)


def _has(node: ast.AST, *kinds: type) -> bool:
    return any(isinstance(part, kinds) for part in ast.walk(node))


def _calls(statement: ast.AST) -> Iterator[ast.Call]:
    waiting = [statement]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Call):
            yield node
        if not isinstance(node, MAY_NOT_RUN):
            waiting += ast.iter_child_nodes(node)
