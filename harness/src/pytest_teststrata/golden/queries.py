"""Golden files that drive a test: it runs once for each, on the query that the file holds."""

from __future__ import annotations

import json
import re
from collections.abc import Container
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import pytest

from ..policy.files import InputError, nearest, read_text
from ..run.absent_tests import text_of
from ..run.run_scope import RunScope

MARKER = "golden_files"
WRITTEN = ("format", "expected_order", "expected_nodes", "checksum")  # by `--update-golden`


class Query(NamedTuple):
    """The part of a file that a person writes."""

    query: str
    description: str
    category: str = ""


class Driving(NamedTuple):
    """The parameter of the `golden` fixture."""

    path: Path


def parametrize(metafunc: pytest.Metafunc) -> None:
    mark = metafunc.definition.get_closest_marker(MARKER)
    if not mark:
        return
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
    """Whatever the checksum says. InputError if rewriting the file would lose some of it."""
    return _query(path, _content(path))


def is_unanswered(path: Path) -> bool:
    """Whether it is a query as a person writes it, which has no results yet."""
    try:
        content = _content(path)
        _query(path, content)
    except InputError:
        return False
    return content.keys().isdisjoint({"expected_nodes", "checksum"})


def _content(path: Path) -> dict[str, object]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is not valid JSON: {error}", getattr(error, "lineno", 1)) from None
    if not isinstance(content, dict):
        raise InputError(path, 'must be an object with "query" and "description"')
    return content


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


def may_be_driving(extent: RunScope, path: Path, unknown: Container[str]) -> bool:
    """Whether a module that did not give the test here may give it on another machine."""
    policy = extent.policy
    for folder in (parent for parent in path.parents if parent.is_relative_to(policy.root)):
        for module in folder.glob("*.py"):
            for arguments in re.findall(rf"\b{MARKER}\(([^)]*)", text_of(module) or ""):
                patterns = filter(_is_a_pattern, re.findall(r"[\"']([^\"']+)[\"']", arguments))
                if policy.relative(module) in unknown or any(
                    path in folder.glob(p) for p in patterns
                ):
                    return True
    return False
