"""How many faults planted in the fakes and in the core the generated tests notice."""

import os
import subprocess
import time
from collections import Counter
from pathlib import Path

from pytest_teststrata.services.postgres.server import EmbeddedPostgres

from . import projects
from .measure import command, header, row
from .mutants import mutants

AREAS = {"fakes": "tests/fakes/fake_*.py", "core": "src/shop/core/**/*.py"}
# The quick tests kill most, so the others run only for what is left.
QUICK = "(unit or contract) and not real_adapter and not live"
STAGES = (QUICK, f"not ({QUICK}) and not live")


def run(scratch: Path) -> None:
    project = projects.project(scratch, "ports=[cache, vector, lexical, graph, git, llm]")
    command("uv", "sync", "--compile-bytecode", cwd=project)
    policy = project / "tests/policy.toml"  # some faults are endless loops
    _write(policy, policy.read_text("utf-8").replace("[run]", "[run]\nstop_seconds = 20"))
    planted, killed = Counter[str](), Counter[str]()
    with EmbeddedPostgres().start() as server:
        if not _passes(project, server):
            raise SystemExit("the tests fail with no fault planted")
        for area, pattern in AREAS.items():
            for path in sorted(project.glob(pattern)):
                source = path.read_text(encoding="utf-8")
                for change, mutant in mutants(source):
                    planted[area] += 1
                    _write(path, mutant)
                    if _passes(project, server):
                        print(f"survived: {path.relative_to(project)}:{change}", flush=True)
                    else:
                        killed[area] += 1
                _write(path, source)
    planted["all"], killed["all"] = planted.total(), killed.total()
    header("Faults in", "Planted", "Killed")
    for area, count in planted.items():
        row(area, count, f"{killed[area]} ({killed[area] / count:.1%})")


def _write(path: Path, text: str) -> None:
    """With a later time, because Python trusts its bytecode for a file of the same second."""
    later = max(path.stat().st_mtime, time.time()) + 2
    path.write_text(text, encoding="utf-8")
    os.utime(path, (later, later))


def _passes(project: Path, server: str) -> bool:
    env = os.environ | {"TEST_POSTGRES_URL": server, "TEST_TIME_SCALE": "3"}
    for stage in STAGES:
        words = [str(project / ".venv/bin/pytest"), "-x", "-m", stage]
        if subprocess.run(words, cwd=project, env=env, capture_output=True).returncode:
            return False
    return True
