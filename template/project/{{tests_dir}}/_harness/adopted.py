"""Keeps the harness from changing what an adopted repository's own tools report."""

from __future__ import annotations

import pytest

from .marks import HARNESS
from .policy import Policy


class Guest:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        # Under `--cov=.` the harness would count as untested code, and could sink `fail_under`.
        plugin = session.config.pluginmanager.get_plugin("_cov")
        controller = getattr(plugin, "cov_controller", None)
        for name in ("cov", "combining_cov"):
            if coverage := getattr(controller, name, None):
                omit = coverage.get_option("report:omit") or []
                coverage.set_option("report:omit", [*omit, f"*/{HARNESS.name}/*"])
