"""Decides what one start of pytest selects, among the tests that this process has collected."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Iterable
from fnmatch import fnmatch
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from ..._pytest_compat import compile_expression, conftest_modules, keywords_of, matches_path
from ...guard.blame import in_the_harness
from ...policy.files import InputError, read_source, within
from ...policy.loader import markers_in
from ...report.judge import name_of
from ...run.markers import MarkedTests, selector
from ...run.requested_tests import is_online, is_only_slow, names_tests
from ..runners.model import Call
from .invocation import COPIES, MAJOR, Invocation, Reader, Unsure

_OPTIONS = "(?:markexpr|keyword|ignore|ignore_glob|deselect|file_or_dir|pyargs)"
_CHANGED = r"(?:\[[^\]\n]*\])?(?:\s*\+?=(?!=)|\.(?:append|extend|insert|remove|clear|pop)\()"
REWRITES = (
    rf"(?m)^[^#\n]*?(?:(?:\.markexpr|\b(?:opt\w*|known_args_namespace)\.{_OPTIONS}"
    rf"|config\.args|\.inicfg|\._inicache){_CHANGED}"
    rf"|setattr\([^,\n]*,\s*[\"']{_OPTIONS}[\"']"
    r"|addinivalue_line\(\s*[\"'](?:python_files|testpaths))"
)
REWRITES_EARLY = rf"(?s)def pytest_(?:load_initial_conftests|cmdline_preparse)\b.*\bargs{_CHANGED}"
NOT_NAMED = "by its paths"
NAMING = ("python_classes", "python_functions")


class SharedFacts:
    """What the selectors of one repository share, so that each fact is worked out once."""

    def __init__(self, config: pytest.Config, marks: MarkedTests, root: Path) -> None:
        self.config = config
        self.marks = marks
        self.root = root.resolve()
        self.reader = Reader(config, marks.policy, self.root)
        self.own_patterns = tuple(config.getini("python_files"))
        self.own_names = tuple(tuple(config.getini(key)) for key in NAMING)
        self.fits = cache(_fits)
        self.is_environment = cache(_is_environment)
        self.real = cache(os.path.realpath)
        self.rewrites = cache(_rewrites)
        self.head = cache(Path)  # one object for each, which is quick to compare
        self._rewriter = (-1, "")
        self._words: tuple[object, str] = (None, "")

    def reviewed(self) -> MarkedTests:
        """Hooks have also marked the tests that this run deselected."""
        if self.marks.reviewed < len(self.marks.tests):
            self.marks.review(list(self.marks.tests))
        return self.marks

    def marks_of(self, item: pytest.Item) -> frozenset[str]:
        return self.reviewed().marker_set(item).marks

    def rewriter(self) -> str:
        """A conftest.py or plugin of the repository that changes what pytest was asked for."""
        plugins = self.config.pluginmanager
        if self._rewriter[0] != len(conftest_modules(self.config)):
            modules = (
                sys.modules.get(type(p).__module__) if not isinstance(p, type(sys)) else p
                for p in plugins.get_plugins()
                if not type(p).__module__.startswith("_pytest.")
            )
            files = {vars(module).get("__file__") or "" for module in modules if module}
            found = self.first_rewriter(Path(file) for file in sorted(files) if file)
            self._rewriter = len(conftest_modules(self.config)), found
        return self._rewriter[1]

    def first_rewriter(self, files: Iterable[Path]) -> str:
        for file in files:
            if COPIES.isdisjoint(file.parts) and not in_the_harness(str(file)):
                real = Path(self.real(str(file.parent)), file.name)
                if real.is_relative_to(self.root) and self.rewrites(real):
                    return real.relative_to(self.root).as_posix()
        return ""

    def words_of(self, item: pytest.Item, head: Path, shown: frozenset[str]) -> str:
        """What -k searches, in a run that sees the names of the folders below `head`.

        `shown` are the markers in that run's -m: an adopted project's pytest is told of no others.
        """
        if self._words[0] != (item, head, shown):
            names = keywords_of(item)
            first, *nodes = item.listchain()[1 if MAJOR >= 8 else 0 :]
            if self.marks.added_for_dash_m or head != first.path:
                markers = list(item.iter_markers())
                names -= {node.name for node in nodes} | {mark.name for mark in markers}
                names |= {
                    mark.name for mark in markers if id(mark) not in self.marks.added_for_dash_m
                }
                names |= {
                    n.name for n in nodes if not isinstance(n, pytest.File) and n.path == item.path
                }
                below = item.path.relative_to(
                    head if head in item.path.parents else item.path.parent
                )
                names.update(below.parts if MAJOR >= 8 else [below.as_posix()])
            names |= shown & self.marks_of(item)
            self._words = (item, head, shown), "\0".join(names).lower()
        return self._words[1]


class Scope(NamedTuple):
    """Which tests of a file a call collects."""

    barred: str = ""  # how it leaves the file out
    names: tuple[str, ...] = ()  # if it asks only for these
    named: tuple[str, ...] = ()  # what it asks for by name, in any case
    given: bool = False  # the file is an argument, so its name does not matter
    path: str = ""  # as the call comes to it


class Selector:
    """Decides which of the collected tests one start of pytest selects."""

    def __init__(
        self,
        config: pytest.Config,
        marks: MarkedTests,
        call: Call,
        root: Path,
        shared: SharedFacts | None = None,
    ) -> None:
        self.call = call
        self.policy = marks.policy
        self.shared = shared or SharedFacts(config, marks, root)
        self.asked: Invocation | None = None
        self.unknown = ""  # why nothing can be said of it
        self.starts: tuple[Path, ...] = ()
        self._scopes: dict[Path, Scope] = {}
        self._folders: dict[str, str] = {}
        try:
            if asked := self.shared.reader.read(call):
                self._prepare(asked)
                self.asked = asked
        except Unsure as error:
            self.unknown = str(error)
        self.runs_tests = bool(self.asked or self.unknown)
        names = self.asked and (
            self.asked.python_classes,
            self.asked.python_functions,
        )
        self._renames = bool(names) and names != self.shared.own_names

    def _prepare(self, asked: Invocation) -> None:
        self._markers = _compiled("-m", asked.markers)
        self._keywords = _compiled("-k", asked.keywords)
        self._searches = "-k" not in asked.inherited and names_tests(asked.keywords)
        self._rewriter = self.shared.first_rewriter(asked.plugins)
        self._shown = frozenset(markers_in(asked.markers))
        self._sought = re.findall(r"[^\s()]+", asked.keywords.lower())
        self._by_words: dict[tuple[bool, ...], bool] = {}
        self._head: tuple[Path | None, Path] = (
            None,
            asked.top,
        )  # for the file last asked about
        self._above = [str(folder) for folder in reversed(asked.top.parents)]
        starts, project = (
            tuple(dict.fromkeys(path for path, _ in asked.starts)),
            self.policy.root,
        )
        self._suite = self.policy.tables.suites.get(asked.suite or "")
        ours = any(path.is_relative_to(project) or project.is_relative_to(path) for path in starts)
        if asked.suite is not None and ours and not self._suite:
            raise Unsure(f"pytest is given the suite {asked.suite!r}, which the policy lacks")
        self.starts = starts
        self._names_at: dict[str, list[str]] = {}
        for path, name in asked.starts:
            self._names_at.setdefault(str(path), []).append(name)
        above = {folder for path in starts for folder in path.parents if MAJOR >= 8}
        self._on_the_way = set(map(str, above.union(starts)))

    @cached_property
    def whole(self) -> Invocation | None:
        """Its arguments and settings without the number of its shard, so shards compare equal."""
        part = self.asked and self.asked.part
        return self.asked and self.asked._replace(part=part and part._replace(shard=None))

    def doubt(self) -> str:
        """Why it may select a test that it seems to leave out."""
        if not self.asked:
            return self.unknown
        file = self.shared.rewriter() or self._rewriter
        return f"{file} changes which tests pytest is asked for" if file else ""

    def is_exact(self) -> bool:
        """Whether it surely selects all that it seems to."""
        return bool(self.asked and self.asked.exact and not self.doubt())

    def is_below_its_paths(self, path: Path) -> bool:
        return self.scope(path).barred != NOT_NAMED

    def collects(self, path: Path) -> bool:
        """Whether it takes this for a test file, by paths and settings alone."""
        if not self.asked or (scope := self.scope(path)).barred:
            return False
        if path.suffix != ".py":
            return self._takes_text(self.asked, scope)
        return scope.given or self.shared.fits(self.asked.python_files, scope.path)

    def selects(self, item: pytest.Item) -> bool | None:
        if self.asked and not self.why_not(item):
            return True
        return None if self.doubt() else False

    def why_not(self, item: pytest.Item, keywords: bool = True) -> str:
        """How it leaves a test out, as in "with -m 'not slow'"; nothing if it selects the test."""
        asked, scope = self.asked, self.scope(item.path)
        if not asked or scope.barred:
            return scope.barred
        if barred := self._by_kind(asked, scope, item):
            return barred
        if scope.names and not _is_among(name_of(item), scope.names):
            return "by naming other tests of its file"
        for prefix in asked.deselect:
            if self._node_id(asked, scope, item).startswith(prefix):
                return f"with --deselect {shlex.quote(prefix)}"
        marks = self.shared.marks_of(item)
        if self._markers and not self._has_markers(asked, item, marks):
            return _with("-m", asked.markers, asked)
        if keywords and self._keywords and not self.has_keywords(item):
            return _with("-k", asked.keywords, asked)
        if self._suite:
            marks = self.shared.reviewed().marker_set(item).in_suites
            return "" if selector(self._suite.select)(marks) else f"with the suite {asked.suite}"
        for marker in self.policy.tables.run.leave_out if asked.leaves_out else ():
            if marker in marks and not self._asks_for(scope, item):
                return f"as `run.leave_out` in the policy has {marker}"
        return ""

    def _asks_for(self, scope: Scope, item: pytest.Item) -> bool:
        """Whether it runs a test that a plain run leaves out, as run/requested_tests.py decides."""
        marks = self.shared.reviewed()
        marker_set = marks.marker_set(item)
        if self._searches and is_only_slow(marker_set, self.policy.tables.run.leave_out):
            return True
        names = [name for name in scope.named if _is_among(name_of(item), [name])]
        if not (names and is_online(marker_set)):
            return bool(names)
        beside = (test for test in marks.tests if test.path == item.path)
        offline = [name_of(test) for test in beside if not is_online(marks.marker_set(test))]
        return any(not any(_is_among(test, [name]) for test in offline) for name in names)

    def has_keywords(self, item: pytest.Item) -> bool:
        if self._head[0] is not item.path and self.asked:
            self._head = item.path, self.shared.head(self._top_of(self.asked, item.path))
        text = self.shared.words_of(item, self._head[1], self._shown)
        found = tuple([word in text for word in self._sought])
        if found not in self._by_words:
            self._by_words[found] = self._keywords.evaluate(lambda w, **_: w.lower() in text)
        return self._by_words[found]

    def tells_apart(self, path: Path) -> bool:
        """Whether two tests of a file with the same markers may fare differently, -k aside."""
        asked, scope = self.asked, self.scope(path)
        if not asked or scope.barred:
            return False
        by_id = any(path.name in prefix for prefix in asked.deselect)
        return bool(by_id or self._renames or scope.named or "=" in asked.markers)

    def scope(self, path: Path) -> Scope:
        if path not in self._scopes:
            scope = self._scope(str(path))
            if scope.barred == NOT_NAMED:  # this process may have come to it through a link
                folder, name = os.path.split(path)
                if (real := self.shared.real(folder)) != folder:
                    scope = self._scope(os.path.join(real, name))
            self._scopes[path] = scope
        return self._scopes[path]

    def _scope(self, path: str) -> Scope:
        if not self.asked:
            return Scope(NOT_NAMED)
        around = self._bars_folder(self.asked, os.path.dirname(path))
        if given := self._names_at.get(path):
            named = tuple(name for name in given if name)
            return Scope("", named if around and "" not in given else (), named, True, path)
        return Scope(around or self._ignores(self.asked, path), path=path)

    def _bars_folder(self, asked: Invocation, folder: str) -> str:
        if folder not in self._folders:
            above = os.path.dirname(folder)
            if folder in self._names_at or above == folder:
                barred = "" if folder in self._names_at else NOT_NAMED
            else:
                barred = self._bars_folder(asked, above)
            if not barred and folder not in self._on_the_way:
                barred = self._ignores(asked, folder)
                if not barred and self.shared.fits(asked.norecursedirs, folder):
                    barred = "with `norecursedirs`"
                if not (barred or asked.enters_environments) and self.shared.is_environment(folder):
                    barred = "as part of an environment"
            self._folders[folder] = barred
        return self._folders[folder]

    def _ignores(self, asked: Invocation, path: str) -> str:
        for ignored, spelling in asked.ignore:
            if path == ignored:
                return f"with --ignore={shlex.quote(spelling)}"
        for pattern, spelling in asked.ignore_glob:
            if fnmatch(path, pattern):
                return f"with --ignore-glob={shlex.quote(spelling)}"
        never = self.policy.tables.layout.never_collect
        if never and within(self.policy.relative(path), never):
            return "with `never_collect` in the policy"
        return ""

    def _by_kind(self, asked: Invocation, scope: Scope, item: pytest.Item) -> str:
        """What another plugin or a hook collected here is taken to be collected there too."""
        fits = self.shared.fits
        if isinstance(item, pytest.Function):
            if self._renames and (key := self._misnamed(asked, item)):
                return f"with `{key}`"
            if scope.given or fits(asked.python_files, scope.path):
                return ""
            usual = fits(self.shared.own_patterns, scope.path) or item.session.isinitpath(item.path)
            return "with `python_files`" if usual else ""
        if type(item.parent).__module__ != "_pytest.doctest":
            return ""
        if item.path.suffix == ".py":
            return "" if asked.doctest_modules else "for want of --doctest-modules"
        return "" if self._takes_text(asked, scope) else "for want of --doctest-glob"

    def _misnamed(self, asked: Invocation, item: pytest.Function) -> str:
        """The setting by which this process takes it for a test, and the call does not."""
        if type(item).__module__ == "_pytest.unittest":
            return ""
        names = [
            (0, node.name, node.obj) for node in item.listchain() if type(node) is pytest.Class
        ]
        for kind, name, value in (*names, (1, item.originalname, item.obj)):
            lost = _is_named(name, self.shared.own_names[kind])
            lost = lost and not _is_named(name, getattr(asked, NAMING[kind]))
            if lost and getattr(value, "__test__", False) is not True:
                return NAMING[kind]
        return ""

    def _takes_text(self, asked: Invocation, scope: Scope) -> bool:
        given = scope.given and bool(asked.doctest_globs) and scope.path.endswith((".txt", ".rst"))
        return given or self.shared.fits(asked.doctest_globs, scope.path)

    def _top_of(self, asked: Invocation, file: Path) -> str:
        """The folder at the top of pytest's tree of collectors, on the way to a file."""
        top, path = str(asked.top), str(file)
        if MAJOR < 8:
            return str(asked.rootdir)
        for folder in self._above:
            if folder in self._names_at and path.startswith(os.path.join(folder, "")):
                return folder
        if path.startswith(os.path.join(top, "")):
            return top
        return next((f for f in map(str, reversed(file.parents)) if f not in self._above), path)

    def _node_id(self, asked: Invocation, scope: Scope, item: pytest.Item) -> str:
        file = scope.path.removeprefix(os.path.join(asked.rootdir, "")).replace(os.sep, "/")
        return f"{file}::{item.nodeid.partition('::')[2]}"

    def _has_markers(self, asked: Invocation, item: pytest.Item, marks: frozenset[str]) -> bool:
        if "=" not in asked.markers:
            return selector(asked.markers)(marks)

        def has(name: str, /, **wanted: object) -> bool:
            if not wanted:
                return name in marks
            return any(wanted.items() <= mark.kwargs.items() for mark in item.iter_markers(name))

        return bool(self._markers.evaluate(has))


