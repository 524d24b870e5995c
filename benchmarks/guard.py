"""Trivial unit tests with every guard on, against bare pytest and two peers."""

import shutil
from functools import partial
from pathlib import Path

from . import projects
from .measure import command, compare, header, row

PEERS = {
    "pytest-socket": ["--disable-socket", "--allow-unix-socket"],
    "pytest-test-categories": ["--test-categories-enforcement=strict"],
}
ROUNDS = {5_000: 21, 50_000: 5}
PER_FILE = 100


def run(scratch: Path) -> None:
    ours = projects.project(scratch, *projects.BARE)
    (ours / "tests/unit/test_package.py").unlink()
    header("Tests", "With", "Seconds", "Time", "Memory")
    pythons = {name: projects.environment(scratch / name, "pytest", name) for name in PEERS}
    python = projects.environment(scratch / "plain", "pytest")
    for count, rounds in ROUNDS.items():
        _fill(ours, count, "")
        bare, marked = (scratch / f"{name}-{count}" for name in ("bare", "marked"))
        for copy in (bare, marked):
            shutil.copytree(ours, copy, ignore=shutil.ignore_patterns("_harness", "conftest.py"))
        _fill(marked, count, "import pytest\npytestmark = pytest.mark.small\n")
        contenders = {
            "bare pytest": partial(command, python, "-m", "pytest", "-q", cwd=bare),
            "teststrata": partial(command, python, "-m", "pytest", "-q", cwd=ours),
        }
        for name, options in PEERS.items():
            # In a large suite, a garbage collection can break pytest-test-categories' time limit.
            folder, codes = (marked, (0, 1)) if "categories" in name else (bare, (0,))
            words = ["-m", "pytest", "-q", *options]
            contenders[name] = partial(command, pythons[name], *words, cwd=folder, codes=codes)
        for name, result in compare(contenders, rounds).items():
            row(f"{count:,}", name, f"{result.seconds:.1f}", result.time, f"{result.memory:.2f}")


def _fill(project: Path, count: int, head: str) -> None:
    tests = "".join(f"def test_{n}():\n    assert {n} + 1\n" for n in range(PER_FILE))
    for number in range(count // PER_FILE):
        (project / f"tests/unit/test_{number}.py").write_text(head + tests)
