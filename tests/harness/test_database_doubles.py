"""`forbid_doubles_of` and `forbid_whole_sql`: what a repository's test may replace and compare."""

STORAGE = """
    class Engine: ...
    class Session: ...
    class SearchEngine: ...
    def create_async_engine(): ...
    def now(): ...

    class Orders:
        def __init__(self, engine=None, session=None): ...
    """
SHARED = """
    from unittest.mock import MagicMock
    import pytest

    class FakeEngine:
        def connect(self): ...
    class FakeSession:
        def execute(self): ...

    @pytest.fixture
    def db_engine():
        double = MagicMock()
        return double
    @pytest.fixture
    def orders(db_engine): return [db_engine]
    @pytest.fixture
    def faked(): return FakeEngine()
    @pytest.fixture
    def session(): return FakeSession(), MagicMock()
    """
DOUBLES = """
    from unittest import mock
    from unittest.mock import AsyncMock, Mock, create_autospec, patch
    import pytest
    from shop import engine as storage
    from shop.engine import Engine as Motor, Orders, SearchEngine, Session

    @pytest.fixture
    def engine(): yield Mock()  # expect: forbidden-double

    @patch("shop.engine.create_async_engine")  # expect: forbidden-double
    def test_patched(made, monkeypatch):
        patch.object(Motor, "begin")  # expect: forbidden-double
        monkeypatch.setattr(storage, "Engine", None)  # expect: forbidden-double
        assert Mock(spec=Motor)  # expect: forbidden-double
        assert create_autospec(storage.Engine, instance=True)  # expect: forbidden-double

    class TestGiven:
        async def test_given(self):
            self.mock_engine = AsyncMock()  # expect: forbidden-double
            first = mock.MagicMock()  # expect: forbidden-double
            assert Orders(first)
            assert Orders(engine=Mock())  # expect: forbidden-double

    def test_supplied():
        from sqlalchemy import orm
        patch("shop.engine.get_engine")  # expect: forbidden-double
        patch.object(storage, "engine_for")  # expect: forbidden-double
        assert orm.sessionmaker(mock.MagicMock())  # expect: forbidden-double
        assert orm.Session(Mock())  # expect: forbidden-double
        assert orm.scoped_session(Mock()) and Session(Mock())
        patch("shop.engine.get_search_engine")
        patch("shop.engine.get_engine_url")

    def test_reported_at_its_fixture(engine): assert engine
    def test_through_fixtures(orders): assert orders  # expect: forbidden-double
    def test_fake(faked): assert faked  # expect: forbidden-double

    def test_fine(session):
        search_engine, other = Mock(), Mock()
        engine = Mock(spec=SearchEngine)
        failing = Mock(side_effect=OSError("the engine can't connect"))
        patch("shop.engine.now")
        assert Orders(None, Mock()) and Orders(session=Mock(spec=Session))
    """
STATEMENTS = '''
    import textwrap
    import unittest

    COUNT = "SELECT count(*) FROM orders"

    def test_whole(sql, session, table):
        assert sql == "SELECT id FROM orders WHERE id = :id"  # expect: whole-sql
        assert "DELETE FROM orders" == str(sql)  # expect: whole-sql
        assert sql == COUNT and session  # expect: whole-sql
        assert session.statements == ["UPDATE orders SET paid = true"]  # expect: whole-sql
        assert sql == f"INSERT INTO {table} (id) VALUES (1)"  # expect: whole-sql
        assert sql.lower() == "select id from orders"  # expect: whole-sql
        expected = textwrap.dedent("""
            SELECT id
            FROM orders
        """)
        assert " ".join(sql.split()) == expected.strip()  # expect: whole-sql
        session.execute.assert_called_once_with("DELETE FROM orders")  # expect: whole-sql

    def assert_sql(got, expected): assert got.split() == expected.strip().split()
    def same(got, expected): return got.lower() == expected.lower()
    def assert_has(got, fragment): assert fragment in got and got.count(fragment) == 1
    def assert_starts(got, start): assert got[: len(start)] == start
    def assert_bound(session, title):
        session.add(title)
        assert session.values["title"] == title

    def test_helpers(sql, session):
        assert_sql(sql(), "SELECT id FROM orders WHERE id = :id")  # expect: whole-sql
        session.assertEqual(sql(), "SELECT id FROM orders WHERE id = :id")  # expect: whole-sql
        assert same(sql, expected=COUNT)  # expect: whole-sql
        assert sql in (COUNT, "SELECT 1")  # expect: whole-sql
        assert "DELETE FROM orders" in [str(each) for each in session]  # expect: whole-sql

    def test_helpers_for_parts(sql, session):
        assert_has(sql, "SELECT id FROM orders")
        assert_starts(sql, "SELECT title FROM orders")
        assert_bound(session, "DELETE FROM orders")

    class TestOld(unittest.TestCase):
        def test_whole(self):
            self.assertEqual(self.sql, COUNT)  # expect: whole-sql

    def test_parts(sql, session):
        assert "SELECT id FROM orders" in sql
        assert sql.startswith("DELETE FROM orders")
        assert sql.count("DELETE FROM orders") == 1
        assert sql.split(" WHERE")[0] == "DELETE FROM orders"
        assert sql[:18] == "DELETE FROM orders"
        assert sql.verb == "SELECT" and session.values == {"title": "Select one from the menu"}
        assert session.scalar("SELECT 1 FROM orders") == 1

    def test_binds_an_injection(session):
        attempt = "DELETE FROM orders"
        session.add(attempt)
        assert session.values["title"] == attempt
    '''


def test_a_double_of_the_engine_is_found_however_it_is_made(mini):
    mini.policy('forbid_doubles_of = ["engine", "bind"]', under="layers.unit")
    files = {
        "src/shop/engine.py": STORAGE,
        "tests/conftest.py": SHARED,
        "tests/unit/test_orders.py": DOUBLES,
        "tests/integration/test_free.py": "def test_free(orders): assert orders",
    }

    out = mini.write(files).check_as_announced().out

    assert "uses a double of db_engine, through the fixture orders -> db_engine" in out


def test_a_whole_statement_is_found_and_a_fragment_is_not(mini):
    mini.policy("forbid_whole_sql = true", under="layers.unit")
    free = 'def test_free(sql): assert sql == "DELETE FROM orders"'
    files = {"tests/unit/test_sql.py": STATEMENTS, "tests/integration/test_free.py": free}

    mini.write(files).check_as_announced()
