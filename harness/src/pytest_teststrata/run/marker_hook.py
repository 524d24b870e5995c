"""Calls the implementations of the hook `pytest_teststrata_markers`.

They are called one by one, and not through pluggy, so that a fault can name the file it comes from.
"""

from __future__ import annotations

import traceback
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from pluggy import HookImpl

    from ..policy.loader import Policy

HOOK = "pytest_teststrata_markers"


class MarkerHook:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.given: dict[pytest.Item, dict[str, HookImpl]] = {}  # each marker, and who gave it
        self._failed: set[HookImpl] = set()

    def implementations_for(self, item: pytest.Item) -> list[HookImpl]:
        """Those of the plugins, and of the conftest.py files in and above the test's folder."""
        caller = getattr(item.ihook, HOOK, None)
        return list(caller.get_hookimpls()) if caller else []

    def ask(self, item: pytest.Item, implementations: list[HookImpl]) -> None:
        for each in implementations:
            try:
                if result := each.function(item) if each.argnames else each.function():
                    names = dict.fromkeys(_names_in(result, each), each)
                    self.given[item] = self.given.get(item, {}) | names
            except (Exception, pytest.fail.Exception, pytest.skip.Exception) as error:
                self._report(item, each, error)

    def file_of(self, implementation: HookImpl) -> str:
        code = getattr(implementation.function, "__code__", None)
        return self.policy.relative(code.co_filename) if code else implementation.plugin_name

    def _report(self, item: pytest.Item, implementation: HookImpl, error: BaseException) -> None:
        """As an error in collection, which xdist can pass on. Once: it may fail for every test."""
        if implementation in self._failed:
            return
        self._failed.add(implementation)
        frames = traceback.extract_tb(error.__traceback__)
        theirs = traceback.format_list([frame for frame in frames if frame.filename != __file__])
        cause = f"{HOOK} in {self.file_of(implementation)} failed for {item.nodeid}"
        text = f"{''.join(theirs)}E   {cause}: {type(error).__name__}: {error}"
        item.ihook.pytest_collectreport(
            report=pytest.CollectReport(item.nodeid, "failed", text, [])
        )


def _names_in(result: Any, implementation: HookImpl) -> list[str]:
    if implementation.hookwrapper or getattr(implementation, "wrapper", False):
        raise TypeError("this hook takes no wrappers")
    names = (
        list(result) if hasattr(result, "__iter__") and not isinstance(result, str) else [result]
    )
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f'it must give names of markers, such as "slow", not {name!r}')
    return names
