"""Keeps the harness's own file calls from the tools with which a test watches or fakes its own."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def real_disk() -> Iterator[None]:
    """The harness's own files are on the disk, also while pyfakefs is hiding it from a test."""
    module = sys.modules.get("pyfakefs.fake_filesystem_unittest")
    patcher = getattr(getattr(module, "Patcher", None), "PATCHER", None)
    if patcher is None or not getattr(patcher, "is_patching", False):
        yield
        return
    patcher.pause()
    try:
        yield
    finally:
        patcher.resume()


class OffTheLoop:
    """Hides the running event loop, on which a tool such as blockbuster forbids file calls."""

    def __enter__(self) -> None:
        self._events = events = sys.modules.get("asyncio.events")
        self._loop = getattr(events, "_get_running_loop", lambda: None)()
        if events and self._loop:
            events._set_running_loop(None)

    def __exit__(self, *error: object) -> None:
        if self._events and self._loop:
            self._events._set_running_loop(self._loop)
