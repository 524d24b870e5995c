"""A tiny hand-written project around the real harness, far quicker than a generated one."""

import json
import re
import sys
import textwrap
from typing import NamedTuple

from .shell import run, write

POLICY = """
format = 2

[project]
source = ["src/shop"]

[run]
leave_out = ["slow", "smoke", "live", "credentialed"]

[layers.unit]
path = "tests/unit"
marks = ["unit"]

[layers.integration]
path = "tests/integration"
marks = ["integration"]

[markers.unit]
max_seconds = 30

[markers.integration]
allow = ["loopback", "database", "subprocess"]

[markers.slow]

[markers.smoke]

[markers.live]
allow = ["network"]

[markers.credentialed]
implies = ["live"]

[suites.all]
select = "(unit or integration) and not credentialed"
allow_empty = true
"""
FILES = {
    "pytest.ini": "[pytest]\ntestpaths = tests\npythonpath = . src\n",
    "src/shop/__init__.py": "",
    "tests/__init__.py": "",
    "tests/unit/__init__.py": "",
    "tests/integration/__init__.py": "",
    "tests/conftest.py": "",
    "tests/policy.toml": POLICY,
    ".github/workflows/ci.yml": "jobs:\n  all:\n    steps:\n      - run: pytest --suite all\n",
}
# What every run imports, and what the checks import besides.
RUNNING = ("pytest", "pdb", "tomllib", "unittest")
RUNNING += ("pytest_teststrata.autoload", "pytest_teststrata.plugin")
CHECKING = (*RUNNING, "yaml", *(f"pytest_teststrata.{n}.*" for n in ("analysis", "ci", "rules")))


class Result(NamedTuple):
    code: int
    out: str
    outcomes: dict  # by the test's name: the worst of its phases
    findings: list

    @property
    def rules(self):
        return sorted(finding["rule"] for finding in self.findings)

    @property
    def places(self):
        return sorted((f["rule"], f["path"], f["line"]) for f in self.findings)


def run_pytest(folder, *options, code=None, plugins=(), python=(), **env):
    """`plugins` are the only third-party ones that are loaded; None loads all.

    The run is a fork of a process that has imported pytest and the harness. Where a test is about
    those imports or Python's start, give the command of a new one: `python=[sys.executable]`.
    """
    checks = any(str(option).startswith("--check-") for option in options)
    imported = () if python else CHECKING if checks else RUNNING
    report = folder.parent / f"{folder.name}-findings.json"
    report.unlink(missing_ok=True)
    if not python:
        env = {"PYTHONPYCACHEPREFIX": None, **env}  # so startup/sitecustomize.py does nothing
    env = {"HYPOTHESIS_STORAGE_DIRECTORY": None, **env}  # the guard must spare its own place
    if plugins is not None:
        env = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **env}
    words = [*(python or [sys.executable]), "-m", "pytest"]
    words += ["-rA", "--show-capture=no", f"--findings-json={report}"]
    words += [
        f"-p{name}" for name in (["pytest_teststrata", *plugins] if plugins is not None else ())
    ]
    done = run(*words, *options, cwd=folder, code=code, imported=imported, **env)
    assert "INTERNALERROR" not in done.out, done.out
    findings = json.loads(report.read_text())["findings"] if report.exists() else []
    return Result(*done, outcomes_in(done.out), findings)


def outcomes_in(text):
    lines = re.findall(r"^(PASSED|XFAIL|ERROR|FAILED) \S+?::(\S+)", text, re.MULTILINE)
    bad_last = sorted(lines, key=lambda line: line[0] in ("ERROR", "FAILED"))
    return {
        name: "failed" if word in ("ERROR", "FAILED") else word.lower() for word, name in bad_last
    }


class Mini:
    def __init__(self, path):
        self.path = write(path, FILES)

    def write(self, files):
        write(self.path, files)
        return self

    def policy(self, text, under=None):
        """Add tables to the policy, or keys to the table `under`."""
        file, text = self.path / "tests/policy.toml", textwrap.dedent(text)
        old = file.read_text()
        assert not under or f"[{under}]\n" in old
        file.write_text(
            old.replace(f"[{under}]\n", f"[{under}]\n{text}\n") if under else old + text
        )
        return self

    def pytest(self, *options, **settings):
        return run_pytest(self.path, *options, **settings)

    def check(self, **settings):
        return self.pytest("--check-policy", **settings)

    def expected(self):
        """The findings that the files announce with a comment `# expect: RULE`."""
        return sorted(
            (rule, path.relative_to(self.path).as_posix(), number)
            for path in self.path.rglob("*")
            if path.suffix in (".py", ".yml", ".toml")
            for number, line in enumerate(path.read_text().splitlines(), 1)
            for rule in re.findall(r"# expect: ([\w-]+)", line)
        )

    def check_as_announced(self):
        """Exactly the announced findings, each at its line: no miss, and no false alarm."""
        result, expected = self.check(), self.expected()
        assert result.places == expected, result.out
        assert result.code == bool(expected), result.out
        assert "Traceback" not in result.out
        return result
