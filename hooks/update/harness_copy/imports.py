"""Rewrites the imports of the copy's public names, and the calls of its `load`."""

import ast
import posixpath
import re
import sys
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from hooks.project import syntax
from hooks.update.line_merge import split

PACKAGE = "pytest_teststrata"
PUBLIC = {"golden": {"Golden"}, "entry": {"scratch_postgres"}}
# Today's words for the line of tests/conftest.py that a project without fixtures has edited.
HINTS = ('as in load("tests.fixtures.fakes")', 'such as "tests.fixtures.fakes"')
REMARK = re.compile(r" +#.*")
Import = ast.Import | ast.ImportFrom


class Entry(NamedTuple):
    """One import of a block."""

    order: tuple[int, bool, str]
    apart: bool  # whether a blank line stood above it
    text: str


def from_the_package(path: str, text: str, copy: str) -> str:
    """The text with its imports from the package. One of a name that the package lacks stays."""
    for node in _imports(text):
        rewritten = _rewritten(node, text, path, copy)
        if rewritten != text and syntax.parse(rewritten):
            return from_the_package(path, rewritten, copy)
    return text


def of_the_copy(path: str, text: str, copy: str) -> Iterator[tuple[int, str]]:
    """The line of each import from the copy, and the dotted name within it that is imported."""
    for node in _imports(text):
        for alias in node.names:
            if (name := _within(node, alias, path, copy)) is not None:
                yield node.lineno, name


def _imports(text: str) -> list[Import]:
    module = syntax.parse(text)
    return [node for node in ast.walk(module) if isinstance(node, Import)] if module else []


def _within(node: Import, alias: ast.alias, path: str, copy: str) -> str | None:
    """What an import takes from the copy, such as `golden.Golden`; None if it takes nothing."""
    name = ".".join(filter(None, [getattr(node, "module", ""), alias.name]))
    if level := getattr(node, "level", 0):
        folder = posixpath.normpath(posixpath.join(path, *[".."] * level))
        name = f"{folder.replace('/', '.')}.{name}".lstrip(".")
    parts = copy.strip("/").split("/")
    spellings = [".".join(parts[start:]) for start in range(1 if level else len(parts))]
    for spelling in [*spellings, "teststrata_harness"]:
        if f"{name}.".startswith(f"{spelling}."):
            return name[len(spelling) + 1 :]
    return None


def _rewritten(node: Import, text: str, path: str, copy: str) -> str:
    wanted, before = [], text
    for alias in node.names:
        module, _, name = (_within(node, alias, path, copy) or "").partition(".")
        bound = alias.asname or alias.name
        if module not in PUBLIC:
            return before
        if name in PUBLIC[module]:
            wanted.append(f"from {PACKAGE} import {ast.unparse(alias)}")
        elif (module, name) == ("entry", "load"):
            text = _with_lists(text, bound)
            if bound in syntax.used(text):
                return before
        elif name:
            return before
        else:  # the module itself
            text = _with_lists(text, f"{bound}.load")
            if not (uses := _attributes(text, bound)) <= PUBLIC[module]:
                return before
            text = re.sub(rf"(?<![\w.]){re.escape(bound)}(?=\.({'|'.join(uses)})\b)", PACKAGE, text)
            wanted += [f"import {PACKAGE}"] * bool(uses)
    if (replaced := _replaced(text, node.lineno, wanted)) is None:
        return before
    return replaced


def _attributes(text: str, owner: str) -> set[str]:
    nodes = ast.walk(syntax.parse(text) or ast.Pass())
    return {n.attr for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) == owner}


