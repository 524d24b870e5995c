"""What `clean_db` leaves for the next test."""

import secrets
from contextlib import ExitStack

import psycopg
import pytest

from pytest_teststrata.policy.files import SetupError
from pytest_teststrata.services.postgres.database import Database

SCHEMA = r"""
CREATE SCHEMA "Odd %s"; CREATE TYPE mood AS ENUM ('low', 'high');
CREATE TABLE "Odd %s"."a.""b" (
    id int GENERATED ALWAYS AS IDENTITY (START 5) PRIMARY KEY, gone int, "% d" json, f float8,
    m mood, b bytea, t text, twice int GENERATED ALWAYS AS (id * 2) STORED);
ALTER TABLE "Odd %s"."a.""b" DROP gone;
INSERT INTO "Odd %s"."a.""b" ("% d", f, m, b, t) VALUES
    ('{"a":  1}', 0.1::float8 + 0.2, 'low', '\x00ff', E'\t\n\r\\.é'), (NULL, 'NaN', NULL, '', '');

CREATE TABLE hen (id serial PRIMARY KEY, egg int, mother int REFERENCES hen ON DELETE RESTRICT);
CREATE TABLE egg (id serial PRIMARY KEY, hen int NOT NULL REFERENCES hen ON DELETE CASCADE);
INSERT INTO hen (egg, mother) VALUES (1, 2), (1, 1); INSERT INTO egg (hen) VALUES (1);
ALTER TABLE hen ADD FOREIGN KEY (egg) REFERENCES egg DEFERRABLE INITIALLY DEFERRED;
COMMENT ON CONSTRAINT egg_hen_fkey ON egg IS 'who laid it';
CREATE TABLE nest (id serial, egg int REFERENCES egg ON DELETE RESTRICT);

CREATE TABLE rate (year int, region text, n int, PRIMARY KEY (year, region))
    PARTITION BY LIST (year);
CREATE TABLE rate_1 PARTITION OF rate FOR VALUES IN (1);
CREATE TABLE rate_2 PARTITION OF rate DEFAULT PARTITION BY LIST (region);
CREATE TABLE rate_2a PARTITION OF rate_2 DEFAULT;
CREATE TABLE quote (year int, region text, FOREIGN KEY (year, region) REFERENCES rate
    ON UPDATE CASCADE) PARTITION BY LIST (year);
CREATE TABLE quotes PARTITION OF quote DEFAULT;
INSERT INTO rate VALUES (1, 'a'), (2, 'a'); INSERT INTO quote VALUES (2, 'a');
CREATE TABLE city (name text); CREATE UNLOGGED TABLE capital (of text) INHERITS (city);
INSERT INTO city VALUES ('Lyon'); INSERT INTO capital VALUES ('Paris', 'France');
CREATE TABLE bare (); INSERT INTO bare DEFAULT VALUES;

CREATE TABLE ledger (n int); CREATE TABLE audit (what text); INSERT INTO ledger VALUES (-1), (2);
ALTER TABLE ledger ADD CHECK (n > 0) NOT VALID;
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN INSERT INTO audit VALUES (TG_OP); RETURN NULL; END $$;
CREATE TRIGGER plain AFTER INSERT OR DELETE ON ledger FOR EACH ROW EXECUTE FUNCTION note();
CREATE TRIGGER always AFTER INSERT OR DELETE ON ledger EXECUTE FUNCTION note();
CREATE TRIGGER mirror BEFORE INSERT ON ledger FOR EACH ROW EXECUTE FUNCTION note();
CREATE TRIGGER cloned AFTER INSERT OR DELETE ON rate FOR EACH ROW EXECUTE FUNCTION note();
CREATE RULE never AS ON DELETE TO ledger DO INSTEAD NOTHING;
ALTER TABLE ledger ENABLE ALWAYS TRIGGER always, ENABLE REPLICA TRIGGER mirror,
    ENABLE ALWAYS RULE never;
REVOKE DELETE ON audit FROM CURRENT_USER;

CREATE TABLE secret (tenant text); INSERT INTO secret VALUES ('a'), ('b');
CREATE POLICY own ON secret USING (tenant = current_setting('app.tenant', true));
ALTER TABLE secret ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;

CREATE MATERIALIZED VIEW cities AS SELECT name FROM city; CREATE UNIQUE INDEX ON cities (name);
CREATE MATERIALIZED VIEW later AS SELECT count(*) FROM cities WITH NO DATA;
CREATE SEQUENCE ticket; SELECT setval('ticket', 40, false);
SELECT lo_from_bytea(7001, 'one'), lo_from_bytea(7002, 'two');
"""
CHANGES = [
    'UPDATE "Odd %s"."a.""b" SET f = 0; INSERT INTO "Odd %s"."a.""b" DEFAULT VALUES',
    "UPDATE hen SET mother = NULL WHERE id = 1",
    "INSERT INTO egg (hen) VALUES (2); INSERT INTO nest (egg) VALUES (1), (2)",
    "BEGIN; DELETE FROM egg; INSERT INTO egg VALUES (1, 2); COMMIT",
    "TRUNCATE hen RESTART IDENTITY CASCADE",
    "BEGIN; INSERT INTO hen DEFAULT VALUES; DELETE FROM city; ROLLBACK",
    "UPDATE rate SET year = 3 WHERE year = 1; UPDATE rate SET n = 1",
    "DELETE FROM city WHERE name = 'Paris'; INSERT INTO city VALUES ('Nice')",
    "DELETE FROM bare",
    "INSERT INTO ledger VALUES (3)",
    "UPDATE ledger SET n = 9",
    "SET app.tenant = a; DELETE FROM secret; SET app.tenant = c; INSERT INTO secret VALUES ('c')",
    "DELETE FROM city; REFRESH MATERIALIZED VIEW CONCURRENTLY cities",
    "REFRESH MATERIALIZED VIEW later; REFRESH MATERIALIZED VIEW cities WITH NO DATA",
    "SELECT nextval('ticket')",
    "SELECT setval('ticket', 7, false), setval('hen_id_seq', 2, false)",
    "SELECT lo_unlink(7001), lo_put(7002, 2, 'longer'), lo_from_bytea(0, 'new')",
    "DELETE FROM capital; VACUUM FULL capital",
]
DEFINITIONS = """
SELECT concat_ws(' ', oid::regclass, relforcerowsecurity, relispopulated,
    has_table_privilege(relowner, oid, 'DELETE')) FROM pg_class WHERE oid >= 16384
UNION ALL SELECT concat_ws(' ', conrelid::regclass, conname, pg_get_constraintdef(oid),
    obj_description(oid)) FROM pg_constraint WHERE oid >= 16384 AND conparentid = 0
UNION ALL SELECT concat(tgname, tgenabled) FROM pg_trigger WHERE NOT tgisinternal
UNION ALL SELECT concat(rulename, ev_enabled) FROM pg_rewrite WHERE oid >= 16384
UNION ALL SELECT proname FROM pg_proc WHERE oid >= 16384
UNION ALL SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_'
UNION ALL SELECT concat(oid, lo_get(oid)) FROM pg_largeobject_metadata ORDER BY 1
"""
LARGE = """
CREATE TABLE big (id int PRIMARY KEY, body json);
INSERT INTO big SELECT n, to_json(repeat('x', 200)) FROM generate_series(1, 2000) n
"""
END_OTHERS = """
SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
WHERE datname = current_database() AND usename = current_user AND pid <> pg_backend_pid()
"""


