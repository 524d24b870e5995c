"""Skips a test whose marker names a framework that is not installed."""

from __future__ import annotations

import importlib.util
from functools import cache

import pytest

from .markers import MarkedTests


def marker_for(module: str) -> str:
    return module.replace(".", "_")


class Frameworks:
    def __init__(self, marks: MarkedTests) -> None:
        self.marks = marks
        self._is_installed = cache(_is_installed)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        policy = self.marks.policy
        layer_of = cache(lambda file: policy.layer_of(policy.relative(file)))
        for item in session.items:
            layer = layer_of(item.path)
            for module in policy.tables.layers[layer].frameworks if layer else ():
                marked = marker_for(module) in self.marks.marker_set(item).marks
                if marked and not self._is_installed(module):
                    item.add_marker(pytest.mark.skipif(True, reason=f"{module} is not installed"))


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:  # of the package around it
        return False
    except ValueError:  # it is loaded, but has no spec
        return True
