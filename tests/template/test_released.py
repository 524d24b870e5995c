"""The two promises: projects made by the first release update to this checkout, and keep working.

What users wrote against a release goes on working, and what they stored with it opens whole.
"""

import re
import sys

import pytest

from tests.support import released
from tests.support.actions import CI, load
from tests.support.manual import BLOCK
from tests.support.mini import outcomes_in, run_pytest
from tests.support.repositories import PROJECT, TESTS
from tests.support.shell import append, commit, replace, run, tree, write
from tests.support.template import answers_of, update

pytestmark = pytest.mark.slow
POLICY = "tests/policy.toml"
PASTED = """\
  nightly:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
{}      - run: uv run --no-sync pytest --suite nightly

"""


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return released.history(tmp_path_factory.mktemp("history") / "template")


def made_by_the_release(template, project, **answers):
    template.copy(project, f"--vcs-ref={released.TAG}", **answers)
    assert (project / "tests/_harness/timing.py").exists()
    return commit(project)


def updated(project):
    """Returns the files that the update changed, outside the harness."""
    before, answers = tree(project), answers_of(project)

    out = update(project).out

    after = tree(project)
    assert ("have no fault" if answers["existing_project"] else "The project is valid.") in out
    assert "Kept" not in out
    assert ("--check-ran=reports/" in out) == (b"_harness" not in after.get("conftest.py", b""))
    assert answers_of(project).items() >= (answers | {"_commit": "v1.0.0"}).items()
    changed = {path for path in before | after if before.get(path) != after.get(path)}
    return {path for path in changed if "/_harness/" not in path} - {".copier-answers.yml"}


def only_warned_of_the_new(project):
    replace(project / POLICY, 'unlisted_imports = "error"', 'unlisted_imports = "warn"')
    append(project / POLICY, 'job-cannot-fail = "warn"\n')
    return project


def passes_its_checks(project, **env):
    run("uv", "sync", "--all-extras", cwd=project)
    said = {}
    for command in ("pytest -rA", "pytest --check-policy", "ruff check", "ruff format --check"):
        words = ["uv", "run", "--no-sync", *command.split()]
        said[command] = run(*words, cwd=project, TEST_TIME_SCALE=10, **env).out
    assert "Policy: no errors." in said["pytest --check-policy"]
    assert "warning" not in said["pytest --check-policy"]
    needs = '{"unit": {"result": "success"}}'
    gate = run(sys.executable, "-I", "tests/_harness/gate.py", cwd=project, NEEDS=needs)
    assert "Gate: green" in gate.out
    return outcomes_in(said["pytest -rA"])


@pytest.mark.parametrize("style", ["layered", "pyramid"])
def test_a_project_with_the_example(history, tmp_path, postgres_server, style):
    project = made_by_the_release(history, tmp_path / "shop", style=style)
    golden = {path for path in tree(project) if path.endswith(".json")}
    history.copy(tmp_path / "fresh/shop", "--skip-tasks", style=style)

    changed = updated(project)

    assert golden - changed == golden != set()
    assert tree(project) == tree(only_warned_of_the_new(tmp_path / "fresh/shop"))
    outcomes = passes_its_checks(project, TEST_POSTGRES_URL=postgres_server)
    assert outcomes["test_search_finds_exact_text"] == "passed"
    assert len(outcomes) > 70


def test_a_project_of_the_latest_release_is_only_warned_of_what_is_new(tmp_path):
    template = released.history(tmp_path / "template", released.LATEST)
    small = {"example": False, "services": [], "http_api": False}
    template.copy(project := tmp_path / "shop", f"--vcs-ref={released.TAG}", **small)
    template.copy(tmp_path / "fresh/shop", "--skip-tasks", **small)
    commit(project)

    updated(project)

    assert tree(project) == tree(only_warned_of_the_new(tmp_path / "fresh/shop"))
    write(project, {"src/shop/core/leak.py": "import yaml\n"})
    replace(project / CI, "  every-python:\n", "  every-python:\n    continue-on-error: true\n")
    found = run_pytest(project, "--check-policy", code=0, PYTHONPATH="src")
    assert {(f["rule"], f["level"]) for f in found.findings} >= {("forbidden-import", "warn")}
    assert {f["level"] for f in found.findings if f["rule"] == "job-cannot-fail"} == {"warn"}


