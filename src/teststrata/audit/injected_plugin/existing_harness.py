"""In a repository that has a harness already, of whichever version, makes that refuse nothing.

It stays loaded, because the tests need its markers, options and fixtures. A repository that has
not updated yet has `_harness` beside its policy: the harness's source, or stubs that lead to it.
"""

from __future__ import annotations

import os
import sys
from types import ModuleType
from typing import Any

import pytest

import pytest_teststrata
from pytest_teststrata.guard import blame, sensors
from pytest_teststrata.plugin import Harness
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.policy.schema import RelPath

from .recorder import Recorder


class ExistingHarness:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    @pytest.hookimpl(trylast=True)
    def pytest_plugin_registered(self, plugin: object) -> None:
        if isinstance(plugin, Harness):
            tables = plugin.policy.tables  # its checks in CI would need PyYAML, which may be absent
            plugin.policy.tables = tables._replace(run=tables.run._replace(check_in_ci=False))
            guard = plugin.start()
            self._make_lenient(guard, guard.run_log.judge, sensors)
        elif isinstance(plugin, ModuleType) and {"OPTIONS", "sensors", "start"} <= {*vars(plugin)}:
            blame.overlook(os.path.dirname(str(plugin.__file__)))
            # The first release's sensors call `worker_starts` by this name.
            vars(self.recorder)["thread_starts"] = self.recorder.worker_starts
            old_guard = plugin.start()
            self._make_lenient(old_guard, old_guard.outcomes.judge, plugin.sensors)

    def _make_lenient(self, guard: Any, judge: Any, its_sensors: Any) -> None:
        judge.lenient = True
        its_sensors.listener = self.recorder
        # Its own I/O, such as starting a server, is no test's; and it knows where its servers are.
        guard._paused, guard.local_hosts = self.recorder._paused, self.recorder.local_hosts


def allow_for_old_files(policy: Policy) -> None:
    """Set `_harness` aside, and give its stubs the module that they import."""
    folder, tables = policy.path.with_name("_harness"), policy.tables
    if not folder.is_dir():
        return
    aside = (*tables.layout.never_collect, RelPath(policy.relative(folder)))
    policy.tables = tables._replace(layout=tables.layout._replace(never_collect=aside))
    entry = sys.modules["pytest_teststrata.entry"] = ModuleType("pytest_teststrata.entry")
    vars(entry).update(
        load=lambda *fixture_modules: list(fixture_modules),
        attach=lambda *_: None,
        find_conftests=lambda _: None,
        scratch_postgres=lambda *prepare: pytest_teststrata.scratch_postgres(*prepare),
    )
