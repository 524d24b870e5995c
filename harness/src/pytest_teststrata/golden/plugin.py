"""Gives a run the fixture `golden`, the marker `golden_files`, and the end of an update."""

from __future__ import annotations

from collections.abc import Generator
from functools import cached_property
from typing import TYPE_CHECKING

import pytest

from ..policy.files import within
from ..report.run_log import RunLog
from ..rules.registry import rule
from .fixture import MARKER, Golden

if TYPE_CHECKING:
    from ..guard.isolation import Isolation
    from ..run.run_scope import Completion, RunScope
    from .store import Store


class GoldenFiles:
    """The plugin, registered when the policy has a [golden] table."""

    def __init__(
        self, folder: str, run_scope: RunScope, completion: Completion, guard: Isolation
    ) -> None:
        self.folder = folder
        self.run_scope = run_scope
        self.completion = completion
        self.guard = guard
        self.policy = run_scope.policy
        self.run_log = run_scope.run_log
        self.updating: bool = run_scope.config.option.strata_update_golden
        self._whole_path = str(self.policy.root / folder)
        self._must_compare: set[pytest.Item] = set()  # and have not yet
        line = f"{MARKER}(*patterns): run once for each of these golden files, on its query"
        run_scope.config.addinivalue_line("markers", line)

    @cached_property
    def store(self) -> Store:
        with self.guard.paused():
            from .store import Store

            compared = self._must_compare.discard
            return Store(self.run_scope, self.folder, self.updating, self.guard.paused, compared)

    @pytest.fixture
    def golden(self, request: pytest.FixtureRequest) -> Golden:
        """Compares results with the golden file that is named after the test."""
        if not within(self.policy.relative(request.node.path), [self.folder]):
            advice = "move this one there, or widen `path` under [golden] in the policy"
            pytest.fail(f"golden tests belong in {self.folder}: {advice}", pytrace=False)
        self.store.begin(request.node)
        return Golden(self.store, request.node)

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        test = metafunc.definition
        concerned = "golden" in metafunc.fixturenames or str(test.path).startswith(self._whole_path)
        if concerned and (mark := test.get_closest_marker(MARKER)):
            from .queries import parametrize

            parametrize(metafunc, mark)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self._require_comparisons(session)
        if self.updating or any("golden" in getattr(i, "fixturenames", ()) for i in session.items):
            self.store.note_unused(session)

    def _require_comparisons(self, session: pytest.Session) -> None:
        policy = self.policy
        layers = {name for name, layer in policy.tables.layers.items() if layer.require_golden}
        if not layers or policy.level("no-golden") == "off":
            return
        files = {item.path for item in session.items}
        files = {path for path in files if policy.layer_of(policy.relative(path)) in layers}
        tests = (item for item in session.items if item.path in files) if files else ()
        self._must_compare.update(item for item in tests if isinstance(item, pytest.Function))
        if self._must_compare:
            session.config.pluginmanager.register(MustCompare(self.run_log, self._must_compare))

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        run_log = self.run_log
        if run_log.facts.golden and run_log.ran_its_course and not run_log.is_worker:
            if self.updating and not run_log.checking_only:
                partial = run_log.facts.golden_partial or self.completion.cut_short(session)
                self.store.remove_unused(partial)
            elif not run_log.facts.golden_partial:
                self.store.report_unused()


class MustCompare:
    """Registered only in a run that has tests of a layer with `require_golden`."""

    def __init__(self, run_log: RunLog, waiting: set[pytest.Item]) -> None:
        self.run_log = run_log
        self.waiting = waiting
        self._passed = False

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._passed = report.when == "call" and report.passed

    # Only now, since a fixture may compare once the test is over.
    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> Generator[None, None, None]:
        yield
        if self._passed and item in self.waiting:
            self._fail(item)

    @rule(
        "no-golden",
        fix="compare the result with `golden.match` or `golden.check`, or move the test",
        scope="run",
        settings=["require_golden"],
    )
    def _fail(self, item: pytest.Item) -> None:
        """A test of a layer with `require_golden` compares nothing with a golden file.

        `--check-policy` finds it where the test's code shows it. A run finds the rest.

        Given:
            # tests/policy.toml
            [golden]
            path = "tests/unit"
            [layers.unit]
            require_golden = true

        Bad:
            def test_title():
                assert "rye bread".title() == "Rye Bread"

        Good:
            def test_title(golden):
                golden.match("rye bread".title())
            $ pytest --update-golden
        """
        message = "passed without comparing anything with a golden file"
        self.run_log.charge(item, self.run_log.judge.about(item, "no-golden", message))
        self.run_log.prepare_to_fail(item.config)
