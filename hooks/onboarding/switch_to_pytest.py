"""Writes the advice on how pytest takes over from Django's runner, or from one for unittest."""

import json
import posixpath
import re
import shlex
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from hooks.repository import pytest_config
from hooks.repository.dependencies import likeliest_for_tests, manager
from hooks.repository.folders import in_a_sample, up_from
from hooks.repository.pytest_config import NO_CONFIG
from hooks.repository.reading import read
from hooks.repository.requirement_lines import is_requirements_or_source
from pytest_teststrata.command_line import all_options, values_of
from pytest_teststrata.phrases import first_few

from .survey import Survey

OFF = "nothing is enforced until pytest runs the tests"
ADD = {
    "uv": "uv add --dev",
    "poetry": "poetry add --group dev",
    "pdm": "pdm add --dev",
    "pipenv": "pipenv install --dev",
}


class Command(NamedTuple):
    """A command that runs the tests without pytest."""

    file: str  # empty if it is only the usual one
    text: str  # the part of the line that has to change
    python: str  # what starts it, as in "coverage run --branch"
    written: str  # as in "backend/manage.py test"
    program: str  # as in "manage.py test" or "-m unittest"
    arguments: list[str]


def advice(
    survey: Survey, kind: str, folder: str, commands: list[Command], script: str
) -> list[str]:
    """The lines to print. `script` is the text of manage.py, or of whatever starts the tests."""
    first = commands[0]
    packages = ["pytest", "pytest-django"] if kind == "django" else ["pytest"]
    name = first.program.removeprefix("-m ")
    lines = [f"The tests run with `{name}`, and {OFF}. To make it so:"]
    lines += [f"  - {_how_to_install(survey, folder, packages, commands)}"]
    known = pytest_config.started_in(folder).config
    known = known if known.folder == folder else NO_CONFIG
    wanted = _collection_settings(survey, folder, first, known)
    if kind == "django":
        wanted = _django_settings(survey, first, script) | wanted
        if "django_settings_module" not in map(str.lower, [*wanted, *known.values]):
            lines += ["  - Put the tests' Django settings in a module, to name it below."]
            wanted = {"DJANGO_SETTINGS_MODULE": "YOUR_SETTINGS_MODULE"} | wanted
    settled = {key.lower() for key in known.values} - {"python_files"}
    wanted = {key: value for key, value in wanted.items() if key.lower() not in settled}
    lines += _how_to_set(known.path, folder, wanted) if wanted else []
    changes = {(c.file, c.text): _pytest_command(c, folder) for c in commands if c.file}
    for (file, text), new in changes.items():
        lines += [f"  - In {file}, change `{text}` to `{new}`"]
    if not changes:
        lines += [f"  - Run the tests with pytest{f' in {folder}' if folder else ''}, in CI too."]
    if kind == "django" and own_runners(survey):
        lines += ["pytest does not use TEST_RUNNER. Move what yours prepares into a conftest.py."]
    if loading := [path for path in survey.test_files if "def load_tests(" in read(path)]:
        lines += [f"pytest does not call the load_tests of {loading[0]}: it misses what that adds."]
    return lines


def uncollected(survey: Survey) -> list[str]:
    """A note, if pytest is the runner and its settings pass over some of unittest's tests."""
    if not (paths := survey.missed_by_pytest):
        return []
    shown = first_few(paths, 5)
    place = [place for place in survey.run_folders if paths[0].startswith(place.folder)][-1]
    known = place.config if place.config.path else survey.config
    names = {"tests.py" if path.endswith("/tests.py") else "test*.py" for path in paths}
    wanted = [*(known.words("python_files") or pytest_config.DEFAULT_PYTHON_FILES), *sorted(names)]
    lines = _how_to_set(known.path, place.folder, {"python_files": wanted})
    return [
        "\n  ".join([f"pytest does not collect {shown}, so nothing is enforced there.", *lines])
    ]


def own_runners(survey: Survey) -> list[str]:
    """The name and the code of each TEST_RUNNER in the settings that is not Django's own."""
    found = []
    for text in (read(p) for p in survey.files if p.endswith(".py") and "settings" in p):
        for name in re.findall(r"""(?m)^\s*TEST_RUNNER *= *["'](?!django\.)([\w.]+)""", text):
            file = "/" + name.rpartition(".")[0].replace(".", "/") + ".py"
            found += [
                name,
                *(read(p) for p in survey.files if f"/{p}".endswith(file)),
            ]
    return found


def _how_to_install(
    survey: Survey, folder: str, packages: list[str], commands: list[Command]
) -> str:
    names = " ".join(packages)
    tox = next((c.file for c in commands if re.search("tox|noxfile", c.file)), "")
    listing = f"and add {' and '.join(packages)} to"
    also = f" ({listing} what {tox} installs)" if tox else ""
    for home in up_from(folder):
        if add := ADD.get(manager(home)):
            return f"Run{f' in {home}' if home else ''}: {add} {names}{also}"
    lists = [p for p in survey.files if is_requirements_or_source(p) and not in_a_sample(p)]
    lists = [p for p in lists if "doc" not in p and p.startswith((folder, "requirements"))]
    where = likeliest_for_tests(lists) if lists else "what your CI installs"
    return f"Run: pip install {names}" + (also or f" ({listing} {where})")


