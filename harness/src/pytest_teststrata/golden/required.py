"""Fails a test of a layer with `require_golden` that has passed without a comparison."""

from __future__ import annotations

from collections.abc import Generator

import pytest

from ..report.outcomes import Outcomes


class Required:
    def __init__(self, outcomes: Outcomes, compared: set[pytest.Item]) -> None:
        self.outcomes = outcomes
        self.compared = compared
        self._passed = False

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._passed = report.when == "call" and report.passed

    # Only now, since a fixture may compare once the test is over.
    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> Generator[None, None, None]:
        yield
        if not self._passed or item in self.compared or not isinstance(item, pytest.Function):
            return
        outcomes, policy = self.outcomes, self.outcomes.judge.policy
        layer = policy.layer_of(policy.relative(item.path))
        if layer and policy.tables.layers[layer].require_golden:
            message = "passed without comparing anything with a golden file"
            outcomes.charge(item, outcomes.judge.about(item, "no-golden", message))
            outcomes.prepare_to_fail(item.config)
