"""The commands by which a repository's own tool adds the harness, and locks it."""

import json
import re
import shlex
from pathlib import Path

from . import config
from .install import for_tests, manager

REQUIREMENTS = re.compile(
    r"(requirements([-_](dev|tests?|testing))?|(dev|tests?)[-_]requirements"
    r"|requirements/(dev|tests?|testing)|tests?/requirements)\.txt"
)
# Tools that install for themselves, and where each is told what.
OWN_ENVIRONMENTS = {
    "tox": "tox's `deps` (in tox.ini, write `#` as `\\#`), or a group in its `dependency_groups`",
    "nox": "the nox session's `session.install(...)`",
    "hatch": "the Hatch environment's `dependencies`",
    "docker": "what the image installs",
}
FROM_GIT = re.compile(
    r"(?P<name>\S+) @ git\+(?P<url>.*)@(?P<ref>[^@]*)#subdirectory=(?P<folder>\S+)"
)


def how_to_add(requirement: str, files: list[str]) -> str:
    """The one command that makes it a dependency of the tests, with a line that leads up to it."""
    tool, lead = manager(), "Add the harness to your tests' dependencies"
    source = FROM_GIT.fullmatch(requirement)
    if tool == "poetry" and source and source["url"].startswith(("file:", "git:")):
        table = f"[tool.poetry.group.harness.dependencies.{source['name']}]"
        keys = {"git": source["url"], "rev": source["ref"], "subdirectory": source["folder"]}
        lines = ["", table, *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
        command = f"{_append('pyproject.toml', *lines)} && poetry lock && poetry install"
        return f"{lead} (`poetry add` can't take this kind of URL):\n    {command}"
    # A group, never an extra: an index refuses a package whose extras name a git URL. With
    # --raw, uv writes no bare name beside a source that other tools would not read.
    words = {
        "poetry": ["poetry", "add", "--group", _group(tool)],
        "uv": ["uv", "add", "--raw", "--group", _group(tool)],
        "pdm": ["pdm", "add", "--dev", "--group", _group(tool)],
        "pipenv": ["pipenv", "install", "--dev"],
        "pip": ["pip", "install"],
    }[tool]
    requirement = _as_read_by(tool, requirement) if source else requirement
    command = shlex.join([*words, requirement])
    if tool == "pip" and (file := _requirements_of_tests(files)):
        command = f"{_append(file, requirement)} && pip install -r {file}"
    elif tool == "pip":
        lead = "Install the harness, and list it wherever your tests' dependencies are"
    return f"{lead}:\n    {command}"


def how_ci_gets_it(requirement: str, installers: list[str]) -> str:
    """Where the package is missing, pytest says nothing of it."""
    places = [OWN_ENVIRONMENTS[name] for name in installers] or ["the job's install step"]
    return (
        "Your CI enforces nothing, and does not say so, until it installs the harness too. "
        f"Unless it already takes that list, add this to {'; and to '.join(places)}:"
        f"\n    {requirement}"
    )


def how_to_lock(name: str) -> dict[str, str]:
    """For each lock file that is there. Without a name, the harness has been removed."""
    # PDM would keep the old ref, unless it is told to update that very package.
    pdm = f"update --no-sync --group {_group('pdm')} {name}" if name else "lock --update-reuse"
    commands = {
        "uv.lock": "uv lock",
        "poetry.lock": "poetry lock",
        "pdm.lock": f"pdm {pdm}",
        "Pipfile.lock": "pipenv lock --dev",
    }
    return {lock: command for lock, command in commands.items() if Path(lock).exists()}


def _as_read_by(tool: str, requirement: str) -> str:
    """Only uv takes every git requirement in its standard form."""
    if tool == "poetry":  # after a name, it overlooks the folder
        return requirement.partition(" @ ")[2]
    if tool == "pipenv":  # it takes the space for a part of the name
        return requirement.replace(" @ ", "@ ")
    if tool in ("pdm", "pip"):  # PDM, and pip before 24.1, want a host
        return requirement.replace("git+file:///", "git+file://localhost/")
    return requirement


def _group(tool: str) -> str:
    try:
        project = config.read_toml("pyproject.toml")
    except config.SurveyError:  # an update has left a conflict in it, and says so
        project = {}
    own = project.get("tool", {}).get(tool, {})
    groups = [*project.get("dependency-groups", {}), *own.get("group", {})]
    groups += own.get("dev-dependencies", {}) if tool == "pdm" else []
    return [*for_tests(groups), "dev"][0]


def _append(file: str, *lines: str) -> str:
    ended = Path(file).read_bytes()[-1:] in (b"", b"\n")
    words = ["printf", "%s\\n", *([] if ended else [""]), *lines]
    return f"{shlex.join(words)} >> {file}"


def _requirements_of_tests(files: list[str]) -> str:
    """One that a line can be appended to: not UTF-16, and not compiled from another."""
    found = [
        path
        for path in filter(REQUIREMENTS.fullmatch, files)
        if path != "requirements.txt" or "pytest" in config.read(path)
        if b"\0" not in (text := Path(path).read_bytes()) and b"--hash" not in text
        if not Path(path).with_suffix(".in").exists()
    ]
    return min(found, key=lambda path: ("test" not in path, "dev" not in path), default="")
