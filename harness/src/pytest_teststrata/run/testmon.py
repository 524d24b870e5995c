"""Keeps pytest-testmon from turning a red run green. It remembers only which tests failed."""

from __future__ import annotations

import os
from pathlib import Path

import pytest

from ..report.run_log import RunLog


class Testmon:
    """The plugin that makes it forget a run with an error that failed no test, as at an import."""

    def __init__(self, config: pytest.Config, run_log: RunLog) -> None:
        self.run_log = run_log
        self.data = config.rootpath / os.environ.get("TESTMON_DATAFILE", ".testmondata")

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        run_log, config = self.run_log, session.config
        records = config.pluginmanager.has_plugin("TestmonCollect") and not run_log.is_worker
        if records and "error" in run_log.judge.verdicts.values():
            run_log.say("pytest-testmon can't remember this error, so its next run starts afresh.")
            config.add_cleanup(self._forget)  # by then it has closed its database

    def _forget(self) -> None:
        for suffix in ("", "-wal", "-shm"):
            Path(f"{self.data}{suffix}").unlink(missing_ok=True)
