"""Tells the project's errors from others, and knows where Python itself demands a built-in one."""

from __future__ import annotations

import builtins
import re
from collections.abc import Iterator
from typing import NamedTuple

from .names import Code, Names, is_class

# These report no failure to a caller: they end the program or a task, or mark a gap in the code.
SIGNALS = frozenset(
    "SystemExit KeyboardInterrupt GeneratorExit NotImplementedError AssertionError "
    "CancelledError Exit Abort".split()
)
ERROR_CLASS = re.compile(r"_?[A-Z]\w*[a-z]\w*|error|timeout|gaierror|herror")
ERROR_NAME = re.compile(r"\w*(Error|Exception)")


class Interface(NamedTuple):
    """A kind of class, with the errors that callers of its methods expect."""

    errors: dict[str, str]  # the methods that raise each
    bases: str = ""  # a pattern for the name of a base from outside the project
    methods: frozenset[str] = frozenset()  # a class without any such base is one by having these


ANY_CLASS = Interface(
    {
        "StopIteration": "__next__ send throw",
        "StopAsyncIteration": "__anext__ asend athrow",  # codespell:ignore asend
        "AttributeError": "__getattr__ __getattribute__ __setattr__ __delattr__ __get__ __set__ "
        "__delete__",
        "TypeError": "__hash__ default",  # the second of a JSON encoder
        "KeyError": "__getitem__ __delitem__ __missing__",
        "IndexError": "__getitem__ __setitem__ __delitem__",
        "ValueError": "_missing_",  # of an enum
    }
)
INTERFACES = (
    Interface(
        {"KeyError": "pop popitem move_to_end"},
        r"(default)?dict|\w*(Dict|Dictionary|Mapping|Map)|Counter",
        frozenset({"__getitem__"}),
    ),
    Interface(
        {"IndexError": "pop popleft", "ValueError": "index remove"},
        r"list|tuple|str|bytes|(byte)?array|deque|Deque|\w*(List|Sequence)|UserString",
        frozenset({"__getitem__"}),
    ),
    Interface(
        {"KeyError": "pop remove"}, r"(frozen)?set|\w*Set", frozenset({"__contains__", "discard"})
    ),
    Interface(
        {
            "Empty": "get get_nowait",
            "Full": "put put_nowait",
            "QueueEmpty": "get_nowait",
            "QueueFull": "put_nowait",
        },
        r"\w*Queue",
    ),
    Interface(
        {"UnsupportedOperation": "fileno seek tell truncate detach read readline readinto write"},
        r"\w*IO(Base|Wrapper)?",
    ),
)


def foreign_name(name: str, packages: frozenset[str]) -> str:
    """An outside name as findings give it, if it is an error's class and in none of `packages`."""
    name = name.removeprefix("builtins.")
    if "." in name:
        is_error = ERROR_CLASS.fullmatch(name.rpartition(".")[2])
        return name if is_error and name.partition(".")[0] not in packages else ""
    built_in = getattr(builtins, name, None)
    return name if isinstance(built_in, type) and issubclass(built_in, BaseException) else ""


def methods_that_raise(error: str, *interfaces: Interface) -> set[str]:
    """Those of any class, and those of these interfaces."""
    errors = (interface.errors.get(error, "") for interface in (ANY_CLASS, *interfaces))
    return {method for methods in errors for method in methods.split()}


def interfaces_of(names: Names, cls: Code) -> Iterator[Interface]:
    """By the bases of the class; where those say nothing, by its methods."""
    family = [cls, *names.ancestors(cls)]
    bases = [base.rpartition(".")[2] for base in family if isinstance(base, str)]
    declared = [i for i in INTERFACES if any(re.fullmatch(i.bases, base) for base in bases)]
    members = {name for c in family if is_class(c) for name in c.module.members(c.node)}
    yield from declared or (i for i in INTERFACES if i.methods and i.methods <= members)
