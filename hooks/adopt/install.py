"""Works out how a repository installs itself for testing."""

import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from . import config
from .survey import Survey

FOR_TESTS = ("test", "tests", "testing", "dev", "develop")
REQUIREMENTS = re.compile(
    r"(requirements([-_](dev|tests?|testing))?|(dev|tests?)[-_]requirements"
    r"|requirements/(dev|tests?|testing)|tests?/requirements)\.txt"
)
PLUGINS = {"--cov": "pytest-cov", "-n": "pytest-xdist", "--timeout": "pytest-timeout"}


def manager() -> str:
    """The tool that keeps the repository's dependencies."""
    tools = config.read_toml("pyproject.toml").get("tool", {})
    for name in ("poetry", "uv"):
        if Path(f"{name}.lock").exists() or name in tools:
            return name
    if Path("pdm.lock").exists() or tools.get("pdm", {}).keys() - {"build", "version"}:
        return "pdm"  # those two keys are for its build backend, which any tool may use
    return "pipenv" if Path("Pipfile").exists() else "pip"


def commands(survey: Survey) -> tuple[list[str], str]:
    """The shell lines that install it, and the one that then runs pytest.

    PyYAML is added for --check-policy, in CI alone: the repository gains no dependency.
    """
    project = config.read_toml("pyproject.toml")
    tools = project.get("tool", {})
    extras = for_tests(project.get("project", {}).get("optional-dependencies", {}))
    groups = for_tests(project.get("dependency-groups", {}))
    tool = manager()
    if tool == "poetry":
        groups = for_tests(tools.get("poetry", {}).get("group", {})) or groups
        first = ["uvx", "poetry", "install", *_each("--with", groups), *_each("--extras", extras)]
        lines, run = [first, "uvx poetry run pip install pyyaml".split()], "uvx poetry run pytest"
    elif tool == "uv":
        first = ["uv", "sync", *_each("--group", groups), *_each("--extra", extras)]
        first += ["--all-packages"] if "workspace" in tools.get("uv", {}) else []
        lines, run = [first, "uv pip install pyyaml".split()], "uv run --no-sync pytest"
    elif tool == "pdm":
        lines = [
            "uv venv".split(),
            "uvx pdm install -G :all".split(),
            "uv pip install pyyaml".split(),
        ]
        run = "uvx pdm run pytest"
    elif tool == "pipenv":
        lines = ["uvx pipenv install --dev".split(), "uvx pipenv run pip install pyyaml".split()]
        run = "uvx pipenv run pytest"
    else:
        wanted = _for_pip(survey, project, extras) + _each("--group", groups)
        lines = ["uv venv --seed".split(), [".venv/bin/pip", "install", *wanted]]
        run = ".venv/bin/python -m pytest"
    return [_join(line) for line in lines], _join([*run.split(), *survey.arguments])


def _for_pip(survey: Survey, project: dict[str, Any], extras: list[str]) -> list[str]:
    setup = config.read_ini("setup.cfg")
    if "options.extras_require" in setup:
        extras = extras or for_tests(setup["options.extras_require"])
    in_setup_py = config.read("setup.py").partition("extras_require")[2]
    extras = extras or for_tests(re.findall(r"""["'](\w+)["']\s*:""", in_setup_py))
    tox = config.read_ini("tox.ini")
    if "testenv" in tox:
        extras = extras or re.findall(r"^\s*([\w-]+)\s*$", tox["testenv"].get("extras") or "", re.M)
    wanted = []
    if "project" in project or "build-system" in project or Path("setup.py").exists():
        wanted += ["-e", f".[{','.join(extras)}]" if extras else "."]
    else:  # a monorepo: each folder with tests may be a package
        parents = sorted({str(parent) for root in survey.roots for parent in Path(root).parents})
        for folder in parents[1:]:
            if Path(folder, "pyproject.toml").exists() or Path(folder, "setup.py").exists():
                wanted += ["-e", f"./{Path(folder).as_posix()}"]
    files = list(filter(REQUIREMENTS.fullmatch, survey.files))
    wanted += _each("-r", files)
    deps = (tox["testenv"].get("deps") or "") if "testenv" in tox and not files else ""
    # Only plain requirements: conditions and substitutions are tox's own language.
    wanted += [d.strip() for d in deps.split("\n") if re.fullmatch(r"\s*\w[\w.\[\]<>=!~, -]*", d)]
    wanted += [
        name for flag, name in PLUGINS.items() if any(w.startswith(flag) for w in survey.addopts)
    ]
    return [*wanted, *(name for name in ("pytest", "pyyaml") if name not in wanted)]


def for_tests(names: Iterable[str]) -> list[str]:
    """The one best name among a project's extras or groups."""
    present = set(names)
    return [name for name in FOR_TESTS if name in present][:1]


def _each(flag: str, values: list[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def _join(words: list[str]) -> str:
    """A shell line. A word that GitHub would expand, or that would end the line, is left out."""
    return shlex.join(word for word in words if "${{" not in word and word.isprintable())
