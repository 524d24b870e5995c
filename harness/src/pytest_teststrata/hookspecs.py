"""The hooks that a conftest.py or a plugin may implement.

autoload.py declares them in every run, also where the harness is off, so this runs on Python 3.7.
"""

from __future__ import annotations

from collections.abc import Iterable

import pytest


def pytest_teststrata_markers(item: pytest.Item) -> Iterable[str] | str | None:
    """Return the names of markers that a test is to have, besides those that it has.

    It is called once for each collected test, before `-m` selects; in a conftest.py, for the tests
    in that folder. The results of all implementations count, with whatever their markers imply.

    Decorate yours with `@pytest.hookimpl(optionalhook=True)` if pytest may also run without the
    harness, as with `-p no:pytest_teststrata`.
    """
