"""Finds the folders in which a repository runs pytest, and the settings that apply in each."""

import os
import posixpath
import re
import shlex
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from pytest_teststrata.ci import Pipeline, is_known, pytest_arguments
from pytest_teststrata.policy.names import PROJECT_FILES, PYTEST_FILES, TEST_ROOTS

from .folders import among_tests, is_project, is_sample, up_from
from .reading import UnreadableError, exists, read_ini, read_toml

SHARED_FILES = ("pyproject.toml", "tox.ini", "setup.cfg")  # these count only with a pytest section
DEFAULT_PYTHON_FILES = ["test_*.py", "*_test.py"]


class Config(NamedTuple):
    """pytest's settings, and the file that has them. Without such a file, both are empty."""

    path: str
    values: dict[str, Any]

    @property
    def folder(self) -> str:
        return posixpath.dirname(self.path)

    def words(self, key: str) -> list[str]:
        """A setting that is a list, such as `addopts` or `testpaths`."""
        value = self.values.get(key, [])
        try:
            return list(map(str, value)) if isinstance(value, list) else shlex.split(str(value))
        except ValueError as error:
            raise UnreadableError(f"{self.path}: {key}: {error}") from None

    def markers(self) -> dict[str, str]:
        """Each declared marker, with its description."""
        value = self.values.get("markers", [])
        lines = value if isinstance(value, list) else str(value).split("\n")
        parts = (re.match(r"\s*(\w+)(?:\(.*?\))?\s*:?(.*)", str(line), re.DOTALL) for line in lines)
        return {part[1]: " ".join(part[2].split()) for part in parts if part}


NO_CONFIG = Config("", {})


class RunFolder(NamedTuple):
    """A folder in which pytest is started."""

    folder: str
    config: Config  # the settings in force, which may lie above the folder
    paths: tuple[str, ...] = ()  # the files and folders that pytest is given, from the root


def run_folders(files: list[str], pipeline: Pipeline | None = None) -> list[RunFolder]:
    """Where people and CI start pytest: the root, and each member of a monorepo that has tests.

    A folder comes before those inside it.
    """
    found = {"": started_in("")}
    for folder in _members(files):
        member = started_in(folder)
        patterns = member.config.words("python_files") or ["test*.py", "*_test.py"]
        names = (posixpath.basename(path) for path in files if path.startswith(f"{folder}/"))
        if any(fnmatchcase(name, posixpath.basename(p)) for name in names for p in patterns):
            found[folder] = member
    for run in _in_ci(pipeline) if pipeline else ():
        if not run.paths:
            found.setdefault(run.folder, run)
            if run.config.path and not found[run.folder].config.path:  # by -c
                found[run.folder] = run
        elif run.config.folder:
            found.setdefault(run.config.folder, started_in(run.config.folder))
    return [found[folder] for folder in sorted(found)]


def started_in(folder: str, words: Sequence[str] = ()) -> RunFolder:
    """The settings and the paths of a pytest that starts in the folder with these arguments."""

    def path_of(word: str) -> str | None:
        return _in_project(Path(folder, word.partition("::")[0])) if is_known(word) else None

    given = pytest_arguments(words)
    paths = tuple(p for p in map(path_of, [*given.paths, *given.loose]) if p is not None)
    if (word := given.last("-c")) and (file := path_of(word)):
        return RunFolder(folder, Config(file, _section(Path(file)) or {}), paths)
    folders = [posixpath.dirname(path) if Path(path).is_file() else path for path in paths]
    return RunFolder(folder, find(up_from(posixpath.commonpath(folders or [folder]))), paths)


def find(folders: list[str]) -> Config:
    """The settings in the first of these folders that has any."""
    for folder in folders:
        for name in PYTEST_FILES + SHARED_FILES:
            if exists(path := Path(folder, name)):
                values = _section(path)
                if values is not None or name in PYTEST_FILES:
                    return Config(path.as_posix(), values or {})
    return NO_CONFIG


def _section(path: Path) -> dict[str, Any] | None:
    """The part of a file that is pytest's; None if it has none."""
    table: dict[str, Any] | None
    if path.suffix == ".toml":
        data = read_toml(path)  # under any other name, -c reads it as a pyproject.toml
        table = (data if path.name in PYTEST_FILES else data.get("tool", {})).get("pytest")
        return table.get("ini_options", table) if table else None
    parser, name = read_ini(path), "tool:pytest" if path.suffix == ".cfg" else "pytest"
    return {key: value or "" for key, value in parser[name].items()} if name in parser else None


def _in_ci(pipeline: Pipeline) -> list[RunFolder]:
    """Each way in which the CI starts pytest in this project, as far as that is known."""
    found = {}
    for call in (call for job in pipeline.jobs for call in job.calls):
        folder = _in_project(pipeline.root / call.folder) if is_known(call.folder) else None
        if folder is not None:
            run = started_in(folder, call.words)
            found[run.folder, run.config.path, run.paths] = run
    return list(found.values())


def _in_project(path: Path) -> str | None:
    """The path from the project's root; None if the project does not have it."""
    whole = Path(os.path.abspath(path))
    if not (whole.is_relative_to(Path.cwd()) and os.path.exists(whole)):
        return None
    return "/".join(whole.relative_to(Path.cwd()).parts)


def _members(files: list[str]) -> list[str]:
    folders = set()
    for path in files:
        *parts, name = path.split("/")
        if name in PYTEST_FILES + PROJECT_FILES:
            folders.add("/".join(parts))
        if name.endswith(".py") and parts[1:] and parts[1] in TEST_ROOTS:
            folders.add(parts[0])
    return [folder for folder in sorted(folders) if folder and _is_a_member(folder)]


def _is_a_member(folder: str) -> bool:
    """Whether a folder is a project or has pytest settings, and is no sample."""
    parent, name = posixpath.split(folder)
    # In services/data, the name is only the member's.
    if "{" in name or is_sample(parent if parent and not among_tests(folder) else folder):
        return False
    if is_project(folder):
        return not (parent and exists(parent, "__init__.py"))
    if among_tests(folder):
        return bool(find([folder]).path)
    if any(exists(folder, file) for file in PYTEST_FILES + PROJECT_FILES):
        return True
    # It only has a folder of tests, so it is a member only if nothing above it is a project.
    owned = find(up_from(parent)).path or any(map(is_project, up_from(parent)))
    return name != "src" and not exists(folder, "__init__.py") and not owned