def _django_settings(survey: Survey, command: Command, script: str) -> dict[str, str | list[str]]:
    """The settings module that the command names, or else its file, or else the script."""
    found: dict[str, str | list[str]] = {}
    text = read(survey.pipeline.root / command.file) if command.file else ""
    for name in ("DJANGO_SETTINGS_MODULE", "DJANGO_CONFIGURATION"):
        pattern = rf"""{name}["']?\]?\s*[=:,]\s*(["']?)([A-Za-z_][\w.]*)"""
        values = [value for _, value in re.findall(pattern, text)]
        values = values or [value for quoted, value in re.findall(pattern, script) if quoted]
        values.sort(key=lambda value: "test" not in value.lower())
        option = "--settings" if "SETTINGS" in name else "--configuration"
        if values := values_of(command.arguments, option) or values:
            found[name] = values[0]
    return found


def _collection_settings(
    survey: Survey, folder: str, command: Command, known: pytest_config.Config
) -> dict[str, str | list[str]]:
    """The settings by which pytest finds the same files, and they the same modules."""
    wanted: dict[str, str | list[str]] = {}
    arguments = command.arguments[1:2] if command.arguments[:1] == ["discover"] else []
    starts = values_of(command.arguments, "-s --start-directory") or arguments
    starts = [s for s in starts if s != "." and Path(folder, s).is_dir()]
    patterns = values_of(command.arguments, "-p --pattern") if command.program != "trial" else []
    names = known.words("python_files")
    files = [posixpath.basename(path) for path in survey.test_files]
    if patterns or survey.missed_by_pytest or "manage" in command.program:
        wanted["python_files"] = list(dict.fromkeys([*names, *(patterns or ["test*.py"])]))
        if not (names or patterns) and any(fnmatchcase(name, "*_test.py") for name in files):
            wanted["python_files"] = ["test*.py", "*_test.py"]
    if names and not (patterns or survey.missed_by_pytest):
        wanted.pop("python_files", None)
    if starts:
        wanted["testpaths"] = starts
    if "manage" not in command.program:  # beside that, pytest-django sees to it
        tops = values_of(command.arguments, "-t --top-level-directory --pythonpath") or starts
        wanted["pythonpath"] = list(dict.fromkeys([".", *tops]))
    return wanted


def _how_to_set(path: str, folder: str, settings: dict[str, str | list[str]]) -> list[str]:
    """Names the file that has pytest's settings, or should, and gives the lines for it."""
    heading, lead = [], f"Set in {path}, among pytest's settings:"
    if not path and Path(path := posixpath.join(folder, "pyproject.toml")).is_file():
        heading, lead = ["[tool.pytest.ini_options]"], f"Add to {path}:"
    elif not Path(path).is_file():
        path = posixpath.join(folder, "pytest.ini")
        heading, lead = ["[pytest]"], f"Create {path}:"
    lines = []
    for key, value in settings.items():
        plain = (
            value
            if isinstance(value, str)
            else " ".join(f'"{v}"' if " " in v else v for v in value)
        )
        lines += [
            f"{key} = {json.dumps(value, ensure_ascii=False) if path.endswith('.toml') else plain}"
        ]
    return [f"  - {lead}", *(f"      {line}" for line in heading + lines)]


def _pytest_command(command: Command, folder: str) -> str:
    above = (
        posixpath.dirname(command.written.partition(" ")[0]) if "manage" in command.program else ""
    )
    above = above if above == folder or above == f"./{folder}" else ""
    start = f"{command.python} -m pytest" if command.python else "pytest"
    handed_on = re.findall(r'\{posargs\}|"?\$@"?', command.text)
    return " ".join([start, *map(shlex.quote, selection(command, folder, above)), *handed_on])


def selection(command: Command, folder: str, above: str) -> list[str]:
    """pytest's arguments for the same tests: labels become paths below `above`, tags markers."""
    valued = r"-[stp]|--(start|top|settings|python|tag|exclude|cover)[\w-]*"
    arity = " ".join(word for word in command.arguments if re.fullmatch(valued, word))
    labels = all_options(command.arguments, arity)[1]
    paths = [posixpath.join(above, path) for label in labels for path in _path_of(label, folder)]
    if command.arguments[:1] == ["discover"]:
        paths = []
    chosen = [f"({' or '.join(tags)})"] if (tags := values_of(command.arguments, "--tag")) else []
    chosen += [f"not {tag}" for tag in values_of(command.arguments, "--exclude-tag")]
    markers = ["-m", " and ".join(chosen)] if chosen else []
    return [*(paths or filter(None, [above and folder])), *markers]


def _path_of(label: str, folder: str) -> list[str]:
    """pytest's id for a label, which is a path or a dotted name such as shop.tests.CartTests."""
    if not label.strip(".") or label.startswith("-"):
        return []
    if Path(folder, label).exists():
        return [label]
    parts = label.split(".")
    for depth in range(len(parts), 0, -1):
        path = "/".join(parts[:depth])
        if Path(folder, f"{path}.py").is_file():
            return ["::".join([f"{path}.py", *parts[depth:]])]
    return ["/".join(parts)] if Path(folder, *parts).is_dir() else []
