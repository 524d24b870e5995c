"""Which golden file is whose, and which are surely nobody's."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

import pytest

from ..policy.files import InputError, read_text, within
from ..report.judge import name_of
from ..run.absent_tests import has_fixed_cases, text_of
from ..run.markers import MarkedTests
from ..run.run_scope import RunScope
from .queries import driving_file, is_unanswered, may_be_driving

PREFIX = re.compile(r"(^|(?<=::))test_")
REPEAT = "__pytest_repeat_step_number"


def checksum(content: Mapping[str, Any]) -> str:
    """A digest of the meaning alone, so that re-indenting a file is no edit."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def read(path: Path) -> dict[str, Any]:
    """A golden file's content, without its checksum; InputError if it was edited."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is not valid JSON: {error}", getattr(error, "lineno", 1)) from None
    if not isinstance(content, dict) or content.pop("checksum", None) != checksum(content):
        raise InputError(path, "was edited by hand: its checksum does not match")
    return content


def file_of(item: pytest.Item) -> Path:
    """Beside the test and named after it: `test_by_title[short]` has by_title-short.json."""
    if driving := driving_file(item):
        return driving
    path = item.path.with_name(f"{_stem(own_name(item))}.json")
    # A file that was named after the node id, as a plugin had changed it, stays the test's.
    by_id = path.with_name(f"{_stem(item.nodeid.partition('::')[2])}.json")
    return by_id if by_id != path and by_id.exists() and not path.exists() else path


def own_name(item: pytest.Item) -> str:
    """Every repetition by pytest-repeat is the same test."""
    name, callspec = name_of(item), getattr(item, "callspec", None)
    if callspec is None or REPEAT not in callspec.params:
        return name
    step = callspec.params[REPEAT] + 1
    return re.sub(rf"\[{step}-\d+\]$|-{step}-\d+(?=\]$)", "", name)


def _stem(name: str) -> str:
    plain = _plain(name)
    if _safe(plain) == plain:
        return plain
    # Two ids that differ only in what was replaced must stay apart.
    return f"{_safe(plain)}-{hashlib.sha256(PREFIX.sub('', name).encode()).hexdigest()[:8]}"


def _plain(name: str) -> str:
    return re.sub(r"::|\[", "-", PREFIX.sub("", name)).removesuffix("]")


def _safe(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text)[:100]


def users_of_files(marks: MarkedTests) -> dict[str, list[pytest.Item]]:
    """By the path in lower case, because macOS and Windows take such names for one file."""
    users: dict[str, dict[object, pytest.Item]] = {}
    for item in marks.tests:
        if "golden" in getattr(item, "fixturenames", ()):
            path = marks.policy.relative(file_of(item)).lower()
            users.setdefault(path, {}).setdefault((item.path, own_name(item)), item)
    return {path: list(items.values()) for path, items in users.items()}


def unused_files(
    extent: RunScope, folder: str, users: Container[str]
) -> tuple[list[str], list[str]]:
    """Those that no test can use, and those whose test might have that case on another machine."""
    policy = extent.policy
    files = sorted((policy.root / folder).rglob("*.json"))
    spare = [path for path in files if policy.relative(path).lower() not in users]
    # Where files drive tests, a new one that lies in the wrong place would never run.
    drives = bool(spare) and any(map(driving_file, extent.marks.tests))
    spare = [path for path in spare if _is_golden(path) or (drives and is_unanswered(path))]
    # A module that was not collected in full may be the user of any file beside it.
    unknown = (
        [*extent.marks.unread, *extent.named_as_tests(folder) - extent.seen()] if spare else []
    )
    beside = {path.rpartition("/")[0] for path in unknown if path.endswith(".py")}
    unused, doubtful = [], []
    for path in spare:
        shown = policy.relative(path)
        if shown.rpartition("/")[0] in beside or within(shown, unknown):
            continue
        if may_be_driving(extent, path, unknown):
            doubtful.append(shown)
            continue
        here = [item for item in extent.marks.tests if _is_beside(item, path)]
        if named := [item for item in here if file_of(item).name.lower() == path.name.lower()]:
            if not asks_by_name(extent, named[0]):
                unused.append(shown)
        elif any(_may_have_the_case(item, path) for item in here) or _has_absent_test(path, here):
            doubtful.append(shown)
        else:
            unused.append(shown)
    return unused, doubtful


def _is_golden(path: Path) -> bool:
    try:
        text = read_text(path)
    except InputError:
        return False
    # Else it is the tests' own data, or a file of `golden.match`.
    return '"expected_nodes"' in text and '"golden.match":' not in text


def _is_beside(item: pytest.Item, path: Path) -> bool:
    return item.path.parent.name == path.parent.name and item.path.parent.samefile(path.parent)


def asks_by_name(extent: RunScope, item: pytest.Item) -> bool:
    """Whether a test may get the fixture in a way that the collection does not show."""
    if "request" not in getattr(item, "fixturenames", ()) and not hasattr(item, "callspec"):
        return False
    policy = extent.policy
    return any(
        re.search(r"[\"']golden[\"']", text_of(path) or "")
        for root in policy.tables.project.tests
        for path in (policy.root / root).rglob("*.py")
    )


def _may_have_the_case(item: pytest.Item, path: Path) -> bool:
    start = _plain(name_of(item).partition("[")[0]) + "-"
    return f"{path.stem}-".startswith(_safe(start)) and not has_fixed_cases(item)


def _has_absent_test(path: Path, here: list[pytest.Item]) -> bool:
    """Whether a file beside it defines its test, or that test's class, but did not give it."""
    given = {
        (item.path.name, part)
        for item in here
        for part in name_of(item).partition("[")[0].split("::")
    }
    parts = set(path.stem.split("-"))
    return any(
        (file, name) not in given and _safe(_plain(name)) in parts
        for file, name in _defined_in(path.parent)
    )


def _defined_in(folder: Path) -> Iterator[tuple[str, str]]:
    for file in folder.glob("*.py"):
        for name in re.findall(r"\b(?:def (?=test)|class (?=Test))(\w+)", text_of(file) or ""):
            yield file.name, name
