"""What status says of enforcement, of waiting branches, and of a source that is gone."""

import json

import pytest
import yaml

from tests.support.shell import commit, git, write
from teststrata import cli

WITH_THE_SOURCE = (
    "existing_project: true\nstyle: layered\n_commit: v1.0.0\n_src_path: ../template\n"
)
PIN = "pytest-teststrata==1.0.0+bundled"
WHEEL = ".teststrata/pytest_teststrata-1.0.0+bundled-py3-none-any.whl"
ANSWERS = f"{WITH_THE_SOURCE}harness_pin: {PIN}\n"
GIT_PIN = "pytest-teststrata @ git+ssh://git@git.example.invalid/t.git@v1.0.0#subdirectory=harness"
POLICY = """
format = 2
project.adopted = true
run.check_in_ci = true
layers.all = {path = "tests", marks = ["wired"]}
markers.wired.allow = ["loopback", "subprocess", "database", "files"]
allow.tests = []
[rules]
unmarked-slow = "warn"
"""
CI = ".github/workflows/ci.yml"
ON_REQUESTS = "${{ github.event_name == 'pull_request' }}"


def job(*steps, on="push", **keys):
    one = {"steps": [{"run": step} for step in steps], **keys}
    return {CI: yaml.dump({"on": on, "jobs": {"one": one}})}


def policy(old, new):
    return {"tests/policy.toml": POLICY.replace(old, new)}


def waived(path, *rules):
    tables = (f'[[waivers]]\nrule = "{rule}"\npath = "{path}"\nreason = "x"\n' for rule in rules)
    return {"tests/policy.toml": POLICY + "".join(tables)}


ADOPTED = {
    **job("pytest"),
    "tests/test_a.py": "",
    "tests/test_b.py": "",
    ".copier-answers.yml": ANSWERS,
    "pyproject.toml": f'[dependency-groups]\ndev = ["{PIN}"]\n',
    WHEEL: "",
    "tests/policy.toml": POLICY,
    "tests/baseline.txt": "",
    "a.txt": "one\n",
}
PACKAGE = {".copier-answers.yml": f"{WITH_THE_SOURCE}harness_pin: acme-harness==1\n"}
LISTED = {"pyproject.toml": None, "requirements-dev.txt": f"./{WHEEL}"}
LISTED |= job("pip install -r requirements-dev.txt", "pytest")
TWO_LISTS = LISTED | job("pip install -r requirements.txt", "pip install pytest", "pytest")
REQUIRED = {"pytest.ini": "[pytest]\nrequired_plugins = pytest-teststrata"}
UNSEEN = "whether ci.yml:one installs the harness can't be seen"
TOX = "[tox]\nenvlist = py\n[testenv]\ncommands = pytest\ndeps =\n  pytest\n"
NOX = "import nox\n@nox.session\ndef test(s):\n    s.install({})\n    s.run('pytest')\n"
GUARD = "network loopback subprocess database files".split()
MARKED = "<<<<<<< before updating\n=======\n>>>>>>> after updating\n"


@pytest.fixture
def repo(tmp_path):
    git(commit(write(tmp_path / "template", {"copier.yml": ""})), "tag", "v1.0.0")
    return commit(write(tmp_path / "repo", ADOPTED))


@pytest.fixture
def status(capsys):
    def ask(where, *words, code=0):
        assert cli.main(["fleet", "status", str(where), *map(str, words or ["--json"])]) == code
        out = capsys.readouterr().out
        return " ".join(out.split()) if words else json.loads(out)[0]

    return ask


def branch(repo, name, files):
    git(repo, "switch", "--create", f"teststrata/{name}")
    commit(write(repo, files), name)
    git(repo, "switch", "-")


