"""A library and a command-line tool, in each style that suits them. test_styles.py has services."""

import re

import pytest

from hooks.template import environment, parse_toml
from tests.support import actions, offline, pre_commit
from tests.support.mini import run_pytest
from tests.support.shell import append, commit, replace, run, tree, write
from tests.support.template import STYLES, answers_of, update

pytestmark = pytest.mark.slow
RELAXED = {"TEST_TIME_SCALE": "10"}
SUITED = [style for style in STYLES if style != "migration"]
LONG_NAME = "a_name_that_is_as_long_as_it_may_ever_be"


def words_in(project, pattern):
    files = {path: text for path, text in tree(project).items() if not path.endswith(".whl")}
    return {(path, word) for path in files for word in re.findall(pattern, files[path].decode())}


@pytest.mark.parametrize("style", SUITED)
@pytest.mark.parametrize("kind", ["library", "cli"])
def test_the_first_push_is_green(generated, tmp_path, kind, style):
    """The job `checks` has the policy, ruff and mypy. A library's own jobs have a test below."""
    project = generated(tmp_path, kind=kind, style=style)

    ci = actions.Run(project, edit=actions.without(*actions.PORTABILITY), **RELAXED)

    actions.lint(project)
    assert "Policy: no errors." in ci.logs["lint, types and policy"]
    for verdict in ("Gate: green", "Coverage: no errors.", "Reports: no errors."):
        assert verdict in ci.logs["gate"]
    assert "ran no test" not in ci.out
    assert words_in(project, r"\b[Cc]ontainer|[Pp]ostgres|docker|\bnotes?\b") == set()
    pre_commit.run_on_all_files(project)


def test_a_librarys_own_jobs_are_green(generated, tmp_path):
    project = generated(tmp_path, kind="library", style="layered")
    offline.fetch_for(project, UV_RESOLUTION="lowest-direct")

    ci = actions.Run(project, edit=actions.without("checks"), **RELAXED)

    for job in ("macos-latest", "windows-latest", "lowest dependencies", "built wheel"):
        assert " passed" in ci.logs[job]
    lowest = re.search(r'"pytest>=([\d.]+)', (project / "pyproject.toml").read_text())[1]
    assert f"pytest-{lowest}" in ci.logs["lowest dependencies"]
    assert "Gate: green" in ci.logs["gate"]


@pytest.mark.parametrize(
    "answers",
    [
        {"kind": "library", "style": "pyramid", "async_io": True, "package_name": LONG_NAME},
        {"kind": "library", "style": "capabilities", "ports": ["vector"], "ci_host": "gitlab"},
        {"kind": "cli", "style": "hexagonal", "async_io": True, "whole_style": True},
        {"kind": "cli", "style": "contexts", "example": False, "package_name": LONG_NAME},
    ],
    ids=lambda answers: "-".join(answers),
)
def test_further_answers_give_a_sound_project(generated, tmp_path, postgres_server, answers):
    project = generated(tmp_path, **answers)
    env = {"TEST_POSTGRES_URL": postgres_server, **RELAXED}

    assert "passed" in run("uv", "run", "--all-extras", "pytest", cwd=project, **env).out
    pre_commit.run_on_all_files(project)
    run("uv", "run", "--no-sync", "mypy", cwd=project)


def test_a_pair_that_does_not_suit_is_refused(template, generated, tmp_path):
    out = template.copy(tmp_path / "new", code=1, kind="library", style="migration").out
    assert "migration does not suit kind=library: its optional runtime is the database" in out
    assert tree(tmp_path) == {}

    before = tree(project := generated(tmp_path, style="migration"))
    assert "migration does not suit kind=cli" in update(project, code=1, kind="cli").out
    assert tree(project) == before


def test_a_doctest_is_a_unit_test_and_its_module_stays_source(generated, tmp_path):
    project = generated(tmp_path, kind="library")
    words = project / "src/shop/core/words.py"
    write(project, {"src/shop/extra.py": "import a_driver_that_is_not_installed\n"})
    replace(words, "'stop', 'zoë']", "'go']")

    out = run("uv", "run", "pytest", "--suite", "unit", cwd=project, code=1, **RELAXED).out

    assert re.findall(r"(?m)^(?:FAILED|ERROR) (\S+)", out) == [
        "src/shop/core/words.py::shop.core.words.words_in"
    ]
    append(words, "\nimport sqlite3\n")
    findings = run_pytest(project, "--check-policy", PYTHONPATH="src").findings
    assert ("forbidden-import", "src/shop/core/words.py") in [
        (finding["rule"], finding["path"]) for finding in findings
    ]


