"""Sets a pytest process up for the audit, and sends what it collected and ran."""

from __future__ import annotations

import os
from collections.abc import Generator
from pathlib import Path
from typing import BinaryIO

import pytest

from pytest_teststrata._pytest_compat import override_setting, remove_from_hook
from pytest_teststrata.guard import blame
from pytest_teststrata.guard.native import unseen_clients

from . import exchange, existing_harness, output_files
from .collected_tests import CollectedTests
from .exchange import Loaded, Request, Result, Run, Start
from .recorder import Recorder

HERE = Path(__file__).parent
SCRATCH = HERE.parent


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, args: list[str]
) -> Generator[None, None, None]:
    request: Request = exchange.receive(SCRATCH, Request)[0]
    (SCRATCH / "started").touch()
    if not request.run:
        args.insert(0, "--collect-only")
    early_config.add_cleanup(_send_loaded)
    if request.start:
        start = Start(*request.start)
        early_config.known_args_namespace.file_or_dir = list(start.paths)
        for name, value in start.settings:
            override_setting(early_config, name, list(value))
    output_files.before_plugins(early_config, args, SCRATCH, request)
    blame.overlook(str(HERE))
    collected = CollectedTests(early_config, request, SCRATCH)
    recorder = Recorder(
        collected.claims, collected.judge, exchange.channel(SCRATCH, exchange.Touch)
    )
    for plugin in (
        AuditedRun(request, recorder),
        collected,
        recorder,
        existing_harness.ExistingHarness(recorder),
    ):
        early_config.pluginmanager.register(plugin)
    recorder.listen()
    return (yield)


def _send_loaded() -> None:
    exchange.send(SCRATCH, Loaded(dict(os.environ), unseen_clients()))


class AuditedRun:
    """The plugin that makes pytest do what the request says, and sends each test's result."""

    def __init__(self, request: Request, recorder: Recorder) -> None:
        self.request = request
        self.recorder = recorder
        self._outcomes: dict[str, tuple[str, float, bool]] = {}
        self._progress: BinaryIO | None = None
        self._results: BinaryIO | None = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> None:
        output_files.after_options(config, SCRATCH, self.request)
        if not self.request.run:
            config.option.collectonly, config.option.maxfail, config.option.lf = True, 0, False
        if self.request.start:
            start = Start(*self.request.start)
            config.args = list(start.paths)
            for name, value in start.options:  # COMMAND's own --ignore stays
                if isinstance(value, tuple):
                    value = [*(getattr(config.option, name, None) or ()), *value]
                setattr(config.option, name, value)

    def pytest_ignore_collect(self, collection_path: Path, config: pytest.Config) -> bool | None:
        """A job's --doctest-modules imports every script. Here, only those that have an example."""
        path, start = collection_path, self.request.start
        if not (start and ("doctestmodules", True) in Start(*start).options):
            return None
        if any(map(path.match, ["__init__.py", *config.getini("python_files")])):
            return None
        return (path.suffix == ".py" and path.is_file() and b">>>" not in path.read_bytes()) or None

    def pytest_collectstart(self, collector: pytest.Collector) -> None:
        """A test's child processes are not audited. xdist's controller never comes here."""
        if isinstance(collector, pytest.Session):
            for name, before in self.request.environment.items():
                _restore(name, before)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """Nobody reads pytest's own report, and it costs a quick test more than the audit does."""
        config = session.config
        config.option.tbstyle = "native"
        terminal = config.pluginmanager.get_plugin("terminalreporter")
        for name in ("logstart", "logreport", "logfinish"):
            remove_from_hook(config, f"pytest_runtest_{name}", terminal)
        if not self.request.run:
            config.option.collectonly, session.items = True, []
        with self.recorder.paused():
            _send_loaded()  # a test may crash the process
            if not hasattr(config, "workerinput"):
                self._progress = open(SCRATCH / exchange.PROGRESS, "ab", buffering=0)  # noqa: SIM115
                self._results = exchange.channel(SCRATCH, Result)
        return (yield)

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        if self._progress:
            self._progress.write(nodeid.encode("utf-8", "replace") + b"\0")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        outcome, seconds, ran = self._outcomes.get(report.nodeid, ("", 0.0, False))
        word: str = report.outcome
        if report.when == "call":
            ran = ran or word != "skipped" or hasattr(report, "wasxfail")
            outcome = outcome or "passed"
        if word in ("failed", "skipped") and outcome != "failed":
            outcome = word
        if not hasattr(report, "context"):  # a subtest's time is part of its test's
            seconds += report.duration
        self._outcomes[report.nodeid] = outcome, seconds, ran

    def pytest_runtest_logfinish(self, nodeid: str) -> None:
        """One by one, so that a crash loses none."""
        if self._results and nodeid in self._outcomes:
            self._results.write(exchange.packed((nodeid, *self._outcomes.pop(nodeid))))

    def pytest_sessionfinish(self, session: pytest.Session, exitstatus: int) -> None:
        self.recorder.report()
        if not hasattr(session.config, "workerinput"):
            for nodeid in list(self._outcomes):  # such as one that crashed its worker
                self.pytest_runtest_logfinish(nodeid)
            with self.recorder.paused():
                exchange.send(SCRATCH, Run(int(exitstatus)))

    def pytest_unconfigure(self) -> None:
        self.recorder.close()
        for file in filter(None, (self._progress, self._results)):
            file.close()


def _restore(name: str, before: str | None) -> None:
    value = before or ""
    if name in ("PYTHONPATH", "PYTEST_PLUGINS"):  # COMMAND or a conftest.py may have added to it
        separator = os.pathsep if name == "PYTHONPATH" else ","
        ours = {str(SCRATCH), str(Path(blame.HARNESS).parent), f"{exchange.PACKAGE}.start"}
        ours -= set(value.split(separator))
        value = separator.join(
            p for p in os.environ.get(name, "").split(separator) if p not in ours
        )
    os.environ[name] = value
    if before is None and not value:
        del os.environ[name]
