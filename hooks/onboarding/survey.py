"""What an existing repository has: test files, markers, options. None of its code is run."""

import os
import posixpath
import re
import subprocess
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from hooks import worktree
from hooks.repository import pytest_config
from hooks.repository.pytest_config import Config, SurveyError
from pytest_teststrata.analysis.network_needs import NetworkNeeds
from pytest_teststrata.ci import Pipeline, read_pipeline
from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.names import TEST_ROOTS, kind_by_name, roots_of

from .printable_values import Public

__all__ = ["Survey", "SurveyError"]

NOT_COLLECTED = "*.egg .* _darcs build CVS dist node_modules venv site-packages".split()
OUR_OPTIONS = re.compile(
    r"""["']--(suite|services|time-scale|check-policy|check-coverage|check-ran|findings-json"""
    r"""|explain|fit-policy|loosen-policy|update-golden|update-baseline|grow-baseline)["']"""
)
RUNNERS = ("tox.ini", "tox.toml", "noxfile.py", "Makefile", "justfile", ".gitlab-ci.yml")
SETTINGS = re.compile(r"pyproject\.toml|setup\.cfg|\.pre-commit-config\.yaml|\.github/workflows/.*")

TEST_CASE = re.compile(r"^class \w+\([^)]*Test\w*[^)]*\):", re.MULTILINE)
ADDED_MARKER = r"""addinivalue_line\(\s*["']markers["'],\s*f?["'](\w+)(?:\(.*?\))?:? *([^"'\n]*)"""
TEST_METHOD = re.compile(r"^[ \t]+(async )?def test", re.MULTILINE)