def new_role(server, rights):
    name = f"role_{secrets.token_hex(4)}"
    with psycopg.connect(server, autocommit=True) as db:
        db.execute(f"CREATE ROLE {name} LOGIN {rights} PASSWORD 'p'")
    return f"postgresql://{name}:p@{server.partition('@')[2]}"


def as_superuser(server, database):
    return psycopg.connect(server, dbname=database.name, autocommit=True)


def everything(db):
    names = (
        "SELECT oid::regclass::text, relkind FROM pg_class WHERE oid >= 16384 AND relispopulated"
    )
    found = {"definitions": db.execute(DEFINITIONS).fetchall()}
    for name, kind in db.execute(f"{names} AND relkind IN ('r', 'm', 'S')").fetchall():
        columns = "last_value, is_called" if kind == "S" else "t::text"
        found[name] = db.execute(f"SELECT {columns} FROM ONLY {name} t ORDER BY 1").fetchall()
    return found


@pytest.fixture(scope="module")
def modest(postgres_server):
    return new_role(postgres_server, "CREATEDB")


@pytest.fixture(params=["superuser", "modest"])
def server(request, postgres_server, modest):
    return modest if request.param == "modest" else postgres_server


@pytest.fixture
def prepared():
    """Gives a database, and a connection that lasts as one in a pool does."""
    with ExitStack() as stack:

        def prepare(server, schema, keep=(), restore=True):
            database = stack.enter_context(Database(server, keep, restore))
            db = stack.enter_context(psycopg.connect(database.url, autocommit=True))
            db.execute(schema)
            database.remember()
            return database, db

        yield prepare


