"""Tells from pyproject.toml which modules are there only with an extra."""

from __future__ import annotations

import re
import sys
from functools import cache, cached_property
from typing import NamedTuple

from .distributions import (
    Distributions,
    Wanted,
    canonical,
    of_poetry,
    read_toml,
    required_by,
    table,
)
from .project import Project

# Such an extra holds the developers' tools, as a dependency group does.
OF_TOOLS = re.compile(r"dev|devel|develop|development|tests?|testing|lint|linting|typing|docs?")


class Origin(NamedTuple):
    """An optional module, and the extras of which each installs it."""

    module: str
    extras: tuple[str, ...]

    def __str__(self) -> str:
        return f"comes only with the extra {' or '.join(map(repr, self.extras))}"


class Extras:
    """`origin(name)` gives the extras that provide a module. It reads files on first use."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.origin = cache(self._find_origin)

    def _find_origin(self, name: str) -> Origin | None:
        """None for what every installation has, and for what is not known."""
        parts = name.split(".")
        if parts[0] in sys.stdlib_module_names or self.project.file_of(name, ""):
            return None
        for module in (".".join(parts[:depth]) for depth in range(len(parts), 0, -1)):
            if (extras := self._modules.get(module.lower())) is not None:
                return Origin(module, extras) if extras else None
        return None

    @cached_property
    def _modules(self) -> dict[str, tuple[str, ...]]:
        """Each known module with the extras that give it, or with none if it needs none."""
        root = self.project.policy.root
        name, plain, tools, extras = _declared(read_toml(root / "pyproject.toml"))
        own = {Wanted(name, canonical(extra)): listed for extra, listed in extras.items()}
        known = Distributions(root, {**own, Wanted(name): plain})
        for extra in list(extras):
            if OF_TOOLS.fullmatch(extra.lower()) or Wanted("pytest") in extras[extra]:
                tools += [each for each in extras.pop(extra) if each.name != name]
        if not extras:
            return {}
        # A library that an extra names stays optional though the developers always install it.
        named = {each.name for listed in extras.values() for each in listed}
        tools = [each for each in tools if each.name not in {name, *named}]
        always = {name, *known.closure(plain)}
        always |= set(known.closure([Wanted("pytest"), *tools])) - named
        found: dict[str, tuple[str, ...]] = {}
        for extra, listed in extras.items():
            for distribution in set(known.closure(listed)) - always:
                for module in known.modules(distribution):
                    found[module] = tuple(dict.fromkeys([*found.get(module, ()), extra]))
        return found | {module: () for each in always for module in known.modules(each)}


def _declared(data: object) -> tuple[str, list[Wanted], list[Wanted], dict[str, list[Wanted]]]:
    """The project's name, its plain dependencies, those of its developers, and its extras."""
    project, poetry = table(data, "project"), table(data, "tool", "poetry")
    name = canonical(str(project.get("name") or poetry.get("name") or ""))
    plain = required_by(project.get("dependencies"))
    extras = {e: required_by(v) for e, v in table(project, "optional-dependencies").items()}
    if not {"dependencies", "optional-dependencies"} & project.keys():  # else it only refines them
        plain += of_poetry(table(poetry, "dependencies"), optional=False)
    optional = list(of_poetry(table(poetry, "dependencies"), optional=True))
    for extra, listed in table(poetry, "extras").items():
        names = {each.name for each in required_by(listed)}
        extras.setdefault(extra, [each for each in optional if each.name in names])
    groups = [
        *table(data, "dependency-groups").values(),
        *table(data, "tool", "pdm", "dev-dependencies").values(),
        table(data, "tool", "uv").get("dev-dependencies"),
    ]
    tools = [each for group in groups for each in required_by(group)]
    for group in table(poetry, "group").values():
        tools += of_poetry(table(group, "dependencies"), optional=False)
    tools += of_poetry(table(poetry, "dev-dependencies"), optional=False)
    return name, plain, tools, extras
