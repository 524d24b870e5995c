"""The project's files, and how a dotted name leads to one."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path

from ..policy.files import InputError, within
from ..policy.loader import Policy
from .names import Module, Names
from .source import Function, Outline, Source

NOT_OURS = frozenset({"node_modules", "site-packages", "__pycache__", "__pypackages__"})
NOT_OURS_AT_THE_ROOT = frozenset({"build", "dist", "htmlcov", "mutants"})


class Project:
    """Lists the files once. The checks add each one's outline, and say which hold tests."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.tables = policy.tables
        self.outlines: dict[str, Outline] = {}  # filled as the files are read
        self.collected: set[str] = set()  # files that gave tests
        self.test_names: set[str] = set()
        self.lineage: set[str] | None = None  # the tests' classes and their bases, if all are known
        layers = [layer.path for layer in self.tables.layers.values()]
        layers = [path for path in layers if path not in policy.doctest_layers]
        # In an adopted repository, a layer at "." only gives stray tests their markers.
        self._has_a_default = self.tables.project.adopted and "." in layers
        self._test_roots = [
            *self.tables.project.tests,
            *(path for path in layers if not (self._has_a_default and path == ".")),
        ]
        # Imports start beside each package, or inside a folder such as `src`.
        self._bases = [
            path if posixpath.basename(path) == "src" else posixpath.dirname(path)
            for path in self.tables.project.source
        ]
        self._links: dict[str, str] = {}  # each linked folder of code, and where it leads
        self.present = sorted(self._walk("", ()))  # the ignored files too
        self.files = self._to_read()

    def read(self, path: str) -> Source | None:
        """Parse a file again, as an outline has no syntax tree. None if it is unreadable."""
        try:
            return Source(self.policy.root, path, self.module_of(path))
        except InputError:
            return None

    def _walk(self, start: str, came_from: tuple[str, ...]) -> Iterator[str]:
        root = self.policy.root
        for folder, folders, files in os.walk(root / start):
            here = os.path.relpath(folder, root).replace(os.sep, "/")
            prefix = "" if here == "." else f"{here}/"
            if prefix and ("pyvenv.cfg" in files or "conda-meta" in folders or ".git" in files):
                folders.clear()  # an environment or a submodule
                continue
            folders[:] = [name for name in folders if is_walked(name, at_the_root=not prefix)]
            yield from (prefix + name for name in files)
            for name in folders:
                if os.path.islink(root / here / name) and self._holds_code(prefix + name):
                    target = (root / here / name).resolve()
                    route = (*came_from, os.path.realpath(folder))
                    if not any(Path(step).is_relative_to(target) for step in route):  # no loop
                        self._links[prefix + name] = self.policy.relative(target)
                        yield from self._walk(prefix + name, route)

    def _holds_code(self, folder: str) -> bool:
        """Whether the policy says so. Any other link may lead to a whole disk of data."""
        roots = [root for root in [*self.tables.project.source, *self._test_roots] if root != "."]
        named = within(folder, roots) or any(root.startswith(f"{folder}/") for root in roots)
        return named and not within(folder, self.tables.project.ignore)

    def _to_read(self) -> list[str]:
        skipped: list[str] = list(self.tables.project.ignore)
        linked = self._links.values()  # each file once, where the policy has it
        skipped += [t for t in linked if not (self._holds_code(t) or self.is_test_side(t))]
        return [path for path in self.present if not within(path, skipped)]

    def is_test_side(self, path: str) -> bool:
        roots, source = self._test_roots, self.tables.project.source
        if path in self.collected:
            return True
        if "." in roots and within(path, source):
            return False
        if self._has_a_default and within(path, source) and "test" not in posixpath.basename(path):
            # A package with tests beside its code, such as a Django app, is still source.
            roots = [root for root in roots if not any(within(top, [root]) for top in source)]
        return within(path, roots)

    def is_source(self, path: str) -> bool:
        return within(path, self.tables.project.source) and not self.is_test_side(path)

    def is_set_aside(self, path: str) -> bool:
        return within(path, self.tables.layout.never_collect)

    def is_test(self, path: str, function: Function) -> bool:
        """Whether pytest runs this function. A method may be inherited from a helper file."""
        if function.fixture or function.name not in self.test_names:
            return False
        if path in self.collected or not function.owner:
            return path in self.collected
        return self.lineage is None or function.owner.split("::")[-2] in self.lineage

    def module_of(self, path: str) -> str:
        base = ""
        if within(path, self.tables.project.source):
            base = max((b for b in self._bases if path.startswith(f"{b}/")), key=len, default="")
        stem = path[len(base) :].lstrip("/").removesuffix(".py").removesuffix("/__init__")
        return stem.replace("/", ".")

    def names_of(self, path: str) -> list[str]:
        """Its module's name; then the longer one that it has if it lies in a namespace package."""
        module = self.module_of(path)
        stem = path.removeprefix("src/").removesuffix(".py").removesuffix("/__init__")
        longer = stem.replace("/", ".")
        return [module, longer] if longer.endswith(f".{module}") else [module]

    @cached_property
    def python(self) -> frozenset[str]:
        return frozenset(path for path in self.files if path.endswith(".py"))

    def bases_for(self, folder: str) -> list[str]:
        """Where a file in `folder` may find a top-level module."""
        bases = [*self._bases, ""]
        # pytest may put a test's folder, or one above it, on the path.
        while folder and within(folder, self._test_roots):
            if f"{folder}/__init__.py" not in self.python:
                bases.append(folder)
            folder = posixpath.dirname(folder)
        return bases

    def file_of(self, name: str, folder: str) -> str | None:
        """The file that importing `name` (a module, or a name in one) leads to, from `folder`."""
        bases = self.bases_for(folder)
        for stem in (name, name.rpartition(".")[0]):
            for base in bases if stem else ():
                if path := self.module_at(posixpath.join(base, stem.replace(".", "/"))):
                    return path
        return None

    @cached_property
    def names(self) -> Names:
        """What the names in the project's files stand for."""
        return Names(self._find_module, self._parse_module)

    def _find_module(self, name: str, importer: str) -> str | None:
        bases = [*self.bases_for(posixpath.dirname(importer)), "src"]  # for a namespace package
        stems = (posixpath.join(base, name.replace(".", "/")) for base in bases)
        return next(filter(None, map(self.module_at, stems)), None)

    def _parse_module(self, path: str) -> Module | None:
        source = self.read(path)
        return source.module if source else None

    def imported(self) -> set[str | None]:
        """The files that those read so far import."""
        asked = {
            (found.name, posixpath.dirname(path))
            for path, outline in self.outlines.items()
            for found in outline.imports
        }
        return {self.file_of(name, folder) for name, folder in asked}

    def module_at(self, stem: str) -> str | None:
        """Of a package and a module with one name, Python takes the package."""
        return next((p for p in (f"{stem}/__init__.py", f"{stem}.py") if p in self.python), None)

    @cached_property
    def helpers(self) -> dict[str, list[Function]]:
        """The functions that tests in any file may reach, by name."""
        found: dict[str, list[Function]] = {}
        for path, outline in self.outlines.items():
            if self.is_test_side(path) or "test" in path.rpartition("/")[2]:
                for function in outline.functions:
                    if not self.is_test(path, function):
                        found.setdefault(function.fixture or function.name, []).append(function)
        return found