def test_whatever_a_test_changes_comes_back(server, postgres_server):
    with Database(server, restore=True) as ours, as_superuser(postgres_server, ours) as witness:
        db = psycopg.connect(ours.url, autocommit=True)
        db.execute(SCHEMA)
        expected = everything(witness)
        ours.remember()

        for change in CHANGES * 2:
            for statement in change.split("; "):
                db.execute(statement)
            assert everything(witness) != expected, change
            ours.clean()
            assert everything(witness) == expected, change
        db.close()


def test_emptying_leaves_no_row_in_any_table(prepared, server, postgres_server):
    ours, db = prepared(server, SCHEMA, restore=False)
    with as_superuser(postgres_server, ours) as witness:
        before = everything(witness)

        ours.clean()

        after = {name: rows for name, rows in everything(witness).items() if rows}
    assert after.pop("definitions") == before["definitions"]
    assert after.pop("cities") == before["cities"]
    assert sorted(after.values()) == [[(1, False)]] * 4 + [[(5, False)]]
    assert db.execute("SELECT nextval('ticket')").fetchone() == (1,)


def test_seeds_follow_a_table_that_is_made_again_and_new_tables_are_emptied(prepared, server):
    create = "CREATE TYPE e AS ENUM ('x'); CREATE TABLE t (a e, b int, c int);"
    ours, db = prepared(server, f"{create} INSERT INTO t VALUES ('x', 1, 2)")

    db.execute("DROP TABLE t; DROP TYPE e; CREATE TABLE new AS SELECT 1")
    ours.clean()
    assert db.execute("TABLE new").fetchall() == []
    for change, row in [
        (create, ("x", 1, 2)),
        ("ALTER TABLE t DROP b", ("x", 2)),
        ("ALTER TABLE t ADD b int", ("x", 2, 1)),
    ]:
        db.execute(change)
        ours.clean()
        assert db.execute("SELECT * FROM t", prepare=False).fetchall() == [row]


def test_a_large_table_is_restored_however_the_change_hides(prepared, server):
    ours, db = prepared(server, LARGE)
    rows = "SELECT id, body::text FROM big ORDER BY id"
    expected = db.execute(rows).fetchall()

    for change in [
        "DELETE FROM big WHERE id = 2000",
        "DELETE FROM big WHERE id = 700",
        "INSERT INTO big VALUES (0)",
        "UPDATE big SET body = '1' WHERE id = 3",
        "SET synchronous_commit = on; DELETE FROM big WHERE id = 9; VACUUM (INDEX_CLEANUP ON) big",
        "DELETE FROM big WHERE id = 1; VACUUM FULL big",
        "TRUNCATE big",
    ]:
        for _ in range(3):
            db.execute("SELECT txid_current()")
            ours.clean()
        for _ in range(2):
            for statement in change.split("; "):
                db.execute(statement)
            ours.clean()
            assert db.execute(rows).fetchall() == expected, change


