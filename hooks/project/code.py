"""A project's files as a whole: which of them meets a need."""

import ast
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

from pytest_teststrata.analysis.names import FUNCTIONS, Module
from pytest_teststrata.analysis.syntax import last_name

from . import syntax
from .moved import successor
from .needs import DOTTED, Need, fixtures_in, imports_in, needs_in, route_of
from .tree import Tree

POLICY, CONFTEST, PYPROJECT = "tests/policy.toml", "tests/conftest.py", "pyproject.toml"


class Place(NamedTuple):
    """Where a need is met."""

    path: str  # empty for a folder
    block: str = ""  # such as `f` or `Class.member`


class Code:
    """One version of a project's files."""

    def __init__(self, tree: Tree) -> None:
        self.tree = dict(tree)
        self.python = sorted(path for path in tree if path.endswith(".py"))
        self.folders = {str(folder) for path in tree for folder in PurePosixPath(path).parents}

    @property
    def users(self) -> list[str]:
        """The files that can need another."""
        return [*self.python, *sorted({POLICY, PYPROJECT} & self.tree.keys())]

    def needs(self) -> Iterator[tuple[str, Need]]:
        for path in self.users:
            yield from ((path, need) for need in sorted(needs_in(path, self.tree[path])))

    def find(self, need: Need, user: str) -> Place | None:
        """What meets a need of the file `user`. A module that can't be read may have any name."""
        if need.kind == "fixture":
            return self._fixture(need.name, user)
        if need.kind not in ("import", "mention"):
            return self._offers.get(need)
        module = self.module(need.owner)
        if not (module and need.name):
            return module
        names = syntax.top_level(self.tree[module.path]) if module.path else set()
        if names and need.name in names:
            return Place(module.path, need.name)
        inner = self.module(f"{need.owner}.{need.name}")
        return inner or (module if names is None or names & {"*", "__getattr__"} else None)

    def module(self, name: str) -> Place | None:
        """The file or the folder that Python imports under a dotted name."""
        parent = name.rpartition(".")[0]
        above = self.module(parent) if parent else Place("")
        if not above or (above.path and not above.path.endswith("/__init__.py")):
            return None  # a module of the folder's name hides what is in it
        for stem in (root + name.replace(".", "/") for root in ("src/", "")):
            for path in (f"{stem}/__init__.py", f"{stem}.py"):
                if path in self.tree:
                    return Place(path)
            if stem in self.folders:
                return Place("")
        return None

    def has(self, path: str) -> bool:
        return path in self.tree or path.rstrip("/") in self.folders

    def port_of(self, path: str) -> list[str]:
        """If the file is a port: its fakes, and then the contract that proves them."""
        if "/core/ports/" not in path or path.endswith("/__init__.py"):
            return []
        stem = PurePosixPath(path).stem
        named = [p for p in self.python if p.startswith("tests/") and f"_{stem}" in p]
        fakes = [p for p in named if PurePosixPath(p).name == f"fake_{stem}.py"]
        tests = [p for p in named if syntax.is_test(p) and "pytest.param(" in self.tree[p]]
        tests = [p for p in tests if PurePosixPath(p).name.startswith(f"test_{stem}")]
        return fakes + sorted(tests, key=lambda p: len(PurePosixPath(p).name))[:1]

    @cached_property
    def plugins(self) -> list[str]:
        """The fixture modules that a conftest.py loads."""
        conftests = [path for path in self.python if path.rpartition("/")[2] == "conftest.py"]
        named = sorted({word for path in conftests for word in syntax.words(self.tree[path])})
        found = (self.module(word) for word in named if DOTTED.fullmatch(word))
        return [place.path for place in found if place and place.path]

    def _fixture(self, name: str, user: str) -> Place | None:
        conftests = [str(folder / "conftest.py") for folder in PurePosixPath(user).parents]
        if user in self.plugins:  # it sees what the test that asks for it sees
            conftests = [path for path in self.python if path.endswith("conftest.py")]
        for path in [user, *conftests, *self.plugins]:
            if name in fixtures_in(self.tree.get(path, "")):
                return Place(path, name)
        return None

    @cached_property
    def _offers(self) -> dict[Need, Place]:
        found = {}
        for path in self.python:
            if path.startswith("src/"):
                module = syntax.module(self.tree[path], path)
                for block, need in _offered(module, module.tree.body, ""):
                    found[need] = Place(path, block)
        return found


def _offered(module: Module, body: list[ast.stmt], owner: str) -> Iterator[tuple[str, Need]]:
    """The members, routes and `app.state` entries in a body, each after the block that has it."""
    for node in body:
        if isinstance(node, ast.ClassDef):
            for name in module.members(node):
                yield f"{node.name}.{name}", Need("member", node.name.lower(), name)
            yield from _offered(module, node.body, f"{node.name}.")
        elif isinstance(node, FUNCTIONS):
            routes = filter(None, map(route_of, node.decorator_list))
            yield from (("", route) for route in routes)  # with its errors, it takes the whole file
            for inner in ast.walk(node):
                stored = isinstance(inner, ast.Attribute) and isinstance(inner.ctx, ast.Store)
                if stored and last_name(getattr(inner, "value", inner)) == "state":
                    yield owner + node.name, Need("state", "", last_name(inner))


def broken(after: Code, before: Code) -> Iterator[tuple[str, int, str]]:
    """Path, line and cause of each import of the project's own code that newly fails."""
    for path in after.users:
        had = imports_in(path, before.tree.get(path, ""))
        for need, line in imports_in(path, after.tree[path]).items():
            in_a_lost_module = need.name and path.endswith(".py") and not after.module(need.owner)
            if need.kind != "import" or in_a_lost_module or after.find(need, path):
                continue
            name, top = ".".join(filter(None, need[1:])), need.owner.partition(".")[0]
            if before.find(need, path):
                yield path, line, f"can no longer import {name}"
            elif need not in had and (top == "tests" or f"src/{top}" in after.folders):
                yield path, line, f"imports {name}, which this project does not have"


def has_example(tree: Tree) -> bool:
    texts = (text for path, text in tree.items() if path.startswith("src/"))
    return any(re.search(r"(?m)^class (NoteService|WordCounter)\b", text) for text in texts)


def lacks_example(old: Tree, ours: Tree) -> bool:
    """Whether the team has removed the example's service, and has not only renamed it."""
    services = [path for path in old if has_example({path: old[path]})]
    if not services or has_example(ours):
        return False
    return not successor(services[0], old[services[0]], ours)
