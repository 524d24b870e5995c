"""The environment of tox in which a repository runs its tests."""

import re
from pathlib import Path
from typing import NamedTuple

from hooks.repository import pytest_config
from pytest_teststrata.ci import Call, ToxProject, is_known, pytest_arguments

from .printable_values import Public

UNUSUAL = r"\w*(main|master|dev|latest|oldest|lowest)|min\w*|pypy.*|mypy|pyright|typing|docs?|lint"
INCIDENTAL = r"(COV|PIP_|UV_|TOX|VIRTUALENV_|PYTHON(?!PATH)|PY_|FORCE_).*|.*\W.*"  # variables


class Environment(NamedTuple):
    name: str
    text: str  # of the file that defines it
    call: Call | None  # its start of pytest

    @property
    def installs(self) -> bool:
        """Not where it only calls another tool, which would remove what the job adds."""
        return not re.search(r"uv-venv-lock|(poetry|pdm|pipenv|uv) (install|sync)", self.text)

    def command(self, action: str, *words: str) -> list[str]:
        plugin = ["--with", "tox-uv"] * ("uv-venv" in self.text)
        return ["uvx", *plugin, "tox", action, "-e", self.name, *words]


def find(folder: str, python: str, runner: str) -> Environment | None:
    found = ToxProject.find(Path.cwd(), folder or ".")
    if found is None:
        return None
    text = re.sub(r"""(?m)^\s*#.*|["',]""", " ", pytest_config.read(found.path))
    if runner != "pytest":
        runs = re.search(r"\bunittest\b|(manage\.py|django(-admin)?)\W+test\b", found.commands)
        return Environment("py", text, None) if runs else None
    for name in _names(found, python):
        if calls := found.calls("-e", name):
            return Environment(name, text, calls[0])
    return None


def _names(project: ToxProject, python: str) -> list[str]:
    """Those that run pytest, each for this Python, with the plainest and newest first."""
    listed = project.calls() or project.calls("-e", "ALL")
    ours = f"py{python.replace('.', '')}"
    names: list[tuple[tuple[int, ...], str]] = []
    for name in (call.via[0].removeprefix("tox -e ") for call in listed if call.via):
        factors = name.split("-")
        odd = any(re.fullmatch(UNUSUAL, factor) for factor in factors)
        exact = ours in factors or python in factors
        # Without a version, it takes the job's Python.
        kept = exact and factors[1:]
        rest = ["py" if project.names_a_python(f) and not kept else f for f in factors]
        names.append(
            ((not odd, -len(factors), "default" in factors, exact, len(names)), "-".join(rest))
        )
    best = [name for _, name in sorted(names, reverse=True) if re.fullmatch(r"[\w.-]+", name)]
    return [*dict.fromkeys(best), "py"]


def folder_of(call: Call | None, home: str) -> str:
    """Where it runs pytest, unless that is a folder of its own making."""
    moved = call and call.folder != "." and not call.folder.startswith((".", "/"))
    return call.folder if call and moved and Path(call.folder).is_dir() else home


def variables(call: Call | None, public: Public) -> dict[str, str]:
    return {name: value for name, value in _set_for(call).items() if public.value(name, value)}


def withheld(call: Call | None, public: Public) -> list[str]:
    """The names of those whose value may be a secret."""
    return sorted(_set_for(call).keys() - variables(call, public).keys() - {"PYTEST_ADDOPTS"})


def _set_for(call: Call | None) -> dict[str, str]:
    found = call.env if call else ()
    return {
        n: value for n, value in found if not re.fullmatch(INCIDENTAL, n) and is_portable(value)
    }


def is_portable(text: str) -> bool:
    """Whether it means the same on another machine."""
    return is_known(text) and Path.cwd().as_posix() not in text


def arguments(call: Call, public: Public) -> list[str]:
    """Those of tox's own start of pytest. If some hold tox's paths, only its selection."""
    words = [
        word.replace(f"{Path.cwd().as_posix()}/", "") if call.folder == "." else word
        for word in call.words
    ]
    if all(map(is_portable, words)):
        return public.arguments(words)
    given = pytest_arguments(words)
    chosen = [word for flag in ("-k", "-m") for v in given.every(flag) for word in (flag, v)]
    paths = public.arguments([word for word in given.paths if is_portable(word)])
    return paths + chosen * all(map(is_known, chosen))