class Survey:
    def __init__(self, tests_dir: str) -> None:
        self.tests_dir = tests_dir
        self.notes: list[str] = []
        self.files = _files()
        self.config = pytest_config.find(["", tests_dir])
        self.addopts = self.config.words("addopts")
        # Without its folder as an argument, pytest would not find a configuration that lies there.
        self.arguments = [self.config.folder] if self.config.folder else []
        self.places = pytest_config.places(self.files, self.pipeline)
        starts = [(place.folder, place.config) for place in self.places if place.folder]
        starts.append((self.config.folder, self.config))
        collected = {path for start in starts for path in self._test_files(*start)}
        cases = {path for start in starts for path in self._test_cases(*start)}
        self.passed_over = sorted(cases - collected)  # unittest finds them, and pytest does not
        self.test_files = sorted(collected | cases)
        if not any(path.endswith(".py") for path in self.files):
            self.notes.append("It holds no Python file. Is this the repository that you meant?")
        self.roots = self._roots()
        self.pytest_code = code = "\n".join(map(pytest_config.read, self._pytest_code()))
        self.public = Public(self.files, code)
        self.markers: dict[str, str] = dict(re.findall(ADDED_MARKER, code))
        self.online: dict[tuple[str, ...], NetworkNeeds] = {}  # by the test files of a start
        for _, settings in starts:
            self.markers |= settings.markers()
        self.option_prefix = "strata-" if OUR_OPTIONS.search(code) else ""
        if self.option_prefix:
            self.notes.append("An option's name was taken, so all of ours begin with --strata-.")
        self.taken = set(self.markers) | self._names_in_use(code)

    @cached_property
    def pipeline(self) -> Pipeline:
        """The repository's CI. Its paths start at the repository's root, which may lie above."""
        return read_pipeline(Path.cwd())

    @cached_property
    def settings_by_file(self) -> dict[str, str]:
        """Wherever the repository may set up or call its tools."""
        return {
            p: pytest_config.read(p) for p in self.files if p in RUNNERS or SETTINGS.fullmatch(p)
        }

    @cached_property
    def settings(self) -> str:
        return "\n".join(self.settings_by_file.values())

    @cached_property
    def has_tests(self) -> bool:
        """Whether a file seems to hold one. Django starts each app with an empty tests.py."""
        written = r"(?m)^\s*(async def|def|class) |\bscenarios\(|import \*|>>> "
        if any(re.search(written, pytest_config.read(path)) for path in self.test_files):
            return True
        doctests = (path for path in self.files if path.endswith((".py", ".rst", ".md", ".txt")))
        return self._runs_doctests() and any(
            ">>> " in pytest_config.read(path) for path in doctests
        )

    def _runs_doctests(self) -> bool:
        return any(word.startswith("--doctest") for word in self.addopts)

    def _test_files(self, folder: str, settings: Config) -> list[str]:
        """Those that pytest collects when it starts in the folder."""
        names = settings.words("python_files") or ["test_*.py", "*_test.py"]
        tests = self._named(names, folder, settings)
        return [path for path in tests if within(path, _starts(folder, settings))] or tests

    def _test_cases(self, folder: str, settings: Config) -> list[str]:
        """Those that unittest and Django look for, which may have names that pytest does not."""
        return [
            path
            for path in self._named(["test*.py"], folder, settings)
            if within(path, _starts(folder, settings)) and not is_a_sample(path)
            if not posixpath.basename(path).startswith("test_")
            if TEST_CASE.search(text := pytest_config.read(path)) and TEST_METHOD.search(text)
        ]

    def _named(self, names: list[str], folder: str, settings: Config) -> list[str]:
        skipped = settings.words("norecursedirs") or NOT_COLLECTED

        def is_test(path: str) -> bool:
            *folders, name = path.split("/")
            named = any(
                fnmatchcase(name, p) or (fnmatchcase(path, f"*{p}") and "/" in p) for p in names
            )
            return named and not any(fnmatchcase(f, p) for f in folders for p in skipped)

        tops = [folder or ".", *_starts(folder, settings)]
        return [p for p in self.files if p.endswith(".py") and is_test(p) and within(p, tops)]

    def _roots(self) -> list[str]:
        """Tests that lie beside the code give their package, not the folder that holds it."""
        roots, packages = set(), self.packages()
        for path in self.test_files:
            around = [package for package in packages if within(path, [package])]
            roots.add(max([*roots_of([path]), *around], key=len))
        if self._runs_doctests():
            roots.add(".")
        return sorted(roots) or [self.tests_dir]

    def _pytest_code(self) -> list[str]:
        """Conftests, and whatever may be one of the repository's own plugins."""
        return [
            path
            for path in self.files
            if path.endswith(".py")
            if re.search("conftest|plugin|fixture|pytest", path)
        ]

    def _names_in_use(self, code: str) -> set[str]:
        """Words that the repository may already select or mark tests by."""
        tests = "\n".join(map(pytest_config.read, self.test_files))
        runners = [p for p in self.files if p in RUNNERS or p.startswith(".github/workflows/")]
        commands = "\n".join([" ".join(self.addopts), *map(pytest_config.read, runners)])
        selections = " ".join(re.findall(r"(?:^|[\s\"'])-m\b(.*)", commands, re.MULTILINE))
        return {
            *re.findall(r"mark\.(\w+)", tests + code),
            *re.findall(r"""["'](\w+)["']""", code),
            *re.findall(r"\w+", selections),
        }

    def packages(self) -> list[str]:
        """The importable packages that are not tests, outermost only."""
        folders = {p.rpartition("/")[0] for p in self.files if p.endswith("/__init__.py")}
        return sorted(
            folder
            for folder in folders
            if folder.rpartition("/")[0] not in folders
            and not {*TEST_ROOTS, "docs", "examples"}.intersection(folder.split("/"))
            and not (kind_by_name(folder) and re.search("test|e2e", folder) and not is_app(folder))
        )


def is_app(folder: str) -> bool:
    """Whether it is a part of the program, such as a Django app called contracts."""
    return any(Path(folder, name).is_file() for name in ("apps.py", "models.py", "tests.py"))


def is_a_sample(path: str) -> bool:
    """Whether a file lies in a folder such as examples. An app may have any name."""
    folders = pytest_config.up_from(posixpath.dirname(path))[:-1]
    named = (f for f in folders if pytest_config.SAMPLES.fullmatch(posixpath.basename(f).lower()))
    return any(not Path(folder, "tests.py").is_file() for folder in named)


def _starts(folder: str, settings: Config) -> list[str]:
    """pytest heeds `testpaths` only in the folder of its settings."""
    paths = settings.words("testpaths") if folder == settings.folder else []
    return [posixpath.normpath(posixpath.join(folder, path)) for path in paths or ["."]]


def _files() -> list[str]:
    try:
        listed = worktree.paths("ls-files", "--cached", "--others", "--exclude-standard")
    except (OSError, subprocess.CalledProcessError):
        listed = []
    if not listed:
        for folder, folders, names in os.walk("."):
            hidden = [n for n in folders if (n[0] == "." and n != ".github") or n == "node_modules"]
            folders[:] = [] if "pyvenv.cfg" in names else set(folders) - set(hidden)
            listed += [Path(folder, name).as_posix() for name in names]
    return sorted(path for path in listed if os.path.isfile(path))
