"""Who is blamed for a session left open, and what the policy says about `clean_db`."""

import asyncio

import psycopg
import pytest

from pytest_teststrata.policy.files import SetupError
from pytest_teststrata.services.postgres import server as embedded
from pytest_teststrata.services.postgres.database import Database
from pytest_teststrata.services.postgres.sessions import Sessions

from .test_clean_db import as_superuser, new_role

FILES = {
    "src/shop/schema.py": """
        import psycopg

        def prepare(url):
            with psycopg.connect(url) as db:
                db.execute("CREATE TABLE crate (id serial PRIMARY KEY, weight int)")
                db.execute("INSERT INTO crate DEFAULT VALUES")
        """,
    "tests/integration/conftest.py": """
        import psycopg, pytest

        @pytest.fixture
        def as_prepared(clean_db):
            with psycopg.connect(clean_db) as db:
                assert db.execute("TABLE crate").fetchall() == [(1, None)]
                assert db.execute("SELECT nextval('crate_id_seq')").fetchone() == (2,)
                assert db.execute("SELECT pg_try_advisory_xact_lock(1)").fetchone() == (True,)
                db.execute("LOCK crate NOWAIT")
        """,
}
LEAKS = """
    import contextlib, psycopg, pytest

    LEFT = []

    def leave(url, statement, **options):
        LEFT.append(psycopg.connect(url, **options))
        with contextlib.suppress(psycopg.DataError):
            LEFT[-1].execute(statement)

    def test_writes(clean_db): leave(clean_db, "UPDATE crate SET weight = 2")
    def test_after_a_write(as_prepared): pass
    """
MORE_LEAKS = """
    def test_reads(clean_db): leave(clean_db, "TABLE crate")
    def test_fails_in_sql(clean_db): leave(clean_db, "SELECT 1 / 0")
    def test_locks(clean_db): leave(clean_db, "SELECT pg_advisory_lock(1)", autocommit=True)
    def test_runs_on(clean_db):
        leave(clean_db, "SELECT 1", autocommit=True)
        LEFT[-1].pgconn.send_query(b"SELECT pg_sleep(60) FROM crate")
        with psycopg.connect(clean_db, autocommit=True) as db:
            asleep = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
            while not db.execute(asleep).rowcount:
                pass
    def test_takes_only_the_url(postgres_url):
        leave(postgres_url, "DELETE FROM crate", autocommit=True)
        leave(postgres_url, "LOCK crate")
    def test_after_the_others(as_prepared): pass

    @pytest.fixture(scope="module")
    def shared(postgres_url):
        with psycopg.connect(postgres_url) as db:
            yield db

    def test_on_a_shared_connection(shared): shared.execute("DELETE FROM crate")
    def test_after_sharing(as_prepared, shared):
        shared.execute("SELECT 1")
        shared.commit()
    """
INNOCENT = """
    import psycopg, pytest, threading

    @pytest.fixture(scope="session")
    def holder(request):
        with psycopg.connect(request.getfixturevalue("postgres_url")) as db:
            db.execute("SELECT pg_advisory_lock(5), set_config('my.mark', 'held', true) FROM crate")
            yield db

    @pytest.fixture(scope="module")
    def pooled(postgres_url):
        with psycopg.connect(postgres_url, autocommit=True) as db:
            yield db

    @pytest.fixture(scope="class")
    def never_closed(postgres_url):
        return psycopg.connect(postgres_url).execute("TABLE crate")

    @pytest.fixture
    def closer():
        connections = []
        yield connections
        connections.pop().close()

    @pytest.mark.parametrize("turn", [1, 2])
    def test_shares(holder, pooled, closer, clean_db, turn):
        assert holder.execute("SHOW my.mark").fetchone() == ("held",)
        assert pooled.execute("DELETE FROM crate").rowcount == 1
        closer.append(psycopg.connect(clean_db))
        closer[0].execute("INSERT INTO crate VALUES (1)")

    class TestOne:
        def test_careless_fixture(self, never_closed): pass

    def test_afterwards(clean_db, holder):
        assert holder.execute("SHOW my.mark").fetchone() == ("held",)
    """