def is_walked(folder_name: str, at_the_root: bool) -> bool:
    hidden = folder_name[0] == "." and folder_name not in (".github", ".gitlab", ".githooks")
    output = at_the_root and folder_name in NOT_OURS_AT_THE_ROOT
    return not (hidden or output or folder_name in NOT_OURS)


def matches(name: str, prefixes: tuple[str, ...]) -> str | None:
    """The first of the dotted prefixes under which a dotted name lies."""
    below = f"{name}."
    return next((p for p in prefixes if below.startswith(f"{p}.")), None)


def fits(name: str, patterns: tuple[str, ...]) -> str | None:
    """The same, where they may hold wildcards."""
    below = f"{name}."
    for pattern in patterns:
        if has_wildcard(pattern):
            if wildcard(pattern, below=True).fullmatch(name):
                return pattern
        elif below.startswith(f"{pattern}."):  # most have none, and compiling each is slow
            return pattern
    return None


@cache
def wildcard(pattern: str, below: bool = False) -> re.Pattern[str]:
    """`**` is one or more parts of a dotted name. `*` and `?` stay within one part."""
    parts = [
        r"[^.]+(?:\.[^.]+)*"
        if part == "**"
        else "[^.]*".join(map(re.escape, re.split(r"\*+", part))).replace(r"\?", "[^.]")
        for part in pattern.split(".")
    ]
    return re.compile(r"\.".join(parts) + (r"(?:\..+)?" if below else ""))


def has_wildcard(name: str) -> bool:
    return "*" in name or "?" in name
