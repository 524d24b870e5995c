"""The classes in the outlines of some files, and which of them inherit from which.

A name is taken for the one class that has it. Only to tell namesakes apart is a file parsed again.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from .names import Meaning, is_class
from .project import Project
from .source import Class


class Placed(NamedTuple):
    """A class, with the path of its file."""

    path: str
    definition: Class

    def is_among(self, meanings: Iterable[Meaning]) -> bool:
        places = ((m.path, getattr(m.node, "lineno", 0)) for m in meanings if is_class(m))
        return (self.path, self.definition.line) in places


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
        """The same for a name that has been put through the file's imports."""
        namesakes, names = self._by_name.get(name.rpartition(".")[2], []), self.project.names
        if len(namesakes) < 2:
            return namesakes
        meant = names.absolute(name, path) if "." in name else names.lookup(path, name)
        return [placed for placed in namesakes if placed.is_among(meant)] or namesakes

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
