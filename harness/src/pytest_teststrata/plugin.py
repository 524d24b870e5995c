"""The harness's options, and which of its parts each run gets."""

from __future__ import annotations

import math
import os
from collections.abc import Generator
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from . import option_values
from .guard import sensors
from .guard.io_attribution import PERMISSIONS
from .guard.isolation import Isolation
from .policy.files import InputError, SetupError
from .policy.hosts import in_ci
from .policy.loader import Policy
from .policy.locate import BASETEMP
from .report.judge import Judge
from .report.run_log import RunLog
from .report.summary import Summary
from .run.markers import MarkedTests
from .run.phases import Phases
from .run.rule_names import RuleNames, unknown_names
from .run.run_scope import Completion, RunScope
from .run.selection import Selection
from .run.timing import Timing
from .services.fixtures import fixtures_for

FLAG: dict[str, Any] = {"action": "store_true"}
OPTIONS: dict[str, dict[str, Any]] = {
    "suite": {"metavar": "NAME", "help": "run exactly what that CI job runs"},
    "services": {"choices": ("embedded", "compose"), "help": "where real services come from"},
    "time-scale": {"metavar": "N", "help": "multiply every time limit (or set TEST_TIME_SCALE)"},
    "check-policy": {**FLAG, "help": "run nothing; report what breaks the policy"},
    "explain": {"metavar": "RULE", "help": "run nothing; say what a rule finds, with examples"},
    "show-policy": {
        **FLAG,
        "help": "run nothing; print each value in force, with its file",
    },
    "check-coverage": {**FLAG, "help": "hold the recorded coverage against the floors"},
    "check-ran": {
        "metavar": "PATH",
        "nargs": "+",
        "action": "extend",
        "help": "run nothing; report the tests that ran in none of these JUnit files or folders",
    },
    "ci-clone": {
        "metavar": "OWNER/REPO=DIR",
        "action": "append",
        "help": "the checks read that repository's shared CI files from this clone; repeatable",
    },
    "update-golden": {**FLAG, "help": "rewrite the golden files of the tests that run"},
    "record-http": {**FLAG, "help": "run the credentialed tests; HTTP contracts record anew"},
    "fit-policy": {**FLAG, "help": "run the tests, and tighten the policy to what they used"},
    "loosen-policy": {**FLAG, "help": "as --fit-policy, but also grant it, the network aside"},
    "update-baseline": {**FLAG, "help": "record today's violations; later, drop mended ones"},
    "grow-baseline": {**FLAG, "help": "as --update-baseline, but record new violations too"},
    "findings-json": {"metavar": "FILE", "help": "also write the findings to a JSON file"},
    "findings-gitlab": {"metavar": "FILE", "help": "also write them as a Code Quality report"},
}


def attach(config: pytest.Config, args: list[str], path: Path) -> None:
    """Give a run the harness, before pytest imports any conftest.py."""
    policy = Policy(path)
    project = policy.tables.project
    with_values = {
        f"--{project.option_prefix}{name}": settings.get("nargs", "?")
        for name, settings in OPTIONS.items()
        if settings.get("action") != FLAG["action"]
    }
    if option_values.set_apart(config, args, with_values):
        harness = Harness(config, policy)
        config.pluginmanager.register(harness, "teststrata")
        if not project.adopted:  # there, what the first conftest.py files import is not judged
            harness.start()


class Harness:
    """The plugin of one run. A test may start another run in the same process."""

    def __init__(self, config: pytest.Config, policy: Policy) -> None:
        self.config = config
        self.policy = policy
        self._guard: Isolation | None = None

    def start(self) -> Isolation:
        """Start the guard, unless it is running."""
        if self._guard is None:
            self._guard = guard = Isolation(RunLog(Judge(self.policy)))
            self.config.add_cleanup(partial(setattr, sensors, "listener", sensors.listener))
            sensors.listener = sensors.Deaf()
            if any(self.policy.level(f"isolation-{name}") != "off" for name in PERMISSIONS):
                sensors.listener = guard
                sensors.install()
        return self._guard

    def pytest_addoption(self, parser: pytest.Parser) -> None:
        prefix = self.policy.tables.project.option_prefix
        group = parser.getgroup("teststrata", "the test policy (teststrata)")
        for name, settings in OPTIONS.items():
            dest = f"strata_{name.replace('-', '_')}"
            group.addoption(f"--{prefix}{name}", dest=dest, **settings)

    @pytest.hookimpl(wrapper=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, object, object]:
        # The checks read the collected tests, which under xdist only the workers have.
        if _checks_policy(config) and hasattr(config.option, "numprocesses"):
            config.option.numprocesses, config.option.dist, config.option.tx = 0, "no", []
        if _needs_every_test(config) and hasattr(config.option, "no-testmon"):
            setattr(config.option, "no-testmon", True)
        if not _only_checks(config):
            return (yield)
        from .rules.engine.lean_run import lean_run

        with lean_run(config):
            return (yield)

    @pytest.hookimpl(specname="pytest_cmdline_main")
    def pytest_explain(self, config: pytest.Config) -> int | None:
        if config.option.strata_explain is None:
            return None
        from .rules.engine.explain import explain

        print(explain(config, self.policy))
        return 0

    @pytest.hookimpl(specname="pytest_cmdline_main")
    def pytest_show_policy(self, config: pytest.Config) -> int | None:
        if not config.option.strata_show_policy:
            return None
        from .policy.effective import effective_text

        print(effective_text(self.policy))
        return 0

    @pytest.hookimpl(tryfirst=True)
    def pytest_configure(self, config: pytest.Config) -> None:
        if config.getoption("basetemp", None):
            config.add_cleanup((patch := pytest.MonkeyPatch()).undo)
            patch.setenv(BASETEMP, os.path.realpath(config.option.basetemp))
        try:
            for part in _parts(config, self.start()):
                config.pluginmanager.register(part)
        except (InputError, SetupError) as error:
            raise pytest.UsageError(str(error)) from None


