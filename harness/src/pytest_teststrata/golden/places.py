"""Where the files of `golden.match` lie, and which of them are surely nobody's.

Those of test_bills.py are in test_bills.golden/. There `test_total[eur]` has total-eur.json, and
its match named "summary" has total-eur@summary.json, or .txt.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

import pytest

from ..run.absent_tests import has_fixed_cases, text_of
from ..run.run_scope import RunScope
from .calls import Reader
from .files import asks_by_name, own_name
from .records import SUFFIXES, is_record

FOLDER = ".golden"
# Windows keeps the first for its devices, and pytest takes test*.txt for a doctest.
TAKEN = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)|test|$")


def folder_of(item: pytest.Item) -> Path:
    return item.path.with_suffix(FOLDER)


def stem_of(item: pytest.Item) -> str:
    test, bracket, case = own_name(item).partition("[")
    return _head(test) + (f"-{_part(case.removesuffix(']'))}" if bracket else "")


def paths_of(item: pytest.Item, name: str | None) -> dict[str, Path]:
    """By suffix. A match has one of them."""
    stem = stem_of(item) + ("" if name is None else f"@{_part(name)}")
    return {suffix: folder_of(item) / f"{stem}{suffix}" for suffix in SUFFIXES}


def _head(test: str) -> str:
    head = ".".join(re.sub(r"^(test_|Test)(?=.)", "", part) for part in test.split("::"))
    safe = re.sub(r"[^A-Za-z0-9_.]+", "_", head)[:80]
    safe = f"_{safe}" if TAKEN.match(safe) else safe
    return safe if safe == head else f"{safe}+{_digest(head)}"


def _part(text: str) -> str:
    """Texts that differ only in what was replaced or cut, or in their case, must stay apart."""
    safe = re.sub(r"[^A-Za-z0-9_.-]+", "_", text)[:40]
    return safe if safe and safe.lower() == text else f"{safe}+{_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:8]


def records_in(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob(f"**/*{FOLDER}/*")) if is_record(path)]


class Places:
    """Sorts the files that exist by the tests that were collected."""

    def __init__(self, extent: RunScope, folder: str, reader: Reader) -> None:
        self.extent, self.reader = extent, reader
        relative = self._relative = extent.policy.relative
        self.files: dict[str, list[Path]] = {}  # by `key`
        for path in records_in(extent.policy.root / folder):
            key = f"{relative(path.parent)}/{path.stem.partition('@')[0]}".lower()
            self.files.setdefault(key, []).append(path)
        self._tests: dict[str, list[pytest.Item]] = {}  # by their folder
        folders = {key.rpartition("/")[0] for key in self.files}
        for item in extent.marks.tests if folders else ():
            if (own := relative(folder_of(item)).lower()) in folders:
                self._tests.setdefault(own, []).append(item)

    def key(self, item: pytest.Item) -> str:
        """In lower case, because macOS and Windows take such names for one file."""
        return f"{self._relative(folder_of(item))}/{stem_of(item)}".lower()

    def spare(self) -> Iterator[tuple[Path, str]]:
        """Each file that may have no user: `unused`, `doubtful`, or `open` until its test ran."""
        owners = {self.key(item): item for items in self._tests.values() for item in items}
        seen = self.extent.seen() if self.files else set()
        for key, paths in self.files.items():
            module = paths[0].parent.with_suffix(".py")
            if item := owners.get(key):
                yield from self._not_named_by(item, paths)
            elif not module.exists():
                yield from ((path, "unused") for path in paths)
            elif self._relative(module) in seen:
                state = "doubtful" if self._may_exist_elsewhere(key, module) else "unused"
                yield from ((path, state) for path in paths)

    def _not_named_by(self, item: pytest.Item, paths: list[Path]) -> Iterator[tuple[Path, str]]:
        if "golden" not in getattr(item, "fixturenames", ()):
            state = "open" if asks_by_name(self.extent, item) else "unused"
            yield from ((path, state) for path in paths)
            return
        calls = self.reader.calls_of(item)
        named = {paths_of(item, name)[".txt"].stem.lower() for name in calls.names}
        state = "open" if calls.passed_on or calls.computes else "unused"
        yield from ((path, state) for path in paths if path.stem.lower() not in named)

    def _may_exist_elsewhere(self, key: str, module: Path) -> bool:
        """Whether the module may give that test, or that case of it, on another machine."""
        folder, _, stem = key.rpartition("/")
        head, here = stem.partition("-")[0], self._tests.get(folder, [])
        tests = {item: own_name(item).partition("[")[0] for item in here}
        if cases := [item for item, test in tests.items() if _head(test).lower() == head]:
            return not has_fixed_cases(cases[0])
        given = {part for test in tests.values() for part in test.split("::")}
        absent = set(re.findall(r"(?i)\btest\w+", _definitions(module))) - given
        # A long name is cut short, and an odd one is changed, so compare only how they start.
        starts = {_head(name).lower().partition("+")[0].lstrip("_")[:20] for name in absent}
        parts = head.partition("+")[0].split(".")
        return any(part.lstrip("_")[:20] in starts for part in parts)


def _definitions(module: Path) -> str:
    lines = re.findall(r"(?m)\b(?:def|class) \w+|^\s*\w+ =|\bimport .*", text_of(module) or "")
    return " ".join(lines)
