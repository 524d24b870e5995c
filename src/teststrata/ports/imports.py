"""Gives a file just the imports that its code needs."""

import ast
import sys
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple


class Import(NamedTuple):
    module: str
    name: str = ""  # none for `import module`
    for_types: bool = False  # it may be there only for the type checker


class Scope:
    """What each name in the code that we write stands for."""

    def __init__(self) -> None:
        self.imports: dict[str, Import] = {}
        self.postponed = False  # whether an annotation may fail if Python evaluates it

    def add(self, wanted: Import, local: str = "") -> str:
        """The name by which to call it. Two modules may each have an `Item`."""
        local = local or wanted.name or wanted.module
        for part in reversed(wanted.module.split(".")):
            if self.imports.get(local, wanted)[:2] == wanted[:2]:
                break
            local = (
                part.title().replace("_", "") + local if local[0].isupper() else f"{part}_{local}"
            )
        if local not in self.imports or self.imports[local].for_types:
            self.imports[local] = wanted
        return local

    def file(self, body: str, module: str, package: str) -> str:
        """The text of `module`, in a project whose code is in `package`."""
        tree = ast.parse(body)
        used, evaluated = set(_names(tree, annotations=True)), set(_names(tree, annotations=False))
        needed = {local: found for local, found in self.imports.items() if local in used}
        late = {n: found for n, found in needed.items() if found.for_types and n not in evaluated}
        early = {n: found for n, found in needed.items() if n not in late}
        blocks = ["from __future__ import annotations"] if late or self.postponed else []
        if late:
            early["TYPE_CHECKING"] = Import("typing", "TYPE_CHECKING")
        blocks += _sections(early, module, package)
        if late:
            lines = "\n\n".join(_sections(late, module, package)).split("\n")
            blocks.append("\n".join(["if TYPE_CHECKING:", *(f"    {x}".rstrip() for x in lines)]))
        return "\n\n".join(blocks) + ("\n\n\n" if blocks else "") + body


def import_name(target: str, module: str) -> str:
    """How `module` names `target`: relative within a package of the source, as the example does."""
    there, here = target.split("."), module.split(".")[:-1]
    shared = 0
    while shared < min(len(here), len(there)) and here[shared] == there[shared]:
        shared += 1
    return "." * (len(here) - shared + 1) + ".".join(there[shared:]) if shared else target


def _sections(imports: dict[str, Import], module: str, package: str) -> list[str]:
    """The blocks of import statements, roughly in isort's order. Ruff sorts them afterwards."""
    relative = module.partition(".")[0] == package
    rows: dict[tuple[int, bool, str], list[str]] = {}
    for local, found in imports.items():
        top = found.module.partition(".")[0]
        section = {package: 2, module.partition(".")[0]: 3}.get(top, 1)
        source = import_name(found.module, module) if relative and found.name else found.module
        key = (0 if top in sys.stdlib_module_names else section, bool(found.name), source)
        own = found.name or found.module
        rows.setdefault(key, []).append(own if own == local else f"{own} as {local}")
    return [
        "\n".join(
            f"from {source} import {', '.join(sorted(names))}"
            if named
            else "\n".join(f"import {name}" for name in names)
            for (_, named, source), names in section
        )
        for _, section in groupby(sorted(rows.items()), key=lambda row: row[0][0])
    ]


def _names(node: ast.AST, annotations: bool) -> Iterator[str]:
    """The names in some code. `a.b.C` gives `a.b` and `a` too, as either may be the import."""
    if isinstance(node, ast.Name | ast.Attribute):
        yield ast.unparse(node)
    for field, value in ast.iter_fields(node):
        if annotations or field not in ("annotation", "returns"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _names(child, annotations)
