"""Decides which tests run: the default filter, `--suite`, and tests that need keys."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator

import pytest

from ..judging.findings import Finding
from ..judging.outcomes import Outcomes
from ..policy.files import InputError, nearest, within
from ..policy.loader import markers_in
from .marks import Marks, Profile, registered_markers, selector


class Selection:
    def __init__(self, config: pytest.Config, marks: Marks, outcomes: Outcomes) -> None:
        self.config = config
        self.marks = marks
        self.outcomes = outcomes
        self.judge = outcomes.judge
        self.policy = policy = marks.policy
        self.suite_name: str | None = config.getoption("strata_suite")
        self._refused: dict[pytest.Item, list[Finding]] = {}
        suites = policy.tables.suites
        for name, suite in suites.items():
            try:
                selector(suite.select)
            except ValueError as error:
                line = policy.line("suites", name, "select")
                raise InputError(policy.path, f"suites.{name}.select: {error}", line) from None
        if self.suite_name is not None and self.suite_name not in suites:
            hint = nearest(self.suite_name, suites)
            raise pytest.UsageError(f"there is no suite {self.suite_name!r}; {hint}")
        self.suite = suites.get(self.suite_name or "")

    def pytest_sessionstart(self) -> None:
        known = registered_markers(self.config)
        for name in markers_in(self.config.getoption("markexpr")):
            if name not in known and not self.policy.tables.project.adopted:
                raise pytest.UsageError(f"-m: unknown marker {name!r}; {nearest(name, known)}")

    # Last, so that markers added by the project's own hooks count. pytest-split's hook is also
    # `trylast` but registered later, so it shards what is left after this one.
    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        wanted = self._filter()
        kept: list[pytest.Item] = []
        dropped: list[pytest.Item] = []
        for item in items:
            before = self.marks.profiles.get(item)
            profile = self.marks.apply(item)
            keep = wanted(item, profile)
            if keep and profile is not before:
                keep = self._passes_dash_m(profile)
            (kept if keep else dropped).append(item)
        if dropped:
            self.config.hook.pytest_deselected(items=dropped)
            items[:] = kept
        self.outcomes.facts["selected"] = len(kept)
        if dropped and not self.suite:
            self._say_what_was_left_out(dropped)

    def _filter(self) -> Callable[[pytest.Item, Profile], bool]:
        if self.suite:
            selects = selector(self.suite.select)
            return lambda item, profile: selects(profile.marks)
        if self.config.getoption("markexpr") or "-m" in self.config.invocation_params.args:
            return lambda item, profile: True
        leave_out = frozenset(self.policy.tables.run.leave_out)
        return lambda item, profile: leave_out.isdisjoint(profile.marks) or self._named(item)

    def _passes_dash_m(self, profile: Profile) -> bool:
        """pytest applied -m before a late marker's implications were added: apply it again."""
        expression = self.config.getoption("markexpr")
        return "=" in expression or selector(expression)(profile.marks)

    def _named(self, item: pytest.Item) -> bool:
        name = item.nodeid.partition("::")[2]
        for argument in self.config.args:
            file, _, asked = argument.partition("::")
            if not asked or not (name == asked or name.startswith((f"{asked}::", f"{asked}["))):
                continue
            if (self.config.invocation_params.dir / file).resolve() == item.path.resolve():
                return True
        return False

    def _say_what_was_left_out(self, dropped: list[pytest.Item]) -> None:
        leave_out = self.policy.tables.run.leave_out
        counts = Counter(m for i in dropped for m in leave_out if m in self.marks.profiles[i].marks)
        if counts and not self.config.getoption("markexpr"):
            kinds = ", ".join(f"{count} {name}" for name, count in counts.items())
            self.outcomes.say(
                f"Left out by default: {len(dropped)} ({kinds}). "
                "To run them, use -m or --suite, or name a test."
            )

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        running = set() if self.outcomes.checking_only else set(session.items)
        for item, finding in self._misfits():
            if item in running and self.judge.level(finding, item) == "error":
                self._refused.setdefault(item, []).append(finding)
            else:
                self.judge.add(finding, item)

    def _misfits(self) -> Iterator[tuple[pytest.Item, Finding]]:
        known = registered_markers(self.config)
        never = self.policy.tables.layout.never_collect
        for item, profile in self.marks.profiles.items():
            if not profile.marks <= known:
                for name in sorted(profile.marks - known):
                    message = f"has the unknown marker {name!r}; {nearest(name, known)}"
                    yield item, self.judge.about(item, "unknown-marker", message)
            if never and within(self.policy.relative(item.path), never):
                message = "lies in a folder that is never collected"
                yield item, self.judge.about(item, "never-collected", message)

    # A plain hook runs after pytest's own skip marks and before any fixture.
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        if item in self._refused:
            self.outcomes.fail(item, *self._refused[item])
        profile = self.marks.profiles.get(item)
        if profile and profile.needs_keys and (missing := self._missing_keys(item, profile)):
            if self.suite and self.suite.credentials:
                finding = self.judge.about(item, "missing-credentials", f"needs {missing}")
                self.outcomes.fail(item, finding)
            pytest.skip(f"needs {missing} in the environment")

    def _missing_keys(self, item: pytest.Item, profile: Profile) -> str:
        markers = self.policy.tables.markers
        keys = {key for name in profile.marks if name in markers for key in markers[name].keys}
        if "credentialed" in markers and "live" in markers["credentialed"].implies:
            keys.update(str(k) for mark in item.iter_markers("credentialed") for k in mark.args)
        return ", ".join(sorted(key for key in keys if not os.environ.get(key)))

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if not self.suite or session.exitstatus != pytest.ExitCode.NO_TESTS_COLLECTED:
            return
        if self.outcomes.is_worker:
            return
        if self.suite.allow_empty:
            self.outcomes.say(f"The suite {self.suite_name} ran no test, which the policy allows.")
            session.exitstatus = pytest.ExitCode.OK
        elif not self.outcomes.facts.get("selected"):
            if not self.judge.add(empty_suite(self.marks, self.suite_name or "")):
                session.exitstatus = pytest.ExitCode.OK
        elif self.config.getoption("splits", None):
            self.outcomes.say("This shard is empty: the suite's tests are in the others.")
            session.exitstatus = pytest.ExitCode.OK


def empty_suite(marks: Marks, name: str) -> Finding:
    policy = marks.policy
    path, line = policy.relative(policy.path), policy.line("suites", name)
    return Finding("empty-suite", path, line, f"the suite {name} selects no test", f"suite {name}")
