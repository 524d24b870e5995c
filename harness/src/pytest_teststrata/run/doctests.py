"""Where the policy has a layer for doctests, imports no module that has none.

`--doctest-modules` would import them all, and one may need an extra, or do its work on import.
"""

from __future__ import annotations

from collections.abc import Generator
from pathlib import Path

import pytest

Collectors = list[pytest.Collector]


class Doctests:
    @pytest.hookimpl(wrapper=True)
    def pytest_collect_file(
        self, file_path: Path, parent: pytest.Collector
    ) -> Generator[None, Collectors, Collectors]:
        found = yield
        others = [each for each in found if type(each).__name__ != "DoctestModule"]
        if others == found or parent.session.isinitpath(file_path):
            return found
        return found if b">>>" in file_path.read_bytes() else others