OUTER = """
    import psycopg, pytest

    @pytest.fixture(scope="module")
    def outer(postgres_url):
        with psycopg.connect(postgres_url) as db:
            db.execute("CREATE TABLE own (n int); CREATE TABLE other (n int)")
            db.commit()
            db.execute("SET timezone = 'Asia/Tokyo'")
            yield db
            db.rollback()

    def holds(db, own):
        assert db.execute("SHOW timezone").fetchone() == ("Asia/Tokyo",)
        assert db.execute("TABLE crate").fetchall() == [(1, None)]
        assert db.execute("TABLE own").fetchall() == [(n,) for n in own]
    """
WRITES_IN_IT = """
    @pytest.fixture
    def early(outer): outer.execute("DELETE FROM crate")

    def test_writes(clean_db, outer): outer.execute("INSERT INTO crate DEFAULT VALUES")
    def test_after_a_write(clean_db, outer): holds(outer, [])
    def test_shares(outer): outer.execute("INSERT INTO own VALUES (1)")
    def test_reads(clean_db, outer): holds(outer, [1])
    def test_shares_again(outer): outer.execute("INSERT INTO own VALUES (2)")
    def test_writes_early(early, clean_db): pass
    def test_fails_in_sql(clean_db, outer):
        with pytest.raises(psycopg.DataError):
            outer.execute("SELECT 1 / 0")
    def test_after_the_others(clean_db, outer): holds(outer, [1, 2])
    """
SAVEPOINTS_IN_IT = """
    @pytest.fixture(scope="module")
    def filled(outer):
        outer.execute("INSERT INTO own VALUES (1); SAVEPOINT filled")
        return outer

    @pytest.fixture
    def nested(filled):
        with filled.transaction(force_rollback=True):
            yield filled

    @pytest.fixture
    def rewound(filled):
        return filled.execute("ROLLBACK TO filled").connection

    def work(db):
        holds(db, [1])
        db.execute("INSERT INTO crate DEFAULT VALUES; INSERT INTO own VALUES (2)")
        db.execute("CREATE TEMP TABLE scratch (id serial); INSERT INTO scratch DEFAULT VALUES")

    def test_before_the_rows(clean_db, outer): holds(outer, [])
    @pytest.mark.parametrize("turn", [1, 2])
    def test_rolls_back_afterwards(nested, clean_db, turn): work(nested)
    def test_shares(filled): filled.execute("INSERT INTO other VALUES (1)")
    def test_is_not_blamed_for_that(clean_db, nested):
        assert nested.execute("TABLE other").fetchall() == [(1,)]
    @pytest.mark.parametrize("turn", [1, 2])
    def test_rolls_back_beforehand(clean_db, rewound, turn): work(rewound)
    """


@pytest.fixture
def run(mini, postgres_server):
    def run(tests, keys='reset = "restore"', server=postgres_server, code=0):
        mini.policy(f'[services.postgres]\nprepare = "shop.schema:prepare"\n{keys}\n')
        mini.write({**FILES, "tests/integration/test_it.py": tests})
        return mini.pytest(code=code, TEST_POSTGRES_URL=server)

    return run


@pytest.mark.slow
def test_each_leak_is_ended_and_charged_to_its_own_test(run, postgres_server):
    result = run(LEAKS + MORE_LEAKS, server=new_role(postgres_server, "CREATEDB"), code=1)

    assert [finding["message"] for finding in result.findings] == [
        "test_writes left a transaction open",
        "test_reads left a transaction open",
        "test_fails_in_sql left a failed transaction open",
        "test_locks left an advisory lock held",
        "test_runs_on left a query running",
        "test_takes_only_the_url left a transaction open",
        "test_on_a_shared_connection left a transaction open",
    ]
    assert result.findings[0]["detail"] == "last query: UPDATE crate SET weight = 2"
    passed = {name for name, outcome in result.outcomes.items() if outcome == "passed"}
    assert passed == {"test_after_a_write", "test_after_the_others", "test_after_sharing"}


