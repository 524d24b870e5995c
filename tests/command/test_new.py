"""`teststrata new`, trust, and an organisation's defaults."""

import os
import shutil

import pytest

from tests.support.shell import append, commit, git, run, write
from tests.support.template import HARNESS, PARTS, Template, answers_of

SMALL = ["--defaults", "-d", "example=no", "-d", "services="]
PACKAGE = (*PARTS, "src", "tools", "pyproject.toml", "README.md")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--defaults", "-d", "package_name=json"], "would shadow a module"),
        (["--defaults", "--data-file", "absent.yml"], "absent.yml:1: can't be read"),
        (["--defaults", "--template", "absent"], "absent"),
        ([], "there is no terminal to ask on; add --defaults"),
    ],
    ids=["answer", "file", "template", "terminal"],
)
def test_a_mistake_gets_one_line_and_writes_nothing(tmp_path, words, cause):
    out = run("teststrata", "new", "shop", *words, cwd=tmp_path, code=2).out

    assert cause in out
    assert len(out.splitlines()) == 1, out
    assert list(tmp_path.iterdir()) == []


def test_a_generated_project_is_not_overwritten(released, tmp_path):
    project = shutil.copytree(released / "new", tmp_path / "new")
    before = (project / "tests/policy.toml").read_text()

    out = run("teststrata", "new", project, *SMALL, "-d", "style=contexts", code=2).out

    assert "run `copier update` in it" in out
    assert (project / "tests/policy.toml").read_text() == before


def test_another_template_needs_trust(template, tmp_path):
    words = ["teststrata", "new", *SMALL, "--template", template.path]

    assert "if you trust it, add --trust" in run(*words, tmp_path / "a", code=2).out
    assert not (tmp_path / "a").exists()
    assert "The project is valid." in run(*words, tmp_path / "a", "--trust").out
    write(tmp_path, {"settings.yml": f"trust: ['{template.path}']"})
    run(*words, tmp_path / "b", COPIER_SETTINGS_PATH=tmp_path / "settings.yml")


def test_an_organisation_sets_trust_and_defaults_once(template, tmp_path):
    settings = "trust: ['gh:org/']\ndefaults: {style: hexagonal, python_min: '3.12'}"
    env = {"COPIER_SETTINGS_PATH": write(tmp_path, {"settings.yml": settings}) / "settings.yml"}
    env |= template.as_gh_org_template(tmp_path)

    out = run("copier", "copy", "--defaults", "gh:org/template", "newproj", cwd=tmp_path, **env).out

    assert "The project is valid." in out
    answers = answers_of(tmp_path / "newproj")
    assert (answers["_src_path"], answers["_commit"]) == ("gh:org/template", "v1.0.0")
    assert (answers["style"], answers["python_min"]) == ("hexagonal", "3.12")


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "server"])
def test_installed_elsewhere_it_makes_a_green_project_that_can_be_updated(
    tmp_path, monkeypatch, origin
):
    source = Template(tmp_path / "source", parts=PACKAGE)
    # Git finds it in the folder. uv keeps the tags of a URL, so each snapshot has its own.
    server = f"https://git.example.invalid/{git(source.path, 'rev-parse', 'HEAD')}/template.git"
    settings = shutil.copy(os.environ["GIT_CONFIG_GLOBAL"], tmp_path / "gitconfig")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(settings))
    git(tmp_path, "config", "--global", f"url.{source.path.as_uri()}.insteadOf", server)
    package, pin = f"git+{server}", f"pytest-teststrata @ git+{server}@v{{}}#subdirectory=harness"
    if origin == "wheel":
        run("uv", "build", "--out-dir", tmp_path / "dist", source.path)
        package = tmp_path / "dist/teststrata-1.0.0-py3-none-any.whl"
        pin = "pytest-teststrata=={}+bundled"
    run("uv", "venv", tmp_path / "tool")
    run("uv", "pip", "install", "--python", tmp_path / "tool", package)
    command, project = tmp_path / "tool/bin/teststrata", tmp_path / "shop"

    out = run(command, "new", "shop", *SMALL, "--lock", cwd=tmp_path).out

    assert "The project is valid." in out
    assert run(command, "--version").out == "teststrata v1.0.0\n"
    assert ("fleet update . --template URL" in out) == (origin == "wheel")
    stored = answers_of(project)
    assert (stored["_commit"], stored["harness_pin"]) == ("v1.0.0", pin.format("1.0.0"))
    run("uv", "run", "--locked", "pytest", cwd=project)
    run("uv", "run", "--locked", "pytest", "--check-policy", cwd=project)

    append(source.path / HARNESS / "run/timing.py", "# Improved.\n")
    source.release("v1.1.0")
    mend = ["--template", server, "--trust"] * (origin == "wheel")
    run(command, "fleet", "update", ".", *mend, "--write", "--lock", cwd=commit(project))

    git(project, "merge", "teststrata/update-v1.1.0")
    assert answers_of(project)["harness_pin"] == pin.format("1.1.0")
    assert [path.name for path in project.glob(".teststrata/*.whl")] == [
        "pytest_teststrata-1.1.0+bundled-py3-none-any.whl"
    ] * (origin == "wheel")
    run("uv", "run", "--locked", "pytest", "--check-policy", cwd=project)
