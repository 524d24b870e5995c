"""The tests' own PostgreSQL is the same on every machine. One that the user names is the user's."""

import psycopg
import pytest
import yaml

from pytest_teststrata.services.postgres import server as embedded
from tests.support.engine import Engine

SHELL = {
    "TZ": "America/Los_Angeles",
    "LC_ALL": "tr_TR.ISO-8859-9",
    "LANGUAGE": "de",
    "PGSSLMODE": "require",
    "PGTZ": "Asia/Tokyo",
    "PGDATESTYLE": "German",
    "PGCLIENTENCODING": "LATIN1",
    "PGOPTIONS": "-c default_transaction_read_only=on",
    "PGSERVICE": "absent",
    "PGCONNECT_TIMEOUT": "never",
    "PGP_KEY": "the application's",
}
TESTS = """
    import os, subprocess, sys, psycopg, pytest

    def check(url):
        with psycopg.connect(url) as db:
            db.execute("CREATE TEMPORARY TABLE written ()")
            night = db.execute("SELECT '2030-01-01 02:00+00'::timestamptz::text, 'Жé'").fetchone()
        assert night == ("2030-01-01 02:00:00+00", "Жé")

    @pytest.fixture(scope="module")
    def shared(postgres_url):
        yield postgres_url
        check(postgres_url)

    def test_asks_late_for_a_new_database(request):
        check(request.getfixturevalue("shared"))

    def test_asks_plainly(clean_db):
        check(clean_db)
        assert os.environ["PGP_KEY"]

    def test_a_child(postgres_url):
        script = "import psycopg, sys; psycopg.connect(sys.argv[1])"
        subprocess.run([sys.executable, "-c", script, postgres_url], check=True)

    def test_sets_its_own(monkeypatch, request):
        monkeypatch.setenv("PGTZ", "Europe/Oslo")
        with psycopg.connect(request.getfixturevalue("clean_db")) as db:
            assert db.execute("SHOW timezone").fetchone() == ("Europe/Oslo",)

    def test_asks_late_for_what_is_set_up(request):
        check(request.getfixturevalue("shared"))

    def test_without_the_database_keeps_the_shell():
        assert (os.environ["PGSSLMODE"], os.environ["PGTZ"]) == ("require", "Asia/Tokyo")
    """


@pytest.mark.parametrize("source", ["embedded", "compose"])
def test_the_shell_does_not_reach_it(mini, source, postgres_server, tmp_path):
    mini.policy(f'[services.postgres]\ncompose_url = "{postgres_server}"\n')
    file = "services: {postgres: {image: postgres, ports: ['127.0.0.1::5432']}}"
    mini.write({"tests/integration/test_db.py": TESTS, "docker-compose.test.yml": file})
    port = psycopg.conninfo.conninfo_to_dict(postgres_server)["port"]
    engine = Engine(tmp_path, first_port=int(port))

    result = mini.pytest("--services", source, code=0, PATH=engine.path, PYTHONUTF8=1, **SHELL)

    assert list(result.outcomes.values()) == ["passed"] * 6


def test_a_named_server_keeps_the_users_settings(mini, postgres_server):
    test = """
        import psycopg
        def test_it(clean_db):
            with psycopg.connect(clean_db) as db:
                assert db.execute("SHOW timezone").fetchone() == ("Asia/Tokyo",)
        """
    mini.policy("[services.postgres]\n").write({"tests/integration/test_db.py": test})
    password = psycopg.conninfo.conninfo_to_dict(postgres_server)["password"]
    url = postgres_server.replace(f":{password}", "")

    mini.pytest(code=0, TEST_POSTGRES_URL=url, PGPASSWORD=password, PGTZ="Asia/Tokyo")


def test_it_knows_the_letters_of_every_script_and_the_usual_extensions(postgres_server):
    query = """SELECT 'Émile' ILIKE 'émile', upper('ÿж'), 'É'::citext = 'é', 'Z' < 'a',
        similarity('Привет', 'привет'), to_tsvector('École—Straße')::text"""
    with psycopg.connect(postgres_server) as db, db.transaction(force_rollback=True):
        db.execute("CREATE EXTENSION citext; CREATE EXTENSION pg_trgm; CREATE EXTENSION vector")

        assert db.execute(query).fetchone() == (True, "ŸЖ", True, True, 1, "'straße':2 'école':1")


@pytest.mark.slow
def test_the_compose_file_asks_for_the_same_locale_and_time_zone(
    generated, tmp_path, postgres_server, monkeypatch
):
    model = yaml.safe_load((generated(tmp_path) / "docker-compose.test.yml").read_text())
    wanted, run = model["services"]["postgres"]["environment"], embedded._run

    def as_the_image_does(command, log, env, **options):
        if command[0].endswith("initdb"):
            command = command[: command.index("--no-sync") + 1]
            command += wanted["POSTGRES_INITDB_ARGS"].split()
        return run(command, log, env={**env, "TZ": wanted["TZ"]}, **options)

    monkeypatch.setattr(embedded, "_run", as_the_image_does)
    monkeypatch.setattr(embedded, "SETTINGS", "unix_socket_directories = ''")

    def settings(url):
        with psycopg.connect(url) as db:
            locale = "encoding, datlocprovider, datcollate, datctype, datlocale"
            others = "SELECT name, setting FROM pg_settings WHERE category ~ 'Locale' ORDER BY 1"
            return [*db.execute(f"SELECT {locale} FROM pg_database LIMIT 1"), *db.execute(others)]

    with embedded.EmbeddedPostgres().start() as composed:
        assert settings(composed) == settings(postgres_server)
        assert ("TimeZone", "UTC") in settings(composed)
