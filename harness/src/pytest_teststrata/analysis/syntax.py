"""Small questions about a syntax tree, which several readers ask."""

from __future__ import annotations

import ast
import re
import warnings

FunctionNode = ast.FunctionDef | ast.AsyncFunctionDef


def last_name(node: ast.AST) -> str:
    """`c` for `a.b.c`, `a.b.c(...)` and `a.b.c[...]`."""
    if type(node) is ast.Attribute:  # asked of every call, so the commonest come first
        return node.attr
    if type(node) is ast.Name:
        return node.id
    while isinstance(node, ast.Call | ast.Subscript):
        node = node.func if isinstance(node, ast.Call) else node.value
    return last_name(node) if isinstance(node, ast.Attribute | ast.Name) else ""


def first_name(node: ast.AST) -> str:
    """`a` for `a.b.c`, `a(...).b` and `a[...].b`."""
    while isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else ""


def names_in(*nodes: ast.AST) -> set[str]:
    """Every variable and attribute that is mentioned."""
    parts = (part for node in nodes for part in ast.walk(node))
    return {last_name(part) for part in parts if isinstance(part, ast.Name | ast.Attribute)}


def arguments_of(call: ast.Call, function: FunctionNode) -> dict[str, ast.expr]:
    """What a call gives each parameter of the function or method that it calls."""
    taken = [*function.args.posonlyargs, *function.args.args]
    names = [parameter.arg for parameter in taken if parameter.arg not in ("self", "cls")]
    by_keyword = {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg}
    return dict(zip(names, call.args, strict=False)) | by_keyword


def is_literal(node: ast.AST) -> bool:
    if isinstance(node, ast.List | ast.Tuple | ast.Set):
        return all(map(is_literal, node.elts))
    if isinstance(node, ast.Dict):
        return all(map(is_literal, node.values))
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def does_nothing(node: ast.stmt) -> bool:
    """`pass`, `...`, a docstring, or the return of a constant."""
    if type(node) is ast.Expr or type(node) is ast.Return:
        return node.value is None or type(node.value) is ast.Constant
    return type(node) is ast.Pass


def words_in(name: str) -> list[str]:
    """`llm` and `client`, for both LLMClient and llm_client."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])[0-9]*|[A-Z]?[a-z]+[0-9]*", name)]


def parsed(text: str) -> ast.Module:
    """Empty if this Python can't parse it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):
        return ast.Module([], [])


def importable(files: list[str]) -> dict[str, list[str]]:
    """Each name by which a file may be imported: from any folder that is not itself a package."""
    found: dict[str, list[str]] = {}
    present = set(files)
    for path in (path for path in files if path.endswith(".py")):
        parts = path.removesuffix(".py").removesuffix("/__init__").split("/")
        for start in range(len(parts)):
            if not start or "/".join([*parts[:start], "__init__.py"]) not in present:
                found.setdefault(".".join(parts[start:]), []).append(path)
    return found


def strings_in(*nodes: ast.AST) -> list[str]:
    inner = (each for node in nodes for each in ast.walk(node))
    return [n.value for n in inner if isinstance(n, ast.Constant) and isinstance(n.value, str)]
