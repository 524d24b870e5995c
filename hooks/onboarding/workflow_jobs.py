"""Plans the workflow of a repository that has no CI: a job for each folder that tests run in."""

import posixpath
import re
import shlex
from typing import Any

from hooks.repository.folders import named, seen_from
from hooks.repository.python_versions import TOO_OLD_TO_ENFORCE
from hooks.repository.reading import read
from hooks.repository.requirement_lines import name_of
from pytest_teststrata.ci import Call, is_known
from pytest_teststrata.policy.files import within

from . import network_tests, planned_runs, tox_environment
from .code_requirements import CodeRequirements
from .job_installation import PIP, Installation
from .network_tests import NetworkTests
from .own_selections import all_arguments
from .planned_runs import PlannedRun
from .printable_values import has_credentials
from .runner_detection import Runner
from .survey import Survey


def plan(survey: Survey, runner: Runner) -> tuple[list[dict[str, Any]], list[str]]:
    """The jobs, as teststrata.yml.jinja takes them, and what the user should know of them."""
    jobs: list[dict[str, Any]] = []
    notes: list[str] = []
    for run in planned_runs.find(survey, runner):
        job = _Job(survey, runner, run)
        name = re.sub(r"[^A-Za-z0-9_]+", "-", f"tests {run.folder}").strip("-")
        if any(other["name"] == name for other in jobs):
            name += f"-{len(jobs)}"
        jobs.append({"name": name, **job.steps()})
        notes += [f"The job {name} {note}" for note in job.notes]
    return jobs, notes


class _Job:
    def __init__(self, survey: Survey, runner: Runner, run: PlannedRun) -> None:
        self.survey, self.runner, self.run = survey, runner, run
        self.notes: list[str] = []
        self.by_pytest = runner.kind == "pytest"
        self.needs = CodeRequirements(run.tests, survey.files)
        plugins = self.needs.plugins(run.settings) if self.by_pytest else []
        self.installation = Installation(run.folder, self.needs, plugins, survey.files)
        self.tox = tox_environment.find(run.folder, self.installation.python, runner.kind)
        self.call = self.tox.call if self.tox else None
        self.by_tox = bool(self.tox and self.tox.installs and not run.inner)
        self.folder = tox_environment.folder_of(self.call, run.folder)  # in which the tests run

    def steps(self) -> dict[str, Any]:
        installation, pip = self.installation, [*PIP, ".venv"]
        more = ["pytest", *installation.plugins] if self.by_pytest else []
        own = ["python", "-m", "pytest"] if self.by_pytest else self.runner.words
        offline = self._offline()
        prepare: list[str] = []  # tox's environment prepares itself
        if self.tox and self.by_tox:
            home = folder = self.run.folder
            pip = [*PIP, f".tox/{self.tox.name}"]
            install = [self.tox.command("run", "--notest")]
            command = everything = self.tox.command("run", "--skip-pkg-install")
            if offline:  # its own command may take no arguments
                words = own + tox_environment.arguments(self.call, self.survey.printable)
                command = self.tox.command("exec", "--skip-pkg-install", "--", *words)
        else:
            home, folder = installation.home, self.folder
            install = [self._without_credentials(line) for line in installation.commands(more)]
            venv = seen_from(self.folder, posixpath.join(home, ".venv"))
            inside = [*self._variables(), "uv", "run", "--no-project", "--python", venv]
            command = everything = [*inside, *own, *self.run.arguments(folder)]
            if script := self._collects_static_files():
                prepare = [*inside, "python", script, "collectstatic", "--noinput"]
        self._note_what_is_missing()
        return {
            "python": installation.python,
            "home": home if _is_text(home) else "",
            "install": list(map(_line, install)),
            "pip": _line(pip) if self.by_pytest else "",
            "own_index": installation.tool != "pip",
            "folder": folder if _is_text(folder) else "",
            "prepare": _line(prepare),
            "run": _line(command + (offline or [])),
            "by_hand": _line(everything) if offline else "",
            "pull_requests": offline is not None,
            "pytest": self.by_pytest,
        }

    def _without_credentials(self, words: list[str]) -> list[str]:
        for word in filter(has_credentials, words):
            name = name_of(word) or "a requirement"
            self.notes.append(f"does not install {name}, whose URL holds credentials.")
        return [word for word in words if not has_credentials(word)]

    def _collects_static_files(self) -> str:
        """The manage.py that must run `collectstatic` before the tests, if any."""
        scripts = named(self.survey.files, "manage.py")
        scripts = [p for p in scripts if within(p, [self.run.folder]) or not self.run.folder]
        needed = scripts and self.needs.needs_collectstatic()
        return seen_from(self.folder, min(scripts, key=len)) if needed else ""

    def _variables(self) -> list[str]:
        """What tox would set, and the way to a src folder that nothing installs."""
        found = tox_environment.variables(self.call, self.survey.printable)
        source = posixpath.join(self.run.folder, "src")
        if names := tox_environment.withheld(self.call, self.survey.printable):
            self.notes.append(
                f"does not set {', '.join(names)} as tox does. Add that to its `env:`."
            )
        if not self.installation.projects and any(within(p, [source]) for p in self.needs.texts):
            found.setdefault("PYTHONPATH", seen_from(self.folder, source))
        return ["env", *(f"{name}={value}" for name, value in found.items())] if found else []

    def _offline(self) -> list[str] | None:
        """The arguments that leave out tests of the network or with keys; None if none can."""
        network = NetworkTests(self.survey, self.run)
        markers = network.markers() if self.by_pytest else network.django_tags()
        paths = network.paths()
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
            paths, self.run, self.folder, self.call.words if self.call else ()
        )
        if not markers:
            return words
        terms = [f"not {name}" for name in markers]
        call = self.call or Call(())
        given = all_arguments(self.run.settings, call if self.by_tox else call._replace(words=()))
        if (usual := given.last("-m")) and is_known(usual):  # ours would replace it
            terms.insert(0, f"({' '.join(usual.split())})")
        return [*words, "-m", " and ".join(terms)]

    def _note_what_is_missing(self) -> None:
        of_tox = self.tox.text if self.tox else ""
        if missing := self.installation.undeclared(
            of_tox if self.by_tox else self.installation.locked()
        ):
            self.notes.append(
                f"may lack {_with_files(missing)}: no requirement has that name. "
                "Unless another package brings it along, declare it and install it there."
            )
        settings = [str(self.run.settings.values), of_tox, read(self.run.folder, "manage.py")]
        if unset := self.needs.unset_variables("\n".join(settings)):
            self.notes.append(f"does not set {_with_files(unset)}. Add that to its `env:`.")
        if servers := self.needs.servers():
            self.notes.append(
                f"starts no server, and the code names {_with_files(servers)}. "
                "If tests need it, add it under `services:`."
            )
        if self.installation.python in TOO_OLD_TO_ENFORCE:
            self.notes.append("enforces nothing: the project allows no Python from 3.10 on.")


def _with_files(found: dict[str, str]) -> str:
    return ", ".join(f"{name} ({path})" for name, path in sorted(found.items()))


def _is_text(word: str) -> bool:
    """Whether GitHub would neither expand a word, nor take part of it for a line's end."""
    return "${{" not in word and word.isprintable()


def _line(words: list[str]) -> str:
    return shlex.join(filter(_is_text, words))
