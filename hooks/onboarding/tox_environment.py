"""Finds the environment of tox that runs the tests, and the variables and arguments it uses."""

import re
from pathlib import Path
from typing import NamedTuple

from hooks.repository.dependencies import TOX_DELEGATES
from hooks.repository.reading import read
from pytest_teststrata.ci import Call, ToxProject, is_known, pytest_arguments

from .printable_values import Printable

UNUSUAL = r"\w*(main|master|dev|latest|oldest|lowest)|min\w*|pypy.*|mypy|pyright|typing|docs?|lint"
INCIDENTAL = r"(COV|PIP_|UV_|TOX|VIRTUALENV_|PYTHON(?!PATH)|PY_|FORCE_).*|.*\W.*"  # variables


class ToxEnvironment(NamedTuple):
    name: str
    text: str  # of the file that defines it
    call: Call | None  # how it starts pytest; None for another runner

    @property
    def installs(self) -> bool:
        """Whether tox fills it. Another tool that it calls would remove what a job adds."""
        return not TOX_DELEGATES.search(self.text)

    def command(self, action: str, *words: str) -> list[str]:
        plugin = ["--with", "tox-uv"] if "uv-venv" in self.text else []
        return ["uvx", *plugin, "tox", action, "-e", self.name, *words]


def find(folder: str, python: str, runner: str) -> ToxEnvironment | None:
    """The plainest environment that runs the tests with that Python and that kind of runner."""
    found = ToxProject.find(Path.cwd(), folder or ".")
    if found is None:
        return None
    text = re.sub(r"""(?m)^\s*#.*|["',]""", " ", read(found.path))
    if runner != "pytest":
        runs = re.search(r"\bunittest\b|(manage\.py|django(-admin)?)\W+test\b", found.commands)
        return ToxEnvironment("py", text, None) if runs else None
    for name in _names(found, python):
        if calls := found.calls("-e", name):
            return ToxEnvironment(name, text, calls[0])
    return None


def _names(project: ToxProject, python: str) -> list[str]:
    """The environments that run pytest, each for this Python, the plainest and newest first."""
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
    """Where tox runs pytest; `home` if that is a folder of tox's own making."""
    moved = call and call.folder != "." and not call.folder.startswith((".", "/"))
    return call.folder if call and moved and Path(call.folder).is_dir() else home


def variables(call: Call | None, printable: Printable) -> dict[str, str]:
    """The variables that tox sets for pytest, as far as their values may be printed."""
    return {
        name: value for name, value in _all_variables(call).items() if printable.allows(name, value)
    }


def withheld(call: Call | None, printable: Printable) -> list[str]:
    """The names of the variables that tox sets, and whose value may be a secret."""
    return sorted(
        _all_variables(call).keys() - variables(call, printable).keys() - {"PYTEST_ADDOPTS"}
    )


def _all_variables(call: Call | None) -> dict[str, str]:
    found = call.env if call else ()
    return {
        n: value for n, value in found if not re.fullmatch(INCIDENTAL, n) and _is_portable(value)
    }


def _is_portable(text: str) -> bool:
    """Whether a value means the same on another machine."""
    return is_known(text) and Path.cwd().as_posix() not in text


def arguments(call: Call | None, printable: Printable) -> list[str]:
    """The arguments that tox gives pytest. If some hold tox's paths, only those that select."""
    if not call:
        return []
    words = [
        word.replace(f"{Path.cwd().as_posix()}/", "") if call.folder == "." else word
        for word in call.words
    ]
    if all(map(_is_portable, words)):
        return printable.arguments(words)
    given = pytest_arguments(words)
    chosen = [word for flag in ("-k", "-m") for v in given.every(flag) for word in (flag, v)]
    paths = printable.arguments([word for word in given.paths if _is_portable(word)])
    return paths + chosen if all(map(is_known, chosen)) else paths
