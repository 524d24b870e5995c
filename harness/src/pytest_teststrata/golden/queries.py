"""Golden files that drive a test: it runs once for each, on the query that the file holds."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import pytest

from ..policy.files import InputError, nearest
from .fixture import MARKER
from .records import json_object_in

WRITTEN = ("format", "expected_order", "expected_nodes", "checksum")  # by `--update-golden`


class Query(NamedTuple):
    """The part of a file that a person writes."""

    query: str
    description: str
    category: str = ""


class Driving(NamedTuple):
    """The parameter of the `golden` fixture."""

    path: Path


def parametrize(metafunc: pytest.Metafunc, mark: pytest.Mark) -> None:
    folder, name = metafunc.definition.path.parent, metafunc.definition.name
    if "golden" not in metafunc.fixturenames:
        pytest.fail(f"{name} has the marker {MARKER}, so it must take `golden`", pytrace=False)
    files: set[Path] = set()
    patterns: tuple[Any, ...] = mark.args or (None,)
    for pattern in patterns:
        if not _is_a_pattern(pattern):
            wanted = 'patterns from the test\'s folder down, such as "queries/*.json"'
            pytest.fail(f"{name}: {MARKER} takes {wanted}, not {pattern!r}", pytrace=False)
        # pytest would skip a test without parameters.
        if not (found := [path for path in folder.glob(pattern) if path.is_file()]):
            pytest.fail(f"{name}: no file beside it matches {pattern!r}", pytrace=False)
        files.update(found)
    cases = [pytest.param(Driving(path), id=path.stem) for path in sorted(files)]
    metafunc.parametrize("golden", cases, indirect=True)


def _is_a_pattern(pattern: object) -> bool:
    if not (isinstance(pattern, str) and pattern.endswith(".json")):
        return False
    path = PureWindowsPath(pattern)  # which knows both separators
    return not path.anchor and all(p == "**" or not ("**" in p or p == "..") for p in path.parts)


def driving_file(item: pytest.Item) -> Path | None:
    given = item.callspec.params.get("golden") if hasattr(item, "callspec") else None
    return given.path if isinstance(given, Driving) else None


def query_in(path: Path) -> Query:
    """Ignores the checksum. Raises InputError if rewriting the file would lose some of it."""
    return _query(path, json_object_in(path))


def is_unanswered(path: Path) -> bool:
    """Whether it is a query as a person writes it, which has no results yet."""
    try:
        content = json_object_in(path)
        _query(path, content)
    except InputError:
        return False
    return content.keys().isdisjoint({"expected_nodes", "checksum"})


def _query(path: Path, content: dict[str, object]) -> Query:
    for key in content:
        if key not in (*Query._fields, *WRITTEN):
            raise InputError(path, f"has the unknown key {key!r}; {nearest(key, Query._fields)}")
    texts = []
    for key in Query._fields:
        text = content.get(key, Query._field_defaults.get(key))
        if not isinstance(text, str):
            raise InputError(path, f'needs "{key}", as text in quotes')
        texts.append(text)
    return Query(*texts)


def patterns_in(source: str) -> Iterator[list[str]]:
    """The patterns that each use of the marker in a module's text spells out."""
    for arguments in re.findall(rf"\b{MARKER}\(([^)]*)", source):
        yield list(filter(_is_a_pattern, re.findall(r"[\"']([^\"']+)[\"']", arguments)))
