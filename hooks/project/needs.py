"""What one file needs from the rest of the project, read without running it."""

import ast
import posixpath
import re
from collections.abc import Iterator
from functools import cache
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

from pytest_teststrata.analysis.names import FUNCTIONS, absolute, bound_by
from pytest_teststrata.analysis.syntax import first_name, last_name

from . import syntax
from .syntax import is_fixture, nodes, words

DOTTED = re.compile(r"[A-Za-z_]\w*(\.\w+)+(:[\w.]+)?|\w+:\w+")
METHODS = ("get", "post", "put", "patch", "delete")


class Need(NamedTuple):
    """Something that a file takes from another."""

    # An "import" must resolve. A "mention" is a dotted name or string, which may mean nothing.
    kind: Literal["import", "mention", "member", "fixture", "state", "route"]
    owner: str  # a module, a class in lower case, or an HTTP method
    name: str = ""

    @property
    def phrase(self) -> str:
        return "imports it" if self.kind == "import" else "uses it"


@cache
def imports_in(path: str, text: str) -> dict[Need, int]:
    """What a file imports, each with the number of a line that does."""
    if path.endswith(".toml"):  # the policy's `prepare`, and entry points
        calls = re.finditer(r"""(?m)^[^#\n]*=\s*["']([\w.]+):(\w+)["']""", text)
        return {Need("import", *m.groups()): text.count("\n", 0, m.start()) + 1 for m in calls}
    return dict(_imports(path, text)) if path.endswith(".py") else {}


@cache
def needs_in(path: str, text: str) -> frozenset[Need]:
    """All that a file may need. Only its imports are certain."""
    needs = frozenset(imports_in(path, text))
    if not path.endswith(".py"):
        return needs
    return needs.union(_mentions(path, text), _members(text), _fixtures(text), _web(path, text))


def _imports(path: str, text: str) -> Iterator[tuple[Need, int]]:
    attempts = (node for node in nodes(text) if isinstance(node, ast.Try) and node.handlers)
    optional = {node for attempt in attempts for line in attempt.body for node in ast.walk(line)}
    for node in nodes(text):
        kind: Literal["import", "mention"] = "mention" if node in optional else "import"
        if isinstance(node, ast.Import):
            yield from ((Need(kind, alias.name), node.lineno) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for module, name in map(syntax.module(text, path).imported_by, node.names):
                yield Need(kind, module), node.lineno
                yield Need(kind, module, name.strip("*")), node.lineno
        elif isinstance(node, ast.Call) and last_name(node) in ("import_module", "__import__"):
            package = syntax.module_of(posixpath.dirname(path))
            for name in _literals(node)[:1]:
                yield Need(kind, absolute(name, package)), node.lineno


def _mentions(path: str, text: str) -> Iterator[Need]:
    """Each step of a dotted name, in a string or after an imported name."""
    dotted = {word.replace(":", ".") for word in words(text) if DOTTED.fullmatch(word)}
    if "-m" in words(text):
        dotted |= {f"{word}.__main__" for word in words(text)}
    imported = {bound_by(node) for node in nodes(text) if isinstance(node, ast.alias)}
    for node in nodes(text):
        if isinstance(node, ast.Attribute) and first_name(node) in imported:
            dotted.update(syntax.imported_names(node, path, text))
    for parts in (name.split(".") for name in dotted):
        yield from (Need("mention", ".".join(parts[:n]), parts[n]) for n in range(1, len(parts)))


def _members(text: str) -> Iterator[Need]:
    """The attributes in use. An object's annotation, origin or name hints at its class."""
    origins: dict[str, set[str]] = {}
    for node in nodes(text):
        for target, origin in _class_hints(node):
            origins.setdefault(target, set()).add(origin)
    selves = {
        inner: {node.name, *map(last_name, node.bases)}
        for node in nodes(text)
        if isinstance(node, ast.ClassDef)
        for inner in ast.walk(node)
    }
    for node in nodes(text):
        uses: list[tuple[ast.AST, str]] = []
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load):
            uses = [(node.value, node.attr)]
        elif isinstance(node, ast.Call):
            # As in replace(settings, a=1), getattr(container, "a") and settings.required("a").
            subjects = [node.func, *node.args[:1], getattr(node.func, "value", node.func)]
            names = [*_literals(node), *(k.arg for k in node.keywords if k.arg)]
            uses = [(subject, name) for subject in subjects for name in names]
        for subject, name in uses:
            hint = last_name(subject)
            if isinstance(subject, ast.Call) and hint == "getfixturevalue":
                hint = "".join(_literals(subject))
            hints = selves.get(node, set()) if hint == "self" else {hint, *origins.get(hint, ())}
            for owner in hints | {hint.rpartition("_")[2]}:
                yield Need("member", owner.lower(), name)


