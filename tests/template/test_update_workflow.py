"""The scheduled workflow, on act, against local repositories and a stand-in for `gh`."""

import os
import re
import shutil
import zipfile

import pytest

from hooks.standard import SOURCE
from tests.support import actions, offline
from tests.support.git_server import publish, serving
from tests.support.repositories import LIBRARY, PROJECT
from tests.support.shell import append, commit, git, replace, run, write
from tests.support.template import data

pytestmark = pytest.mark.slow
WORKFLOW = ".github/workflows/teststrata-update.yml"
BRANCH = "teststrata/update"
LOCKED = LIBRARY | {
    "pyproject.toml": PROJECT + '[dependency-groups]\ndev = ["pytest"]\n[tool.uv]\n',
    "tests/test_a.py": "def test_a(): assert 'a'.islower()",
}
TOOLS = {
    "git": offline.GIT,
    "uvx": '#!/bin/sh\nwhile [ "$1" != copier ]; do shift; done\nexec "$@"\n',
    "gh": """
        #!/bin/sh
        here=$(dirname "$0")
        if [ "$2" = list ]; then cat "$here/open" 2>/dev/null; exit 0; fi
        echo "$*" >>"$here/calls"
        if [ "$2" = create ]; then echo 12 >"$here/open"; fi
        for word; do if [ -f "$word" ]; then cp "$word" "$here/body"; fi; done
        """,
}


class Hosted:
    def __init__(self, project):
        self.project, folder = project, project.parent
        self.origin = folder / "origin.git"
        git(folder, "clone", "--bare", self.project, self.origin)
        self.tools = write(folder / "tools", TOOLS)
        for name in TOOLS:
            (self.tools / name).chmod(0o755)
        self.settings = shutil.copy(os.environ["GIT_CONFIG_GLOBAL"], folder / "gitconfig")

    def play(self, code=0, servers=(), **secrets):
        write(self.tools, {"calls": ""})
        env = {"PATH": f"{self.tools}:{os.environ['PATH']}", "GIT_CONFIG_GLOBAL": self.settings}
        options = [f"--secret={name}={value}" for name, value in secrets.items()]
        options += ["--github-instance=git.example.invalid"]
        how = {"event": "schedule", "code": code, "STAND_IN_ORIGIN": self.origin.as_uri()}
        return actions.Run(self.project, WORKFLOW, *options, servers=servers, **how, **env)

    def calls(self):
        return [line.split() for line in (self.tools / "calls").read_text().splitlines()]


def test_it_opens_one_pull_request_and_refreshes_it(own_template, tmp_path):
    hosted = Hosted(own_template.project(tmp_path / "shop", example=False, services=[]))
    source = own_template.path / "template/project"
    assert hosted.play().results == {"update": "success"}

    append(source / ".gitignore.jinja", "*.new\n")
    own_template.release("v1.1.0")
    hosted.play()
    [created] = hosted.calls()
    assert created[:6] == ["pr", "create", "--head", BRANCH, "--base", "main"]
    assert "--draft" not in created
    assert "+*.new" in git(hosted.origin, "diff", "main", BRANCH)
    git(tmp_path, "clone", "--branch", BRANCH, hosted.origin, "proposed")
    [wheel] = tmp_path.glob("proposed/.teststrata/*.whl")
    assert "-1.1.0+bundled-" in wheel.name
    assert zipfile.ZipFile(wheel).testzip() is None

    replace(hosted.project / "pyproject.toml", '"0.1.0"', '"7.0.0"')
    git(commit(hosted.project), "push", hosted.origin, "main")
    replace(source / "pyproject.toml.jinja", '"0.1.0"', '"0.2.0"')
    own_template.release("v1.2.0")
    hosted.play()
    assert [call[:3] for call in hosted.calls()] == [["pr", "edit", "12"], ["pr", "ready", "12"]]
    assert hosted.calls()[1][3] == "--undo"
    assert "      CONFLICT pyproject.toml\n" in (hosted.tools / "body").read_text()
    assert git(hosted.origin, "rev-list", "--count", f"main..{BRANCH}") == "1"

    git(hosted.project, "pull", hosted.origin, BRANCH)
    git(commit(hosted.project, "Resolve"), "push", hosted.origin, f"HEAD:{BRANCH}")
    assert "so it was left alone" in hosted.play().out
    assert git(hosted.origin, "log", "-1", "--format=%s", BRANCH) == "Resolve"


