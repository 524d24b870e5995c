"""Runs `teststrata audit` on a small repository."""

import json
import sys
from typing import NamedTuple

from .shell import run

PYTEST = (sys.executable, "-m", "pytest")
BODY = "def test_it():\n    assert len('a') == 1\n"


def workflow(**jobs):
    steps = "".join(f"  {name}:\n    steps:\n      - run: {run}\n" for name, run in jobs.items())
    return {".github/workflows/ci.yml": f"on: push\njobs:\n{steps}"}


class Audited(NamedTuple):
    code: int
    out: str
    data: dict

    def column(self, key):
        """By the last part of each test's id."""
        return {test["id"].rpartition("::")[2]: test[key] for test in self.data["tests"]}

    def findings(self, level="error"):
        return [finding for finding in self.data["findings"] if finding["level"] == level]

    def places(self, level="error"):
        return sorted((f["rule"], f["path"], f["line"]) for f in self.findings(level))

    @property
    def problem(self):
        (problem,) = self.data["problems"]
        return f"{problem['what']} {problem['do']}"


def audit(folder, *words, code=None, plugins=(), **env):
    """`plugins` are the only third-party ones that are loaded; None loads all."""
    report = folder.parent / f"{folder.name}-audit.json"
    report.unlink(missing_ok=True)
    if plugins is not None:
        env = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_PLUGINS": ",".join(plugins), **env}
    command = [sys.executable, "-m", "teststrata", "audit", folder, "--json", report, *words]
    unset = {"PYTHONPYCACHEPREFIX": None, "UV_PROJECT_ENVIRONMENT": None}
    done = run(*command, cwd=folder.parent, code=code, **(unset | env))
    assert "Traceback" not in done.out, done.out
    return Audited(*done, json.loads(report.read_text()))


def everything_in(folder):
    """With caches, empty folders and times."""
    return {path: path.is_file() and path.stat().st_mtime_ns for path in folder.rglob("*")}
