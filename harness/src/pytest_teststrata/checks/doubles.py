"""Rules on what a test may build, mock or patch."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import lru_cache

from ..judging.findings import Finding
from ..policy.tables import Layer
from .project import Project, matches
from .source import Source

MOCK = re.compile(
    r"(unittest\.mock|mock|\w*mocker)\.(\w*Mock|patch(\.(object|multiple))?|create_autospec"
    r"|mock_open|spy|stub)|monkeypatch\.(set|del)attr|flexmock(\.flexmock)?"
)
FACTORY = re.compile(r"(create|build|make)_\w+|connect")


def construction(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    prefixes = layer.forbid_construction
    if not prefixes or source.path.endswith("conftest.py"):
        return
    classes = _classes_under(project, prefixes)
    for call, function in source.calls:
        if function.fixture and layer.fixtures_may_construct:
            continue
        name = source.resolve(call.func)
        parts = name.split(".")
        # By the class's name too, since a package may export it under a shorter path.
        if any((parts[0], part) in classes for part in parts[-2:]) or (
            matches(name, prefixes) and FACTORY.fullmatch(parts[-1])
        ):
            message, subject = f"constructs {name}", source.subject(function, name)
            yield Finding("forbidden-construction", source.path, call.lineno, message, subject)


def mocks(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    for call, function in source.calls if layer.forbid_mocks or layer.forbid_patching else ():
        name = source.resolve(call.func)
        if not MOCK.fullmatch(name):
            continue
        target = _target(source, call) if re.search(r"patch|spy", name) else ""
        parts = target.split(".")
        classes = _classes_under(project, layer.forbid_patching)
        if matches(target, layer.forbid_patching) or any((parts[0], p) in classes for p in parts):
            message, subject = f"patches the adapter {target}", source.subject(function, target)
            yield Finding("patched-adapter", source.path, call.lineno, message, subject)
        elif layer.forbid_mocks:
            statement = " ".join(source.text.split("\n")[call.lineno - 1 : call.end_lineno])
            if not any(_has_word(statement, word) for word in layer.mocks_allowed_for):
                message, subject = f"uses {name} in this layer", source.subject(function, name)
                yield Finding("no-mocks", source.path, call.lineno, message, subject)


def _has_word(text: str, word: str) -> bool:
    """`llm` begins a word in fake_llm and in AzureLLM, but not in fulfillment."""
    return bool(re.search(rf"(?:(?<![A-Za-z])|(?![a-z]))(?i:{re.escape(word)})", text))


def _target(source: Source, call: ast.Call) -> str:
    """The dotted name that a patch replaces, given as a string or as an object and a name."""
    given = [*call.args, *(k.value for k in call.keywords if k.arg in ("target", "attribute"))]
    if not given:
        return ""
    if isinstance(given[0], ast.Constant):
        return str(given[0].value)
    if isinstance(given[0], ast.Name) and given[0].id in source.constants:
        return source.constants[given[0].id]
    attribute = [str(node.value) for node in given[1:2] if isinstance(node, ast.Constant)]
    return ".".join([source.resolve(given[0]), *attribute])


@lru_cache(maxsize=32)
def _classes_under(project: Project, prefixes: tuple[str, ...]) -> frozenset[tuple[str, str]]:
    """The package and name of each class under the prefixes. The source has been read by now."""
    return frozenset(
        (outline.module.partition(".")[0], found.name)
        for outline in project.outlines.values()
        for found in outline.classes
        if matches(f"{outline.module}.{found.name}", prefixes)
        and not any(base.endswith(("Error", "Exception")) for base in found.bases)
    )
