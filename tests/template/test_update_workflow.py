"""The scheduled workflow, on act, against local repositories and a stand-in for `gh`."""

import os
import shutil

import pytest

from tests.support import actions
from tests.support.shell import append, commit, git, replace, run, write

pytestmark = pytest.mark.slow
WORKFLOW = ".github/workflows/teststrata-update.yml"
BRANCH = "teststrata/update"
TOOLS = {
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
    def __init__(self, template, folder):
        self.folder, self.origin = folder, folder / "origin.git"
        self.project = template.project(folder / "shop", example=False, services=[])
        git(folder, "clone", "--bare", self.project, self.origin)
        self.tools = write(folder / "tools", TOOLS)
        for name in TOOLS:
            (self.tools / name).chmod(0o755)
        self.settings = shutil.copy(os.environ["GIT_CONFIG_GLOBAL"], folder / "gitconfig")

    def play(self, code=0, **secrets):
        write(self.tools, {"calls": ""})
        env = {"PATH": f"{self.tools}:{os.environ['PATH']}", "GIT_CONFIG_GLOBAL": self.settings}
        options = [f"--secret={name}={value}" for name, value in secrets.items()]
        options += ["--github-instance=git.example.invalid"]
        how = {"event": "schedule", "code": code, "STAND_IN_ORIGIN": self.origin.as_uri()}
        return actions.Run(self.project, WORKFLOW, *options, **how, **env)

    def calls(self):
        return [line.split() for line in (self.tools / "calls").read_text().splitlines()]


def test_it_opens_one_pull_request_and_refreshes_it(own_template, tmp_path):
    hosted = Hosted(own_template, tmp_path)
    source = own_template.path / "template/project"
    assert hosted.play().results == {"update": "success"}

    append(source / ".gitignore.jinja", "*.new\n")
    own_template.release("v1.1.0")
    hosted.play()
    [created] = hosted.calls()
    assert created[:6] == ["pr", "create", "--head", BRANCH, "--base", "main"]
    assert "--draft" not in created
    assert "+*.new" in git(hosted.origin, "diff", "main", BRANCH)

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


def test_git_gets_the_read_token_and_an_unreadable_template_fails_the_job(own_template, tmp_path):
    hosted = Hosted(own_template, tmp_path)
    shutil.rmtree(own_template.path)

    runner = hosted.play(code=1, TEMPLATE_READ_TOKEN="s3cret")

    assert "A private template needs TEMPLATE_READ_TOKEN" in runner.out
    assert runner.results == {"update": "failure"}
    ask = "echo url=https://git.example.invalid/org/template | git credential fill"
    env = {"GIT_CONFIG_GLOBAL": hosted.settings, "READ_TOKEN": "s3cret"}
    assert "password=s3cret" in run("sh", "-c", ask, **env).out
    assert "s3cret" not in hosted.settings.read_text()


def test_the_job_that_runs_template_code_holds_no_write_token(generated, tmp_path):
    workflow = actions.load(generated(tmp_path) / WORKFLOW)
    update, propose = workflow["jobs"].values()

    assert update.get("permissions", workflow["permissions"]) == {"contents": "read"}
    assert "UPDATE_TOKEN" not in str(update)
    assert update["steps"][0]["with"] == {"persist-credentials": False}
    assert "copier" not in str(propose)