def _parts(config: pytest.Config, guard: Isolation) -> Generator[object, None, None]:
    """Optional parts are imported only when they are used.

    None may have a `pytest_configure`: they are registered during that hook, and pluggy before 1.4
    would then skip it in other plugins.
    """
    run_log, tables, option = guard.run_log, guard.policy.tables, config.option
    marks, timing = MarkedTests(guard.policy, config), Timing(run_log, _time_scale(config))
    run_scope, completion = RunScope(config, marks, run_log), Completion(run_log)
    yield run_log
    run_log.configure(config)
    yield from (marks, run_scope, Selection(run_scope))
    yield from (timing, Phases(marks, guard, timing))
    if unknown_names(run_log.judge):
        yield RuleNames(run_scope)
    if option.strata_update_golden and in_ci():
        raise SetupError("--update-golden is refused in CI: run it locally, and review the diff")
    if option.strata_record_http and in_ci():
        raise SetupError("--record-http is refused in CI: run it locally, and review the diff")
    writes = ("strata_update_baseline", "strata_grow_baseline", "strata_fit_policy")
    if (part := guard.policy.moved) and any(getattr(option, name, None) for name in writes):
        raise SetupError(f"this copy has only {part}: record and fit in the whole repository")
    if option.strata_update_golden or _checks_policy(config):
        yield completion
    if option.strata_fit_policy or option.strata_loosen_policy:
        from .fit.command import Fit

        yield (fit := Fit(run_scope, guard))
        yield fit.usage
        fit.usage.listen()
    if getattr(option, "splits", None):
        from .run.shards import Shards

        yield Shards()
    if hasattr(option, "testmon"):
        from .run.testmon import Testmon

        yield Testmon(config, run_log)
    if any(layer.frameworks for layer in tables.layers.values()):
        from .run.frameworks import Frameworks

        yield Frameworks(marks)
    if guard.policy.doctest_layers:
        from .run.doctests import Doctests

        yield Doctests()
    golden = None
    if tables.golden:
        from .golden.plugin import GoldenFiles

        golden = GoldenFiles(tables.golden.path, run_scope, completion, guard)
    yield fixtures_for(guard.policy)
    if tables.services.named or option.strata_services == "compose":
        from .services.servers import plugins

        yield from plugins(config, guard, timing)
    if _checks_policy(config) or option.strata_check_coverage:
        from .rules.engine.command import CheckCommand

        yield CheckCommand(run_scope, golden)
    if tables.run.check_in_ci:
        from .run.post_run_checks import PostRunVerdict, checks_after_tests

        if checks_after_tests(config):
            from .rules.engine.post_run_checks import PostRunChecks

            yield from (PostRunChecks(run_scope, golden, guard), PostRunVerdict(run_log))
    if run_log.judge.baseline is not None or _checks_policy(config):
        from .run.baseline_upkeep import BaselineUpkeep

        yield BaselineUpkeep(run_scope, completion, timing.scale)
    if golden:  # after the checks, so that its hook runs first and they find no removed file
        yield golden
    yield (summary := Summary(run_log))
    stops = [tables.run.stop_seconds, *(marker.stop_seconds for marker in tables.markers.values())]
    if any(stops) and guard.policy.level("hung-test") != "off":
        from .run.watchdog import Watchdog

        yield Watchdog(timing, guard, lambda: summary.write_json(config))


def _checks_policy(config: pytest.Config) -> bool:
    names = ("strata_check_policy", "strata_update_baseline", "strata_grow_baseline")
    return any(config.getoption(name, False) for name in (*names, "strata_check_ran"))


def _needs_every_test(config: pytest.Config) -> bool:
    """Whether the run judges or records more than what a change affects."""
    names = ("check_coverage", "fit_policy", "loosen_policy", "record_http")
    return _checks_policy(config) or any(config.getoption(f"strata_{name}") for name in names)


def _only_checks(config: pytest.Config) -> bool:
    """Whether the run collects the tests for the checks, and surely runs none."""
    option = config.option
    may_run = (
        option.strata_update_baseline or option.strata_grow_baseline or option.strata_check_coverage
    )
    return bool(option.strata_check_ran or (option.strata_check_policy and not may_run))


def _time_scale(config: pytest.Config) -> float:
    text = config.option.strata_time_scale or os.environ.get("TEST_TIME_SCALE") or "1"
    try:
        scale = float(text)
    except ValueError:
        scale = math.nan
    if not 0 < scale < math.inf:
        raise SetupError(f"the time scale must be a number above 0, such as 2.5, not {text!r}")
    return scale