def _with_lists(text: str, function: str) -> str:
    """Each call of the function becomes a list of its arguments. No line moves."""
    lines = [line.encode(errors="surrogateescape") for line in split(text)]
    nodes = ast.walk(syntax.parse(text) or ast.Pass())
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == function]
    for call in sorted(calls, key=lambda call: -call.col_offset):
        first, last, end = call.lineno - 1, (call.end_lineno or 1) - 1, call.end_col_offset or 1
        lines[last] = lines[last][: end - 1] + b"]" + lines[last][end:]
        head, rest = lines[first][: call.col_offset], lines[first][call.col_offset :]
        lines[first] = head + b"[" + rest.partition(b"(")[2]
    text = b"".join(lines).decode(errors="surrogateescape")
    if calls:  # mypy wants a type for an empty list
        text = re.sub(r"(?m)^pytest_plugins(?= = \[\](?! *\+))", "pytest_plugins: list[str]", text)
    return text.replace(*HINTS) if calls else text


def _replaced(text: str, line: int, wanted: list[str]) -> str | None:
    """With those imports, in isort's order, for the one in that line. None if it shares a line."""
    lines, block = split(text.removesuffix("\n") + "\n"), _block(text, line)
    if not block or any(_shares_a_line(lines, node) for node in block):
        return None
    start = end = block[0].lineno - 1
    indent, remark = lines[start][: block[0].col_offset], "".join(REMARK.findall(lines[line - 1]))
    entries, comments, apart = [], "", False
    for node in block:
        own, end = "".join(lines[end : node.end_lineno]), node.end_lineno or end
        apart |= own.startswith("\n")
        if node.lineno == line:
            comments = "".join(row for row in split(own) if row.lstrip().startswith("#"))
        elif wanted and getattr(node, "module", "") == PACKAGE and "#" not in own:
            wanted = [*wanted, *(f"from {PACKAGE} import {ast.unparse(a)}" for a in node.names)]
        else:
            entries.append(Entry(_order(node), apart, own.lstrip("\n")))
            apart = False
    for statement in _joined(wanted):
        order = _order(ast.parse(statement).body[0])
        place = next((n for n, entry in enumerate(entries) if entry.order > order), len(entries))
        entries.insert(place, Entry(order, False, f"{comments}{indent}{statement}{remark}\n"))
        comments = ""
    imports = comments + "".join(entry.text for entry in entries[:1])
    for previous, entry in pairwise(entries):
        imports += "\n" * (entry.apart or entry.order[0] != previous.order[0]) + entry.text
    above, below = "".join(lines[:start]), "".join(lines[end:])
    if imports:
        return above + imports + below
    return above.rstrip("\n") + "\n" + below if above.strip() else below.lstrip("\n")


def _block(text: str, line: int) -> list[Import]:
    """The imports that stand together with the one in that line."""
    for parent in ast.walk(syntax.parse(text) or ast.Pass()):
        for body in (value for _, value in ast.iter_fields(parent) if isinstance(value, list)):
            for importing, group in groupby(body, lambda node: isinstance(node, Import)):
                block = list(group)
                if importing and any(node.lineno == line for node in block):
                    return block
    return []


def _shares_a_line(lines: list[str], node: Import) -> bool:
    after = lines[(node.end_lineno or 1) - 1][node.end_col_offset :]
    return bool(
        lines[node.lineno - 1][: node.col_offset].strip() or after.partition("#")[0].strip()
    )


def _joined(statements: list[str]) -> list[str]:
    """isort puts the names of one module on one line, unless they are renamed."""
    prefix = f"from {PACKAGE} import "
    plain = {each for each in statements if each.startswith(prefix) and " as " not in each}
    names = ", ".join(sorted(each.removeprefix(prefix) for each in plain))
    return [prefix + names] * bool(names) + sorted(set(statements) - plain)


def _order(node: ast.AST) -> tuple[int, bool, str]:
    """The section, then `import` before `from`, then the module."""
    module = node.names[0].name if isinstance(node, ast.Import) else getattr(node, "module", "")
    top = (module or "").partition(".")[0]
    places = [Path(root, top + suffix) for root in (".", "src") for suffix in ("", ".py")]
    if getattr(node, "level", 0):
        section = 4
    elif top in sys.stdlib_module_names:
        section = int(top != "__future__")
    else:
        section = 3 if any(map(Path.exists, places)) else 2
    return section, isinstance(node, ast.ImportFrom), (module or "").lower()
