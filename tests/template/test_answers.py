"""What people answer, on the command line and in a terminal."""

import ast
import re
import sys

import jinja2
import pexpect
import pytest
from jinja2_ansible_filters import AnsibleCoreFiltersExtension

from hooks.template import parse_toml
from tests.support.shell import ROOT, commit, git, run, tree, write
from tests.support.template import answers_of, update

HOSTILE = (
    """O'Neil "quoted" \\n back\\slash {{ 7 * 7 }} ${{ secrets.X }} {% x %} # <b>日本語 🍞 $(id)"""
)


@pytest.fixture(scope="module")
def names():
    loader = jinja2.FileSystemLoader(ROOT)
    options = {"trim_blocks": True, "lstrip_blocks": True}
    jinja = jinja2.Environment(loader=loader, extensions=[AnsibleCoreFiltersExtension], **options)
    return jinja.get_template("template/partials/names.jinja").module


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("class", "is a Python keyword"),
        ("my-app", "is not a Python identifier"),
        ("2fast", "is not a Python identifier"),
        ("", "is not a Python identifier"),
        ("café", "use ASCII"),
        ("JSON", "the standard library"),
        ("tests", "the project's own tests"),
        ("fastapi", "a dependency"),
    ],
)
def test_a_bad_package_name_has_a_cause(names, name, cause):
    assert cause in names.fault(name)


def test_every_module_of_the_standard_library_is_refused(names):
    assert [name for name in sys.stdlib_module_names if not names.fault(name)] == []


@pytest.mark.parametrize(
    ("folder", "package"),
    [
        ("My Project", "my_project"),
        ("shop.v2", "shop_v2"),
        ("Crème Brûlée", "creme_brulee"),
        ("Cre\u0300me", "creme"),
        ("3d-shop", "app_3d_shop"),
        ("日本語", "app"),
        ("json", "json_app"),
        ("tests", "tests_app"),
        ("x" * 60, "x" * 40),
    ],
)
def test_any_folder_name_gives_a_usable_default(names, folder, package):
    assert names.suggest(folder) == package
    assert not names.fault(package)


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ({"package_name": "json"}, "would shadow a module of the standard library"),
        ({"package_name": "responses", "ports": ["storage"]}, "what the port storage needs"),
        ({"services": "postgres,valkey"}, "give a list in brackets"),
        ({"example": "nope"}, "neither true nor false"),
        ({"default_branch": "a b"}, "give a branch name"),
        ({"coverage_floor": 101}, "from 0 to 100"),
    ],
    ids=str,
)
def test_a_bad_answer_is_refused_before_anything_is_written(template, tmp_path, answers, cause):
    assert cause in template.copy(tmp_path / "new", code=1, **answers).out
    assert tree(tmp_path) == {}


@pytest.mark.slow
def test_an_answer_that_does_nothing_in_an_existing_repository_is_refused(template, tmp_path):
    repository = commit(write(tmp_path, {"tests/test_a.py": "def test_a(): assert __name__"}))

    refused = template.copy(repository, code=1, ports=["git"], style="layered").out
    before = tree(template.project(repository, harness="package", style="layered"))

    assert re.findall(r"(\w+) has no effect on an existing", refused)[-1] == "ports"
    assert "style has no effect" in update(repository, code=1, style="pyramid").out
    assert tree(repository) == before


def test_any_text_stays_text_also_through_an_update(template, tmp_path):
    project = tmp_path / "2 Crème.v1 [x]"
    template.project(project, project_name=HOSTILE, description=HOSTILE, package_name="shop")
    files = tree(project)

    assert parse_toml(files["pyproject.toml"].decode())["project"]["description"] == HOSTILE
    assert answers_of(project)["project_name"] == HOSTILE
    assert r"\{\{ 7 \* 7 \}\} \$\{\{ secrets.X \}\}" in files["README.md"].decode()
    assert r"\# \<b\>日本語" in files["README.md"].decode()
    assert {name for name in files if b"Neil" in files[name]} <= {
        *(".copier-answers.yml", "README.md", "pyproject.toml", "src/shop/__init__.py")
    }
    ast.parse(files["src/shop/__init__.py"])
    assert "Nothing changed." in update(project).out


@pytest.mark.slow
def test_an_awkward_folder_gives_a_project_that_runs(template, tmp_path):
    project = tmp_path / "3 Crème.v1"
    template.copy(project, services=[], example=False)

    assert (project / "src/app_3_creme_v1").is_dir()
    run("uv", "run", "pytest", cwd=project, TEST_TIME_SCALE=10)


def test_a_repository_fresh_from_a_hosting_service_gets_a_new_project(template, tmp_path):
    theirs = {"README.md": b"# {{ Mine }}\n", ".gitignore": b"*.log\n", "LICENSE": b"Mine.\n"}
    project = commit(write(tmp_path / "fresh", theirs))

    out = template.copy(project, stlye="pyramid").out

    assert answers_of(project)["existing_project"] is False
    assert git(project, "diff") == ""
    assert "Your README.md was kept." in out
    assert "There is no question 'stlye', so its answer was ignored. Did you mean style?" in out


DOWN, ENTER, CLEAR = "\x1b[B", "\r", "\x15"


def converse(template, folder, dialogue):
    """Any question that the dialogue lacks would wait for ever."""
    words = ["copy", "--trust", "--quiet", str(template.path), str(folder)]
    terminal = pexpect.spawn("copier", words, encoding="utf-8", timeout=60, dimensions=(50, 200))
    for question, keys in dialogue:
        terminal.expect(question)
        terminal.send(keys)
    terminal.expect("The project is valid.")
    assert terminal.wait() == 0
    return answers_of(folder)


def test_a_service_has_eight_questions_in_a_terminal(template, tmp_path):
    dialogue = [
        ("What are you building", ENTER),
        ("Project name", f"{CLEAR}Café {{{{ Shop }}}}{ENTER}"),
        ("Python package name", f"{CLEAR}class{ENTER}"),
        ("is a Python keyword", f"{CLEAR}cafe{ENTER}"),
        ("Start with a small example", "n"),
        ("How are the tests sorted", DOWN + ENTER),
        ("HTTP API", "n"),
        ("Which servers", f" {ENTER}"),
        ("Where do the tests run", DOWN + ENTER),
    ]

    answers = converse(template, tmp_path / "new", dialogue)

    assert answers == answers | {
        "kind": "service",
        "project_name": "Café {{ Shop }}",
        "package_name": "cafe",
        "description": "The Café {{ Shop }} project.",
        "style": "hexagonal",
        "services": [],
        "example": False,
        "http_api": False,
        "ci_host": "gitlab",
    }


def test_a_library_is_asked_nothing_about_servers(template, tmp_path):
    dialogue = [
        ("What are you building", DOWN + ENTER),
        ("Project name", ENTER),
        ("Python package name", ENTER),
        ("Start with a small example", "y"),
        ("migration does not suit kind=library", DOWN * 3 + ENTER),
        ("Where do the tests run", ENTER),
    ]

    answers = converse(template, tmp_path / "new", dialogue)

    assert answers == answers | {"style": "capabilities", "services": [], "ports": []}
