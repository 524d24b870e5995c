"""No server's password gets into what a run prints or writes."""

import pickle
from urllib.parse import quote

import psycopg
import pytest

from pytest_teststrata.policy.files import SetupError
from pytest_teststrata.services.passwords import Passwords
from pytest_teststrata.services.postgres.database import Database
from pytest_teststrata.services.postgres.monitor import without_values
from pytest_teststrata.services.urls import Url, check_url

FAILING = """
    import logging, os, warnings, psycopg, pytest

    def test_arguments(clean_db, postgres_url, valkey_url):
        copy, environment = str(clean_db), dict(os.environ)
        assert False

    def test_diff(clean_db):
        assert clean_db == "postgresql://"

    def test_drivers_frames(clean_db):
        psycopg.connect(clean_db, dbname="absent")

    def test_output(clean_db, valkey_url, record_property, caplog):
        print(clean_db, os.environ["DATABASE_URL"])
        logging.warning("connecting to %s", valkey_url)
        warnings.warn(clean_db)
        record_property("url", clean_db)
        assert valkey_url in caplog.text
        pytest.skip(clean_db)

    def test_finding(clean_db):
        global left
        left = psycopg.connect(clean_db)
        left.execute("SELECT %s" % psycopg.sql.quote(left.info.password))
    """


@pytest.mark.parametrize("place", ["before-the-host", "in-the-query"])
def test_a_failing_run_shows_none(mini, postgres_server, place):
    role, password = place.replace("-", "_"), "Xq7w'Zk9v\\ /Jm3r"
    with psycopg.connect(postgres_server, autocommit=True) as db:
        db.execute(f"CREATE ROLE {role} LOGIN CREATEDB PASSWORD {psycopg.sql.quote(password)}")
    address, encoded = postgres_server.rpartition("@")[2], quote(password, safe="")
    url = f"postgresql://{role}:{encoded}@{address}"
    if place == "in-the-query":
        url = f"postgresql://{address}?user={role}&password={encoded}"
    mini.policy("[services.postgres]\n[services.valkey]\n")
    mini.write({"tests/integration/test_db.py": FAILING})
    options = ["-l", "-vv", "--junitxml=junit.xml", "-ojunit_logging=all", "--log-file=log"]
    options += ["--log-cli-level=INFO", "--show-capture=all"]
    options += ["-n1"] * (place == "in-the-query")
    urls = {"TEST_POSTGRES_URL": url, "TEST_VALKEY_URL": "redis://:Vb5t-Hn2c@127.0.0.1:1/0"}
    urls["DATABASE_URL"] = "postgresql://app:Lp8d-Rs4g@127.0.0.1:1/app"

    result = mini.pytest(*options, plugins=["xdist"], code=1, **urls)

    files = [(mini.path / name).read_text() for name in ("junit.xml", "log")]
    shown = "".join([result.out, str(result.findings), *files])
    assert [
        part for part in ("Xq7w", "Zk9v", "Jm3r", "Vb5t", "Hn2c", "Lp8d") if part in shown
    ] == []
    assert "connecting to redis://:***@127.0.0.1:1/0" in files[0]
    assert 'database "absent" does not exist' in result.out
    assert " 1 skipped" in result.out
    assert result.findings[0]["detail"] == "last query: SELECT '...'"


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://u:word@h:1/db", "postgresql://u:***@h:1/db"),
        ("redis://:w@rd@h/0", "redis://:***@h/0"),
        ("postgresql://u:w/o#r?d@h/db", "postgresql://u:***@h/db"),
        ("redis://h/0?password=word&db=1", "redis://h/0?password=***&db=1"),
        ("postgresql://h/db?sslpassword=w@rd", "postgresql://h/db?sslpassword=***"),
        ("postgresql://u@h:1/db", "postgresql://u@h:1/db"),
    ],
)
def test_a_url_is_a_string_whose_repr_has_no_password(url, shown):
    assert repr(Url(url)) == repr(shown)
    assert f"{Url(url)}" == str(Url(url)) == pickle.loads(pickle.dumps(Url(url))) == url


@pytest.mark.parametrize(
    ("password", "text", "shown"),
    [
        ("long-made-up", "('AUTH', 'long-made-up')", "('AUTH', '***')"),
        ("long-made-up", "'pg://test:long-ma...de-up@h'", "'pg://test:***...***@h'"),
        ("long-made-up", "E  - ade-up@h\nE  + test:long-m", "E  - ***@h\nE  + test:***"),
        ("long-made-up", "t = 'xx...made-up@h'", "t = 'xx...***@h'"),
        ("long-made-up", "a longer... set-up@h", "a longer... set-up@h"),
        ("test", "test_it: pg://test:test@h", "test_it: pg://test:***@h"),
        ("test", "user=test password=test", "user=test password=***"),
        ("test", "{'user': 'test', 'password': 'test'}", "{'user': 'test', 'password': '***'}"),
        ("postgres", "postgres_url = 'u:postgres@h'", "postgres_url = 'u:***@h'"),
    ],
)
def test_a_password_is_masked_even_in_part_and_a_common_word_only_in_its_place(
    password, text, shown
):
    passwords = Passwords()
    passwords.add_url(f"postgresql://test:{password}@h/db")

    assert passwords.hide(text) == shown


@pytest.mark.parametrize("odd", ["/", "?", "#", "@", "%", "[", " ", "℀"])
def test_a_malformed_url_is_refused_and_not_quoted(odd):
    url = f"postgresql://ci:Xq7w{odd}Zk9v@127.0.0.1:1/db"

    with pytest.raises(SetupError, match=r"TEST_POSTGRES_URL .*percent-encode") as raised:
        Database(check_url(url, "TEST_POSTGRES_URL") or url)

    assert "Xq7w" not in str(raised.value)
    assert "Zk9v" not in str(raised.value)


@pytest.mark.parametrize(
    "rest", ["/db?host=/run/x", "u@a:1,b:2/db", "[::1]:1/db?user=me@corp", "u:p%40@h", "h/"]
)
def test_the_forms_that_libpq_reads_are_taken(rest):
    check_url(url := f"postgresql+psycopg://{rest}", "TEST_POSTGRES_URL")

    assert "/teststrata_" in Database(url).url


def test_a_query_is_shown_without_its_values():
    query = r"SELECT 'a''b', E'c\'d', $x$e'f$x$, $1, date'g', 'cut sh"

    assert without_values(query) == "SELECT '...', '...', '...', $1, date'...', '...'"
