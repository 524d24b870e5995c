"""Plans the workflow of a repository that has no CI: a job for each folder that tests run in."""

import posixpath
import re
import shlex
from pathlib import Path
from typing import Any

from hooks.repository import pytest_config
from hooks.repository.pytest_config import Config
from pytest_teststrata.ci import Call, is_known, pytest_arguments
from pytest_teststrata.policy.files import within

from . import network_tests, planned_runs, tox_environment
from .code_requirements import Needs
from .job_installation import PIP, Installation
from .printable_values import has_credentials
from .runner_detection import Runner
from .survey import Survey

PATH = ".github/workflows/teststrata.yml"


def plan(survey: Survey, runner: Runner) -> tuple[list[dict[str, Any]], list[str]]:
    """The jobs, as teststrata.yml.jinja takes them, and what the user should know of them."""
    jobs: list[dict[str, Any]] = []
    notes: list[str] = []
    for start in planned_runs.find(survey, runner):
        job = _Job(survey, runner, start)
        name = re.sub(r"[^A-Za-z0-9_]+", "-", f"tests {start.folder}").strip("-")
        name += f"-{len(jobs)}" * any(other["name"] == name for other in jobs)
        jobs.append({"name": name, **job.steps()})
        notes += [f"The job {name} {note}" for note in job.notes]
    return jobs, notes


