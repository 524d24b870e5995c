"""Tells a test that is gone from one that this machine merely did not get."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from pathlib import Path

import pytest

from ..policy.files import InputError, read_source

SPELLING = ("pytest.param", "param", "range", "dict", "list", "tuple", "sorted", "str", "repr")


def source_of(path: Path) -> str | None:
    try:
        return read_source(path)
    except InputError:
        return None


def still_named(path: Path, name: str) -> bool:
    """Whether a file has the word, as it does for a test under `if sys.platform == ...`."""
    text = source_of(path)
    return path.exists() if text is None else bool(re.search(rf"\b{re.escape(name)}\b", text))


def has_fixed_cases(item: pytest.Item, settled: Iterable[str] = ()) -> bool:
    """Whether a test's parameters are all spelled out above it, and so the same everywhere."""
    if not hasattr(item, "callspec"):
        return True
    try:
        tree = ast.parse(source_of(item.path) or "")
    except SyntaxError:
        return False
    owners = {node.name.partition("[")[0] for node in item.listchain()}
    definitions = [node for node in ast.walk(tree) if getattr(node, "name", None) in owners]
    calls = [
        call
        for node in definitions
        for call in getattr(node, "decorator_list", ())
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith("parametrize")
    ]
    given = [part for call in calls for part in [*call.args, *call.keywords]]
    if not all(is_spelled_out(part, tree) for part in given):
        return False
    names = {word for call in calls for word in re.findall(r"\w+", ast.unparse(call))}
    return names.union(settled).issuperset(item.callspec.params)


def has_fixed_params(fixture: pytest.FixtureDef[object]) -> bool:
    """The same of a fixture's `params`."""
    code = getattr(fixture.func, "__code__", None)
    if not (code and fixture.params):
        return False
    try:
        tree = ast.parse(source_of(Path(code.co_filename)) or "")
    except SyntaxError:
        return False
    given = [
        keyword
        for node in ast.walk(tree)
        if getattr(node, "name", None) == code.co_name
        for decorator in getattr(node, "decorator_list", ())
        for keyword in getattr(decorator, "keywords", ())
        if keyword.arg in ("params", "ids")
    ]
    return bool(given) and all(is_spelled_out(part, tree) for part in given)


def is_spelled_out(node: ast.AST, tree: ast.Module, depth: int = 0) -> bool:
    if isinstance(node, ast.keyword) and node.arg == "marks":
        return True
    if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in SPELLING:
        return True
    if isinstance(node, ast.Name):
        value = _constant(node.id, tree)
        return value is not None and depth < 10 and is_spelled_out(value, tree, depth + 1)
    return all(is_spelled_out(child, tree, depth) for child in ast.iter_child_nodes(node))


def _constant(name: str, tree: ast.Module) -> ast.expr | None:
    """The value of a name that the top level sets once, and that nothing can change."""
    stores = 0
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id == name:
            stores += not isinstance(node.ctx, ast.Load)
        elif isinstance(node, ast.Attribute | ast.Subscript) and ast.unparse(node.value) == name:
            return None
    for node in tree.body if stores == 1 else ():
        if isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if ast.unparse(target) == name:
                return node.value
    return None
