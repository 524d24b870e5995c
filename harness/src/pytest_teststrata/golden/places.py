"""Names the golden files of a test. Users have stored files under these names: none may change.

For `test_total[eur]` in test_bills.py, `golden.check` keeps total-eur.json beside the module.
`golden.match` keeps total-eur.json, or total-eur@NAME.json, in test_bills.golden/, and
gives text the suffix .txt.
"""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import NamedTuple

import pytest

from ..report.judge import name_of
from .queries import driving_file
from .records import FOLDER, in_match_folder

REPEAT = "__pytest_repeat_step_number"
TEST_PREFIX = re.compile(r"(^|(?<=::))test_")
# Windows keeps the first for its devices, and pytest takes test*.txt for a doctest.
RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)|test|$")
LONGEST_TEST_NAME = 80  # in a file's name


class Place(NamedTuple):
    """Where one call of `golden.check` or `golden.match` keeps its result."""

    json: Path
    is_match: bool = False
    name: str | None = None  # that of a match

    @property
    def paths(self) -> list[Path]:
        """The file is one of these."""
        return [self.json, self.json.with_suffix(".txt")] if self.is_match else [self.json]


def of_check(item: pytest.Item) -> Place:
    if driving := driving_file(item):
        return Place(driving)
    path = item.path.with_name(f"{_check_stem(own_name(item))}.json")
    # A file that was named after the node id, as a plugin had changed it, stays the test's.
    by_id = path.with_name(f"{_check_stem(item.nodeid.partition('::')[2])}.json")
    return Place(by_id if by_id != path and by_id.exists() and not path.exists() else path)


def of_match(item: pytest.Item, name: str | None = None) -> Place:
    test, bracket, case = own_name(item).partition("[")
    stem = _match_stem(test)
    if bracket:
        stem += f"-{_match_part(case.removesuffix(']'))}"
    if name is not None:
        stem += f"@{_match_part(name)}"
    return Place(item.path.with_suffix(FOLDER) / f"{stem}.json", True, name)


def own_name(item: pytest.Item) -> str:
    """The test's name in its file. Every repetition by pytest-repeat has the same."""
    name, callspec = name_of(item), getattr(item, "callspec", None)
    if callspec is None or REPEAT not in callspec.params:
        return name
    step = callspec.params[REPEAT] + 1
    return re.sub(rf"\[{step}-\d+\]$|-{step}-\d+(?=\]$)", "", name)


def modules_of(path: Path) -> list[Path]:
    """The modules whose tests could have a file in this folder."""
    if in_match_folder(path):
        return [module for module in [path.parent.with_suffix(".py")] if module.exists()]
    return sorted(path.parent.glob("*.py"))


def is_of_a_case(path: Path, item: pytest.Item) -> bool:
    """Whether the file is named as the test's would be with other parameters, or with none."""
    test = name_of(item).partition("[")[0]
    start = f"{_match_stem(test)}-" if in_match_folder(path) else _safe(f"{_plain(test)}-")
    return f"{path.stem.partition('@')[0]}-".lower().startswith(start.lower())


def may_be_named_after(path: Path, name: str) -> bool:
    """Whether the name of a function or a class may be part of the file's."""
    is_cut_short = len(path.stem) >= LONGEST_TEST_NAME
    return is_cut_short or _bare(name) in map(_bare, re.split(r"[-.+@]", path.stem))


def _bare(name: str) -> str:
    return re.sub(r"^(_|test)+", "", _safe(name).lower())


def _check_stem(name: str) -> str:
    plain = _plain(name)
    if _safe(plain) == plain:
        return plain
    # Two ids that differ only in what was replaced must stay apart.
    return f"{_safe(plain)}-{_digest(TEST_PREFIX.sub('', name))}"


def _plain(name: str) -> str:
    return re.sub(r"::|\[", "-", TEST_PREFIX.sub("", name)).removesuffix("]")


def _safe(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text)[:100]


def _match_stem(test: str) -> str:
    plain = ".".join(re.sub(r"^(test_|Test)(?=.)", "", part) for part in test.split("::"))
    safe = re.sub(r"[^A-Za-z0-9_.]+", "_", plain)[:LONGEST_TEST_NAME]
    safe = f"_{safe}" if RESERVED.match(safe) else safe
    return safe if safe == plain else f"{safe}+{_digest(plain)}"


def _match_part(text: str) -> str:
    """Texts that differ only in what was replaced or cut, or in their case, must stay apart."""
    safe = _safe(text)[:40]
    return safe if safe and safe.lower() == text else f"{safe}+{_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:8]
