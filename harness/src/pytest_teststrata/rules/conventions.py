"""Rules on how one file names and lays out things."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from ..analysis.project import Project
from ..analysis.source import FunctionNode, Source, last_name
from ..policy.tables import Layer
from ..report.findings import Finding
from .context import File
from .registry import also

SECTION = re.compile(
    r"\b(GIVEN|WHEN|THEN)\b|(?:^\W*|(?<=[vh]en)\s*(?:[/&+,]|and)\s*)(Given|When|Then)\b"
)
BY_NAME = frozenset({"getattr", "setattr", "delattr", "object"})  # the last as in patch.object
NOT_REALLY_PRIVATE = frozenset({"_asdict", "_replace", "_fields", "_make", "_field_defaults"})


def names(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    file = source.path.rpartition("/")[2]
    patterns = layer.file_names
    if patterns and source.path in project.collected and not _fits(file, patterns):
        yield Finding("file-name", source.path, 1, f"the name is not like {' or '.join(patterns)}")
    for _, function in source.functions if layer.test_names else ():
        pattern = layer.test_names or ""
        if project.is_test(source.path, function) and not re.fullmatch(pattern, function.name):
            message = f"{function.name} does not match {pattern}"
            yield Finding(
                "test-name", source.path, function.line, message, source.subject(function)
            )


def sections(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    lines = source.text.split("\n") if layer.given_when_then else []
    for node, function in source.functions if lines else ():
        if not project.is_test(source.path, function):
            continue
        notes = (ast.get_docstring(node) or "").split("\n")
        end, indented = node.end_lineno or 0, re.compile(r"\s" * node.col_offset + r"\s+#|\s*$")
        while end < len(lines) and indented.match(lines[end]):
            end += 1  # a section may be a last comment, with no code under it
        notes += [line.partition("#")[2] for line in lines[node.lineno - 1 : end]]
        found = " ".join(a or b for note in notes for a, b in SECTION.findall(note))
        if not re.search("GIVEN.*WHEN.*THEN", found.upper()):
            message = f"{function.name} needs the sections GIVEN, WHEN and THEN, in that order"
        elif re.search("WHEN.*THEN.*WHEN", found):
            message = f"{function.name} has a second WHEN, so it checks more than one behaviour"
        else:
            continue
        yield Finding(
            "given-when-then", source.path, node.lineno, message, source.subject(function)
        )


def private_access(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    if not layer.forbid_private:
        return
    own = {"self", "cls", "super", "type", "__class__", *(node.name for node in source.classes)}
    touched = [(n.attr, n.lineno, f) for n, f in source.private if last_name(n.value) not in own]
    for call, function in source.calls:
        if call.args[1:] and last_name(call) in BY_NAME and last_name(call.args[0]) not in own:
            given = call.args[1]
            if isinstance(given, ast.Constant) and isinstance(given.value, str):
                touched.append((given.value, call.lineno, function))
    for found in source.outline.imports:
        name = found.name.rpartition(".")[2]
        if name.startswith("_") and project.is_source(project.file_of(found.name, "") or ""):
            touched.append((name, found.line, source.top))
    for name, line, function in touched:
        if name.startswith("_") and not name.endswith("__") and name not in NOT_REALLY_PRIVATE:
            message, subject = f"touches the private {name}", source.subject(function, name)
            yield Finding("private-access", source.path, line, message, subject)


def shadowed_tests(project: Project, source: Source) -> Iterator[Finding]:
    if source.path not in project.collected:
        return
    for body in [source.tree.body, *(node.body for node in source.classes)]:
        first: dict[str, int] = {}
        for node in body:  # not those under `if`, which are alternatives
            if isinstance(node, FunctionNode | ast.ClassDef) and (
                node.name in project.test_names or node.name.startswith("Test")
            ):
                if node.name in first:
                    message = (
                        f"{node.name} replaces that of line {first[node.name]}, which never runs"
                    )
                    subject = f"{source.path}::{node.name}"
                    yield Finding("shadowed-test", source.path, node.lineno, message, subject)
                first[node.name] = node.lineno


def banned_words(project: Project, source: Source) -> Iterator[Finding]:
    banned, module = project.tables.layout.banned_words, source.outline.module
    if not banned or not project.is_source(source.path):
        return
    if any(part.startswith("_") for part in module.split(".")):
        return
    exports = source.path.endswith("__init__.py")
    for name, line in [(module.rpartition(".")[2], 1), *_public_names(source.tree.body, exports)]:
        for word in banned:
            if _words(word) in _words(name):
                message = f"the public name {name} has the banned word {word!r}"
                yield Finding("banned-word", source.path, line, message, f"{source.path} {name}")


def _public_names(body: list[ast.stmt], exports: bool) -> Iterator[tuple[str, int]]:
    for node in body:
        found: list[str] = []
        if isinstance(node, FunctionNode | ast.ClassDef):
            if node.name.startswith("_") and node.name != "__init__":
                continue
            found = [node.name]
            if isinstance(node, ast.ClassDef):
                yield from _public_names(node.body, False)
            else:
                found += [argument.arg for argument in node.args.args + node.args.kwonlyargs]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            found = [target.id for target in targets if isinstance(target, ast.Name)]
        elif isinstance(node, ast.ImportFrom) and exports:
            found = [alias.asname or alias.name for alias in node.names]
        elif isinstance(node, ast.If | ast.Try):
            yield from _public_names(node.body + node.orelse, exports)
        yield from ((name, node.lineno) for name in found if not name.startswith("_"))


def _words(name: str) -> str:
    """`_old_api_` for both OldAPI and old_api, so that only whole words match."""
    return f"_{'_'.join(re.findall(r'[A-Z]+(?![a-z])[0-9]*|[A-Z]?[a-z]+[0-9]*', name)).lower()}_"


def _fits(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


@also("file-name", scope="tests")  # WIRING
def _file_name_0(file: File) -> Iterator[Finding]:
    yield from (f for f in names(file.project, file, file.settings) if f.rule == "file-name")


@also("test-name", scope="tests")  # WIRING
def _test_name_0(file: File) -> Iterator[Finding]:
    yield from (f for f in names(file.project, file, file.settings) if f.rule == "test-name")


@also("given-when-then", scope="tests")  # WIRING
def _given_when_then_1(file: File) -> Iterator[Finding]:
    yield from (
        f for f in sections(file.project, file, file.settings) if f.rule == "given-when-then"
    )


@also("private-access", scope="tests")  # WIRING
def _private_access_2(file: File) -> Iterator[Finding]:
    yield from (
        f for f in private_access(file.project, file, file.settings) if f.rule == "private-access"
    )


@also("shadowed-test", scope="files")  # WIRING
def _shadowed_test_3(file: File) -> Iterator[Finding]:
    yield from (f for f in shadowed_tests(file.project, file) if f.rule == "shadowed-test")


@also("banned-word", scope="files")  # WIRING
def _banned_word_4(file: File) -> Iterator[Finding]:
    yield from (f for f in banned_words(file.project, file) if f.rule == "banned-word")
