"""Gives pytest-split the tests in one order on every machine, whatever has shuffled them."""

from __future__ import annotations

import pytest

SPLIT = "pytestsplitplugin"


class Shards:
    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> None:
        # Of the hooks that ask to be last, the newest is. So nothing comes between these three.
        manager = session.config.pluginmanager
        if split := manager.get_plugin(SPLIT):
            manager.unregister(split)
            manager.register(sort := Sort())
            manager.register(split, SPLIT)
            manager.register(Unsort(sort))


class Sort:
    def __init__(self) -> None:
        self.places: dict[pytest.Item, int] = {}

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        self.places = {item: place for place, item in enumerate(items)}
        items.sort(key=lambda item: item.nodeid)


class Unsort:
    def __init__(self, sort: Sort) -> None:
        self.sort = sort

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        items.sort(key=self.sort.places.__getitem__)
