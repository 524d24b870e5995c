"""Runs pytest in this process, and leaves the process as it was. That saves Python's start."""

import contextlib
import importlib
import io
import json
import os
import sys
from unittest import mock

import pytest

from pytest_teststrata.rules import registry

from .shell import Done


def pytest_in_process(folder, *words, plugins=(), **env):
    """No third-party plugin is loaded, and neither is the harness, unless `words` ask for it."""
    options = ["--capture=sys", "-pno:cacheprovider", "-pno:faulthandler"]
    options += ["-pno:unraisableexception"]  # it would collect all of our garbage, several times
    env = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **env}
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.chdir(folder)
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(sys, "dont_write_bytecode", True)
        with (
            _own_modules(folder),
            mock.patch.dict(os.environ, env),
            contextlib.redirect_stderr(out),
        ):
            code = pytest.main([*options, *words], list(plugins))
    return Done(int(code), out.getvalue())


def findings_in_process(folder, *words, **env):
    """The same with the harness. Gives the run and its findings."""
    report = folder.parent / f"{folder.name}-findings.json"
    report.unlink(missing_ok=True)
    words = ("-ppytest_teststrata", f"--findings-json={report}", *words)
    done = pytest_in_process(folder, *words, **env)
    return done, json.loads(report.read_text())["findings"] if report.exists() else []


@contextlib.contextmanager
def _own_modules(folder):
    """The project has a `tests` and a `conftest` of its own, and its modules and rules end here."""
    ours = {n: m for n, m in sys.modules.items() if n.partition(".")[0] in ("tests", "conftest")}
    for name in ours:
        del sys.modules[name]
    sys.path[:] = [p for p in sys.path if not os.path.isdir(os.path.join(p, "tests", "support"))]
    importlib.invalidate_caches()
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in sys.modules.keys() - before:
            module = sys.modules[name]
            places = [vars(module).get("__file__") or "", repr(vars(module).get("__path__"))]
            if name.partition(".")[0] == "tests" or any(str(folder) in each for each in places):
                del sys.modules[name]
        sys.modules.update(ours)
        for name in registry.RULES.keys() - registry.INDEX.keys():
            del registry.RULES[name], registry.DECLARED[name]
        for key in [key for key in registry.CHECKS if key[0] not in registry.RULES]:
            del registry.CHECKS[key]
