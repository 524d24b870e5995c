"""Rules on which markers are written in a test's code, and where."""

from __future__ import annotations

from collections.abc import Iterator

import pytest

from ..report.findings import Finding
from .context import Context
from .registry import rule


@rule(
    "marker-placement",
    fix="put it on a fixture's parameter: `pytest.param(..., marks=...)`",
    scope="project",
    needs=["collected-test"],
)
def marker_placement(context: Context) -> Iterator[Finding]:
    """A marker with `only_on_parameters` stands on a function, a class or a module.

    Given:
        # tests/policy.toml
        [markers.mock]
        only_on_parameters = true

    Bad:
        import pytest

        @pytest.mark.mock
        def test_is_empty(store):
            assert not store

    Good:
        import pytest

        @pytest.fixture(params=[pytest.param(dict, marks=pytest.mark.mock)])
        def store(request):
            return request.param()

        def test_is_empty(store):
            assert not store
    """
    markers = context.project.tables.markers
    restricted = {name for name, marker in markers.items() if marker.only_on_parameters}
    for item, name, place in _written(context, restricted):
        if place != "parameter":
            yield context.finding(item, f"has the marker {name} on its {place}")


@rule(
    "forbidden-marker",
    fix="delete it; a test's fixtures say what it runs on",
    scope="project",
    needs=["collected-test"],
    settings=["forbidden_markers"],
)
def forbidden_marker(context: Context) -> Iterator[Finding]:
    """One of the `forbidden_markers` stands on a test, or on its class, module or parameter.

    It keeps categories such as `unit` and `e2e` out of a project that has none, even if someone
    registers the marker with pytest.

    Given:
        # tests/policy.toml
        [layout]
        forbidden_markers = ["e2e"]

    Bad:
        import pytest

        @pytest.mark.e2e
        def test_total():
            assert sum([1, 2]) == 3

    Good:
        def test_total():
            assert sum([1, 2]) == 3
    """
    forbidden = set(context.project.tables.layout.forbidden_markers)
    for item, name, place in _written(context, forbidden):
        yield context.finding(item, f"has the forbidden marker {name} on its {place}")


def _written(context: Context, names: set[str]) -> Iterator[tuple[pytest.Item, str, str]]:
    """Each of these markers that stands in a test's code, and where; not what a hook added."""
    for item, marker_set in context.marks.with_marker_sets() if names else ():
        if names.isdisjoint(marker_set.marks):
            continue
        for place in ("function", "cls", "module"):
            written = getattr(getattr(item, place, None), "pytestmark", [])
            for mark in written if isinstance(written, list | tuple) else [written]:
                if mark.name in names:
                    yield item, mark.name, place.replace("cls", "class")
        for mark in item.callspec.marks if hasattr(item, "callspec") else ():
            if mark.name in names:
                yield item, mark.name, "parameter"
