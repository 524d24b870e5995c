"""Questions about one Python file, asked of its text."""

import ast
import builtins
import re
import textwrap
import warnings
from functools import cache

from pytest_teststrata.analysis.names import Code, Module, Names
from pytest_teststrata.analysis.syntax import last_name, strings_in

IMPORT_LINE = re.compile(r"(?m)^[ \t]*(?:from [\w.]+ import (?:\([^)]*\)|.*)|import [\w.].*)")
WITHIN_ONE_FILE = Names(lambda name, importer: None, lambda path: None)


@cache
def parse(text: str) -> ast.Module | None:
    """The syntax tree; None if the file is broken, or is for a newer Python than Copier's."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text.encode(errors="surrogateescape"))
    except (SyntaxError, ValueError, RecursionError):
        return None


@cache
def _readable_part(text: str) -> ast.Module:
    """The whole file or, if that can't be parsed, its import statements."""
    if tree := parse(text):
        return tree
    parts = filter(None, (parse(textwrap.dedent(line)) for line in IMPORT_LINE.findall(text)))
    return ast.Module([statement for part in parts for statement in part.body], [])


@cache
def module(text: str, path: str = "") -> Module:
    """The file's scopes. Only relative imports need its path."""
    return Module(path, module_of(path), _readable_part(text))


@cache
def nodes(text: str) -> tuple[ast.AST, ...]:
    return tuple(ast.walk(_readable_part(text)))


@cache
def strings(text: str) -> tuple[ast.Constant, ...]:
    """The string literals, without docstrings."""
    prose = {node.value for node in nodes(text) if isinstance(node, ast.Expr)}
    constants = (node for node in nodes(text) if isinstance(node, ast.Constant))
    return tuple(node for node in constants if isinstance(node.value, str) and node not in prose)


def words(text: str) -> set[str]:
    return {str(node.value) for node in strings(text)}


def module_of(path: str) -> str:
    return path.removeprefix("src/").removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def is_test(path: str) -> bool:
    return bool(re.search(r"(^|/)test_[^/]*\.py$|_test\.py$", path))


def is_fixture(node: ast.AST) -> bool:
    return "fixture" in map(last_name, getattr(node, "decorator_list", []))


def imported_names(node: ast.expr, path: str, text: str) -> list[str]:
    """The full names, such as `importlib.resources.files`, that imports give an expression."""
    meanings = WITHIN_ONE_FILE.resolve(Code(node, module(text, path)))
    return [meaning for meaning in meanings if isinstance(meaning, str)]


def top_level(text: str) -> set[str] | None:
    """The names that the file binds outside its functions and classes; None if it is broken."""
    return set(module(text).members()) if parse(text) else None


@cache
def used(text: str) -> frozenset[str]:
    """The names that code takes from the top level, also in a quoted annotation or `__all__`."""
    file, names = module(text), set()
    for node in nodes(text):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            if set(file.bindings(node)) <= set(file.members().get(node.id, ())):
                names.add(node.id)
        elif isinstance(node, ast.Assign) and last_name(node.targets[0]) == "__all__":
            names.update(strings_in(node.value))
        elif annotation := getattr(node, "annotation", None) or getattr(node, "returns", None):
            names.update(re.findall(r"\w+", " ".join(strings_in(annotation))))
    return frozenset(names)


def undefined(text: str) -> set[str]:
    return set(used(text)) - module(text).members().keys() - set(dir(builtins))