def _class_hints(node: ast.AST) -> Iterator[tuple[str, str]]:
    """A name that the node binds, with each word that may be the name of its class."""
    if isinstance(node, (ast.arg, ast.AnnAssign)) and node.annotation:
        target = node.arg if isinstance(node, ast.arg) else last_name(node.target)
        yield from ((target, word) for word in re.findall(r"\w+", ast.unparse(node.annotation)))
    elif isinstance(node, FUNCTIONS) and node.returns:
        yield from ((node.name, word) for word in re.findall(r"\w+", ast.unparse(node.returns)))
    elif isinstance(node, ast.Assign):
        asked = _literals(node.value) if last_name(node.value) == "getfixturevalue" else []
        yield last_name(node.targets[0]), "".join(asked) or last_name(node.value)
    elif isinstance(node, ast.withitem) and node.optional_vars:
        yield last_name(node.optional_vars), last_name(node.context_expr)


def _fixtures(text: str) -> Iterator[Need]:
    for node in nodes(text):
        if isinstance(node, ast.Call) and last_name(node) in ("usefixtures", "getfixturevalue"):
            yield from (Need("fixture", "", name) for name in _literals(node))
        elif isinstance(node, FUNCTIONS) and (node.name[:4] == "test" or is_fixture(node)):
            given = set()
            for call in node.decorator_list:
                if isinstance(call, ast.Call) and last_name(call) in ("parametrize", "given"):
                    given |= {keyword.arg for keyword in call.keywords}
                    given.update(*(re.findall(r"\w+", ast.unparse(a)) for a in call.args[:1]))
            asked = {a.arg for a in [*node.args.args, *node.args.kwonlyargs]} - given
            yield from (Need("fixture", "", name) for name in asked)


def _web(path: str, text: str) -> Iterator[Need]:
    """What the container puts on `app.state`, and the routes that a test calls."""
    for node in nodes(text):
        if isinstance(node, ast.Attribute) and last_name(node.value) == "state":
            if isinstance(node.ctx, ast.Load):
                yield Need("state", "", node.attr)
        elif path.startswith("tests/") and (route := route_of(node)):
            yield route


def route_of(node: ast.AST) -> Need | None:
    """`get` and `/notes`, for both `client.get("/notes/1")` and `@app.get("/notes/{id}")`."""
    if isinstance(node, ast.Call) and last_name(node) in METHODS and node.args:
        start = re.match(r"""f?['"](/\w+)""", ast.unparse(node.args[0]))
        return Need("route", last_name(node), start[1]) if start else None
    return None


def golden_file_of(test: str, text: str, path: str) -> bool:
    """Whether `golden.check` or `golden.match` keeps that file for a test of this module."""
    file, module = PurePosixPath(path), PurePosixPath(test)
    if module.with_suffix(".golden") in file.parents:
        return True
    names = {node.name[5:] for node in nodes(text) if isinstance(node, FUNCTIONS)}
    beside = file.suffix == ".json" and file.parent == module.parent
    return beside and not names.isdisjoint(file.stem.split("-")[:2])


def _literals(node: ast.AST) -> list[str]:
    values = [getattr(argument, "value", None) for argument in getattr(node, "args", [])]
    return [value for value in values if isinstance(value, str)]


@cache
def fixtures_in(text: str) -> set[str]:
    """The fixtures that a file defines, and the names that it imports, which may be fixtures."""
    defined = {bound_by(node) for node in nodes(text) if is_fixture(node)}
    top_level = (node for found in syntax.module(text).members().values() for node in found)
    return defined | {bound_by(node) for node in top_level if isinstance(node, ast.alias)}
