"""Follows the functions of a layer into the helpers and fixtures that lie in other files."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .project import Project
from .source import Function, Source


class Place(NamedTuple):
    path: str
    function: Function


@lru_cache(maxsize=1)
def support_files(project: Project) -> list[Source]:
    """The tests' files that hold no test."""
    paths = (p for p in project.outlines if project.is_test_side(p) and p not in project.collected)
    return list(filter(None, map(project.read, paths)))


def functions_of(project: Project, layer: str) -> Iterator[Place]:
    for path, outline in project.outlines.items():
        if project.is_test_side(path) and project.policy.layer_of(path) == layer:
            yield from (Place(path, function) for function in outline.functions)


def reached(project: Project, start: Place, through_fixtures: bool = False) -> Iterator[Place]:
    """What a function calls, and what that calls while it is among the tests' files."""
    seen, waiting = {start}, [start]
    while waiting:
        place = waiting.pop()
        fixtures = _fixtures(project, place, start.path) if through_fixtures else ()
        for found in [*_called(project, place), *fixtures]:
            if found not in seen:
                seen.add(found)
                yield found
                if project.is_test_side(found.path):
                    waiting.append(found)


def _called(project: Project, place: Place) -> Iterator[Place]:
    path, function = place
    aliases = project.outlines[path].aliases
    on_objects = {attribute for _, attribute in function.uses}
    for name in sorted(function.called - on_objects):
        if name in aliases:
            yield from _imported(project, aliases[name], path)
        elif name not in function.parameters:
            yield from _named(project, path, name)
    for owner, name in sorted(function.uses):
        if owner in aliases:
            yield from _imported(project, f"{aliases[owner]}.{name}", path)


def _imported(project: Project, dotted: str, into: str, steps: int = 3) -> Iterator[Place]:
    """A package may hand on what it has imported itself."""
    path, name = project.file_of(dotted, posixpath.dirname(into)), dotted.rpartition(".")[2]
    if path and path in project.outlines:
        yield from _named(project, path, name)
        if steps and (further := project.outlines[path].aliases.get(name)):
            yield from _imported(project, further, path, steps - 1)


def _named(project: Project, path: str, name: str) -> Iterator[Place]:
    """A function of the top level, or a class's `__init__`."""
    for function in project.outlines[path].functions:
        if (function.owner, function.name) in (("", name), (f"{name}::", "__init__")):
            yield Place(path, function)


def _fixtures(project: Project, place: Place, user: str) -> Iterator[Place]:
    """Of several with one name, the nearest to the file `user`."""
    known = _fixtures_by_name(project)
    if place.function.fixture or project.is_test(*place):
        for name in sorted(place.function.names.intersection(known)):
            if name in place.function.parameters or {"usefixtures", "getfixturevalue"} & set(
                place.function.called
            ):
                ranked = [(_nearness(project, p.path, user), p) for p in known[name] if p != place]
                best = max((rank for rank, _ in ranked), default=0)
                yield from (found for rank, found in ranked if rank == best > 0)


def _nearness(project: Project, path: str, user: str) -> int:
    """0 if the fixtures of that file are out of the user's sight."""
    folder, name = posixpath.split(path)
    if path == user:
        return len(user) + 2
    if name == "conftest.py":
        return len(folder) + 2 if user.startswith(f"{folder}/".lstrip("/")) else 0
    return 0 if path in project.collected else 1


@lru_cache(maxsize=1)
def _fixtures_by_name(project: Project) -> dict[str, list[Place]]:
    found: dict[str, list[Place]] = {}
    for path, outline in project.outlines.items():
        for function in outline.functions:
            if function.fixture:
                found.setdefault(function.fixture, []).append(Place(path, function))
    return found
