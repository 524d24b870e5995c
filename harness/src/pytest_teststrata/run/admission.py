"""Stops a selected test before its fixtures: it breaks a rule, or lacks its keys."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial

import pytest

from ..policy.tables import Suite
from ..report.findings import Finding
from ..report.outcomes import Outcomes
from .markers import MarkedTests, MarkerSet


class Admission:
    def __init__(
        self,
        marks: MarkedTests,
        outcomes: Outcomes,
        suite: Suite | None,
        refused: dict[pytest.Item, list[Finding]],
    ) -> None:
        self.marks = marks
        self.outcomes = outcomes
        self.suite = suite
        self._refused = refused

    def watch(self, items: list[pytest.Item]) -> None:
        # No hook comes both after every conftest's chance to skip and before the fixtures.
        for item in items:
            if item in self._refused or self.marks.marker_set(item).needs_keys:
                vars(item)["setup"] = partial(self._admit, item, item.setup)

    def _admit(self, item: pytest.Item, setup: Callable[[], None]) -> None:
        if item in self._refused:
            self.outcomes.fail(item, *self._refused[item])
        profile = self.marks.marker_set(item)
        if profile.needs_keys and (missing := self._missing_keys(item, profile)):
            if self.suite and self.suite.credentials:
                finding = self.outcomes.judge.about(item, "missing-credentials", f"needs {missing}")
                self.outcomes.fail(item, finding)
            pytest.skip(f"needs {missing} in the environment")
        setup()

    def _missing_keys(self, item: pytest.Item, profile: MarkerSet) -> str:
        markers = self.marks.policy.tables.markers
        keys = {key for name in profile.marks if name in markers for key in markers[name].keys}
        if "credentialed" in markers and "live" in markers["credentialed"].implies:
            keys.update(str(k) for mark in item.iter_markers("credentialed") for k in mark.args)
        return ", ".join(sorted(key for key in keys if not os.environ.get(key)))