def everything(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("files", "level", "reason"),
    [
        ({}, "enforcing", ""),
        ({"tests/baseline.txt": None}, "warning", "no baseline yet"),
        (
            {"tests/baseline.txt": None, **policy("adopted = true", "adopted = false")},
            "enforcing",
            "",
        ),
        (policy("tests = []", "tests = ['local', 'network']"), "warning", "fails any test"),
        (policy("tests = []", "tests = ['network']"), "partly", "may use the network"),
        (policy("tests = []", "tests = ['subprocess']"), "enforcing", ""),
        (policy("allow.tests = []", ""), "partly", "anything on the machine"),
        (policy("]\nallow.tests = []", ", 'network']"), "warning", "fails any test"),
        (policy("[rules]", "project.ignore = ['.']\n[rules]"), "partly", "read no test"),
        (policy("[rules]", "run.leave_out = ['wired']\n[rules]"), "partly", "every test out"),
        (policy("unmarked-slow", "orphan-test"), "partly", "not an error: orphan-test"),
        (policy("unmarked-slow", "job-cannot-fail"), "enforcing", ""),
        (waived("*", *(f"isolation-{x}" for x in GUARD)), "warning", "fails any test"),
        (waived("tests", "hollow-test"), "partly", "waived for every test: hollow-test"),
        (waived("tests/test_a.py", "isolation-network"), "enforcing", ""),
        (policy("ci = true", "ci = false"), "partly", "CI does not check the policy"),
        (
            policy("ci = true", "ci = false") | job("pytest", "pytest --check-policy"),
            "enforcing",
            "",
        ),
        (
            policy("ci = true", "ci = false") | job("pytest", "pytest --check-policy || true"),
            "partly",
            "CI does not check the policy",
        ),
        (job("pytest || true"), "partly", "ci.yml:one enforces nothing: `|| true`"),
        (job("pytest", **{"continue-on-error": True}), "partly", "continue-on-error"),
        (job("pytest -m a", "pytest -m b || true"), "partly", "enforces nothing"),
        (job("pytest", "pytest -m b || true"), "enforcing", ""),
        (job("pytest", env={"PYTEST_ADDOPTS": "-p no:teststrata"}), "partly", "harness off"),
        (job("pytest --grow-baseline"), "partly", "records each violation"),
        ({"pytest.ini": "[pytest]\naddopts =\n  -q\n  -p no:teststrata"}, "off", "pytest.ini"),
        (job("pytest", on="schedule"), "partly", "no CI job runs pytest"),
        (job("pytest", on={"push": {"tags": ["v*"]}}), "partly", "no CI job runs pytest"),
        (job("pytest", "pytest --check-coverage | tee log"), "partly", "--check-coverage"),
        (policy("[rules]", f"ci.workflow = '{CI}'\n[rules]"), "partly", "has no job gate"),
        (
            job("pytest", on=["push", "pull_request"], **{"continue-on-error": ON_REQUESTS}),
            "partly",
            "continue-on-error",
        ),
        (job("pytest --collect-only"), "partly", "no CI job runs pytest"),
        ({CI: None}, "partly", "no CI job runs pytest"),
        ({CI: None, "Jenkinsfile": "sh 'make test'"}, "unknown", "what Jenkinsfile runs"),
        ({"tests/policy.toml": POLICY + "no-assertion = 'off'"}, "enforcing", ""),
        ({"tests/policy.toml": POLICY + "isolation-files = 'off'"}, "partly", "isolation-files"),
        (
            {"tests/policy.toml": POLICY + "".join(f"isolation-{x} = 'warn'\n" for x in GUARD)},
            "warning",
            "no isolation rule",
        ),
        ({"tests/policy.toml": "[oops"}, "unknown", "can't be read"),
        ({"tests/policy.toml": None}, "off", "no policy.toml"),
        ({"pyproject.toml": f"# {PIN}", "uv.lock": WHEEL}, "off", "no file names pytest-testst"),
        ({"pyproject.toml": 'required_plugins = ["pytest-teststrata"]'}, "off", "no file names"),
        ({"pyproject.toml": "", "a.py": "from pytest_teststrata import Golden"}, "off", "no file"),
        (LISTED | {"requirements-dev.txt": f"./{WHEEL}\r\n".encode("utf-16")}, "enforcing", ""),
        ({WHEEL: None}, "off", f"{WHEEL} is missing"),
        (job("pip install -e . pytest", "pytest"), "partly", "does not install the harness"),
        (TWO_LISTS | {"requirements.txt": "six"}, "partly", "does not install"),
        (TWO_LISTS | {"requirements.txt": "-r requirements-dev.txt"}, "enforcing", ""),
        (job("poetry install --only main", "poetry run pytest"), "unknown", UNSEEN),
        (job("sh elsewhere", "pytest"), "unknown", UNSEEN),
        (job("sh elsewhere", "pytest") | REQUIRED, "enforcing", ""),
        (job("uv pip install --group dev", "pytest"), "enforcing", ""),
        ({"pyproject.toml": f"dev = [{PIN!r}"}, "unknown", "not valid TOML"),
        (job("pip install uv", "uv run pytest"), "enforcing", ""),
        (job(f"pip install pytest {WHEEL}", "pytest"), "enforcing", ""),
        (LISTED, "enforcing", ""),
        (job("pip install tox", "tox") | {"tox.ini": TOX}, "unknown", UNSEEN),
        (job("pip install tox", "tox") | {"tox.ini": f"{TOX}  {WHEEL}"}, "enforcing", ""),
        (job("nox") | {"noxfile.py": NOX.format("'pytest'")}, "partly", "does not install"),
        (job("nox") | {"noxfile.py": NOX.format(repr(WHEEL))}, "enforcing", ""),
        ({".copier-answers.yml": WITH_THE_SOURCE}, "unknown", "copy of the harness's source"),
        ({".copier-answers.yml": WITH_THE_SOURCE, "tests/baseline.txt": None}, "warning", "yet"),
        ({"pytest.ini": "[pytest]\naddopts = -q -p no:teststrata"}, "off", "pytest.ini"),
        (PACKAGE | {"README.md": "acme-harness"}, "off", "no file names acme-harness"),
        (PACKAGE | LISTED | {"requirements-dev.txt": "Acme_Harness==1"}, "enforcing", ""),
        (
            PACKAGE | {"pyproject.toml": "dependency-groups.dev = ['Acme_Harness==1']"},
            "enforcing",
            "",
        ),
    ],
)
def test_enforcing_is_told_from_warning(repo, status, files, level, reason):
    row = status(write(repo, files))

    assert (row["state"], row["enforcement"]) == ("current", level)
    assert reason in (row["enforcement_reason"] or "")
    assert row["needs_work"] == (level != "enforcing")


