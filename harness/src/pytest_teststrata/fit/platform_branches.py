"""Reads from a file which of its functions may exist, or do I/O, only on another machine."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..policy.files import InputError, read_source

MACHINE = re.compile(
    r"platform|os\.name|version_info|environ|getenv|which\(|(?i:(?<![a-z])"
    r"(windows|win(32)?|mac(os)?|osx|darwin|linux|posix|unix|pypy|ci)(?![a-z]))"
)
REACHES = re.compile(
    r"subprocess|Popen|check_(call|output)|os\.(system|popen|spawn|exec|fork|startfile)"
    r"|multiprocessing|ProcessPool|socket|sqlite|connect\(|urlopen"
)
WRITES = re.compile(r"write_(text|bytes)\(|open\([^()]*, '[wax]|mkdir|makedirs|touch\(|shutil\.")
TEMPORARY = re.compile(r"(?i)temp|tmp|isolated_filesystem")
Function = ast.FunctionDef | ast.AsyncFunctionDef


class Branches(NamedTuple):
    conditional: frozenset[str] = frozenset()  # tests under an `if`, as in "TestIt::test_one"
    differing: frozenset[str] = frozenset()  # bare names of functions


@cache
def branches_in(file: str) -> Branches:
    try:
        source = read_source(Path(file))
        tree = ast.parse(source)
    except (InputError, SyntaxError, ValueError, RecursionError):
        return Branches()
    does_io = REACHES.search(source) or WRITES.search(source.replace('"', "'"))
    differing = _differing(tree) if does_io and MACHINE.search(source) else ()
    return Branches(frozenset(_conditional(tree, "", False)), frozenset(differing))


def _conditional(node: ast.AST, owner: str, doubtful: bool) -> Iterator[str]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, Function):
            if doubtful and child.name.startswith("test"):
                yield owner + child.name
        elif isinstance(child, ast.ClassDef):
            if doubtful and "Test" in child.name + "".join(map(ast.unparse, child.bases)):
                yield owner + child.name
            else:
                yield from _conditional(child, f"{owner}{child.name}::", doubtful)
        elif not isinstance(child, ast.expr):
            yield from _conditional(child, owner, True)


def _differing(tree: ast.Module) -> set[str]:
    """The functions that ask about the machine and mention I/O, and their callers in the file."""
    functions = [node for node in ast.walk(tree) if isinstance(node, Function)]
    named = {f: {n.id for n in ast.walk(f) if isinstance(n, ast.Name)} for f in functions}

    def with_callers(names: set[str]) -> set[str]:
        while more := {f.name for f in functions if names & named[f]} - names:
            names |= more
        return names

    busy = with_callers({f.name for f in functions if _mentions_io(f)})
    return with_callers(
        {f.name for f in functions if f.name in busy and _branches_on_the_machine(f)}
    )


def _mentions_io(function: Function) -> bool:
    text = "\n".join(map(ast.unparse, [function.args, *function.body]))
    return bool(REACHES.search(text) or (WRITES.search(text) and not TEMPORARY.search(text)))


def _branches_on_the_machine(function: Function) -> bool:
    """Whether it branches on the machine. A mere skip does not count, since a run sees that."""
    return any(
        MACHINE.search(ast.unparse(node.test))
        and (node.orelse or not re.search(r"(?i)skip|xfail", ast.unparse(node.body[0])))
        for node in ast.walk(function)
        if isinstance(node, ast.If)
    )
