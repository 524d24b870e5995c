"""Sets up .venv on first use, then runs one task. It needs only Python 3.11 or newer, and git.

python dev.py new DIR [OPTIONS]   generate a project from this checkout
python dev.py test [--quick]      run the tests, or those not marked slow; the rest goes to pytest
python dev.py lint                run ruff on all code, and import-linter and mypy on the source
python dev.py generate            write the index of the rules, and their page in docs/
python dev.py bench [NAME ...]    run the benchmarks
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BIN = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
REQUIREMENTS = ROOT / "requirements-dev.txt"
SETTINGS = ("dev.py", "pyproject.toml", "harness/pyproject.toml")
GITLAB_CI_LOCAL = "4.75.1"  # a bundle, so this pins all of it


def run(tool: str, *arguments: str | Path, cwd: Path = ROOT) -> None:
    env = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # it doubles the time that every tool takes to start
    if code := subprocess.call([BIN / tool, *arguments], cwd=cwd, env=env):
        sys.exit(code)


def set_up() -> None:
    stamp = BIN / "installed"
    inputs = [REQUIREMENTS, *(ROOT / name for name in SETTINGS)]
    wanted = hashlib.sha256(b"".join(map(Path.read_bytes, inputs)) + os.fsencode(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Setting up .venv", flush=True)
    venv.create(BIN.parent, with_pip=True, clear=True, symlinks=os.name != "nt")
    uv = next(line for line in REQUIREMENTS.read_text().splitlines() if line.startswith("uv=="))
    run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", uv)
    install = ["pip", "install", "--quiet", "--compile-bytecode", "--python", str(BIN.parent)]
    run("uv", *install, "--requirements", REQUIREMENTS, "--editable", ".", "--editable", "harness")
    stamp.write_text(wanted)


def set_up_gitlab_ci_local() -> None:
    """Where this fails, the tests that need it fail and say why. The others still run."""
    home, npm = BIN.parent / "node", shutil.which("npm")
    if npm and not (home / "node_modules/gitlab-ci-local").exists():
        options = ["--no-save", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
        package = f"gitlab-ci-local@{GITLAB_CI_LOCAL}"
        subprocess.call([npm, "install", "--loglevel=error", "--prefix", home, *options, package])


def main(task: str = "", *arguments: str) -> None:
    if task not in ("new", "test", "lint", "generate", "bench"):
        sys.exit(__doc__)
    set_up()
    if task == "new":
        run("teststrata", "new", *arguments, cwd=Path.cwd())
    elif task == "test":
        set_up_gitlab_ci_local()
        quick = ["-m", "not slow"] if "--quick" in arguments else []
        rest = [argument for argument in arguments if argument != "--quick"]
        run("python", "-m", "pytest", "-n", "auto", "--dist", "worksteal", *quick, *rest)
    elif task == "lint":
        run("ruff", "check")
        run("ruff", "format", "--check")
        run("lint-imports", "--no-logo")
        run("mypy")
    elif task == "generate":
        run("python", "-m", "tools.generate")
    else:
        run("python", "-m", "benchmarks", *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
