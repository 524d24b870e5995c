"""Where a repository runs pytest, and the configuration that pytest finds from there."""

import configparser
import os
import posixpath
import re
import shlex
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from hooks import template
from pytest_teststrata.ci import Pipeline, is_known, pytest_arguments
from pytest_teststrata.policy import files
from pytest_teststrata.policy.git import in_checkout
from pytest_teststrata.policy.names import PROJECT_FILES, PYTEST_FILES, TEST_ROOTS

NAMES = PYTEST_FILES
SHARED = ("pyproject.toml", "tox.ini", "setup.cfg")  # these count only with a pytest section
# A project below such a folder is there to be read, copied or tested on.
SAMPLES = re.compile(
    r"(\w+_)?(example|sample|demo|fixture|template|tutorial)s?(_\w+)?|(test_?)?data|docs?(_src)?"
    r"|skeletons?|scaffolds?|vendor(ed)?|third_?party|node_modules|site_packages|build|dist|\..*"
)


class SurveyError(Exception):
    """Something in the repository that onboarding can't read."""


class Config(NamedTuple):
    path: str
    values: dict[str, Any]

    @property
    def folder(self) -> str:
        return self.path.rpartition("/")[0]

    def words(self, key: str) -> list[str]:
        value = self.values.get(key, [])
        try:
            return list(map(str, value)) if isinstance(value, list) else shlex.split(str(value))
        except ValueError as error:
            raise SurveyError(f"{self.path}: {key}: {error}") from None

    def markers(self) -> dict[str, str]:
        value = self.values.get("markers", [])
        lines = value if isinstance(value, list) else str(value).split("\n")
        parts = (re.match(r"\s*(\w+)(?:\(.*?\))?\s*:?(.*)", str(line), re.DOTALL) for line in lines)
        return {part[1]: " ".join(part[2].split()) for part in parts if part}


class Place(NamedTuple):
    """A start of pytest. Paths count from the project's root, which is ""."""

    folder: str
    config: Config  # the settings in force, which may lie above the folder
    paths: tuple[str, ...] = ()  # the files and folders that it is given


def places(listed: list[str], pipeline: Pipeline | None = None) -> list[Place]:
    """The folders from which people and CI run pytest: the root, then each member that has tests.

    `listed` are the repository's files. A folder comes before those inside it.
    """
    found = {"": start_in("")}
    for folder in _members(listed):
        place = start_in(folder)
        names = place.config.words("python_files") or ["test*.py", "*_test.py"]
        inside = (path.rpartition("/")[2] for path in listed if path.startswith(f"{folder}/"))
        if any(fnmatchcase(name, p.rpartition("/")[2]) for name in inside for p in names):
            found[folder] = place
    for call in calls(pipeline) if pipeline else ():
        if not call.paths:
            found.setdefault(call.folder, call)
            if call.config.path and not found[call.folder].config.path:  # by -c
                found[call.folder] = call
        elif call.config.folder:
            found.setdefault(call.config.folder, start_in(call.config.folder))
    return [found[folder] for folder in sorted(found)]


def calls(pipeline: Pipeline) -> list[Place]:
    """Each way in which the CI starts pytest in this project, as far as that is known."""
    found = {}
    for call in (call for job in pipeline.jobs for call in job.calls):
        folder = _inside(pipeline.root / call.folder) if is_known(call.folder) else None
        if folder is not None:
            place = start_in(folder, call.words)
            found[place.folder, place.config.path, place.paths] = place
    return list(found.values())


def start_in(folder: str, words: Sequence[str] = ()) -> Place:
    """What pytest makes of a command line: its settings, and the paths that it is given."""
    given = pytest_arguments(words)

    def places(values: Sequence[str]) -> list[str]:
        named = (Path(folder, value.partition("::")[0]) for value in filter(is_known, values))
        return [path for path in map(_inside, named) if path is not None]

    paths, files = places([*given.paths, *given.loose]), places(given.every("-c"))
    folders = [posixpath.dirname(path) if Path(path).is_file() else path for path in paths]
    above = up_from(posixpath.commonpath(folders or [folder]))
    config = Config(files[-1], _section(Path(files[-1])) or {}) if files else find(above)
    return Place(folder, config, tuple(paths))


