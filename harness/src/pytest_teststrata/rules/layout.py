"""Rules on the paths, folders and names that the policy's [layout] forbids."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from ..analysis.syntax import FunctionNode, words_in
from ..policy.files import within
from ..report.findings import Finding
from .context import Context, File
from .registry import rule


@rule(
    "forbidden-path",
    fix="delete it, or move it to where such files now live",
    scope="project",
    settings=["forbidden_paths"],
)
def forbidden_path(context: Context) -> Iterator[Finding]:
    """A file lies at one of the `forbidden_paths`, such as a place that tests have moved from.

    Given:
        # tests/policy.toml
        [layout]
        forbidden_paths = ["tests/unit/*e2e*"]

    Bad:
        # tests/unit/test_cart_e2e.py
        def test_total():
            assert sum([1, 2]) == 3

    Good:
        # tests/integration/test_cart_e2e.py
        def test_total():
            assert sum([1, 2]) == 3
    """
    forbidden = context.project.tables.layout.forbidden_paths
    for path in context.files:
        if within(path, forbidden):
            yield Finding("", path, 1, "the policy forbids a file here")


@rule(
    "forbidden-folder",
    fix="name the folder for the domain that it tests",
    scope="project",
    settings=["forbidden_folders"],
)
def forbidden_folder(context: Context) -> Iterator[Finding]:
    """A folder of tests has a name from `forbidden_folders`, with or without `test` beside it.

    Given:
        # tests/policy.toml
        [layout]
        forbidden_folders = ["regression"]

    Bad:
        # tests/unit/regression_tests/test_cart.py
        def test_total():
            assert sum([1, 2]) == 3

    Good:
        # tests/unit/billing/test_cart.py
        def test_total():
            assert sum([1, 2]) == 3
    """
    project, reported = context.project, set()
    for path in project.files:
        root = next((r for r in project.tables.project.tests if within(path, [r])), None)
        if not root or project.is_set_aside(path):
            continue
        folder = str(root)
        for name in path.split("/")[root.count("/") + 1 : -1]:
            folder += f"/{name}"
            word = re.sub(r"^tests?_|_tests?$", "", name.lower())
            if word in project.tables.layout.forbidden_folders and folder not in reported:
                reported.add(folder)
                message = f"the folder {folder} is named for a type of test"
                yield Finding("", path, 1, message, folder)


@rule("banned-word", fix="rename it, or make it private", scope="source", settings=["banned_words"])
def banned_word(file: File) -> Iterator[Finding]:
    """A public name or an error message of the source has one of the `banned_words`.

    Only whole words count: `legacy` is in `LegacyClient` and `use_legacy`, and not in `legacylike`.

    Given:
        # tests/policy.toml
        [layout]
        banned_words = ["legacy"]

    Bad:
        # src/shop/clients.py
        class LegacyClient: ...

    Good:
        # src/shop/clients.py
        class Client: ...
    """
    modules = file.outline.module.split(".")
    if any(part.startswith("_") for part in modules):
        return
    exports = file.path.endswith("__init__.py")
    for name, line in [(modules[-1], 1), *_public_names(file.tree.body, exports)]:
        for word in file.project.tables.layout.banned_words:
            if _spaced(word) in _spaced(name):
                message = f"the public name {name} has the banned word {word!r}"
                yield Finding("", file.path, line, message, f"{file.path} {name}")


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


def _spaced(name: str) -> str:
    """` old api ` for both OldAPI and old_api, so that only whole words match."""
    return f" {' '.join(words_in(name))} "
