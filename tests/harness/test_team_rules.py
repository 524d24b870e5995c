"""A rule that a team declares with `@rule` is treated like teststrata's own."""

import json
import textwrap

import pytest

from tests.support.in_process import findings_in_process
from tests.support.mini import run_pytest

pytestmark = pytest.mark.quick
NO_SLEEP = '''
import ast

from pytest_teststrata import rule


@rule("acme-no-sleep", fix="wait on an event"{more})
def no_sleep(file):
    """A test sleeps."""
    for node in ast.walk(file.tree):
        if isinstance(node, ast.Call) and file.resolve(node.func) == "time.sleep":
            yield file.finding(node, f"sleeps in {{file.layer}}")
'''
SLEEPER = """
from time import sleep

class TestWaiting:
    def test_waits(self):
        sleep(0)
        assert sleep
"""
TEST = "tests/unit/test_a.py"


@pytest.fixture
def project(mini):
    files = {"tests/conftest.py": NO_SLEEP.format(more=""), TEST: SLEEPER}
    return mini.write(files | {"src/shop/retry.py": "import time\ntime.sleep(0)\n"})


def run(project, *words, **env):
    done, findings = findings_in_process(project.path, *words, **env)
    return done.code, [(f["level"], f["rule"], f["path"], f["line"]) for f in findings], done.out


def check(project):
    return run(project, "--check-policy")[:2]


def declare(project, text):
    project.write(
        {"tests/conftest.py": "from pytest_teststrata import rule\n" + textwrap.dedent(text)}
    )


def test_its_finding_is_in_every_report(project):
    words = ["--check-policy", "--findings-gitlab=quality.json"]
    done, [finding] = findings_in_process(project.path, *words, GITHUB_ACTIONS="true")

    assert done.code == 1
    assert f"{TEST}:5: [acme-no-sleep] sleeps in unit\n    fix: wait on an event" in done.out
    assert f"::error file={TEST},line=5,title=acme-no-sleep::sleeps in unit%0Afix: wait" in done.out
    assert finding["subject"] == f"{TEST}::TestWaiting::test_waits"
    assert finding["fix"] == "wait on an event"
    assert (
        "wait on an event"
        in json.loads((project.path / "quality.json").read_text())[0]["description"]
    )


@pytest.mark.parametrize(
    ("scope", "paths"), [("source", ["src/shop/retry.py"]), ("files", ["src/shop/retry.py", TEST])]
)
def test_its_scope_chooses_the_files(project, scope, paths):
    project.write({"tests/conftest.py": NO_SLEEP.format(more=f", scope={scope!r}")})

    assert [path for _, _, path, _ in check(project)[1]] == paths


def test_the_policy_sets_its_level(project):
    project.write({"tests/conftest.py": NO_SLEEP.format(more=", level='off'")})
    assert check(project) == (0, [])

    project.policy('[rules]\nacme-no-sleep = "warn"')
    assert check(project) == (0, [("warn", "acme-no-sleep", TEST, 5)])
    assert run(project)[:2] == (0, [])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sleep(0)", "sleep(0)  # waive[acme-no-sleep]: a real clock"),
        (
            "class T",
            "import pytest\n@pytest.mark.waive('acme-no-sleep', reason='so')\nclass T",
        ),
    ],
)
def test_a_waiver_in_the_file(project, old, new):
    assert check(project.write({TEST: SLEEPER.replace(old, new)})) == (0, [])


def test_a_waiver_in_the_policy(project):
    project.policy('[[waivers]]\nrule = "acme-no-sleep"\npath = "tests/unit"\nreason = "a clock"')

    assert check(project) == (0, [])


def test_the_baseline_records_it_and_drops_it_once_mended(project):
    baseline = project.path / "tests/baseline.txt"
    assert run(project, "--update-baseline")[0] == 0
    assert f"acme-no-sleep {TEST}::TestWaiting::test_waits\n" in baseline.read_text()

    project.write({TEST: "# moved down\n" + SLEEPER})
    assert check(project) == (0, [("recorded", "acme-no-sleep", TEST, 7)])
    assert run(project)[:2] == (0, [])

    project.write({TEST: SLEEPER.replace("sleep(0)", "")})
    assert [rule for _, rule, _, _ in check(project)[1]] == ["stale-baseline"]
    run(project, "--update-baseline")
    assert "acme" not in baseline.read_text()


def test_a_run_that_does_not_come_to_its_conftest_takes_its_name_on_trust(project):
    project.write({"tests/conftest.py": "", "tests/unit/conftest.py": NO_SLEEP.format(more="")})
    project.write({"tests/integration/test_b.py": "def test_b():\n    assert len(__name__)"})
    project.policy('[rules]\nacme-no-sleep = "warn"')

    assert run(project, "tests/integration")[:2] == (0, [])
    assert check(project) == (0, [("warn", "acme-no-sleep", TEST, 5)])
    assert (
        "A test sleeps.\n\nFix: wait on an event" in run(project, "--explain", "acme-no-sleep")[2]
    )