def test_the_headline_counts_each_repository_that_needs_work(repo, status, tmp_path):
    hollow = commit(write(tmp_path / "hollow", ADOPTED | job("pytest || true")))
    waiting = commit(write(tmp_path / "waiting", ADOPTED))
    branch(waiting, "update", {"b.txt": ""})
    plain = commit(write(tmp_path / "plain", {"a.txt": ""}))

    out = status(repo, hollow, waiting, plain, "--html", tmp_path / "page.html", code=1)

    assert out.endswith("3 of 4 repositories need work.")
    assert "<h1>3 of 4 repositories need work</h1>" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(("path", "level"), [("tests/baseline.txt", "warning"), (WHEEL, "off")])
def test_a_file_that_git_lacks_does_not_reach_ci(repo, status, path, level):
    git(write(repo, {".gitignore": path}), "rm", "--cached", path)

    row = status(repo)

    assert (row["enforcement"], "not track" in row["enforcement_reason"]) == (level, True)


def test_a_file_that_asks_for_another_version_is_edited(repo, status):
    poetry = '[tool.poetry.group.dev.dependencies.pytest-teststrata]\nrev = "v1.0.0"'
    files = {
        ".copier-answers.yml": f"{WITH_THE_SOURCE}harness_pin: {GIT_PIN}",
        "pyproject.toml": poetry,
        "requirements.txt": GIT_PIN,
        "tox.ini": f"deps = {GIT_PIN.replace('v1.0.0', 'main')}",
        "other/.copier-answers.yml": ANSWERS,
        "other/requirements.txt": PIN,
    }

    row = status(write(repo, files), code=1)

    assert (row["state"], row["edited_harness_files"]) == ("edited", ["tox.ini"])