@pytest.mark.parametrize("onboarded", [False, True], ids=["generated", "onboarded"])
def test_it_locks_the_new_pin_of_a_private_template(own_template, tmp_path, onboarded):
    project = tmp_path / "shop"
    if onboarded:
        commit(write(project, LOCKED))
    with serving(own_template.path) as server:
        bare = {"kind": "library", "example": False}
        answers = {"weekly_update": True} if onboarded else bare
        run("copier", "copy", "--trust", "--defaults", *data(answers), server.url, project)
        run("uv", "lock", cwd=project)
        hosted = Hosted(commit(project))
        actions.lint(project)
        own_template.release("v1.1.0")
        publish(own_template.path)
        private = [server.twin("s3cret")]

        refused = hosted.play(code=1, servers=private)
        hosted.play(servers=private, TEMPLATE_READ_TOKEN="s3cret")

    assert "A private template needs TEMPLATE_READ_TOKEN" in refused.out
    assert refused.results == {"update": "failure"}
    assert "--draft" not in hosted.calls()[0]
    changed = git(hosted.origin, "diff", "--name-only", "main", BRANCH).split()
    assert {"pyproject.toml", "uv.lock"} <= {*changed}
    assert WORKFLOW not in changed, "the default token could not push that"
    assert "rev=v1.1.0#" in git(hosted.origin, "show", f"{BRANCH}:uv.lock")
    assert "s3cret" not in hosted.settings.read_text()


def test_it_fetches_each_tool_that_the_lock_needs_and_a_failure_makes_a_draft(generated, tmp_path):
    hosted = Hosted(generated(tmp_path, example=False, services=[]))
    steps = "(cd src && poetry lock) && pipenv upgrade --dev x && pip-compile dev.in && pdm lock"
    stand_in = f"""
        #!/bin/sh
        case "$*" in
        *copier*) printf 'What changed:\\nRefresh the lock: {steps}\\n'; touch new;;
        *) echo "uvx $*"; [ "$1" != pdm ];;
        esac
        """
    write(hosted.tools, {"uvx": stand_in})

    hosted.play()

    assert re.findall(r"uvx (.*)", (hosted.tools / "body").read_text()) == [
        "poetry lock",
        "pipenv upgrade --dev x",
        "--from pip-tools pip-compile dev.in",
        "pdm lock",
    ]
    assert "--draft" in hosted.calls()[0]


def test_the_job_that_runs_template_code_holds_no_write_token(generated, tmp_path):
    workflow = actions.load(generated(tmp_path) / WORKFLOW)
    update, propose = workflow["jobs"].values()

    assert update.get("permissions", workflow["permissions"]) == {"contents": "read"}
    assert "UPDATE_TOKEN" not in str(update)
    assert update["steps"][0]["with"] == {"persist-credentials": False}
    assert "copier" not in str(propose)


def test_it_is_short_since_it_counts_towards_an_onboardings_size(generated, tmp_path):
    assert len((generated(tmp_path) / WORKFLOW).read_text().splitlines()) < 120


def test_it_records_what_breaks_a_tighter_standard(own_template, tmp_path, monkeypatch):
    monkeypatch.delenv("UV_PROJECT_ENVIRONMENT")
    test = """
        import decimal, os

        def test_has_no_token():
            assert "TEMPLATE_READ_TOKEN" not in os.environ, decimal
        """
    project = commit(write(tmp_path / "shop", LOCKED | {"tests/unit/test_b.py": test}))
    own_template.copy(project)
    hosted = Hosted(commit(project))
    write(own_template.path, {SOURCE: '[layers.unit]\nforbid_imports = ["decimal"]\n'})
    own_template.release("v1.1.0")

    hosted.play(TEMPLATE_READ_TOKEN="s3cret")

    assert "--draft" not in hosted.calls()[0], (hosted.tools / "body").read_text()
    assert "tests/unit/test_b.py" in git(hosted.origin, "show", f"{BRANCH}:tests/baseline.txt")
    changed = git(hosted.origin, "diff", "--name-only", "main", BRANCH).split()
    assert [path for path in changed if not path.startswith(("tests/", "."))] == ["pyproject.toml"]

    git(commit(write(project, {"tests/test_a.py": "1 / 0"})), "push", hosted.origin, "main")
    hosted.play()

    assert hosted.calls()[1] == ["pr", "ready", "12", "--undo"]
    body = (hosted.tools / "body").read_text()
    assert "      pytest --grow-baseline\n" in body
    assert "The baseline was NOT recorded." in body