@pytest.mark.parametrize("folder", ["src/shop", "tests/integration"])
def test_it_is_explained_from_any_folder(project, folder):
    project.write({"tests/conftest.py": "", "tests/unit/conftest.py": NO_SLEEP.format(more="")})

    done = run_pytest(project.path / folder, "--explain", "acme-no-sleep")

    assert (done.code, done.out.split("\n")[:3]) == (0, ["acme-no-sleep", "", "A test sleeps."])


def test_it_may_return_one_finding_at_a_line(project):
    text = """
        @rule("acme-short", fix="split it")
        def short(file):
            return file.finding(4, "is long") if file.path.endswith("test_a.py") else None
    """
    declare(project, text)

    assert check(project) == (1, [("error", "acme-short", TEST, 4)])


def test_the_baseline_keeps_the_entries_of_a_rule_that_is_not_loaded(project):
    run(project, "--update-baseline")
    recorded = (project.path / "tests/baseline.txt").read_text()

    code, _, out = run(project.write({"tests/conftest.py": ""}), "--update-baseline")

    assert code == 4
    assert "tests/baseline.txt:3: unknown rule 'acme-no-sleep'" in out
    assert "delete the lines that name it" in out
    assert (project.path / "tests/baseline.txt").read_text() == recorded


def test_a_misspelt_name_stops_a_whole_run(project):
    code, _, out = run(project.policy('[rules]\nacme-no-slep = "warn"'))

    assert code == 4
    assert "unknown rule 'acme-no-slep'; did you mean 'acme-no-sleep'?" in out
    assert project.pytest("-n2", plugins=["xdist"]).rules == ["dead-setting"]


def test_from_a_plugin_and_after_the_tests_of_a_job_under_xdist(project):
    project.write({"tests/conftest.py": "", "acme.py": NO_SLEEP.format(more="")})
    result = project.policy("check_in_ci = true", "run").pytest(
        "-n2", plugins=["xdist", "acme"], CI=1
    )

    assert result.code == 1
    assert [(f["rule"], f["fix"]) for f in result.findings] == [
        ("acme-no-sleep", "wait on an event")
    ]


def test_one_for_the_whole_project(project):
    text = """
        @rule("acme-one-word", fix="say more", scope="project", needs=["every-test"])
        def one_word(project):
            yield from (project.finding(test, "is terse") for test in project.tests)
            yield from (project.finding(p, "is old", 2) for p in project.files if "retry" in p)
    """
    declare(project, text)
    assert [found[2:] for found in check(project)[1]] == [("src/shop/retry.py", 2), (TEST, 4)]

    project.write({"tests/unit/test_b.py": "import pytest\npytest.importorskip('absent')"})
    assert (
        "Not checked: acme-one-word, which needs every-test." in run(project, "--check-policy")[2]
    )


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ("yield file.nothing", "AttributeError"),
        ("yield 'sleeps'", "it gave a str"),
        ("yield file.finding('sleeps', file.tree)", "its place first"),
        ("raise SystemExit(0)", "SystemExit"),
    ],
)
def test_an_exception_names_the_rule_and_the_file_and_is_never_recorded(project, fault, told):
    text = f"""
        @rule("acme-broken", fix="none")
        def broken(file):
            if file.path.endswith("test_a.py"):
                {fault}
    """
    declare(project, text)
    project.write({"tests/unit/test_b.py": "def test_b():\n    pass"})

    code, found, out = run(project, "--update-baseline")

    assert code == 1
    assert found[0] == ("error", "acme-broken", TEST, 1)
    assert found[1][:2] == ("recorded", "hollow-test")
    assert told in out
    assert "fix: mend the rule, at tests/conftest.py:" in out
    assert "acme" not in (project.path / "tests/baseline.txt").read_text()


def test_one_that_is_off_is_not_called(project):
    declare(project, '@rule("acme-broken", fix="none")\ndef broken(file):\n    1 / 0')

    assert check(project.policy('[rules]\nacme-broken = "off"')) == (0, [])


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ('"No Sleep"', "a rule has a name such as"),
        ('"no-mocks"', "teststrata has a rule called no-mocks"),
        ('"acme-a"', "already declared, by first in"),
        ('"acme-b", level="warning"', '`level` is "error", "warn" or "off"'),
        ('"acme-b", scope="run"', "`scope` is"),
        ('"acme-b", needs="every-test"', "`needs` is a list"),
        ('"acme-b", quotes="code"', "are for teststrata's own rules"),
    ],
)
def test_a_faulty_declaration_is_refused(project, arguments, told):
    first = '@rule("acme-a", fix="")\ndef first(file): ...\n'
    declare(project, f'{first}@rule({arguments}, fix="")\ndef second(file): ...')

    code, _, out = run(project, "--check-policy")

    assert code == 4
    assert told in out


def test_explain(project):
    code, _, out = run(project.policy('[rules]\nbad-waiver = "warn"'), "--explain", "bad-waiver")
    assert code == 0
    assert out.startswith("bad-waiver\n\nA waiver names an unknown rule")
    assert "\nBad:\n" in out
    assert out.endswith("Level in this project: warn\n")

    code, _, out = run(project, "--explain", "bad-waver")
    assert code == 4
    assert out.strip() == "ERROR: unknown rule 'bad-waver'; did you mean 'bad-waiver'?"
