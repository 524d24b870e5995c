"""The case registry. A case is a class in a `*_cases.py` file, registered under a unique id.

List them with `pytest --collect-only -k test_case`, and pick some with `-k ID`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import pytest


class Entry(NamedTuple):
    id: str
    definition: type
    manual: bool


class Registry:
    def __init__(self) -> None:
        self._entries: dict[str, Entry] = {}

    def case(self, case_id: str, *, manual: bool = False) -> Callable[[type], type]:
        """A manual case is listed but not run. It needs a TODO that links its issue."""

        def register(definition: type) -> type:
            if case_id in self._entries:
                raise ValueError(f"[duplicate-case] the id {case_id!r} is taken")
            self._entries[case_id] = Entry(case_id, definition, manual)
            return definition

        return register

    def entries(self, prefix: str = "") -> list[Entry]:
        return [entry for entry in self._entries.values() if entry.id.startswith(prefix)]

    def parameters(self, prefix: str = "") -> list[Any]:
        """For `pytest.mark.parametrize`, with each case's id in the test's name."""
        by_hand = pytest.mark.skip(reason="a manual case")
        return [
            pytest.param(entry.definition, id=entry.id, marks=[by_hand] if entry.manual else [])
            for entry in self.entries(prefix)
        ]


registry = Registry()
case = registry.case
