"""A test reaches what its layer is for, and is `live` only for a reason."""

import pytest

pytestmark = pytest.mark.quick
SOURCE = {
    "src/shop/__init__.py": "from .model import Order\nfrom .wiring import Wiring",
    "src/shop/model.py": "class Order:\n    size = 1",
    "src/shop/adapters/__init__.py": "",
    "src/shop/adapters/sql.py": "class Store:\n    size = 1",
    "src/shop/wiring.py": """
        class Wiring:
            def store(self):
                from .adapters.sql import Store
                return Store()
    """,
    "src/shop/plugins.py": "import importlib\ndef load(name): return importlib.import_module(name)",
    "tests/helpers.py": """
        from shop import Order, Wiring
        def store(): return Wiring().store()
        def order(): return Order()
        class Conformance:
            def test_has_a_size(self): assert self.make().size
    """,
    "tests/integration/conftest.py": """
        import pytest
        from tests import helpers
        @pytest.fixture
        def runtime(): pytest.importorskip("sqlite3")
        @pytest.fixture
        def store(): return helpers.store()
        @pytest.fixture
        def order(tmp_path): return helpers.order()
        @pytest.fixture(params=["fake", "real"])
        def either(request):
            return helpers.order() if request.param == "fake" else request.getfixturevalue("store")
    """,
}
MISPLACED = """
    import json
    import pytest
    import shop
    from shop import Order
    from shop.adapters import sql
    from tests import helpers

    pytest.importorskip("sqlite3")

    def test_declaration(): assert Order().size  # expect: misplaced-test
    def test_by_the_package(): assert json.dumps(shop.Order.size)  # expect: misplaced-test
    def test_helper(): assert helpers.order()  # expect: misplaced-test
    def test_fixture(order, monkeypatch): assert order  # expect: misplaced-test
    def test_fixture_that_skips(runtime): assert Order()  # expect: misplaced-test
    def test_only_skips():  # expect: misplaced-test
        pytest.importorskip("sqlite3")
        assert Order()
    @pytest.mark.parametrize("size", [1, 2])  # expect: misplaced-test
    def test_parameters(size): assert Order().size <= size
    class TestClass:
        def test_declaration(self): assert Order()  # expect: misplaced-test
        def test_adapter(self): assert sql.Store()
    @pytest.mark.waive("misplaced-test", reason="it moves next week")
    class TestWaived:
        def test_declaration(self): assert Order()
"""
IN_PLACE = """
    import subprocess
    import unittest
    import pytest
    import yaml
    import shop
    from shop import plugins
    from shop.adapters import sql
    from shop.adapters.sql import Store as Renamed
    from tests import helpers

    driver = pytest.importorskip("sqlite3")

    def test_alias(): assert Renamed()
    def test_module(): assert hasattr(sql, "Store")
    def test_facade(): assert shop.Wiring().store()
    def test_helper(): assert helpers.store()
    def test_fixture(store): assert store
    def test_contract(either): assert either
    @pytest.mark.usefixtures("store")
    def test_usefixtures(order): assert order
    @pytest.mark.parametrize("name", ["order", "store"])
    def test_by_name(request, name): assert request.getfixturevalue(name)
    def test_runtime(): assert driver.sqlite_version
    def test_runtime_inside(): assert pytest.importorskip("sqlite3").sqlite_version
    def test_import_alone(order):
        import shop.adapters.sql
        assert order
    def test_string(monkeypatch, order):
        monkeypatch.setattr("shop.adapters.sql.Store.size", 2)
        assert order
    @pytest.mark.parametrize("kind", [shop.Order, Renamed])
    class TestParametersOfTheClass:
        def test_it(self, kind): assert kind().size
    class TestInherited(helpers.Conformance):
        make = Renamed
    class TestSetUp(unittest.TestCase):
        def setUp(self): self.store = Renamed()
        def test_it(self): assert self.store

    def test_process(): assert subprocess.run(["shop"])
    def test_unknown_library(): assert yaml.safe_load("1")
    def test_computed_import(name="json"): assert plugins.load(name)
    def test_fixture_of_a_plugin(page): assert page
    def test_fixture_of_an_absent_plugin(live_server): assert live_server
"""
LIVE = """
    import pytest

    @pytest.fixture
    def dataset(): return [1]
    @pytest.fixture
    def sample(dataset): return dataset[0]

    @pytest.mark.live  # expect: needless-live
    def test_by_hand(tmp_path): assert tmp_path
    @pytest.mark.real_data  # expect: needless-live
    def test_by_implication(tmp_path): assert tmp_path
    @pytest.mark.parametrize(  # expect: needless-live
        "n", [1, *(pytest.param(n, marks=pytest.mark.live) for n in (2, 3))]
    )
    def test_parameter(n): assert n

    @pytest.mark.live
    class TestMarked:
        def test_no_data(self, tmp_path): assert tmp_path  # expect: needless-live
        def test_data(self, dataset): assert dataset
        def test_behind_a_fixture(self, sample): assert sample
        def test_by_name(self, request): assert request.getfixturevalue("sample")
        def test_computed(self, request): assert request.getfixturevalue("DATASET".lower())
        @pytest.mark.provider
        def test_keys(self, tmp_path): assert tmp_path
        @pytest.mark.waive("needless-live", reason="it asks a public index")
        def test_waived(self, tmp_path): assert tmp_path

    def test_live_by_its_fixture(dataset): assert dataset
    def test_offline(tmp_path): assert tmp_path
"""


@pytest.fixture
def shop(mini):
    mini.policy('must_reach = ["shop.adapters", "sqlite3"]', under="layers.integration")
    return mini.write(SOURCE)


def test_a_test_that_reaches_none_of_the_modules_is_misplaced(shop):
    result = shop.write({"tests/integration/test_a.py": MISPLACED}).check_as_announced()

    assert "test_declaration reaches none of: shop.adapters, sqlite3" in result.out


def test_a_test_that_may_reach_one_is_not(shop):
    plugin = "import pytest\n@pytest.fixture\ndef page(): return 1"
    shop.write({"../site/browser.py": plugin, "tests/integration/test_a.py": IN_PLACE})

    result = shop.pytest("--check-policy", "-pbrowser", code=0, PYTHONPATH="../site")

    assert result.findings == []


def test_a_misspelt_module_to_reach_is_a_dead_setting(mini):
    mini.policy('must_reach = ["shop.adaptors"]', under="layers.integration")

    result = mini.write(SOURCE).check(code=1)

    assert "dead-setting" in result.rules


def test_a_live_test_takes_a_data_set_or_needs_keys(mini):
    mini.policy("require_live_fixture = true", under="layers.integration")
    mini.policy('[markers.real_data]\nimplies = ["live"]\nfixtures = ["dataset"]\n')
    mini.policy('[markers.provider]\nkeys = ["PROVIDER_KEY"]\n')
    elsewhere = "import pytest\n@pytest.mark.live\ndef test_it(tmp_path): assert tmp_path"
    mini.write({"tests/integration/test_a.py": LIVE, "tests/unit/test_b.py": elsewhere})

    result = mini.check_as_announced()

    assert "test_by_hand is live, but takes no fixture that makes it so (dataset)" in result.out
