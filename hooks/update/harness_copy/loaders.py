"""Removes from a conftest.py what started the copy, in each form that the template wrote."""

import ast
import posixpath
import re

from hooks.project import syntax
from hooks.update.line_merge import split

ABOVE, BELOW = ("# Loads teststrata.", "# fmt: off"), "# fmt: on"
# They begin the files that held nothing but a loader.
DOCSTRINGS = (
    '"""Loads the teststrata harness, which enforces the test policy."""',
    '"""Leads pytest to tests/conftest.py when an option\'s value is a path: '
    '`--check-ran reports/`."""',
)
HEADER = re.compile(r"# Delete these comments if you add code.*\n(#.*\n){1,9}?# ty: ignore\[.*\n")
FINDER = re.compile(r"(?m)^from [\w.]*_harness\.entry import find_conftests\n")


def without_loader(path: str, text: str, copy: str) -> str | None:
    """The text without its loader. None if nothing of the team's is left, so the file can go."""
    module = syntax.parse(text)
    if posixpath.basename(path) != "conftest.py" or not module:
        return text
    entry = posixpath.relpath(f"{copy}entry.py", posixpath.dirname(path) or ".")
    found = [part for node in module.body for part in _loading(node, entry, text)]
    if not found:
        return text
    lines = split(text)
    for node in reversed(found):
        _remove(lines, node)
    rest = FINDER.sub("", "".join(lines))
    docstring = next((each for each in DOCSTRINGS if each in rest), "")
    if not docstring:
        return rest
    rest = re.sub(rf"{re.escape(docstring)}\n*", "", rest)
    if "pytest" not in syntax.used(rest):
        rest = re.sub(r"(?m)^import pytest\n+", "", rest)
    if not HEADER.sub("", rest).strip():
        return None
    return re.sub(r"(?m)^((?:import|from) .*\n)\n{3,}", r"\1\n\n", rest).lstrip("\n")


def _loading(node: ast.stmt, entry: str, text: str) -> list[ast.stmt]:
    """The statement, or the part of it, that is the template's."""
    name, source = getattr(node, "name", ""), ast.unparse(node)
    if isinstance(node, ast.FunctionDef) and name == "pytest_addoption" and FINDER.search(text):
        calls = [line for line in node.body if ast.unparse(line) == "find_conftests(pluginmanager)"]
        return [node] if calls == node.body else calls
    alone = isinstance(node, ast.Expr) or name == "pytest_load_teststrata"
    return [node] if alone and "run_path" in source and repr(entry) in source else []


def _remove(lines: list[str], node: ast.stmt) -> None:
    """With its comments, and the blank lines above it."""
    first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])]) - 1
    last = node.end_lineno or node.lineno
    while first and lines[first - 1].strip() in ABOVE:
        first -= 1
    if "# fmt: off" in "".join(lines[first:last]) and lines[last:]:
        last += lines[last].strip() == BELOW
    while first and not lines[first - 1].strip():
        first -= 1
    del lines[first:last]
