"""Keeps Python's cycle collector out of a run that only collects and checks.

Such a run is short, and keeps nearly all that it makes. Looking for garbage among it takes a
quarter of the run's time: while pytest collects, when it shuts down, and when Python exits.
"""

from __future__ import annotations

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

import pytest


@contextmanager
def collector_paused(config: pytest.Config) -> Iterator[None]:
    """Around the whole session. A program that calls `pytest.main` gets its collector back."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    config.pluginmanager.register(_BeforeShutdown())
    try:
        yield
    finally:
        gc.unfreeze()
        gc.enable()
        atexit.unregister(gc.freeze)
        atexit.register(gc.freeze)


class _BeforeShutdown:
    def pytest_unconfigure(self) -> None:
        gc.freeze()  # pytest then calls `gc.collect`, which passes over frozen objects
