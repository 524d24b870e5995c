"""No secret reaches an audit's report, JSON or page."""

import shlex

import pytest

from pytest_teststrata.report.secrets import Secrets
from tests.support.audit import BODY, audit, workflow
from tests.support.shell import commit, write
from teststrata.audit.injected_plugin.masked_commands import masked
from teststrata.audit.problems import tail

OPTION = "def pytest_addoption(parser):\n    parser.addoption('--db')\n"


def everything_said(repository, *words, code, **env):
    page = repository.parent / "page.html"
    result = audit(repository, "--html", page, *words, code=code, **env)
    return result, f"{result.out} {result.data} {page.read_text()}"


def test_a_run_gives_away_no_value_of_the_ci_the_command_or_the_environment(tmp_path):
    test = """
        import os, subprocess, sys
        import pytest
        import local_settings

        @pytest.mark.parametrize("url", [os.environ["SHOP_URL"], "http://ann:sample@host"])
        def test_url(url):
            assert subprocess.run(f"true {os.environ['TYPED']}", shell=True).returncode == 0

        @pytest.mark.parametrize("url", [local_settings.ADMIN, "front-page"])
        def test_url_of(url):
            assert url
        """
    skips = (
        "import os, pytest\npytest.skip(f'no {os.environ[\"LOADED\"]}', allow_module_level=True)"
    )
    files = {
        ".gitignore": ".env\nlocal_settings.py\n",
        ".env": "DB=hush-dotenv-1",
        "local_settings.py": (
            "import sys; sys.audit('socket.gethostbyname', 'a.invalid') # hush-2\n"
            "ADMIN: str = 'hush-admin'\nSTART = 'front-page'"
        ),
        "conftest.py": f"{OPTION}import os\nos.environ['LOADED'] = 'hush' + '-loaded-3'",
        "Makefile": "-include .env\ntest:\n\tpytest --db=$(DB) tests\n",
        "tests/unit/test_a.py": test,
        "tests/test_b.py": skips,
    }
    jobs = workflow(a="make test", b="PYTEST_ADDOPTS='--db hush-4' pytest --db=hush-5 -x tests")
    repository = write(tmp_path / "shop", files | jobs)
    commit(repository)
    command = ["--", "TYPED=hush-typed-6", "pytest", "--db", "hush-7", "-k", "url"]

    result, said = everything_said(
        repository, "--run", *command, code=1, SHOP_URL="pg://ann:hush-8@host"
    )

    assert "hush" not in said
    assert result.data["command"] == "TYPED=... pytest --db ... -k url"
    assert result.data["jobs"][1]["commands"] == [
        "'PYTEST_ADDOPTS=--db ...' pytest --db=... -x tests"
    ]
    assert list(result.column("outcome")) == [
        "test_url[$SHOP_URL]",
        "test_url[http://ann:sample@host]",
        "test_url_of[$ADMIN]",
        "test_url_of[front-page]",
    ]
    assert "no $LOADED" in said


def test_an_error_keeps_its_cause_and_loses_the_secret(tmp_path):
    conftest = """
        import json, pathlib
        token = json.loads(pathlib.Path("local.json").read_text())["token"]
        raise ValueError(f"refused {token} and {pathlib.Path('.env').read_text()[5:]}")
        """
    files = {".gitignore": ".env\nlocal.json", ".env": "SHOP=hush-dotenv", "test_a.py": BODY}
    files |= {"local.json": '{"token": "hushed"}', "conftest.py": conftest}
    repository = write(tmp_path / "shop", files | workflow(t="MODE=x DB_PASSWORD=hush pytest"))
    commit(repository)

    result, said = everything_said(repository, code=2)

    assert "hush" not in said
    assert "ValueError: refused $token and $SHOP" in result.problem
    assert "-- DB_PASSWORD=... MODE=x pytest" in result.problem


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("pytest -xvs -n 4 -m 'not slow' tests --maxfail=2 tests/::test_a", None),
        ("pytest -o 'python_files=ui_*.py' -kcart --ignore=gone -ra", None),
        ("pytest --login ann hush -Phush --pin=123456", "pytest --login ... ... -P... --pin=..."),
        ("pytest -o db=hush --override-ini=db=hush", "pytest -o db=... --override-ini=db=..."),
        ("pytest --url pg://host?a=hush aHVzaA==", "pytest --url ... ..."),
    ],
)
def test_a_command_keeps_only_what_selects_tests(tmp_path, command, shown):
    (tmp_path / "tests").mkdir()

    assert shlex.join(masked(shlex.split(command), tmp_path)) == (shown or command)


def test_what_starts_pytest_keeps_its_program_and_its_verbs(tmp_path):
    words = shlex.split("hatch run test:cov hush-1 -c 'pytest --db hush'")

    assert masked(words, tmp_path, range(6)) == ["hatch", "run", "test:cov", "...", "-c", "..."]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("at pg://ann:p/w@d@host/db", "at pg://...@host/db"),
        ("https://t0ken@host/r.git?key=abc&page=2", "https://...@host/r.git?key=...&page=2"),
        ("login(password='abc', api_key = \"d e\")", "login(password='...', api_key = \"...\")"),
        ('run(["deploy", "--token", "abc"])', 'run(["deploy", "--token", "..."])'),
        ("leaves it out with -m 'not postgres'", None),
        ("sent Bearer abcdefgh", "sent Bearer ..."),
        ("got 'lett...ters', waiting...", "got '...', waiting..."),
        ("bad letters, eu-west-77", "bad $DB_PW, $REGION"),
        ("KeyError: 'API_KEY' in tests/integration; token == 'a'; sorted(x, key=len)", None),
    ],
)
def test_quoted_text_loses_its_secrets_and_nothing_else(tmp_path, text, shown):
    secrets = Secrets(tmp_path)
    secrets.learn({"DB_PW": "letters", "REGION": "eu-west-77", "STAGE": "integration"}.items())
    secrets.learn([("DB_URL", "pg://postgres:postgres@host"), ("DB_PASSWORD", "postgres")])

    assert secrets.hide(text) == (shown or text)


def test_quoted_output_has_no_line_of_source_and_no_arguments():
    output = """\
pytest --db=hush -x
local.py:3: in <module>
    connect("hush")
pytest: error: unrecognized arguments: --db hush"""

    assert tail(output).split("\n")[1:] == [
        "pytest --db=... -x",
        "local.py:3: in <module>",
        "pytest: error: unrecognized arguments: --db ...",
    ]
