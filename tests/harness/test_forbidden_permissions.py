"""`forbid_permissions`: in such a layer, nothing lets a test reach a real service."""

FORBID = 'forbid_permissions = ["loopback", "network", "subprocess", "database"]'
MARKERS = """
[markers.stored]
implies = ["integration"]

[markers.served]
allow = ["loopback"]
fixtures = ["server"]

[markers.writes]
allow = ["files"]
"""
FILES = {
    "tests/unit/conftest.py": """
        import pytest

        @pytest.fixture
        def server(): ...
        @pytest.fixture
        def client(server): ...
        @pytest.fixture(params=[0, pytest.param(1, marks=pytest.mark.integration)])
        def store(request): ...

        def pytest_collection_modifyitems(items):
            for item in items:
                if item.name == "test_hook":
                    item.add_marker("integration")
    """,
    "tests/unit/test_ways.py": """
        import sqlite3
        import pytest

        @pytest.mark.integration  # expect: forbidden-permission
        def test_marker(): assert sqlite3.connect(":memory:") and print("it ran")
        @pytest.mark.stored  # expect: forbidden-permission
        def test_implied(tmp_path): assert tmp_path
        @pytest.mark.live  # expect: forbidden-permission
        def test_left_out(tmp_path): assert tmp_path
        def test_fixture(client): assert not client  # expect: forbidden-permission
        def test_parameter(store): assert not store  # expect: forbidden-permission
        def test_hook(tmp_path): assert tmp_path  # expect: forbidden-permission

        @pytest.mark.integration
        class TestClass:
            def test_method(self): assert self  # expect: forbidden-permission

        @pytest.mark.writes
        def test_other_permission(tmp_path): assert tmp_path

        WAIVED = [pytest.mark.integration, pytest.mark.waive("forbidden-permission", reason="why")]
        @pytest.mark.parametrize("name", [pytest.param(":memory:", marks=WAIVED)])
        def test_waived(name): assert not sqlite3.connect(name).close()
    """,
    "tests/integration/test_free.py": "def test_free(tmp_path): assert tmp_path",
}
MARKED = """
import sqlite3
import pytest
pytestmark = pytest.mark.integration
sqlite3.connect(":memory:").close()
def test_module(tmp_path): assert tmp_path
"""


def strict(mini):
    return mini.policy(FORBID, under="layers.unit").policy(MARKERS)


def test_the_check_and_a_plain_run_refuse_every_way_to_a_permission(mini):
    checked = strict(mini).write(FILES).check_as_announced()
    ran = mini.pytest("-s", code=1)

    assert "by the marker integration (implied by stored), which the layer unit" in checked.out
    assert "loopback by the marker served (from the fixture server)" in checked.out
    assert ran.places == checked.places
    assert "it ran" not in ran.out
    assert {name for name, outcome in ran.outcomes.items() if outcome == "passed"} == {
        *("test_parameter[0]", "test_other_permission", "test_waived[:memory:]", "test_free")
    }


def test_neither_a_modules_marker_nor_a_line_under_allow_opens_the_layer(mini):
    strict(mini).policy('[allow]\n"tests/unit/test_line.py" = ["local"]\n')
    mini.write({"tests/unit/test_module.py": MARKED})
    mini.write({"tests/unit/test_line.py": "def test_line(tmp_path): assert tmp_path"})

    result = mini.pytest("--continue-on-collection-errors", code=1)

    assert result.rules == ["forbidden-permission", "isolation-database"]
    assert "by the line for tests/unit/test_line.py under [allow]" in result.out
