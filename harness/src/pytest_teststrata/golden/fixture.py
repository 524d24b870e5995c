"""What a test gets as the fixture `golden`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pytest

    from .store import Store

MARKER = "golden_files"


class Golden:
    """Compares results with the golden files that are named after the test."""

    def __init__(self, store: Store, item: pytest.Item) -> None:
        self._store = store
        self._item = item

    @property
    def query(self) -> str:
        """The query in the file that drives this test; see the marker `golden_files`."""
        __tracebackhide__ = True
        if not (given := self._store.query_of(self._item)):
            raise TypeError(f'golden.query needs a marker such as {MARKER}("queries/*.json")')
        return given.query

    def match(
        self,
        value: object,
        name: str | None = None,
        *,
        category: str = "",
        exclude: Collection[str] = (),
        rel: float | None = None,
        abs: float | None = None,
    ) -> None:
        """Compare text, or any value that is made of data, with its golden file.

        Several in one test each need a `name`. `category` counts towards [golden.minimum].
        `exclude` names the keys and fields to leave out, at any depth. `rel` and `abs` are a
        tolerance for floats, as in `pytest.approx`.
        """
        __tracebackhide__ = True
        if not (isinstance(name, str | None) and isinstance(category, str)):
            raise TypeError("golden.match takes text as its name and its category")
        self._store.match(self._item, value, name, category, exclude, rel, abs)

    def check(
        self,
        *,
        query: str | None = None,
        description: str | None = None,
        nodes: Iterable[Mapping[str, object]],
        category: str = "",
    ) -> None:
        """Compare the results of a query, in order, with this test's golden file.

        A test that a file drives gives only `nodes`.
        """
        __tracebackhide__ = True
        if given := self._store.query_of(self._item):
            if query not in (None, given.query) or description is not None or category:
                raise TypeError("golden.check takes only `nodes` in a test that a file drives")
            query, description, category = given
        elif query is None or description is None:
            raise TypeError(f"golden.check needs `query` and `description`, or the marker {MARKER}")
        self._store.check(self._item, query, description, nodes, category)
