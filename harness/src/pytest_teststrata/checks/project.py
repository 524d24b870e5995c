"""The project's files, and how a dotted name leads to one."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator
from functools import cached_property

from ..policy.files import within
from ..policy.loader import Policy
from .source import Function, Outline

NOT_OURS = frozenset({"node_modules", "site-packages", "__pycache__", "__pypackages__"})
NOT_OURS_AT_THE_ROOT = frozenset({"build", "dist", "htmlcov", "mutants"})


class Project:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.tables = policy.tables
        self.harness = policy.relative(policy.harness)
        self.files = sorted(self._walk())
        self.outlines: dict[str, Outline] = {}  # filled as the files are read
        self.collected: set[str] = set()  # files that gave tests
        self.test_names: set[str] = set()
        self.case_ids: dict[str, str] = {}  # where each registered case was first seen
        self._test_roots = [
            *self.tables.project.tests,
            *(x.path for x in self.tables.layers.values()),
        ]
        # Imports start beside each package, or inside a folder such as `src`.
        self._bases = [
            path if posixpath.basename(path) == "src" else posixpath.dirname(path)
            for path in self.tables.project.source
        ]

    def _walk(self) -> Iterator[str]:
        ignore = self.tables.project.ignore
        for folder, folders, files in os.walk(self.policy.root):
            here = os.path.relpath(folder, self.policy.root).replace(os.sep, "/")
            prefix = "" if here == "." else f"{here}/"
            if prefix and ("pyvenv.cfg" in files or "conda-meta" in folders or ".git" in files):
                folders.clear()  # an environment or a submodule
                continue
            folders[:] = [
                name
                for name in folders
                if (name[0] != "." or name in (".github", ".githooks"))
                and name not in NOT_OURS
                and (prefix or name not in NOT_OURS_AT_THE_ROOT)
            ]
            yield from (prefix + name for name in files if not within(prefix + name, ignore))

    def is_test_side(self, path: str) -> bool:
        return path in self.collected or (
            within(path, self._test_roots)
            and not (within(path, self.tables.project.source) and "." in self._test_roots)
        )

    def is_source(self, path: str) -> bool:
        return within(path, self.tables.project.source) and not self.is_test_side(path)

    def is_set_aside(self, path: str) -> bool:
        return within(path, [self.harness, *self.tables.layout.never_collect])

    def is_test(self, path: str, function: Function) -> bool:
        """Whether pytest runs this function. A method may be inherited from a helper file."""
        if function.fixture or function.name not in self.test_names:
            return False
        return path in self.collected or bool(function.owner)

    def module_of(self, path: str) -> str:
        base = ""
        if within(path, self.tables.project.source):
            base = max((b for b in self._bases if path.startswith(f"{b}/")), key=len, default="")
        stem = path[len(base) :].lstrip("/").removesuffix(".py").removesuffix("/__init__")
        return stem.replace("/", ".")

    @cached_property
    def _python(self) -> frozenset[str]:
        return frozenset(path for path in self.files if path.endswith(".py"))

    def file_of(self, name: str, folder: str) -> str | None:
        """The file that importing `name` (a module, or a name in one) leads to, from `folder`."""
        bases = [*self._bases, ""]
        # pytest may put a test's folder, or one above it, on the path.
        while folder and within(folder, self._test_roots):
            if f"{folder}/__init__.py" not in self._python:
                bases.append(folder)
            folder = posixpath.dirname(folder)
        for stem in (name, name.rpartition(".")[0]):
            for base in bases if stem else ():
                start = posixpath.join(base, stem.replace(".", "/"))
                for path in (f"{start}.py", f"{start}/__init__.py"):
                    if path in self._python:
                        return path
        return None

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


def matches(name: str, prefixes: tuple[str, ...]) -> str | None:
    """The first of the dotted prefixes under which a dotted name lies."""
    return next((p for p in prefixes if name == p or name.startswith(f"{p}.")), None)
