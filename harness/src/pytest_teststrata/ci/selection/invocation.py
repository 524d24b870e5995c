"""What one start of pytest is told: by its settings, by its environment and by its arguments."""

from __future__ import annotations

import glob
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from ..._pytest_compat import find_settings, option_actions
from ...policy.files import InputError, read_text
from ...policy.loader import Policy
from ..runners.follow import start
from ..runners.model import Call
from ..runners.unknown import is_known, unknowns_in
from .arguments import OF_PLUGINS, Arguments, pytest_arguments
from .partial_runs import Part, part_of

MAJOR = int(pytest.__version__.partition(".")[0].replace("unknown", "0"))
DEFAULTS = {
    "addopts": "",
    "testpaths": "",
    "pythonpath": "",
    "python_files": "test_*.py *_test.py",
    "python_classes": "Test",
    "python_functions": "test",
    "norecursedirs": "*.egg .* _darcs build CVS dist node_modules venv {arch}",
}
CHOOSING = ("-m", "-k", "--ignore", "--ignore-glob", "--deselect", "--doctest-glob")
# What lies in one of these was put there by an installer or a build.
COPIES = frozenset({"site-packages", "dist-packages", ".tox", ".nox"})


class Unsure(Exception):
    """Why a call's selection can't be told, as a clause."""


class Invocation(NamedTuple):
    """Only what bears on the selection, so that the rows of a matrix compare equal."""

    rootdir: Path
    top: Path  # pytest looks for no conftest.py above this folder
    starts: tuple[tuple[Path, str], ...]  # each with the name after its `::`, if it has one
    exact: bool  # no word was taken both for a path and for a value
    python_files: tuple[str, ...]
    python_classes: tuple[str, ...]
    python_functions: tuple[str, ...]
    norecursedirs: tuple[str, ...]
    ignore: tuple[tuple[str, str], ...]  # each absolute, and as it was spelled
    ignore_glob: tuple[tuple[str, str], ...]
    deselect: tuple[str, ...]
    markers: str
    keywords: str
    inherited: frozenset[str]  # which of -m and -k come from `addopts`
    suite: str | None
    leaves_out: bool  # whether the policy's `run.leave_out` applies
    doctest_modules: bool
    doctest_globs: tuple[str, ...]
    enters_environments: bool
    plugins: tuple[Path, ...]  # the repository's files that -p loads
    part: Part | None


