"""Tells a fake's method that answers without looking from one that has nothing to look at."""

from __future__ import annotations

import ast
import re

from .project import Project
from .syntax import FunctionNode, last_name, words_in

# A fake is always up, has nothing to open or close, and has the same traits all its life.
UNCHANGING = re.compile(
    r"(\w+_)?(health\w*|ping|alive|live(ness)?|ready|readiness|available|reachable|connected|up|ok"
    r"|name|version|kind|dialect|provider|backend|dimensions?|capabilities|enabled|configured)"
    r"|(is_)?(health|supports|can)_\w+|status|describe|check_connection|model(_id)?"
    r"|a?close|open|(dis)?connect|start|stop|shutdown|dispose|flush"
)
OF_THE_STATE = frozenset({"all", "count", "current", "first", "last", "latest", "list", "next"})


def ignores_its_input(project: Project, function: FunctionNode) -> bool:
    return _is_constant(function) and not _is_rightly_so(project, function)


def _is_rightly_so(project: Project, function: FunctionNode) -> bool:
    """Whether the real adapter's answer is as constant."""
    arguments, words = function.args, words_in(function.name)
    given = [a.arg for a in arguments.posonlyargs + arguments.args + arguments.kwonlyargs]
    if set(given) - {"self", "cls", "timeout"} or arguments.vararg or arguments.kwarg:
        return False
    if UNCHANGING.fullmatch("_".join(words)) and OF_THE_STATE.isdisjoint(words):
        return True
    real = [
        found
        for path, outline in project.outlines.items()
        if project.is_source(path)
        for found in outline.functions
        if found.name == function.name and found.owner and (found.constant or not found.empty)
    ]
    return bool(real) and all(found.constant for found in real)


def _is_constant(function: FunctionNode) -> bool:
    if any(last_name(decorator).endswith("property") for decorator in function.decorator_list):
        return False
    if isinstance(function.returns, ast.Constant) and function.returns.value is None:
        return False  # it has no result, as with a `close` that ends in `return None`
    nodes = [node for statement in function.body for node in ast.walk(statement)]
    parameters = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in parameters:
            return False
        # `Note(...)` and `list()` of constants are constants; `next_id()` may not be.
        called = last_name(node) if isinstance(node, ast.Call) else "A"
        if not called[:1].isupper() and called not in ("list", "dict", "set", "tuple", "datetime"):
            return False
    return any(isinstance(node, ast.Return) and node.value for node in nodes)
