"""No value of the environment or an ignored file reaches a finding, and nothing else is lost."""

import pytest

from tests.support.shell import commit, git

# Each secret holds the word "hush". The tests get theirs at run time, since pytest quotes source.
IGNORED = {
    ".gitignore": ".env\nlocal_settings.py\n",
    ".env": 'export HOOK="https://chat.invalid/hush-1"\nSHOP=sk-hush-2\n',
    "local_settings.py": "ADMIN = 'hush-admin'\n",
}
SHELL = {"DB_URL": "pg://ann:hush-3@host/db", "SHELL_TOKEN": "hush-token", "GITHUB_ACTIONS": "true"}
READ = (
    "import os, pathlib, pytest\nSHOP = pathlib.Path('.env').read_text().split('=')[-1].strip()\n"
)
GOLDEN = '[golden]\npath = "tests/unit"\n'


@pytest.fixture
def project(mini):
    git(mini.write(IGNORED).path, "init")
    return mini


def said_by(project, *options, **settings):
    """The run, and all that it printed and wrote."""
    files = [project.path.parent / name for name in ("junit.xml", "quality.json")]
    reports = [f"--junitxml={files[0]}", f"--findings-gitlab={files[1]}"]
    result = project.pytest(*reports, *options, **SHELL, **settings)
    return result, f"{result.out} {result.findings} {[file.read_text() for file in files]}"


def test_an_error_at_import_keeps_its_cause(project):
    test = """
        import os, local_settings
        hook = open(".env").read().split('"')[1]
        values = os.environ["DB_URL"], os.environ["SHELL_TOKEN"], hook, local_settings.ADMIN
        raise RuntimeError(f"cannot reach {' '.join(values)} or pg://bo:{'hush'}@host")
        """
    project.write({"tests/unit/test_a.py": test})

    _, said = said_by(project, "--check-policy", code=1)

    assert "hush" not in said
    assert "cannot reach $DB_URL $SHELL_TOKEN $HOOK $ADMIN or pg://...@host" in said


def test_a_teams_rule_is_not_taken_for_ours_by_its_name(project):
    conftest = """
        from pytest_teststrata import rule

        @rule("golden-hosts", fix="", scope="project")
        def hosts(context):
            finding = context.finding("tests/policy.toml", "has a host")
            yield finding._replace(detail="at pg://bo:" + "hush" + "@host")
        """
    project.write({"tests/unit/conftest.py": conftest})

    _, said = said_by(project, "--check-policy", code=1)

    assert "hush" not in said
    assert "at pg://...@host" in said


@pytest.mark.parametrize("options", [[], ["-n", "1"]])
def test_a_refused_write_is_shown_without_the_value_in_its_path(project, options):
    test = """
def test_it(monkeypatch):
    monkeypatch.setattr("subprocess.Popen", pytest.fail)
    monkeypatch.setenv("PATH", "")
    import local_settings
    name = f"cache-{SHOP}-{os.environ.pop('SHELL_TOKEN')}-{local_settings.ADMIN}.json"
    pathlib.Path(name).write_text("")
"""
    project.write({"tests/unit/test_a.py": READ + test})

    result, said = said_by(project, *options, plugins=["xdist.plugin"], code=1)

    assert "hush" not in said
    assert result.rules == ["isolation-files"]
    assert "cache-$SHOP-$SHELL_TOKEN-$ADMIN.json, but no marker" in result.findings[0]["message"]


def test_a_write_that_is_refused_at_import_is_too(project):
    project.write({"tests/unit/test_a.py": f"{READ}open(SHOP, 'w')"})

    result, said = said_by(project, code=2)

    assert "hush" not in said
    assert "Violation: [isolation-files] wrote to" in result.out


def test_a_golden_diff_loses_only_the_secret(project):
    test = "def test_it(golden):\n    golden.match(dict(sort_key=os.environ['BY'], shop=SHOP))"
    project.policy(GOLDEN).write({"tests/unit/test_a.py": READ + test})
    project.pytest("--update-golden", code=0, BY="name")
    commit(project.path)

    result, said = said_by(project, code=1, BY="date")

    assert "hush" not in said
    assert (
        '"shop": "$SHOP",\n-  "sort_key": "name"\n+  "sort_key": "date"'
        in (result.findings[0]["detail"])
    )


def test_the_baseline_gets_no_parameter_from_the_environment_and_old_entries_match(project):
    test = """
@pytest.mark.parametrize("key", [SHOP])
def test_it(golden, key):
    golden.check(query="q", description="d", nodes=[])
"""
    project.policy(GOLDEN).write({"tests/unit/test_a.py": READ + test})
    baseline = project.path / "tests/baseline.txt"

    project.pytest("--grow-baseline")

    assert "golden-missing tests/unit/it-$SHOP.json\n" in baseline.read_text()
    assert "hush" not in baseline.read_text()
    assert project.pytest(code=0).findings[0]["level"] == "recorded"
    baseline.write_text(baseline.read_text().replace("$SHOP", "sk-hush-2"))
    assert project.pytest(code=0).findings[0]["level"] == "recorded"


def test_ordinary_variables_change_no_finding(project):
    test = """
        def test_writes_the_export():
            open("src/shop/monthly-report/" + "-".join(["fix", "login", "py312", "lint"]), "w")
        """
    project.write({"tests/unit/test_a.py": test, "src/shop/monthly-report/a.txt": ""})
    commit(project.path)
    variables = {"HOME": project.path.parent, "PWD": project.path, "OUT": project.path / "src"}
    variables |= dict.fromkeys(["GITHUB_REF_NAME", "CI_COMMIT_BRANCH", "BRANCH_NAME"], "fix-login")
    variables |= dict.fromkeys(["CI_JOB_NAME", "JOB_NAME", "TOX_ENV_NAME"], "py312-lint")
    variables |= {"REPORT": "monthly-report", "ONLY": "test_writes_the_export"}

    [finding] = project.pytest(code=1, **variables).findings

    assert finding["message"].startswith(
        f"test_writes_the_export wrote to {project.path}/src/shop/monthly-report/"
        "fix-login-py312-lint"
    )


def test_a_run_without_a_finding_looks_for_no_secret(project):
    conftest = """
        import pytest_teststrata.report.judge
        pytest_teststrata.report.judge.Secrets = None
        """
    project.write(
        {"tests/unit/conftest.py": conftest, "tests/unit/test_a.py": "def test_a(): pass"}
    )

    assert project.pytest(code=0).findings == []
