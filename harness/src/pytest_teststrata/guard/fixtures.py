"""Tells from the stack which shared fixture is at work, and names it for the baseline."""

from __future__ import annotations

import inspect
import os
import re
from types import FrameType
from typing import Any, NamedTuple

from .._pytest_compat import active_fixtures, autouse_fixture_names, request_of
from ..policy.loader import Policy
from ..report.baseline import FIXTURE
from .blame import HARNESS, is_the_projects

# pytest makes a fixture of each xunit set-up, under a name that is not the user's.
XUNIT = r"_(?:xunit|unittest)_set[uU]p_?([A-Za-z]+)_fixture_(.*)"
METHODS = {
    "module": ("setUpModule", "setup_module", "tearDownModule", "teardown_module"),
    "function": ("setup_function", "teardown_function"),
    "Class": ("setUpClass", "tearDownClass"),
    "class": ("setup_class", "teardown_class"),
    "method": ("setup_method", "teardown_method"),
}
SET_UP = ("setUp", "asyncSetUp", "tearDown", "asyncTearDown")  # unittest calls these itself


class Origin(NamedTuple):
    """A shared fixture, under the name that the baseline has for it."""

    subject: str
    wide: bool  # it outlives a test

    @property
    def name(self) -> str:
        return self.subject.partition("::")[2]


class Fixtures:
    """A fixture is shared if it outlives a test, is autouse, or lies in another file."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._root = os.path.join(policy.root, "")

    def at_work(self, frame: FrameType | None, item: Any) -> Origin | None:
        """The innermost fixture that is being set up or torn down, if it is a shared one."""
        while frame:
            module, function = str(frame.f_globals.get("__name__")), frame.f_code.co_name
            if module == "_pytest.fixtures" and function in ("execute", "finish"):
                if frame.f_locals["request"].config is item.config:  # a test may run pytest
                    return self.origin(frame.f_locals["self"], item)
            elif module.startswith("unittest.") and function in ("_callSetUp", "_callTearDown"):
                if type(frame.f_locals["self"]) is getattr(item, "cls", None):
                    return self.set_up_of(item)
            elif module == "pytest_trio.plugin" and function == "run":  # within the test's call
                for fixture in active_fixtures(request_of(item)).values():
                    if fixture.func is getattr(frame.f_locals.get("self"), "_func", None):
                        return self.origin(fixture, item)
            frame = frame.f_back
        return None

    def origin(self, fixture: Any, item: Any) -> Origin | None:
        """None for a fixture that is part of the test which asks for it."""
        name, wide = fixture.argname, fixture.scope != "function"
        if (xunit := re.fullmatch(XUNIT, name)) and xunit[1] in METHODS:
            return Origin(self._of_xunit(xunit[1], xunit[2], item), wide)
        function = self._written(fixture.func)
        path = self._path(function)
        elsewhere = path and path != self.policy.relative(item.path)
        if not (wide or elsewhere or name in autouse_fixture_names(item)):
            return None
        if not path:
            ours = _file(function).startswith(HARNESS)  # whose package has several names
            package = "teststrata" if ours else str(function.__module__).partition(".")[0]
            return Origin(f"{FIXTURE}{package}::{name}", wide)
        classes = function.__qualname__.rpartition("<locals>.")[2].split(".")[:-1]
        return Origin(FIXTURE + "::".join([path, *classes, name]), wide)

    def set_up_of(self, item: Any) -> Origin | None:
        """unittest's `setUp` and `tearDown`, which are as good as an autouse fixture."""
        if not hasattr(getattr(item, "cls", None), "_callSetUp"):
            return None
        return Origin(self._of_methods(item.cls, SET_UP, item), wide=False)

    def _of_xunit(self, kind: str, owner: str, item: Any) -> str:
        if kind in ("module", "function"):
            name = next((n for n in METHODS[kind] if hasattr(item.module, n)), METHODS[kind][0])
            return f"{FIXTURE}{self.policy.relative(item.path)}::{name}"
        classes = [node.cls for node in item.listchain() if getattr(node, "cls", None)]
        cls = next((cls for cls in classes if cls.__qualname__ == owner), item.cls)
        return self._of_methods(cls, METHODS[kind], item)

    def _of_methods(self, cls: Any, names: tuple[str, ...], item: Any) -> str:
        """Classes that inherit a set-up of the project's share its entry."""
        for base in cls.__mro__:
            for name in names:
                if name in vars(base) and (path := self._path(self._written(vars(base)[name]))):
                    return f"{FIXTURE}{path}::{base.__qualname__.replace('.', '::')}::{name}"
        return f"{FIXTURE}{self.policy.relative(item.path)}::{cls.__name__}"

    def _written(self, function: Any) -> Any:
        """The function behind decorators, and behind what anyio puts in its place for a while."""
        function = inspect.unwrap(getattr(function, "__func__", function))
        if _file(function) and str(function.__module__).startswith("anyio."):
            inner = inspect.getclosurevars(function).nonlocals.get("func")
            return self._written(inner) if inner else function
        return function

    def _path(self, function: Any) -> str:
        file = _file(function)
        theirs = not file.startswith(HARNESS) and is_the_projects(file, self._root)
        return self.policy.relative(file) if theirs else ""


def _file(function: Any) -> str:
    return str(getattr(getattr(function, "__code__", None), "co_filename", ""))
