"""Finds the functions that do their I/O only once, and who else calls them.

The first caller pays for all. In another order another test is first, so each needs the permission.
"""

from __future__ import annotations

import dis
import functools
import gc
import inspect
import sys
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any

from ..guard.blame import TOOLS

Cached = type(functools.cache(lambda: None))
Owner = object  # the instance that remembers; None where a module, class or closure does
TOOL_ID = 4  # of sys.monitoring's six, no well-known tool takes this
FILLING = frozenset({"setdefault", "append", "add", "update"})


class CachedIO:
    def __init__(self, called: Callable[[set[str]], None]) -> None:
        """`called` gets the permissions that a function has used, whenever it is called again."""
        self._called = called
        self._wrappers: dict[CodeType, list[Any]] = {}
        self._modules = 0  # how many were loaded when `_wrappers` was filled
        self._cached: dict[Any, tuple[set[str], int]] = {}  # with its hits so far
        self._watched: dict[CodeType, dict[int, tuple[Owner, set[str]]]] = {}

    def note(self, permission: str, own_files: set[str]) -> None:
        """Look on the stack of an access for functions that may cache their result."""
        frame: FrameType | None = sys._getframe(1)
        self._find_wrappers()
        while frame:
            code, package = frame.f_code, str(frame.f_globals.get("__name__")).partition(".")[0]
            if package in ("_pytest", "pluggy") or code.co_name == "_find_and_load":
                break
            for wrapper in self._wrappers.get(code, ()):
                self._cached.setdefault(wrapper, (set(), wrapper.cache_info().hits))
                self._cached[wrapper][0].add(permission)
            own = code.co_filename in own_files
            for owner in () if package in TOOLS else _owners(frame, own):
                if code not in self._watched:
                    self._watch(code)
                self._watched[code].setdefault(id(owner), (owner, set()))[1].add(permission)
            frame = frame.f_back

    def _find_wrappers(self) -> None:
        """Find the wrappers of `lru_cache`, which is written in C and so leaves no frame."""
        if self._modules != len(sys.modules) and hasattr(Cached, "cache_info"):
            self._modules, self._wrappers = len(sys.modules), {}
            for wrapper in gc.get_referrers(Cached):
                function = inspect.unwrap(wrapper) if type(wrapper) is Cached else None
                if inspect.isfunction(function):
                    self._wrappers.setdefault(function.__code__, []).append(wrapper)

    def poll(self) -> None:
        """Report the caches that have had a hit since the last time."""
        for wrapper, (permissions, before) in list(self._cached.items()):
            hits = wrapper.cache_info().hits
            self._cached[wrapper] = permissions, hits
            if hits > before:
                self._called(permissions)

    def _watch(self, code: CodeType) -> None:
        self._watched[code] = {}
        monitoring = getattr(sys, "monitoring", None)
        if monitoring is None:  # before Python 3.12, only a profiler is told of calls
            sys.setprofile(self._profile)
            threading.setprofile(self._profile)
            return
        if monitoring.get_tool(TOOL_ID) is None:
            monitoring.use_tool_id(TOOL_ID, "teststrata")
        start = monitoring.events.PY_START
        monitoring.register_callback(TOOL_ID, start, lambda *_: self._entered(sys._getframe(1)))
        monitoring.set_local_events(TOOL_ID, code, start)

    def _profile(self, frame: FrameType, event: str, value: object) -> None:
        if event == "call" and frame.f_code in self._watched:
            self._entered(frame)

    def _entered(self, frame: FrameType) -> None:
        owners = self._watched.get(frame.f_code, {})
        for key in {id(None), id(_first_argument(frame))} & owners.keys():
            self._called(owners[key][1])

    def close(self) -> None:
        if self._watched and not hasattr(sys, "monitoring"):
            sys.setprofile(None)
            threading.setprofile(None)
        self._watched.clear()


def _owners(frame: FrameType, own: bool) -> list[Owner]:
    """Where the function may keep its result. In a library, only a global variable counts."""
    code = frame.f_code
    if code.co_name.startswith(("<module>", "test")):
        return []  # nobody else calls these
    kinds, fills = _stores(code)
    if "GLOBAL" in kinds or (own and "DEREF" in kinds):
        return [None]
    if not own:
        return []
    if fills:
        outer = [frame.f_globals.get(name) for name in code.co_names]
        outer += [frame.f_locals.get(name) for name in code.co_freevars]
        if any(type(value) in (dict, list, set) for value in outer):
            return [None]
    if "ATTR" in kinds or fills:
        method = code.co_argcount and code.co_varnames[0] in ("self", "cls")
        return [_first_argument(frame)] if method else [None] * ("ATTR" in kinds)
    return []


def _first_argument(frame: FrameType) -> object:
    code = frame.f_code
    return frame.f_locals.get(code.co_varnames[0]) if code.co_argcount else None


@functools.cache
def _stores(code: CodeType) -> tuple[set[str], bool]:
    """The kinds of variable that it reads and then sets, and whether it fills a container."""
    read = {("ATTR", name) for name in code.co_consts if isinstance(name, str)}  # by `hasattr`
    kinds, fills = set(), not FILLING.isdisjoint(code.co_names)
    for step in dis.get_instructions(code):
        verb, _, kind = step.opname.partition("_")
        fills = fills or step.opname == "STORE_SUBSCR"
        if kind in ("GLOBAL", "ATTR") or (kind == "DEREF" and step.argval in code.co_freevars):
            if verb == "LOAD":
                read.add((kind, step.argval))
            elif verb == "STORE" and (kind, step.argval) in read:
                kinds.add(kind)
    return kinds, fills