class _Job:
    def __init__(self, survey: Survey, runner: Runner, start: planned_runs.Start) -> None:
        self.survey, self.runner, self.start = survey, runner, start
        self.notes: list[str] = []
        self.by_pytest = runner.kind == "pytest"
        self.needs = Needs(start.tests, survey.files)
        plugins = self.needs.plugins(start.settings) if self.by_pytest else []
        self.installation = Installation(start.folder, self.needs, plugins, survey.files)
        self.tox = tox_environment.find(start.folder, self.installation.python, runner.kind)
        self.call = self.tox.call if self.tox else None
        self.by_tox = bool(self.tox and self.tox.installs and not start.inner)
        self.folder = tox_environment.folder_of(self.call, start.folder)  # in which the tests run

    def steps(self) -> dict[str, Any]:
        installation, pip = self.installation, [*PIP, ".venv"]
        more = ["pytest", *installation.plugins] * self.by_pytest
        own = ["python", "-m", "pytest"] if self.by_pytest else self.runner.words
        offline = self._offline()
        prepare: list[str] = []  # tox's environment prepares itself
        if self.tox and self.by_tox:
            home = folder = self.start.folder
            pip = [*PIP, f".tox/{self.tox.name}"]
            install = [self.tox.command("run", "--notest")]
            run = everything = self.tox.command("run", "--skip-pkg-install")
            if offline:  # its own command may take no arguments
                words = [
                    *own,
                    *(
                        tox_environment.arguments(self.call, self.survey.public)
                        if self.call
                        else ()
                    ),
                ]
                run = self.tox.command("exec", "--skip-pkg-install", "--", *words)
        else:
            home, folder = installation.home, self.folder
            install = [self._without_credentials(line) for line in installation.commands(more)]
            venv = self._from(posixpath.join(home, ".venv"))
            inside = [*self._variables(), "uv", "run", "--no-project", "--python", venv]
            run = everything = [*inside, *own, *self.start.arguments(folder)]
            if script := self._collects_static_files():
                prepare = [*inside, "python", self._from(script), "collectstatic", "--noinput"]
        self._what_is_missing()
        return {
            "python": installation.python,
            "home": home if _is_text(home) else "",
            "install": list(map(_line, install)),
            "pip": _line(pip) if self.by_pytest else "",
            "own_index": installation.tool != "pip",
            "folder": folder if _is_text(folder) else "",
            "prepare": _line(prepare),
            "run": _line(run + (offline or [])),
            "by_hand": _line(everything) if offline else "",
            "pull_requests": offline is not None,
            "pytest": self.by_pytest,
        }

    def _without_credentials(self, words: list[str]) -> list[str]:
        for word in filter(has_credentials, words):
            name = re.split(r"[^\w.-]", word)[0]
            self.notes.append(f"does not install {name}, whose URL holds credentials.")
        return [word for word in words if not has_credentials(word)]

    def _from(self, path: str) -> str:
        return posixpath.relpath(path, self.folder or ".")

    def _collects_static_files(self) -> str:
        """The manage.py that has to, if any."""
        scripts = [p for p in self.survey.files if posixpath.basename(p) == "manage.py"]
        scripts = [p for p in scripts if within(p, [self.start.folder]) or not self.start.folder]
        return min(scripts, key=len, default="") if self.needs.static_manifest() else ""

    def _variables(self) -> list[str]:
        """What tox would set, and the way to a src folder that nothing installs."""
        found = tox_environment.variables(self.call, self.survey.public)
        source = posixpath.join(self.start.folder, "src")
        if names := tox_environment.withheld(self.call, self.survey.public):
            self.notes.append(
                f"does not set {', '.join(names)} as tox does. Add that to its `env:`."
            )
        if not self.installation.projects and any(within(p, [source]) for p in self.needs.texts):
            found.setdefault("PYTHONPATH", self._from(source))
        return ["env"] * bool(found) + [f"{name}={value}" for name, value in found.items()]

    def _offline(self) -> list[str] | None:
        """The arguments that leave out tests of the network or with keys; None if none can."""
        markers = (network_tests.markers if self.by_pytest else network_tests.tags)(
            self.survey, self.start
        )
        paths = network_tests.paths(self.survey, self.start)
        if not (markers or paths):
            return []
        listed = ", ".join([*(f"marked {name}" for name in markers), *(f"in {p}" for p in paths)])
        if not self.by_pytest and paths:
            self.notes.append(f"does not run on pull requests: it can't leave out tests {listed}.")
            return None
        self.notes.append(
            f"leaves out the tests {listed}, which may need the network or keys. "
            "It runs them when you start the workflow by hand; give it their secrets first."
        )
        if not self.by_pytest:
            return [f"--exclude-tag={name}" for name in markers]
        words = network_tests.ignoring(
            paths, self.start, self.folder, self.call.words if self.call else ()
        )
        theirs = _selection(self.start.settings, self.call, self.by_tox)
        terms = [f"({theirs})"] * bool(theirs) + [f"not {name}" for name in markers]
        return words + ["-m", " and ".join(terms)] * bool(markers)

    def _what_is_missing(self) -> None:
        theirs = self.tox.text if self.tox else ""
        if missing := self.installation.undeclared(
            theirs if self.by_tox else self.installation.locked()
        ):
            self.notes.append(
                f"may lack {_with_files(missing)}: no requirement has that name. "
                "Unless another package brings it along, declare it and install it there."
            )
        settings = [
            str(self.start.settings.values),
            theirs,
            pytest_config.read(Path(self.start.folder, "manage.py")),
        ]
        if unset := self.needs.variables("\n".join(settings)):
            self.notes.append(f"does not set {_with_files(unset)}. Add that to its `env:`.")
        if servers := self.needs.servers():
            self.notes.append(
                f"starts no server, and the code names {_with_files(servers)}. "
                "If tests need it, add it under `services:`."
            )
        if self.installation.python in ("3.8", "3.9"):
            self.notes.append("enforces nothing: the project allows no Python from 3.10 on.")


def _selection(settings: Config, call: Call | None, by_tox: bool) -> str:
    """The last `-m`, which ours would replace."""
    added = dict(call.env if call else ()).get("PYTEST_ADDOPTS", "")
    words = [*settings.words("addopts"), *Config("tox", {"": added}).words("")]
    words += call.words if call and by_tox else ()
    last = pytest_arguments(words).last("-m") or ""
    return " ".join(last.split()) if is_known(last) else ""


def _with_files(found: dict[str, str]) -> str:
    return ", ".join(f"{name} ({path})" for name, path in sorted(found.items()))


def _is_text(word: str) -> bool:
    """Whether GitHub would neither expand it, nor take it for the end of a line."""
    return "${{" not in word and word.isprintable()


def _line(words: list[str]) -> str:
    return shlex.join(filter(_is_text, words))