def _compiled(option: str, expression: str) -> Any:
    try:
        return compile_expression(expression) if expression else None
    except Exception:  # the class differs between pytest 8 and 9
        raise Unsure(f"pytest's {option} is not an expression") from None


def _with(option: str, expression: str, asked: Invocation) -> str:
    source = " from `addopts`" if option in asked.inherited else ""
    return f"with {option} {shlex.quote(' '.join(expression.split()))}{source}"


def _is_among(name: str, asked: Iterable[str]) -> bool:
    return any(name == each or name.startswith((f"{each}::", f"{each}[")) for each in asked)


def _is_named(name: str, patterns: Iterable[str]) -> bool:
    return any(name.startswith(each) or fnmatch(name, each) for each in patterns)


def _fits(patterns: tuple[str, ...], path: str) -> bool:
    name = os.path.basename(path)
    return any(
        matches_path(pattern, path)
        if "/" in pattern or os.sep in pattern
        else fnmatch(name, pattern)
        for pattern in patterns
    )


def _is_environment(folder: str) -> bool:
    return any(os.path.isfile(f"{folder}/{sign}") for sign in ("pyvenv.cfg", "conda-meta/history"))


def _rewrites(path: Path) -> bool:
    try:
        text = read_source(path / "__init__.py" if path.is_dir() else path)
    except InputError:
        return False
    return bool(re.search(REWRITES, text) or re.search(REWRITES_EARLY, text))