def test_a_large_table_that_is_unchanged_is_not_read(prepared, postgres_server):
    ours, db = prepared(postgres_server, f"{LARGE}; CREATE TABLE small (id int)")

    for _ in range(30):
        db.execute("INSERT INTO small VALUES (1)")
        ours.clean()

    db.execute(END_OTHERS)  # which makes them report
    (read,) = db.execute("SELECT pg_stat_get_tuples_returned('big'::regclass)").fetchone()
    assert 2000 < read < 2000 * 10


def test_a_test_may_end_every_other_session(prepared, server):
    ours, db = prepared(server, "CREATE TABLE t AS SELECT 1 AS n")
    ours.clean()

    db.execute(f"DELETE FROM t; {END_OTHERS}")
    ours.clean()

    assert db.execute("TABLE t").fetchall() == [(1,)]


def test_a_pooled_connection_forgets_the_numbers_that_it_had_taken(prepared, server):
    ours, db = prepared(server, "CREATE SEQUENCE s CACHE 20")
    db.execute("SELECT nextval('s')")

    ours.clean()

    assert db.execute("SELECT nextval('s')").fetchone() == (1,)


def test_an_open_transaction_blocks_nothing_and_its_late_commit_is_undone(prepared, server):
    ours, db = prepared(server, "CREATE TABLE t (id serial UNIQUE); INSERT INTO t DEFAULT VALUES")
    with psycopg.connect(ours.url) as holder:
        holder.execute("INSERT INTO t DEFAULT VALUES")
        db.execute("UPDATE t SET id = 9")

        ours.clean()

        assert db.execute("SELECT nextval('t_id_seq'), id FROM t").fetchall() == [(3, 1)]
    ours.clean()
    assert db.execute("SELECT nextval('t_id_seq'), id FROM t").fetchall() == [(2, 1)]


@pytest.mark.parametrize("restore", [True, False])
def test_the_tables_of_an_extension_are_never_emptied(prepared, postgres_server, restore):
    schema = "CREATE TABLE units AS SELECT 1 AS n; ALTER EXTENSION plpgsql ADD TABLE units"
    ours, db = prepared(postgres_server, schema, restore=restore)
    db.execute("INSERT INTO units VALUES (2)")

    ours.clean()

    assert db.execute("TABLE units").fetchall() == ([(1,)] if restore else [(1,), (2,)])


@pytest.mark.parametrize("restore", [True, False])
def test_kept_rows_outlast_what_they_refer_to(prepared, server, restore):
    schema = """
        CREATE TABLE parent (id int PRIMARY KEY, n int); INSERT INTO parent VALUES (1);
        CREATE TABLE kept (id serial, parent int REFERENCES parent ON DELETE CASCADE, file oid);
        INSERT INTO kept (parent) VALUES (1)"""
    ours, db = prepared(server, schema, ("kept",), restore)
    db.execute("UPDATE parent SET n = 1; INSERT INTO parent VALUES (2)")
    db.execute("INSERT INTO kept (parent, file) VALUES (2, lo_from_bytea(0, 'x'))")

    ours.clean()

    kept = db.execute("SELECT id, parent, lo_get(file) FROM kept").fetchall()
    assert kept == [(1, 1, None), (2, 2, b"x")]
    assert db.execute("TABLE parent").fetchall() == ([(1, None)] if restore else [])
    assert db.execute("SELECT nextval('kept_id_seq')").fetchone() == (3,)
    with pytest.raises(psycopg.errors.ForeignKeyViolation):
        db.execute("INSERT INTO kept (parent) VALUES (5)")


