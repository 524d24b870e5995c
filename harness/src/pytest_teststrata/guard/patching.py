"""Puts a call of ours before another library's functions, once that library is imported."""

from __future__ import annotations

import functools
import importlib.util
import inspect
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from . import native

# Else pytest would print the arguments of the wrapped functions, such as passwords.
__tracebackhide__ = True

IMMUTABLE = 1 << 8  # among the flags of a class


def call_first(owner: Any, name: str, before: Callable[..., None]) -> None:
    """Make a function or method call `before` with its arguments, and then do its own work."""
    of_class = isinstance(vars(owner).get(name), classmethod)
    original = vars(owner)[name].__func__ if of_class else getattr(owner, name)

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        before(*args, **kwargs)
        return original(*args, **kwargs)

    async def async_wrapper(*args: Any, **kwargs: Any) -> Any:
        before(*args, **kwargs)
        return await original(*args, **kwargs)

    is_async = inspect.iscoroutinefunction(original)  # `mock.patch` goes by this
    wrapped = functools.wraps(original)(async_wrapper if is_async else wrapper)
    setattr(owner, name, classmethod(wrapped) if of_class else wrapped)


def patchable_class(module: Any, name: str) -> type | None:
    """A class that is written in C can't be changed, so a subclass takes its place."""
    cls = getattr(module, name, None)
    if not isinstance(cls, type):
        return None
    if cls.__flags__ & IMMUTABLE:
        if cls.__subclasses__():  # it was in use before the guard started
            native.changed.add(module.__name__)
        heir = type(name, (cls,), {"__module__": cls.__module__, "__doc__": cls.__doc__})
        for holder in (module, sys.modules.get(module.__name__.partition(".")[0])):
            if getattr(holder, name, None) is cls:
                setattr(holder, name, heir)
        return heir
    return cls


class AfterImport:
    """Patches a module when it is first imported, so that an unused driver costs nothing."""

    def __init__(self, patches: dict[str, Callable[[Any], None]]) -> None:
        self.patches = patches

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.patches:
            return None
        patch = self.patches.pop(name)  # so that the search below passes this finder by
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.patches[name] = patch
        if not spec or not spec.loader or isinstance(spec.loader, type):
            return spec
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == name and name in self.patches:
                self.patches.pop(name)(module)

        spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec
