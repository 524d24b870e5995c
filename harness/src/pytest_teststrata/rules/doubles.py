"""Rules on what a test may build, mock or patch."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import lru_cache

from ..analysis.helpers import functions_of, reached, support_files
from ..analysis.project import Project, fits, has_wildcard, wildcard
from ..analysis.source import Function, Source
from ..policy.tables import Layer
from ..report.findings import Finding
from .context import Context, File
from .registry import also

MOCK = re.compile(
    r"(unittest\.mock|mock|\w*mocker)\.(\w*Mock|patch(\.(object|multiple))?|create_autospec"
    r"|mock_open|spy|stub)|monkeypatch\.(set|del)attr|flexmock(\.flexmock)?"
)
FACTORY = re.compile(r"(create|build|make)_\w+|connect")
CLASS = re.compile(r"[A-Z]\w*(?<!Error)(?<!Exception)")
RENAMING = re.compile(r"(?m)^ *(\w+) = (\w+)([\w.]*) *(?:#.*)?$")


def construction(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    prefixes = layer.forbid_construction
    if not prefixes or source.path.endswith("conftest.py"):
        return
    for call, function, name in _constructions(project, source, prefixes):
        if function.fixture and layer.fixtures_may_construct:
            continue
        message, subject = f"constructs {name}", source.subject(function, name)
        yield Finding("forbidden-construction", source.path, call.lineno, message, subject)


def construction_elsewhere(project: Project) -> Iterator[Finding]:
    """By a helper in a file that may construct, or by a factory of the source."""
    for name, layer in project.tables.layers.items():
        builders = _builders(project, layer.forbid_construction)
        for start in functions_of(project, name) if builders else ():
            path, function = start
            if path.endswith("conftest.py") or (function.fixture and layer.fixtures_may_construct):
                continue
            for helper_path, helper in reached(project, start):
                built = builders.get((helper_path, helper.line))
                if built and helper_path != path:
                    message = f"constructs {built}, through {helper.name} of {helper_path}"
                    subject = f"{path}::{function.owner}{function.name} {built}"
                    yield Finding("forbidden-construction", path, function.line, message, subject)
                    break


def _builders(project: Project, prefixes: tuple[str, ...]) -> dict[tuple[str, int], str]:
    """What each such function builds, by its file and line."""
    if not prefixes:
        return {}
    classes = {name for _, name in _classes_under(project, prefixes)}
    found = {
        (path, function.line): built
        for path, outline in project.outlines.items()
        if project.is_source(path)
        for function in outline.functions
        for built in sorted(classes & function.called)
        if not function.owner
        if built == function.result or (not function.result and FACTORY.fullmatch(function.name))
        if not (FACTORY.fullmatch(function.name) and fits(outline.module, prefixes))
    }
    for source in support_files(project):
        layer = project.tables.layers.get(project.policy.layer_of(source.path) or "")
        is_held = layer and set(prefixes) <= set(layer.forbid_construction)
        if source.path.endswith("conftest.py") or not is_held:  # else it has its own finding
            for _, function, name in _constructions(project, source, prefixes):
                found[source.path, function.line] = name
    return found


def _constructions(
    project: Project, source: Source, prefixes: tuple[str, ...]
) -> Iterator[tuple[ast.Call, Function, str]]:
    """Each call that builds what the prefixes name, with its function and the name of that."""
    other_names = _other_names(source)
    for call, function in source.calls:
        name = source.resolve(call.func)
        if tuple(name.split(".")[-2:]) in _plain_methods(project):
            continue
        if _builds(project, name, prefixes):
            yield call, function, name
        else:
            is_partial = name == "functools.partial" and call.args
            for meant in (
                [source.resolve(call.args[0])] if is_partial else other_names.get(name, ())
            ):
                if _builds(project, meant, prefixes):
                    yield call, function, meant


@lru_cache(maxsize=1)
def _plain_methods(project: Project) -> set[tuple[str, ...]]:
    """The class and name of each method of the source that is no other way to construct."""
    building: dict[tuple[str, ...], bool] = {}
    for path, outline in project.outlines.items():
        for method in outline.functions if project.is_source(path) else ():
            if owner := method.owner.removesuffix("::").rpartition("::")[2]:
                signs = {method.result, *method.called}
                signs.update(() if method.result else (on for on, _ in method.uses))
                builds = bool(signs & {owner, "cls", "Self"} or FACTORY.fullmatch(method.name))
                building[owner, method.name] = builds or building.get((owner, method.name), False)
    return {key for key, builds in building.items() if not builds}


def _other_names(source: Source) -> dict[str, tuple[str, ...]]:
    """The bases of each class of the file, and the class behind each `Name = Class`."""
    found = {each.name: each.parents for each in source.outline.classes}
    for name, start, rest in RENAMING.findall(source.text):
        found[name] = (source.aliases.get(start, start) + rest,)
    return found


@lru_cache(maxsize=4096)
def _builds(project: Project, name: str, patterns: tuple[str, ...]) -> bool:
    """As a class or factory under an entry, as the very thing it names, or as a library's class."""
    parts, classes = name.split("."), _classes_under(project, patterns)
    # By the class's name too, since a package may export it under a shorter path.
    if any((parts[0], part) in classes for part in parts[-2:]):
        return True
    if not fits(name, patterns):
        return False
    if FACTORY.fullmatch(parts[-1]):
        return True
    if any(wildcard(p).fullmatch(name) for p in patterns if not has_wildcard(p.split(".")[-1])):
        return True
    shipped = project.is_source(project.file_of(name.partition(".")[0], "") or "")
    return not shipped and bool(CLASS.fullmatch(name.rpartition(".")[2]))