def test_where_the_rule_only_warns_the_session_is_ended_too(run):
    result = run(LEAKS, 'reset = "restore"\n[rules]\nopen-transaction = "warn"')

    assert [(f["rule"], f["level"]) for f in result.findings] == [("open-transaction", "warn")]


def test_what_a_fixture_holds_or_closes_is_no_leak(run):
    result = run(INNOCENT)

    assert result.findings == []
    assert len(result.outcomes) == 4


def test_a_write_in_a_fixtures_transaction_is_undone_and_charged_to_its_own_test(run):
    result = run(OUTER + WRITES_IN_IT, code=1)

    assert [finding["message"] for finding in result.findings] == [
        "test_writes left a transaction open",
        "test_writes_early left a transaction open",
        "test_fails_in_sql left a failed transaction open",
    ]
    assert "the fixture outer began the transaction" in result.findings[0]["detail"]
    assert list(result.outcomes.values()).count("passed") == 5


def test_savepoints_in_a_fixtures_transaction_are_no_leak(run):
    result = run(OUTER + SAVEPOINTS_IN_IT)

    assert result.findings == []
    assert list(result.outcomes.values()) == ["passed"] * 7


@pytest.mark.parametrize("statement", ["SELECT 1", "SELECT pg_advisory_lock(1)"])
def test_a_connection_that_the_test_opened_is_rolled_back_and_stays_usable(
    postgres_server, statement
):
    with Database(postgres_server) as ours, psycopg.connect(ours.url) as blocking:
        sessions = Sessions(ours)
        blocking.execute(statement)
        waiting = asyncio.run(psycopg.AsyncConnection.connect(ours.url))
        asyncio.run(waiting.execute(statement.replace("1", "2")))

        sessions.end(sessions.left_behind(0))

        assert sessions.left_behind(0) == []
        assert blocking.execute("SELECT 1").rowcount == 1
        assert asyncio.run(waiting.execute("SELECT 1")).rowcount == 1
        asyncio.run(waiting.close())


@pytest.mark.parametrize("level", ["error", "warn"])
def test_a_misspelt_name_is_refused_unless_the_rule_only_warns(run, level):
    test = """
        import psycopg

        def test_is_emptied(clean_db):
            with psycopg.connect(clean_db) as db:
                assert db.execute("TABLE crate").fetchall() == []
        """

    keys = f'keep_tables = ["alembic_version", "crat"]\n[rules]\ndead-setting = "{level}"'

    result = run(test, keys, code=level == "error")

    assert [(f["rule"], f["level"]) for f in result.findings] == [("dead-setting", level)]
    assert (
        "keep_tables: the prepared database has no table 'crat'; did you mean 'crate'" in result.out
    )


def test_a_session_that_the_role_may_not_end_is_reported_once(postgres_server):
    with Database(new_role(postgres_server, "CREATEDB")) as ours:
        sessions = Sessions(ours)
        with as_superuser(postgres_server, ours) as other, other.transaction():
            with pytest.raises(SetupError, match="may not end a session of another role"):
                sessions.end(sessions.left_behind(0))

            assert sessions.left_behind(0) == []


@pytest.mark.slow
def test_a_prepared_transaction_is_rolled_back_and_does_not_keep_the_database(monkeypatch):
    monkeypatch.setattr(embedded, "SETTINGS", f"{embedded.SETTINGS}max_prepared_transactions = 2\n")
    with embedded.EmbeddedPostgres().start() as server:
        with Database(server) as ours, psycopg.connect(ours.url, autocommit=True) as db:
            sessions = Sessions(ours)
            db.execute("BEGIN; CREATE TABLE t (); PREPARE TRANSACTION 'it''s'")

            left = sessions.left_behind(0)
            sessions.end(left)

            assert [session.describe() for session in left] == ['the prepared transaction "it\'s"']
            db.execute("BEGIN; CREATE TABLE t (); PREPARE TRANSACTION 'last'")
        with pytest.raises(psycopg.OperationalError, match="does not exist"):
            psycopg.connect(ours.url)
