"""Stops a selected test before its fixtures: it breaks a rule, or lacks its keys."""

from __future__ import annotations

import os

import pytest

from ..judging.findings import Finding
from ..judging.outcomes import Outcomes
from ..policy.tables import Suite
from .marks import Marks, Profile


class Admission:
    """Registered only in a run that has such a test."""

    def __init__(
        self,
        marks: Marks,
        outcomes: Outcomes,
        suite: Suite | None,
        refused: dict[pytest.Item, list[Finding]],
    ) -> None:
        self.marks = marks
        self.outcomes = outcomes
        self.suite = suite
        self._refused = refused

    # A plain hook runs after pytest's own skip marks and before any fixture.
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        if item in self._refused:
            self.outcomes.fail(item, *self._refused[item])
        profile = self.marks.profile_of(item)
        if profile.needs_keys and (missing := self._missing_keys(item, profile)):
            if self.suite and self.suite.credentials:
                finding = self.outcomes.judge.about(item, "missing-credentials", f"needs {missing}")
                self.outcomes.fail(item, finding)
            pytest.skip(f"needs {missing} in the environment")

    def _missing_keys(self, item: pytest.Item, profile: Profile) -> str:
        markers = self.marks.policy.tables.markers
        keys = {key for name in profile.marks if name in markers for key in markers[name].keys}
        if "credentialed" in markers and "live" in markers["credentialed"].implies:
            keys.update(str(k) for mark in item.iter_markers("credentialed") for k in mark.args)
        return ", ".join(sorted(key for key in keys if not os.environ.get(key)))