def _patches(project: Project, target: str, prefixes: tuple[str, ...]) -> bool:
    parts, classes = target.split("."), _classes_under(project, prefixes)
    return bool(target and fits(target, prefixes)) or any((parts[0], p) in classes for p in parts)


def mocks(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    for call, function in source.calls if layer.forbid_mocks or layer.forbid_patching else ():
        name = source.resolve(call.func)
        if not MOCK.fullmatch(name):
            continue
        target = _target(source, call) if re.search(r"patch|spy", name) else ""
        if _patches(project, target, layer.forbid_patching):
            message, subject = f"patches the adapter {target}", source.subject(function, target)
            yield Finding("patched-adapter", source.path, call.lineno, message, subject)
        elif layer.forbid_mocks:
            statement = " ".join(source.text.split("\n")[call.lineno - 1 : call.end_lineno])
            if not any(has_word(statement, word) for word in layer.mocks_allowed_for):
                message, subject = f"uses {name} in this layer", source.subject(function, name)
                yield Finding("no-mocks", source.path, call.lineno, message, subject)


def has_word(text: str, word: str) -> bool:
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


@lru_cache(maxsize=64)
def _classes_under(project: Project, prefixes: tuple[str, ...]) -> frozenset[tuple[str, str]]:
    """The package and name of each class under the prefixes. The source has been read by now."""
    return frozenset(
        (outline.module.partition(".")[0], found.name)
        for outline in project.outlines.values()
        for found in outline.classes
        if fits(f"{outline.module}.{found.name}", prefixes)
        and not any(base.endswith(("Error", "Exception")) for base in found.bases)
    )


@also("forbidden-construction", scope="tests")  # WIRING
def _forbidden_construction_0(file: File) -> Iterator[Finding]:
    yield from (
        f
        for f in construction(file.project, file, file.settings)
        if f.rule == "forbidden-construction"
    )


@also("no-mocks", scope="tests")  # WIRING
def _no_mocks_1(file: File) -> Iterator[Finding]:
    yield from (f for f in mocks(file.project, file, file.settings) if f.rule == "no-mocks")


@also("patched-adapter", scope="tests")  # WIRING
def _patched_adapter_1(file: File) -> Iterator[Finding]:
    yield from (f for f in mocks(file.project, file, file.settings) if f.rule == "patched-adapter")


@also("forbidden-construction", scope="project")  # WIRING
def _forbidden_construction_2(context: Context) -> Iterator[Finding]:
    yield from (
        f for f in construction_elsewhere(context.project) if f.rule == "forbidden-construction"
    )