class Reader:
    """Reads the arguments and settings of a call as the pytest of this process would."""

    def __init__(self, config: pytest.Config, policy: Policy, root: Path) -> None:
        self.policy = policy
        self.root = root
        self._checkout = start(root)  # it has no file that git ignores
        self.dashes = f"--{policy.tables.project.option_prefix}"
        actions = option_actions(config)
        self.arity = {**OF_PLUGINS, **{name: action.nargs for name, action in actions.items()}}
        self.suite = f"{self.dashes}suite"
        if self.suite not in actions and policy.tables.suites:
            self.arity[self.suite] = None
        elif getattr(actions.get(self.suite), "dest", "") != "strata_suite":
            self.suite = ""  # the repository's own option, if anyone's
        self._setups: dict[object, tuple[Path, Path | None, dict[str, Any]]] = {}

    def read(self, call: Call) -> Invocation | None:
        """What a call asks of pytest; None if it runs no test. Raises Unsure."""
        if pytest_arguments(call.words, self.arity).runs_nothing(self.dashes):
            return None
        try:
            return self._read(call)
        except (OSError, ValueError, InputError) as error:
            cause = getattr(error, "strerror", None) or getattr(error, "cause", error)
            raise Unsure(f"pytest's arguments can't be read: {cause}") from None

    def _read(self, call: Call) -> Invocation | None:
        try:
            folder = self._place(self.root, call.folder, "runs in")
        except Unsure as error:
            # A job may make an empty folder to start in, and name the repository's tests from it.
            folder = Path(os.path.normpath(self.root / call.folder))
            if not (is_known(call.folder) and folder.is_relative_to(self.root)):
                raise
            try:
                return self._read_in(folder, call)
            except Unsure:
                raise error from None
        return self._read_in(folder, call)

    def _read_in(self, folder: Path, call: Call) -> Invocation | None:
        variable = dict(call.env).get("PYTEST_ADDOPTS", "")
        words = list(self._with_files([*shlex.split(variable), *call.words], folder))
        own = pytest_arguments(words, self.arity)
        rootdir, file, settings = self._setup(folder, own)
        addopts = self._with_files(_setting("addopts", settings, own), folder)
        given = pytest_arguments([*addopts, *words], self.arity)
        if given.runs_nothing(self.dashes):
            return None
        for option in (*CHOOSING, self.suite):
            values = given.every(option)
            _require(values[-1:] if option in ("-m", "-k") else values, f"pytest's {option}")
        top = file.parent if file else rootdir
        bases = [folder, *(top / path for path in _setting("pythonpath", settings, given))]
        testpaths = _setting("testpaths", settings, given) if folder == rootdir else ()
        starts, exact = self._starts(folder, given, testpaths, bases)
        markers, doctests = given.last("-m") or "", "no:doctest" not in given.every("-p")
        plugins = (self._module(name, bases) for name in given.every("-p"))
        return Invocation(
            rootdir=rootdir,
            top=top,
            starts=starts,
            exact=exact,
            python_files=_setting("python_files", settings, given),
            python_classes=_setting("python_classes", settings, given),
            python_functions=_setting("python_functions", settings, given),
            norecursedirs=_setting("norecursedirs", settings, given),
            ignore=_from(folder, given.every("--ignore")),
            ignore_glob=_from(folder, given.every("--ignore-glob")),
            deselect=given.every("--deselect"),
            markers=markers,
            keywords=(given.last("-k") or "").strip(),
            inherited=frozenset({"-m", "-k"} & given.options.keys() - own.options.keys()),
            suite=given.last(self.suite),
            leaves_out=not (markers or "-m" in call.words),
            doctest_modules=doctests and "--doctest-modules" in given.options,
            doctest_globs=(given.every("--doctest-glob") or ("test*.txt",)) if doctests else (),
            enters_environments="--collect-in-virtualenv" in given.options,
            plugins=tuple(path for path in plugins if path),
            part=part_of(given),
        )

    def _with_files(self, words: Iterable[str], folder: Path, depth: int = 0) -> Iterator[str]:
        """`@file` stands for the lines of that file."""
        for word in words:
            if not (word.startswith("@") and is_known(word)):
                yield word
            elif depth > 2 or not (file := self._checkout.file((folder / word[1:]).as_posix())):
                raise Unsure("pytest takes arguments from a file that is not in the repository")
            else:
                yield from self._with_files(read_text(file).splitlines(), folder, depth + 1)

    def _setup(self, folder: Path, own: Arguments) -> tuple[Path, Path | None, dict[str, Any]]:
        """The rootdir, the file of settings and what it holds, as this pytest finds them."""
        _require([*own.paths, *own.loose], "an argument of pytest")
        file, rootdir = own.last("-c"), own.last("--rootdir")
        if file and file != "/dev/null":
            file = str(self._place(folder, file, "takes its settings from"))
            if not self._checkout.has(Path(file).as_posix()):
                raise Unsure("pytest takes its settings from a file that git ignores")
        if rootdir:
            rootdir = str(self._place(folder, rootdir, "counts paths from"))
        named = (folder / word.partition("::")[0] for word in (*own.paths, *own.loose, *own.hints))
        places = tuple(filter(os.path.exists, map(os.path.normpath, named)))
        key = (folder, file, rootdir, places)
        if key not in self._setups:
            try:
                found = find_settings(folder, places or [str(folder)], file, rootdir)
            except (Exception, pytest.fail.Exception) as error:
                # Only its place: the rest of pytest's message may quote a line.
                place = re.search(rf"{re.escape(f'{self.root}{os.sep}')}([^:]+(:\d+)?)", str(error))
                where = f": {place[1]}" if place else ""
                raise Unsure(f"pytest's settings can't be read{where}") from None
            self._setups[key] = found
        return self._setups[key]

    def _starts(
        self, folder: Path, given: Arguments, testpaths: Sequence[str], bases: list[Path]
    ) -> tuple[tuple[tuple[Path, str], ...], bool]:
        _require([*given.paths, *given.loose], "an argument of pytest")
        by_name = "--pyargs" in given.options
        words = given.paths or (testpaths if by_name else _matching(folder, testpaths)) or ["."]
        starts = [each for word in words for each in self._start(folder, word, by_name, bases)]
        if MAJOR >= 9 and "--keep-duplicates" not in given.options:  # it drops one inside another
            whole = {path for path, name in starts if not name}
            starts = [start for start in starts if whole.isdisjoint(start[0].parents)]
        sure = len(starts)
        for word in given.loose:
            try:
                starts += self._start(folder, word, by_name, bases)
            except Unsure:
                continue  # no path, so a value
        exact = len(starts) == sure
        starts += [(Path(os.path.realpath(path)), name) for path, name in starts]
        return tuple(dict.fromkeys(starts)), exact

    def _start(
        self, folder: Path, word: str, by_name: bool, bases: list[Path]
    ) -> list[tuple[Path, str]]:
        path, _, name = word.partition("::")
        if by_name and (module := self._module(path, bases)):
            return [(module, name)]
        if not os.path.exists(os.path.normpath(folder / path)):
            if by_name:
                raise Unsure("pytest imports the tests of a package that is not in the repository")
            path = path.replace("\\", "/")
            if matches := _matching(folder, [path]):  # the shell fills in a pattern
                return [(self._place(folder, match, "collects"), name) for match in matches]
        return [(self._place(folder, path, "collects"), name)]

    def _module(self, name: str, bases: list[Path]) -> Path | None:
        """The repository's package or file of a dotted name. Nothing is imported."""
        if not all(part.isidentifier() for part in name.split(".")):
            return None
        project = self.policy.root
        sources = [(project / path).parent for path in self.policy.tables.project.source]
        usual = [top / inner for top in (bases[0], project) for inner in ("", "src", "lib")]
        for base in (*bases, *usual, *sources, *map(Path, sys.path)):
            stem = Path(os.path.normpath(base.joinpath(*name.split("."))))
            for path in (stem, stem.with_suffix(".py")) if self._holds(stem) else ():
                if os.path.isfile(path / "__init__.py" if path is stem else path):
                    return path
        return None

    def _holds(self, path: Path) -> bool:
        parts = path.parts[len(self.root.parts) :]
        built = parts[:1] in (("build",), ("dist",))
        return path.is_relative_to(self.root) and not built and COPIES.isdisjoint(parts)

    def _place(self, folder: Path, word: str, verb: str) -> Path:
        _require([word], f"the place that pytest {verb}")
        path = Path(os.path.normpath(folder / word))
        if not path.is_relative_to(self.root):
            path = Path(os.path.realpath(path))
        if not (self._holds(path) and os.path.exists(path)):
            raise Unsure(f"pytest {verb} a path that is not part of the repository")
        return path


def _require(words: Iterable[str], what: str) -> None:
    for word in words:
        if not is_known(word):
            source = next(iter(unknowns_in(word)), "a value")
            raise Unsure(f"{what} depends on {source}, which is known only when the job runs")


def _setting(name: str, settings: dict[str, Any], given: Arguments) -> tuple[str, ...]:
    value = settings.get(name, DEFAULTS[name])
    value = getattr(value, "value", value)  # since pytest 9
    for override in given.every("-o"):
        key, _, text = override.partition("=")
        _require([key, text] if key == name else [key], "pytest's -o")
        value = text if key == name else value
    return tuple(map(str, value) if isinstance(value, list) else shlex.split(str(value)))


def _matching(folder: Path, patterns: Iterable[str]) -> list[str]:
    return [
        p for each in patterns for p in sorted(glob.glob(each, root_dir=folder, recursive=True))
    ]


def _from(folder: Path, words: Iterable[str]) -> tuple[tuple[str, str], ...]:
    return tuple((os.path.normpath(folder / word), word) for word in words)
