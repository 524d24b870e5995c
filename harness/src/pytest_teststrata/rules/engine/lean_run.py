"""Spares a run that only collects and checks what it does not need.

It runs no test, so no assertion has to be rewritten. It is short and keeps nearly all that it
makes, so looking for garbage is wasted: while pytest collects, when it shuts down, and at exit.
"""

from __future__ import annotations

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from ..._pytest_compat import stop_assertion_rewriting


@contextmanager
def lean_run(config: pytest.Config) -> Iterator[None]:
    """Around the whole session. A program that calls `pytest.main` gets its collector back."""
    stop_assertion_rewriting(config)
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
        if _is_the_whole_program(config):
            # Not in a host program, whose open files only the last collection may close.
            atexit.register(gc.freeze)


def _is_the_whole_program(config: pytest.Config) -> bool:
    program = Path(sys.argv[0] if sys.argv else "")
    is_pytest = program.stem == "pytest" or program.parts[-2:] == ("pytest", "__main__.py")
    return is_pytest and list(config.invocation_params.args) == sys.argv[1:]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Around the checks of any other run: syntax trees have no cycles to look for."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _BeforeShutdown:
    def pytest_unconfigure(self) -> None:
        gc.freeze()  # pytest then calls `gc.collect`, which passes over frozen objects