def test_the_tutorials_project(history, tmp_path):
    project = made_by_the_release(history, tmp_path / "archive", example=False, services=[])
    steps = BLOCK.findall(released.released_file("docs/tutorial.md").partition("## See the")[0])
    files = {path: body for verb, path, _, body in steps if verb == "Create"}
    files["conftest.py"] = '"""The project\'s own, where the template now has one too."""\n'
    [table] = [body for verb, _, _, body in steps if verb == "Add to"]
    append(write(project, files) / "tests/policy.toml", table)

    changed = updated(commit(project))

    assert changed.isdisjoint(files)
    assert table in (project / "tests/policy.toml").read_text()
    assert (
        passes_its_checks(project)["TestDocuments::test_gives_the_latest_text[sqlite]"] == "passed"
    )
    run("uv", "run", "--no-sync", "mypy", cwd=project)


def test_a_project_with_its_own_container_and_async_set_up_keeps_them(history, tmp_path):
    project = made_by_the_release(history, tmp_path / "shop", example=False, services=[])
    files = {
        "src/shop/container.py": "WIRED = True\n",
        "tests/unit/conftest.py": "import pytest\n\n\n@pytest.fixture\ndef anyio_backend(): ...\n",
    }

    out = update(commit(write(project, files))).out

    assert answers_of(project).items() >= {"skeleton": False, "async_tests": False}.items()
    assert "you have your own src/shop/container.py" in out
    assert "tests/unit/conftest.py sets async tests up" in out
    assert {path: (project / path).read_text() for path in files} == files
    assert "asyncio" not in (project / "pyproject.toml").read_text()
    assert "Nothing changed." in update(commit(project)).out


@pytest.mark.parametrize("own_step", ["", "      - run: echo ours\n"], ids=["pasted", "own"])
def test_a_workflow_with_a_job_for_each_suite(history, tmp_path, own_step):
    """A job that only runs a suite becomes a line. Any other edit keeps the file as it is."""
    project = made_by_the_release(history, tmp_path / "shop", example=False, services=[])
    set_up = re.search(r"(?s)\n  policy:.*?steps:\n(.*?)      - run: uv run", read(project, CI))[1]
    replace(project / CI, "  slow:\n", PASTED.format(set_up + own_step) + "  slow:\n")
    replace(project / CI, "      - slow\n", "      - nightly\n      - slow\n")
    replace(project / CI, "name: CI\n", "name: Ours\n")
    append(project / "tests/policy.toml", '\n[suites.nightly]\nselect = "unit"\n')
    edited = read(commit(project), CI)

    out = update(project).out

    assert (read(project, CI) == edited) == (f"Kept your {CI}" in out) == bool(own_step)
    assert run_pytest(project, "--check-policy", code=0, PYTHONPATH="src").findings == []
    run("actionlint", project / CI)
    assert load(project / CI)["name"] == "Ours"
    if not own_step:
        assert "nightly" in load(project / CI)["jobs"]["suites"]["strategy"]["matrix"]["suite"]


def read(project, path):
    return (project / path).read_text(encoding="utf-8")


def test_an_onboarded_repository_with_a_baseline(history, tmp_path):
    files = {"pyproject.toml": PROJECT, ".gitignore": "__pycache__"}
    files |= {
        "tests/conftest.py": "import pytest\n",
        "tests/unit/test_a.py": TESTS.replace("not os", "os"),
    }
    repository = made_by_the_release(history, commit(write(tmp_path / "repo", files)))
    run_pytest(repository, "--update-baseline", code=0)
    before = run_pytest(commit(repository), plugins=["pytest_teststrata"], code=0)
    assert "the vendored copy in" in before.out  # today's package stands by for the old copy too

    workflows = {f".github/workflows/teststrata{name}.yml" for name in ("", "-update")}
    assert updated(repository) == {*workflows, POLICY}
    assert read(repository, POLICY).endswith('job-cannot-fail = "warn"\n')

    after = run_pytest(repository, code=0)
    assert after.outcomes == before.outcomes
    for old, new in zip(before.findings, after.findings, strict=True):  # only the words may change
        assert new | {key: old[key] for key in ("message", "detail", "fix")} == old
    assert [finding["level"] for finding in after.findings] == ["recorded", "recorded"]
    assert "Policy: no errors." in run_pytest(repository, "--check-policy", code=0).out

    update(commit(repository), harness="package")

    assert (repository / "tests/conftest.py").read_text() == "import pytest\n"
    assert not (repository / "tests/_harness").exists()
    assert (repository / ".github/workflows/teststrata-update.yml").exists()
    write(repository, {"tests/unit/test_b.py": "import os\ndef test_new(): os.system('exit 0')"})
    packaged = run_pytest(repository, plugins=["pytest_teststrata"], code=1)
    assert packaged.outcomes == before.outcomes | {"test_new": "failed"}
