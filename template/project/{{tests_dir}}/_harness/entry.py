"""Starts the harness, and explains itself when the harness or the project is damaged.

Nothing else of the harness is imported at the top: this file must work when the rest does not.
"""

from __future__ import annotations

import atexit
import importlib
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import NoReturn

import pytest

HERE = Path(__file__).resolve().parent


def load(*fixture_modules: str) -> list[str]:
    """The value of `pytest_plugins`: the harness, then the project's fixture modules.

    The modules are imported here, after the guard has started, so that it sees their imports.
    """
    pytest.register_assert_rewrite(*fixture_modules)
    plugin = _start(__name__.rpartition(".")[0])
    for name in fixture_modules:
        try:
            importlib.import_module(name)
        except SyntaxError as error:
            _stop(f"{error.filename}:{error.lineno}: [unreadable-file] syntax error: {error.msg}")
    return [plugin.__name__, *fixture_modules]


def attach(manager: pytest.PytestPluginManager, own_conftest: str = "") -> None:
    """Register the harness in an adopted repository, whose tests need not be a package."""
    if _too_old():
        # At the end, because pytest is capturing the output just now.
        atexit.register(print, "teststrata is off: it needs Python 3.10 and pytest 8.2, or newer.")
        return
    package = "teststrata_harness"
    if package not in sys.modules:
        spec = importlib.machinery.ModuleSpec(package, None, is_package=True)
        spec.submodule_search_locations = [str(HERE)]
        sys.modules[package] = importlib.util.module_from_spec(spec)
    plugin = _start(package)
    if not manager.is_registered(plugin):
        manager.register(plugin, "teststrata")
    if own_conftest:
        adopted = importlib.import_module(f"{package}.adopted")
        manager.register(adopted.OwnConftest(own_conftest, manager.get_plugin("pytestconfig")))


def _too_old() -> bool:
    """A repository may also test on old versions, and those runs must go on as before."""
    python = (sys.version_info.major, sys.version_info.minor)
    return python < (3, 10) or getattr(pytest, "version_tuple", (0, 0))[:2] < (8, 2)


def _start(package: str) -> ModuleType:
    try:
        plugin = importlib.import_module(f"{package}.plugin")
    except Exception as error:
        _stop(explain_damage(package, error))
    try:
        plugin.start()
    except plugin.InputError as error:
        _stop(f"ERROR: {error}", pytest.ExitCode.USAGE_ERROR)
    return plugin


def explain_damage(package: str, error: Exception) -> str:
    """Say which harness files differ from the template's, and how to restore them."""
    try:
        drift = importlib.import_module(f"{package}.drift")
        lines = [
            f"{HERE / name}:1: [harness-drift] this harness file was {change}"
            for name, change in drift.changed_files()
        ]
        lines.append(f"    fix: {drift.RESTORE}")
    except Exception:
        lines = [f"{HERE}:1: [harness-drift] restore this folder with `git restore`"]
    return "\n".join([f"The test harness can't start: {error}", *lines])


def _stop(message: str, code: int = 1) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(int(code))
