"""What the project's own configuration leaves out of every run, whoever starts it."""

from __future__ import annotations

import argparse
import ast
import glob
from fnmatch import fnmatch
from pathlib import Path

import pytest

from .._pytest_compat import matches_keywords, matches_path
from ..policy.files import InputError, read_source, within
from ..policy.loader import Policy
from .markers import MarkerSet, selector


class PlainRun:
    """`pytest` with no argument, at the root."""

    def __init__(self, config: pytest.Config, policy: Policy) -> None:
        self.config = config
        self.policy = policy
        self.addopts = options_in(config.getini("addopts"))
        root = self._root = config.rootpath.resolve()
        named = [root / word for word in self.addopts.words if _is_path(root, word)]
        listed = [
            root / path
            for pattern in config.getini("testpaths")
            for path in glob.glob(pattern, root_dir=root, recursive=True)
        ]
        # A word of `addopts` may also be an option's value, so it only ever adds to `testpaths`.
        self._starts = [path.resolve() for path in listed + named] if listed else [root]
        self._ignored: dict[Path, list[str]] = {}

    def is_test_file(self, path: Path) -> bool:
        patterns = self.config.getini("python_files")  # `*test*.py` fits a conftest.py too
        return path.name != "conftest.py" and any(matches_path(each, path) for each in patterns)

    def enters(self, path: Path) -> bool:
        """Whether it would look at a file or folder, given that it has entered the one above."""
        if within(self.policy.relative(path), self.policy.tables.layout.never_collect):
            return False
        if any(start.is_relative_to(path) for start in self._starts):
            return True
        if not any(map(path.is_relative_to, self._starts)):
            return False
        if path.is_dir() and (
            (path / "pyvenv.cfg").exists()
            or (path / "conda-meta").exists()
            or any(matches_path(pattern, path) for pattern in self.config.getini("norecursedirs"))
        ):
            return False
        return not any(fnmatch(str(path), pattern) for pattern in self._ignored_in(path.parent))

    def _ignored_in(self, folder: Path) -> list[str]:
        if folder not in self._ignored:
            if folder == self._root or folder == folder.parent:
                plain = [glob.escape(str(self._root / path)) for path in self.addopts.ignore]
                above = plain + [str(self._root / path) for path in self.addopts.ignore_glob]
            else:
                above = self._ignored_in(folder.parent)
            self._ignored[folder] = above + _always_ignored(folder / "conftest.py")
        return self._ignored[folder]

    def selects(self, item: pytest.Item, marker_set: MarkerSet) -> bool:
        leave_out = self.policy.tables.run.leave_out if not self.addopts.m else ()
        return marker_set.marks.isdisjoint(leave_out) and self.passes_addopts(item, marker_set)

    def passes_addopts(self, item: pytest.Item, marker_set: MarkerSet) -> bool:
        options = self.addopts
        if item.nodeid.startswith(tuple(options.deselect)):
            return False
        if options.k and not matches_keywords(item, options.k):
            return False
        return selector(options.m or "")(marker_set.marks)


def options_in(words: list[str]) -> argparse.Namespace:
    """Those of pytest's options that choose tests, and the `words` that are left."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("-m", nargs="?")
    parser.add_argument("-k", nargs="?")
    parser.add_argument("-o", "--override-ini", action="append", default=[])
    for name in ("--ignore", "--ignore-glob", "--deselect"):
        parser.add_argument(name, action="append", default=[])
    options, rest = parser.parse_known_args(words)
    options.words = rest
    return options


def _is_path(root: Path, word: str) -> bool:
    try:
        return not word.startswith("-") and (root / word).exists()
    except OSError:
        return False


def _always_ignored(conftest: Path) -> list[str]:
    """Patterns for what `collect_ignore` lists outright. The rest depends on the machine."""
    try:
        body = ast.parse(read_source(conftest)).body if conftest.is_file() else []
    except (InputError, SyntaxError):
        return []
    patterns = []
    for node in body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            listed = getattr(node.value, "elts", ()) if name.startswith("collect_ignore") else ()
            for entry in listed:
                if isinstance(entry, ast.Constant):
                    path = str(conftest.parent / str(entry.value))
                    patterns.append(path if name.endswith("_glob") else glob.escape(path))
    return patterns
