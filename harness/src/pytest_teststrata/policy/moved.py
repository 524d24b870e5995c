"""Reads a policy in a copy that holds only one folder of its project, under another name.

An image may have backend/ as /app. The policy's `backend/tests` is then `tests`, from /app.
"""

from __future__ import annotations

import types
from collections import Counter
from pathlib import Path
from typing import Any, Union, get_args, get_origin

from .files import InputError, within
from .schema import RelPath
from .tables import Project, Tables


class AmbiguousCopy(InputError):
    """The copy could be any of several folders of its project."""


def copied_folder(policy: Path, project: Project) -> tuple[str, Path] | None:
    """The copied folder's path in the project, and where it is now. None if all is in place."""
    root, steps = policy.parent / project.root, project.root.split("/")
    if not project.adopted or set(steps) != {".."}:
        return None
    if any((root / path).exists() for path in project.tests):
        return None
    found: Counter[tuple[str, Path]] = Counter()
    for depth, top in zip(range(len(steps) - 1, 0, -1), policy.parents[1:], strict=False):
        for path in (*project.tests, *project.source):
            parts = path.split("/")
            folder = "/".join(parts[:depth])
            has_tests = any(within(tests, [folder]) for tests in project.tests)
            if has_tests and parts[depth - 1 :] and top.joinpath(*parts[depth:]).exists():
                found[folder, top.resolve()] += 1
    best = [copy for copy, count in found.items() if count == max(found.values())]
    if best[1:]:
        raise AmbiguousCopy(policy, f"this copy may be {best[0][0]} or {best[1][0]} of its project")
    return best[0] if best else None


def rebased(value: Any, folder: str, kind: Any = Tables) -> Any:
    """The tables, with each path counted from that folder."""
    origin, args = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        return value and rebased(value, folder, args[0])
    if origin is tuple:
        return tuple(rebased(item, folder, args[0]) for item in value)
    if origin is dict:
        return {rebased(k, folder, args[0]): rebased(v, folder, args[1]) for k, v in value.items()}
    if hasattr(kind, "_fields"):
        hints = kind.__annotations__
        return kind(*(rebased(getattr(value, key), folder, hints[key]) for key in kind._fields))
    if kind is not RelPath or value.startswith("*"):
        return value
    if within(folder, [value]):
        return "."
    return value.removeprefix(f"{folder}/") if within(value, [folder]) else f"../{value}"
