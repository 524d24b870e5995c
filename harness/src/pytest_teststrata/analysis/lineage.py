"""Which of the project's classes a name stands for, and which of them inherit from which."""

from __future__ import annotations

import posixpath
from collections.abc import Iterable
from typing import NamedTuple

from .project import Project
from .source import Class


class Placed(NamedTuple):
    path: str
    definition: Class


class Lineage:
    def __init__(self, project: Project, paths: Iterable[str]) -> None:
        self.project = project
        self.classes = [Placed(p, c) for p in paths for c in project.outlines[p].classes]
        self._by_name: dict[str, list[Placed]] = {}
        self._ancestors: dict[Placed, list[Placed]] = {}
        for placed in self.classes:
            self._by_name.setdefault(placed.definition.name, []).append(placed)

    def named(self, name: str, path: str) -> list[Placed]:
        """What a file means by a name; several classes, where that can't be told."""
        outline = self.project.outlines.get(path)
        return self.dotted(outline.aliases.get(name, name) if outline else name, path)

    def dotted(self, name: str, path: str) -> list[Placed]:
        found = self._by_name.get(name.rpartition(".")[2], [])
        if len(found) < 2:
            return found
        file = self.project.file_of(name, posixpath.dirname(path)) if "." in name else path
        # A package may export it from one of its modules.
        folder = (file or "?").removesuffix("__init__.py")
        return [placed for placed in found if placed.path.startswith(folder)] or found

    def parents(self, child: Placed) -> list[Placed]:
        names = child.definition.parents
        return [
            found for name in names for found in self.dotted(name, child.path) if found != child
        ]

    def ancestors(self, child: Placed) -> list[Placed]:
        if child not in self._ancestors:
            found = [child]
            for placed in found:  # it grows; by names alone, inheritance may seem to be circular
                found += [parent for parent in self.parents(placed) if parent not in found]
            self._ancestors[child] = found[1:]
        return self._ancestors[child]

    def members(self, child: Placed) -> set[str]:
        family = [placed.definition for placed in [child, *self.ancestors(child)]]
        return {name for found in family for name in found.members | found.attributes}
