"""The settings for pre-commit, Dependabot, editors and agents work, and never replace a team's."""

import json
import os
import re
import shlex
import textwrap
from pathlib import Path

import pytest
import yaml

from hooks import habits
from hooks.answers import Answers
from hooks.onboarding import habit_lines, planned_runs
from hooks.onboarding.runner_detection import detect
from hooks.onboarding.survey import Survey
from tests.support.repositories import PROJECT
from tests.support.shell import append, commit, git, replace, run, write
from tests.support.template import Repository, Template, answers_of, update

PRE_COMMIT, DEPENDABOT, EDITOR, AGENTS = habits.ALL
SMALL = {"kind": "library", "example": False}
COMMENTED = '{\n  // Mine.\n  "editor.rulers": [100],\n}\n'
CI = ".github/workflows/ci.yml"


@pytest.fixture(scope="module")
def versions(made_once):
    """v0.9.0 has no habits, and v1.1.0 changes each of them, and the pin of an action."""

    def make(folder):
        template = Template(folder, tag="")
        questions = folder / "template/questions.yml"
        whole = questions.read_text()
        never_stored = "habits: {secret: true, ask: false, type: yaml, default: '[]'}\n"
        questions.write_text(re.sub(r"(?m)^habits:\n(  .*\n)+", never_stored, whole))
        template.release("v0.9.0")
        questions.write_text(whole)
        template.release("v1.0.0")
        for path in habits.ALL:
            append(folder / f"template/habits/{Path(path).name}.jinja", "\n")
        ci = folder / "template/partials/ci.jinja"
        ci.write_text(with_checkout(ci.read_text(), 2))
        template.release("v1.1.0")

    return Repository(made_once("habits", make))


def with_checkout(text, version):
    return re.sub(r"checkout@\w+ # [\w.]+", f"checkout@{str(version) * 40} # v{version}", text)


def test_the_hooks_guard_commits_and_pushes_of_a_project_in_a_subfolder(template, tmp_path):
    root = commit(write(tmp_path / "root", {"other.py": "import  os\n"}))
    project = root / "our apps/shop"
    out = template.copy(project, **SMALL, style="contexts").out
    assert "names our apps/shop/" in out
    assert "git init" not in out
    run("pre-commit", "install", cwd=project)
    append(root / "other.py", "import  sys\n")

    commit(root)

    git(root, "init", "--bare", tmp_path / "remote")
    assert re.search(r"tests\.+Passed", git(root, "push", tmp_path / "remote", "main"))
    git(project, "rm", "-r", "--quiet", ".github/workflows", "tests/policy.toml")
    refused = run("git", "commit", "--message", "Only deletes", cwd=root, code=1).out
    assert re.search(r"test policy\.+Failed", refused)


def test_dependabot_is_valid_and_the_agents_page_fits_a_screen(generated, tmp_path):
    project = generated(tmp_path, style="layered")

    run("check-jsonschema", "--builtin-schema", "vendor.dependabot", project / DEPENDABOT)
    run("zizmor", "--offline", "--quiet", "--persona", "pedantic", project / DEPENDABOT)
    assert json.loads((project / EDITOR).read_text())["python.testing.pytestEnabled"]
    page = (project / AGENTS).read_text()
    assert len(page.splitlines()) <= 30
    assert "| a port, a fake or an adapter | `contract` |" in page
    assert "`tests/unit`" in page


def test_a_first_copy_keeps_what_the_folder_has(template, tmp_path):
    own = {PRE_COMMIT: "exclude: '{{name}}'\nrepos: []\n", ".github/dependabot.yaml": "version: 2"}
    project = write(tmp_path / "shop", own)
    (project / ".vscode").symlink_to(write(tmp_path / "shared", {"launch.json": "{}"}))
    (project / AGENTS).symlink_to("CLAUDE.md")

    out = template.copy(project, **SMALL).out

    assert f"Your {PRE_COMMIT} was kept." in out
    assert answers_of(project)["habits"] == []
    assert {path: (project / path).read_text() for path in own} == own
    assert not any((project / path).exists() for path in (DEPENDABOT, EDITOR, AGENTS))


def test_the_update_that_brings_them_leaves_the_teams_alone(versions, tmp_path):
    project = versions.project(tmp_path / "shop", "--vcs-ref=v0.9.0", **SMALL, ci_host="gitlab")
    own = {PRE_COMMIT: "repos: []\n", EDITOR: COMMENTED, "CLAUDE.md": "Mine.\n"}
    (project / AGENTS).symlink_to("CLAUDE.md")
    commit(write(project, own))

    out = update(project, ci_host="github").out

    assert f"Your {AGENTS} was kept." in out
    assert "The project is valid." in out
    assert {path: (project / path).read_text() for path in own} == own
    assert os.readlink(project / AGENTS) == "CLAUDE.md"
    assert (project / DEPENDABOT).exists()