NAMED = """
CREATE SCHEMA ref; CREATE SCHEMA "Old"; CREATE SEQUENCE ids;
CREATE TABLE "Currency" (n int); CREATE TABLE "a.b" (n int); CREATE TABLE "order" (n int);
CREATE TABLE ref.size (n int); CREATE TABLE ref.unit (n int); CREATE TABLE "Old".unit (n int);
CREATE TABLE "Twin" (n int); CREATE TABLE twin (n int);
CREATE TABLE role (n int DEFAULT nextval('ids')); CREATE TABLE ref.role (n int);
CREATE TABLE rate (n int) PARTITION BY LIST (n);
CREATE TABLE rate_1 PARTITION OF rate DEFAULT PARTITION BY LIST (n);
CREATE TABLE rate_1a PARTITION OF rate_1 DEFAULT;
DO $$ DECLARE t regclass; BEGIN
    FOR t IN SELECT oid FROM pg_class WHERE oid >= 16384 AND relkind = 'r' LOOP
        EXECUTE format('INSERT INTO %s DEFAULT VALUES', t);
    END LOOP;
END $$
"""


@pytest.mark.parametrize(
    ("names", "kept", "fault"),
    [
        (
            ["Currency", "size", "rate", "ORDER"],
            ['"Currency"', "ref.size", "rate_1a", '"order"'],
            "",
        ),
        (
            ['"Currency"', "Old.unit", "a.b", "twin"],
            ['"Currency"', '"Old".unit', '"a.b"', "twin"],
            "",
        ),
        (
            ["public.currency", ' "Old" . unit', '"Twin"'],
            ['"Currency"', '"Old".unit', '"Twin"'],
            "",
        ),
        (["public.role", "alembic_version"], ["role", "ids"], ""),
        (["unit"], ["ref.unit", '"Old".unit'], 'could be "Old".unit or ref.unit'),
        (["role"], ["role", "ids"], "could be public.role or ref.role"),
        (["Twin"], ["twin"], 'could be public."Twin" or public.twin'),
        (["ref.sise"], [], "did you mean 'ref.size'?"),
        (["'; DROP TABLE twin; \"", ""], [], "has no table"),
    ],
)
def test_a_kept_name_works_as_typed_or_is_refused(prepared, postgres_server, names, kept, fault):
    ours, db = prepared(postgres_server, NAMED, names, restore=False)

    faults = ours.wrong_names()
    ours.clean()

    left = {name for name, rows in everything(db).items() if rows not in ([], [(1, False)])}
    assert left == {"definitions", *kept}
    assert [fault in text for text in faults.values()] == [True] * len(names) * bool(fault)


@pytest.mark.parametrize(
    ("schema", "refused"),
    [("SELECT", False), ("CREATE SCHEMA app; CREATE TABLE app.alembic_version ()", True)],
)
def test_alembics_table_may_be_absent_however_it_is_spelt(
    prepared, postgres_server, schema, refused
):
    names = ["public.alembic_version", '"public"."alembic_version"', "Other.ALEMBIC_VERSION"]

    ours, _ = prepared(postgres_server, schema, names)

    assert list(ours.wrong_names()) == (names if refused else [])


def test_a_role_is_told_what_it_lacks(postgres_server, modest):
    def migrate(url):
        try:
            with psycopg.connect(url) as db:
                db.execute("CREATE EXTENSION vector")
        except psycopg.Error as error:
            raise RuntimeError("the migration failed") from error

    with pytest.raises(SetupError, match=r"ALTER ROLE role_\w+ CREATEDB"):
        Database(new_role(postgres_server, "")).__enter__()
    with Database(modest) as ours, pytest.raises(SetupError, match=r"(?s)vector.*template0.*super"):
        ours.prepare(migrate)


def test_a_modest_role_drops_its_database_with_a_session_in_it(modest):
    with Database(modest) as ours:
        left = psycopg.connect(ours.url)
        left.execute("SELECT 1")

    left.close()
    with pytest.raises(psycopg.OperationalError, match="does not exist"):
        psycopg.connect(ours.url)
