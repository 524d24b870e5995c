"""Every rule, by its name: teststrata's own, and those that a team declares with `@rule`.

Our own are known from the start through _index.py, which `python dev.py generate` writes from their
declarations. So a run can tell a rule's name, level and fix without importing the rule's code.
"""

from __future__ import annotations

import importlib
import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, TypeVar, get_args

from ._index import INDEX

Level = Literal["error", "warn", "off"]
Scope = Literal[
    "tests",  # called with each Python file among the tests, helpers and conftest.py files too
    "source",  # called with each Python file of the source
    "files",  # called with each of both
    "project",  # called once with a `Context`, when every file has been read
    "run",  # not called by the checks: the harness reports it while it collects or runs tests
]
Need = Literal[
    "every-test",  # the run has collected all of the project's tests
    "every-file",  # no file that the policy names is absent, or too new for this Python
    "checkout",  # not an sdist or an image, which may leave out any file
    "ci",  # the CI's files
    "test-names",  # only which functions of a file are tests, which its text can tell
    "collected-test",  # the test as pytest collects it, which another machine may not
    "test-run",  # the test itself must run
    "real-time",  # no --time-scale
    "keys",  # the credentials of a CI job
    "golden-results",  # what a test hands to the `golden` fixture
    "coverage",  # --check-coverage
    "reports",  # --check-ran
]
Quotes = Literal[
    "",  # nothing: all that looks like a secret is hidden, unless the finding's file shows it too
    "code",  # its detail has lines of code, in which only the known secrets are hidden
    "result",  # the same for what code returned or raised; the file vouches for none of it
]
FOR_TEAMS = set(get_args(Scope)) - {"run"}
NEEDS_FOR_TEAMS = {"every-test", "checkout"}
Function = TypeVar("Function", bound=Callable[..., Any])


class Rule(NamedTuple):
    name: str
    fix: str = ""
    level: Level = "error"
    scope: Scope = "tests"
    needs: tuple[Need, ...] = ()
    settings: tuple[str, ...] = ()  # the policy's keys that switch it on; none if it is always on
    recordable: bool = True  # false where a finding means that the checks themselves don't work
    formerly: str = ""  # the rule that it was split from, whose waivers and entries cover it too
    quotes: Quotes = ""  # what its findings show, which decides how secrets are taken out
    modules: tuple[str, ...] = ()  # of our own rules: where they are declared and checked

    @property
    def is_a_teams(self) -> bool:
        return self.name not in INDEX


class Check(NamedTuple):
    """A function that yields findings of a rule."""

    rule: str
    scope: Scope
    needs: tuple[Need, ...]
    function: Callable[..., Any]


RULES = {name: Rule(name, **fields) for name, fields in INDEX.items()}
DECLARED: dict[str, Callable[..., Any]] = {}  # the function whose docstring explains each rule
CHECKS: dict[tuple[str, str], Check] = {}  # by the rule and the function's place


def rule(
    name: str,
    *,
    fix: str,
    level: Level = "error",
    scope: Scope = "tests",
    needs: Iterable[Need] = (),
    settings: Iterable[str] = (),
    recordable: bool = True,
    formerly: str = "",
    quotes: Quotes = "",
) -> Callable[[Function], Function]:
    """Declare a rule. The function yields its findings, and its docstring explains it."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", name):
        raise ValueError(f'a rule has a name such as "acme-no-sleep", not {name!r}')
    declared = Rule(
        name, fix, level, scope, tuple(needs), tuple(settings), recordable, formerly, quotes
    )

    def declare(function: Function) -> Function:
        if not function.__module__.startswith("pytest_teststrata."):
            _check_a_teams(declared, function)
        if _place(first := DECLARED.get(name, function)) != _place(function):
            raise ValueError(f"the rule {name} is already declared, by {_place(first)}")
        RULES[name] = declared._replace(modules=rule_named(name).modules)
        DECLARED[name] = function
        return function if scope == "run" else also(name, scope=scope)(function)

    return declare


def also(name: str, *, scope: Scope, needs: Iterable[Need] = ()) -> Callable[[Function], Function]:
    """Give one of our rules a further check, with its own scope and with further needs."""

    def add(function: Function) -> Function:
        CHECKS[name, _place(function)] = Check(name, scope, tuple(needs), function)
        return function

    return add


def rule_named(name: str) -> Rule:
    """A team's rule is unknown to a process that has not imported it; it then has the defaults."""
    return RULES.get(name) or Rule(name)


def load(rule: Rule, under: str = "") -> None:
    """Import one of our own rules, which adds its checks to the registry."""
    for module in rule.modules:
        if module.startswith(under):
            importlib.import_module(f"pytest_teststrata.{module}")


def _check_a_teams(rule: Rule, function: object) -> None:
    """Refuse a faulty one. The type checker does that for our own."""
    if not rule.is_a_teams:
        raise ValueError(f"teststrata has a rule called {rule.name}; give yours another name")
    if not inspect.isfunction(inspect.unwrap(function)):  # type: ignore[arg-type]
        raise ValueError(f"the rule {rule.name} must be a function")
    faults = {
        '`level` is "error", "warn" or "off"': rule.level not in get_args(Level),
        '`scope` is "tests", "source", "files" or "project"': rule.scope not in FOR_TEAMS,
        '`needs` is a list of "every-test" and "checkout"': set(rule.needs) - NEEDS_FOR_TEAMS,
        "`settings` and `quotes` are for teststrata's own rules": rule.settings or rule.quotes,
    }
    for expected, is_broken in faults.items():
        if is_broken:
            raise ValueError(f"the rule {rule.name}: {expected}")


def _place(function: Callable[..., Any]) -> str:
    """The same for a module that is imported again, as pytest may do with a conftest.py."""
    return f"{function.__qualname__} in {inspect.unwrap(function).__code__.co_filename}"