def test_a_later_update_respects_what_the_team_and_dependabot_did(versions, tmp_path):
    project = tmp_path / "shop"
    versions.copy(project, "--vcs-ref=v1.0.0", **SMALL)
    append(project / ".gitignore", ".vscode/\n")
    write(project, {EDITOR: COMMENTED, PRE_COMMIT: None, AGENTS: None, "CLAUDE.md": "Mine.\n"})
    (project / AGENTS).symlink_to("CLAUDE.md")
    replace(project / DEPENDABOT, "monthly", "weekly")
    (project / CI).write_text(moved := with_checkout((project / CI).read_text(), 3))

    out = update(commit(project)).out

    assert (project / EDITOR).read_text() == COMMENTED
    assert EDITOR not in out
    assert not (project / PRE_COMMIT).exists()
    assert os.readlink(project / AGENTS) == "CLAUDE.md"
    assert (project / "CLAUDE.md").read_text() == "Mine.\n"
    assert re.search(r"(?s)weekly.*\n\n\Z", (project / DEPENDABOT).read_text())
    assert (project / CI).read_text() == moved


def test_none_arrives_where_git_ignores_it_or_beside_its_other_spelling(versions, tmp_path):
    project = versions.project(tmp_path / "shop", "--vcs-ref=v0.9.0", **SMALL, ci_host="none")
    append(project / ".gitignore", ".vscode/\n")
    update(commit(project))
    assert (project / AGENTS).exists()
    commit(write(project, {".github/dependabot.yaml": "version: 2\n"}))

    update(project, ci_host="github")

    assert not any((project / path).exists() for path in (DEPENDABOT, EDITOR))


@pytest.fixture
def offered(tmp_path, monkeypatch):
    """The lines that onboarding prints, under their headings."""

    def offered(files, folder=".", host="github"):
        values = {"existing_project": True, "tests_dir": "tests", "ci_host": host}
        git(write(tmp_path, files), "init", "--quiet")
        project = {"answers.yml": yaml.dump(values), "tests/test_a.py": "def test_a(): ..."}
        monkeypatch.chdir(write(tmp_path / folder, project))
        runs = planned_runs.find(survey := Survey("tests"), detect(survey))
        text = habit_lines.offer(Answers(Path("answers.yml")), survey, runs)
        sections = re.findall(r"(?m)^  (\S.*):\n((?:    .*\n)+)", text)
        return {heading: textwrap.dedent(lines) for heading, lines in sections}

    return offered


def test_onboarding_offers_whole_files_and_then_nothing(offered):
    lines = offered({"pyproject.toml": PROJECT + "[tool.ruff]\n", "poetry.lock": ""})

    assert tuple(lines) == habits.ALL
    hooks = yaml.safe_load(lines[PRE_COMMIT])["repos"][0]["hooks"]
    assert [hook["entry"].split()[:3] for hook in hooks] == [
        ["poetry", "run", tool] for tool in ("ruff", "ruff", "pytest")
    ]
    assert "package-ecosystem: pip" in lines[DEPENDABOT]
    assert json.loads(lines[EDITOR])["python.testing.pytestEnabled"]
    assert offered(lines) == {}
    run("pre-commit", "validate-config", PRE_COMMIT)
    run("check-jsonschema", "--builtin-schema", "vendor.dependabot", DEPENDABOT)


@pytest.mark.parametrize(("group", "option"), [("dev", ""), ("test", " --group test")])
def test_onboardings_hooks_suit_the_repositorys_own_tools(offered, group, option):
    groups = f'[dependency-groups]\n{group} = ["pytest", "pytest-teststrata"]\n[tool.ruff]\n'

    lines = offered({"pyproject.toml": PROJECT + groups, "uv.lock": ""})

    *_, policy = yaml.safe_load(lines[PRE_COMMIT])["repos"][0]["hooks"]
    assert policy["entry"] == f"uv run{option} pytest --check-policy"
    assert "markdown" not in lines[PRE_COMMIT], "an older ruff takes it for Python"


def test_onboarding_offers_only_the_lines_that_a_file_lacks(offered):
    theirs = "updates: [{package-ecosystem: 'uv'}, {package-ecosystem: github-actions}]"
    files = {PRE_COMMIT: "repos:\n", ".github/dependabot.yaml": theirs, "api/uv.lock": ""}

    lines = offered(files | {"api/pyproject.toml": PROJECT}, folder="api")

    (hook,) = yaml.safe_load(lines[f"../{PRE_COMMIT}, under repos"])[0]["hooks"]
    assert shlex.split(hook["entry"]) == ["sh", "-c", "(cd api && uv run pytest --check-policy)"]
    (ignore,) = (text for heading, text in lines.items() if "dependabot.yaml" in heading)
    assert yaml.safe_load(ignore) == [{"dependency-name": "pytest-teststrata"}]


@pytest.mark.parametrize(("files", "host"), [({}, "gitlab"), ({"renovate.json": "{}"}, "github")])
def test_onboarding_offers_no_dependabot_where_it_is_of_no_use(offered, files, host):
    assert list(offered(files, host=host)) == [PRE_COMMIT, EDITOR, AGENTS]
