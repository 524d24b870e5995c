"""Every port has a fake that behaves, and a contract test holds it to the real adapter."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from ..judging.findings import Finding
from ..policy.files import within
from .project import Project
from .source import Class, FunctionNode, Source, last_name


class Placed(NamedTuple):
    path: str
    definition: Class


class Pairing(NamedTuple):
    """A test that runs both with and without a real adapter."""

    path: str
    name: str
    given: frozenset[str]  # its fixtures, and the names of the classes among its parameters


def fakes_by_port(project: Project) -> dict[Placed, list[Placed]]:
    table = project.tables.ports
    if not table:
        return {}
    classes = [Placed(p, c) for p, outline in project.outlines.items() for c in outline.classes]
    ports = [
        port
        for port in classes
        if within(port.path, table.paths)
        and {"Protocol", "ABC", "ABCMeta"} & set(port.definition.bases)
        and port.definition.members
        and not port.definition.name.startswith("_")
    ]
    fakes = [c for c in classes if _holds_fakes(project, c.path)]
    port_names = {port.definition.name for port in ports}
    by_name = {fake.definition.name: fake.definition for fake in fakes}

    def implements(fake: Class, port: Class) -> bool:
        if port_names.intersection(fake.bases):
            return port.name in fake.bases
        family = [fake, *(by_name[base] for base in fake.bases if base in by_name)]
        members = {name for c in family for name in c.members | c.attributes}
        # Two ports may have the same methods; then the fake's name says which it is for.
        named = {name for name in port_names if name.removesuffix("Port") in fake.name}
        return port.members <= members and (port.name in named or not named)

    return {p: [f for f in fakes if implements(f.definition, p.definition)] for p in ports}


def ports_without_fakes(project: Project) -> Iterator[Finding]:
    for (path, port), fakes in fakes_by_port(project).items():
        if not fakes:
            message = f"no fake implements the port {port.name} ({', '.join(sorted(port.members))})"
            yield Finding("port-without-fake", path, port.line, message, f"{path}::{port.name}")


def unproven_fakes(
    project: Project, pairings: Iterable[Pairing], unread: Iterable[str]
) -> Iterator[Finding]:
    reached = [_reach(project, pairing) for pairing in pairings]
    for path in unread:  # skipped for want of an optional package: its tests are unknown
        if path in project.outlines:
            names = {name for f in project.outlines[path].functions for name in f.names}
            reached.append(_reach(project, Pairing(path, "", frozenset(names))) | names)
    for (_, port), fakes in fakes_by_port(project).items():
        for path, fake in fakes:
            if not any(fake.name in names and port.members & names for names in reached):
                message = f"no contract test runs {fake.name} beside a real adapter of {port.name}"
                yield Finding("unproven-fake", path, fake.line, message, f"{path}::{fake.name}")


def _reach(project: Project, pairing: Pairing) -> set[str]:
    """The names that a test mentions, itself or through its fixtures and helpers."""
    outline = project.outlines.get(pairing.path)
    functions = outline.functions if outline else []
    found: set[str] = set()
    waiting = [pairing.name, *pairing.given]
    while waiting:
        if (name := waiting.pop()) in found:
            continue
        found.add(name)
        local = [f for f in functions if (f.fixture or f.name) == name]
        # A fixture may be built on the one that it overrides.
        shadows = local and not any(name in f.names and f.fixture for f in local)
        for function in local if shadows else local + project.helpers.get(name, []):
            if function in local or not function.owner or function.fixture:
                waiting += function.names
    return found


def fake_files(project: Project, source: Source) -> Iterator[Finding]:
    table, file = project.tables.ports, source.path.rpartition("/")[2]
    if not table or not _holds_fakes(project, source.path):
        return
    patterns = table.fake_names
    if patterns and source.classes and not any(fnmatchcase(file, p) for p in patterns):
        yield Finding("file-name", source.path, 1, f"the name is not like {' or '.join(patterns)}")
    for node, function in source.functions:
        if function.owner and not node.name.startswith("_") and _is_constant(node):
            message = f"{node.name} ignores its arguments and state, and returns a constant"
            yield Finding(
                "constant-fake", source.path, node.lineno, message, source.subject(function)
            )


def _holds_fakes(project: Project, path: str) -> bool:
    table = project.tables.ports
    helper = path not in project.collected and not path.endswith("conftest.py")
    return bool(table and helper and within(path, [table.fakes]))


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