def test_the_librarys_readme_shows_what_works(generated, tmp_path):
    project = generated(tmp_path, kind="library")
    [code] = re.findall(r"(?s)```python\n(.*?)```", (project / "README.md").read_text())

    assert "('the', " in run("python", "-c", code, cwd=project, PYTHONPATH="src").out
    assert (project / "src/shop/py.typed").is_file()


def test_the_black_box_tests_run_the_installed_command(generated, tmp_path):
    project = generated(tmp_path, kind="cli")

    def failure():
        return run("uv", "run", "pytest", "tests/e2e", cwd=project, code=1, **RELAXED).out

    replace(project / "src/shop/cli.py", "{count:7}", "{count}")
    assert "golden-mismatch" in failure()

    replace(project / "pyproject.toml", 'shop = "shop.cli:main"', 'other = "shop.cli:main"')
    assert "the command shop is not installed" in failure()


def test_an_untouched_project_follows_a_change_of_kind(generated, tmp_path):
    project = generated(tmp_path, kind="library")

    update(project, kind="cli", example=False)

    assert tree(project) == tree(generated(tmp_path / "fresh", kind="cli", example=False))


def test_the_teams_rules_outlive_the_example(generated, tmp_path):
    project = generated(tmp_path, kind="library")
    before = parse_toml((project / "tests/policy.toml").read_text())
    commit(write(project, {"src/shop/core/money.py": "CENTS = 100\n"}))

    update(project, example=False)

    after = parse_toml((project / "tests/policy.toml").read_text())
    assert not (project / "src/shop/core/words.py").exists()
    assert (after["boundaries"], after["coverage"]) == (before["boundaries"], before["coverage"])
    assert run_pytest(project, "--check-policy", PYTHONPATH="src", code=0).findings == []


def test_the_doctests_of_a_library_of_one_module_outlive_a_change_of_kind(generated, tmp_path):
    project = generated(tmp_path, kind="library", example=False)
    append(project / "src/shop/__init__.py", '\n\ndef one() -> None:\n    """>>> one()"""\n')

    update(commit(project), kind="cli")

    listed = run_pytest(project, "--suite=unit", "--co", "-q", PYTHONPATH="src", code=0).out
    assert "src/shop/__init__.py::shop.one" in listed


def test_the_teams_doctests_and_slow_tests_outlive_a_change_of_kind(generated, tmp_path):
    project = generated(tmp_path, kind="library", ci_suites=["slow"])
    slow = "import pytest\n\n@pytest.mark.slow\ndef test_it(tmp_path): assert tmp_path\n"
    files = {"src/shop/money.py": '""">>> 2 * 50\n100\n"""\n', "tests/contract/test_long.py": slow}
    commit(write(project, files))

    update(project, kind="cli", example=False)

    assert run_pytest(project, "--check-policy", PYTHONPATH="src", code=0).findings == []
    listed = run_pytest(project, "--suite=unit", "--co", "-q", PYTHONPATH="src", code=0).out
    assert "src/shop/money.py::shop.money" in listed


def test_the_teams_tests_keep_their_layer_when_the_kind_changes(generated, tmp_path):
    project = generated(tmp_path, example=False, services=[], http_api=False, ci_suites=["e2e"])
    mine = 'import os\n\n\ndef test_it() -> None:\n    assert os.system("exit 0") == 0\n'
    commit(write(project, {"tests/e2e/test_mine.py": mine}))

    out = update(project, skeleton=False).out

    assert answers_of(project).items() >= {"kind": "library", "whole_style": True}.items()
    assert "skeleton" not in answers_of(project)
    assert "ignored" not in out
    assert run_pytest(project, "--check-policy", PYTHONPATH="src", code=0).findings == []
    run_pytest(project, "--suite", "e2e", "tests/e2e", PYTHONPATH="src", code=0)


@pytest.mark.parametrize(
    ("stored", "given", "kind"),
    [
        ({"example": True, "skeleton": False}, {}, "service"),
        ({"example": False, "skeleton": True}, {}, "service"),
        ({"example": False, "skeleton": False}, {}, "library"),
        ({"example": False}, {}, "library"),
        ({"example": True}, {"example": "false"}, "service"),
        ({"example": False}, {"skeleton": "true"}, "service"),
        (None, {"example": "false", "skeleton": "false"}, "library"),
        (None, {"example": "false"}, ""),
    ],
    ids=str,
)
def test_answers_without_a_kind_keep_their_meaning(stored, given, kind):
    context = {"found": {"ours": bool(stored)}, "_external_data": {"stored": stored}}
    context |= {"_copier_conf": {"data": given}, "existing_project": False}
    partial = environment().get_template("template/partials/stored_kind.jinja")

    assert partial.make_module(context).stored_kind == kind