def up_from(folder: str) -> list[str]:
    """A folder, and each one above it."""
    return [folder, *up_from(posixpath.dirname(folder))] if folder else [""]


def _members(listed: list[str]) -> list[str]:
    folders = set()
    for path in listed:
        *parts, name = path.split("/")
        if name in NAMES + PROJECT_FILES:
            folders.add("/".join(parts))
        if name.endswith(".py") and parts[1:] and parts[1] in TEST_ROOTS:
            folders.add(parts[0])
    return [folder for folder in sorted(folders) if folder and _is_a_member(folder)]


def _is_a_member(folder: str) -> bool:
    """Whether it is a project, or has pytest settings, and is no sample."""
    *above, name = parts = folder.lower().replace("-", "_").split("/")
    among_tests = not set(TEST_ROOTS).isdisjoint(parts)
    # In packages/templates, the name is only the package's.
    if "{" in folder or any(map(SAMPLES.fullmatch, above if above and not among_tests else parts)):
        return False
    if _has(folder, "pyproject.toml") or _has(folder, "setup.py"):
        in_a_package = above and _has(posixpath.dirname(folder), "__init__.py")
        return not in_a_package and set(TEST_ROOTS).isdisjoint(above)
    if among_tests:
        return bool(find([folder]).path)
    if any(_has(folder, file) for file in NAMES + PROJECT_FILES):
        return True
    # It only has a folder of tests, and nothing above it is a project.
    outer = up_from(folder)[1:]
    owned = find(outer).path or any(_has(f, "pyproject.toml") or _has(f, "setup.py") for f in outer)
    return name != "src" and not _has(folder, "__init__.py") and not owned


def _has(*parts: str | Path) -> bool:
    """Whether it is a file that CI sees too. One that git ignores may hold a secret."""
    if not (path := Path(*parts)).is_file():
        return False
    here = Path.cwd()
    root = next((up for up in (here, *here.parents) if os.path.lexists(up / ".git")), here)
    return in_checkout(root, Path(os.path.relpath(path, root)).as_posix())


def _inside(path: Path) -> str | None:
    """From the project's root, if the project has it."""
    whole = Path(os.path.abspath(path))
    if not (whole.is_relative_to(Path.cwd()) and os.path.exists(whole)):
        return None
    return "/".join(whole.relative_to(Path.cwd()).parts)


def find(folders: list[str]) -> Config:
    for folder in folders:
        for name in NAMES + SHARED:
            path = Path(folder, name)
            values = _section(path) if _has(path) else None
            if values is not None or (name in NAMES and _has(path)):
                return Config(path.as_posix(), values or {})
    return Config("", {})


def read(path: str | Path) -> str:
    """A file's text, or nothing. It is only searched, so an odd byte does no harm."""
    try:
        return files.read_script(Path(path)) if _has(path) else ""
    except files.InputError:
        return ""


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        parsed = template.parse_toml(read(path))
    except ValueError as error:
        raise SurveyError(f"{path} is not valid TOML: {error}") from None
    if parsed is None and Path(path).is_file():
        raise SurveyError(
            f"{path} can't be read, because Copier runs on Python 3.10, which has no TOML parser. "
            "Run Copier on 3.11 or newer (`uvx --python 3.12 copier`), or install tomli with it."
        )
    return parsed or {}


def read_ini(path: str | Path) -> configparser.ConfigParser:
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    try:
        parser.read_string(read(path), str(path))
    except configparser.Error as error:
        # Its own message would repeat the line, which may set a password.
        line = getattr(error, "lineno", None) or getattr(error, "errors", [[1]])[0][0]
        raise SurveyError(f"{path} is not a valid INI file: see line {line}") from None
    return parser


def _section(path: Path) -> dict[str, Any] | None:
    table: dict[str, Any] | None
    if path.suffix == ".toml":
        data = read_toml(path)  # under any other name, -c reads it as a pyproject.toml
        table = data.get("pytest") if path.name in NAMES else data.get("tool", {}).get("pytest")
        return table.get("ini_options", table) if table else None
    parser, name = read_ini(path), "tool:pytest" if path.suffix == ".cfg" else "pytest"
    return {key: value or "" for key, value in parser[name].items()} if name in parser else None