def test_waiting_branches_and_their_conflicts(repo, status, tmp_path):
    hostile = "<b>x&[red].rej"
    branch(repo, "clean", {"b.txt": "", "docs.md": "```\n<<<<<<< a\n>>>>>>> b\n```\n"})
    branch(repo, "marked", {"setup.cfg": MARKED, hostile: "@@"})
    branch(repo, "clashing", {"a.txt": "theirs\n"})
    branch(repo, "baseline", {"tests/baseline.txt": "no-mocks a.py\n"})
    branch(repo, "merged", {"c.txt": ""})
    branch(repo, "squashed", {"d.txt": ""})
    branch(repo, "squashed-then-edited", {".copier-answers.yml": f"{ANSWERS}a: 1", "e.txt": "1"})
    git(repo, "merge", "teststrata/merged")
    for name in ("squashed", "squashed-then-edited"):
        git(repo, "merge", "--squash", f"teststrata/{name}")
        commit(repo)
    commit(write(repo, {"a.txt": "ours\n", "e.txt": "2", "tests/baseline.txt": "no-mocks b.py\n"}))
    git(repo, "config", "merge.default", "theirs")
    git(repo, "config", "merge.theirs.driver", f"touch {tmp_path / 'ran'}")
    before = everything(repo)

    found = status(repo)["branches"]
    out = status(repo, "--html", tmp_path / "page.html")

    assert {b["name"]: (b["conflicts"], b["merges"], b["merge_conflicts"]) for b in found} == {
        "teststrata/baseline": ([], True, []),
        "teststrata/clashing": ([], False, ["a.txt"]),
        "teststrata/clean": ([], True, []),
        "teststrata/marked": ([hostile, "setup.cfg"], True, []),
    }
    assert everything(repo) == before
    assert not (tmp_path / "ran").exists()
    assert "teststrata/clashing (local) no longer merges: a.txt" in out
    assert f"has conflicts in {hostile}, setup.cfg" in out
    assert "Policy: 1 enforcing. Waiting branches: 4, 2 with conflicts." in out
    assert "has conflicts in &lt;b&gt;x&amp;[red].rej" in (tmp_path / "page.html").read_text()


def test_a_remotes_branches_wait_until_the_remote_has_merged_them(status, tmp_path):
    origin = commit(write(tmp_path / "origin", {"a.txt": ""}))
    git(origin, "branch", "--move", "dev")
    branch(origin, "adopt", {"b.txt": ""})
    git(tmp_path, "clone", origin, "clone")
    clone = tmp_path / "clone"

    assert status(origin.as_uri(), code=1)["branches"][0]["places"] == ["origin"]
    git(clone, "switch", "teststrata/adopt")
    assert [b["places"] for b in status(clone, code=1)["branches"]] == [["local", "origin"]]
    git(origin, "merge", "teststrata/adopt")
    git(clone, "fetch")
    assert status(clone, code=1)["branches"] == []


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("../template", "../absent", "does not exist"),
        ("../template", "tests", "is not a git repository"),
        ("../template", "/env/site-packages/teststrata/bundle", "lies in an installation"),
        ("../template", "''", "name no template source"),
        ("v1.0.0", "v7", "has no version 'v7'"),
        ("_commit: v1.0.0", "", "name no template version"),
    ],
)
def test_a_dead_source_is_named_with_its_cure(repo, status, old, new, cause):
    write(repo, {".copier-answers.yml": ANSWERS.replace(old, new)})

    row = status(repo, code=1)

    assert (row["state"], row["error"], row["enforcement"]) == ("no source", None, "enforcing")
    assert cause in row["source_fault"]
    assert "fleet update --template" in status(repo, "--jobs=1", code=1)
