"""The scheduled update, on gitlab-ci-local. A hook of the bare repository sees the push options."""

import os
import shutil

import pytest

from hooks.standard import SOURCE
from tests.support import gitlab, offline
from tests.support.git_server import publish, serving
from tests.support.shell import append, commit, git, replace, run, write
from tests.support.template import data

pytestmark = pytest.mark.slow
BRANCH = "teststrata/update"
UVX = '#!/bin/sh\nwhile [ "$1" != copier ]; do shift; done\nexec "$@"\n'
HOOK = "#!/bin/sh\nenv | sed -n 's/^GIT_PUSH_OPTION_[0-9]*=merge_request.//p' >options\n"
TOKEN = "TEMPLATE_UPDATE_TOKEN: {values: {template-update: s3cret}}\n"  # scoped to that environment


class Hosted:
    def __init__(self, project):
        self.project, folder = project, project.parent
        self.folder, self.origin = folder, folder / "origin.git"
        git(folder, "clone", "--bare", self.project, self.origin)
        git(self.origin, "config", "receive.advertisePushOptions", "true")
        programs = {
            "tools/uvx": UVX,
            "tools/git": offline.GIT,
            "origin.git/hooks/post-receive": HOOK,
        }
        write(folder, {**programs, "variables.yml": TOKEN})
        for name in programs:
            (folder / name).chmod(0o755)
        self.settings = shutil.copy(os.environ["GIT_CONFIG_GLOBAL"], folder / "gitconfig")
        url = gitlab.PROJECT_URL.replace("://", "://teststrata@") + ".git"
        run("git", "config", "--file", self.settings, f"url.{self.origin.as_uri()}.insteadOf", url)

    def play(self, code=0, servers=(), **variables):
        env = {"PATH": f"{self.folder / 'tools'}:{os.environ['PATH']}"}
        env |= {"GIT_CONFIG_GLOBAL": self.settings, "servers": servers}
        option = "--variables-file=../../variables.yml"
        return gitlab.Run(self.project, option, code=code, env=env, **gitlab.UPDATE, **variables)

    def options(self):
        lines = (self.origin / "options").read_text().splitlines()
        return dict(line.partition("=")[::2] for line in lines)


def test_it_opens_one_merge_request_and_refreshes_it(own_template, tmp_path):
    hosted = Hosted(own_template.project(tmp_path / "shop", **gitlab.SMALL))
    source = own_template.path / "template/project"
    append(source / ".gitignore.jinja", "*.new\n")
    own_template.release("v1.1.0")

    assert hosted.play().passed == {"template-update": True, "template-merge-request": True}

    options = hosted.options()
    assert r"\n      changed .gitignore\n" in options.pop("description")
    title = "Update from the template"
    assert options == {"create": "", "remove_source_branch": "", "target": "main", "title": title}
    assert "+*.new" in git(hosted.origin, "diff", "main", BRANCH)
    assert ".template-update" not in git(hosted.origin, "ls-tree", BRANCH)
    assert "-1.1.0+bundled-" in git(hosted.origin, "ls-tree", f"{BRANCH}:.teststrata")

    replace(hosted.project / "pyproject.toml", '"0.1.0"', '"7.0.0"')
    git(commit(hosted.project), "push", hosted.origin, "main")
    replace(source / "pyproject.toml.jinja", '"0.1.0"', '"0.2.0"')
    own_template.release("v1.2.0")
    hosted.play()

    assert hosted.options()["title"] == f"Draft: {title}"
    assert r"CONFLICT pyproject.toml\n" in hosted.options()["description"]
    assert git(hosted.origin, "rev-list", "--count", f"main..{BRANCH}") == "1"

    git(tmp_path, "clone", "--branch", BRANCH, hosted.origin, "theirs")
    git(commit(tmp_path / "theirs", "Resolve"), "push")

    assert "so it was left alone" in hosted.play().logs["template-merge-request"]
    assert git(hosted.origin, "log", "-1", "--format=%s", BRANCH) == "Resolve"

    unscoped = hosted.play(code=1, TEMPLATE_UPDATE_TOKEN="s3cret")

    assert unscoped.passed == {"template-update": False}
    assert "Scope it to the environment" in unscoped.logs["template-update"]


def test_it_locks_the_new_pin_of_a_private_template(own_template, tmp_path):
    project = tmp_path / "shop"
    with serving(own_template.path) as server:
        run("copier", "copy", "--trust", "--defaults", *data(gitlab.SMALL), server.url, project)
        run("uv", "lock", cwd=project)
        hosted = Hosted(commit(project))
        own_template.release("v1.1.0")
        publish(own_template.path)

        hosted.play(servers=[server.twin("s3cret")], TEMPLATE_READ_TOKEN="s3cret")

    assert hosted.options()["title"] == "Update from the template"
    assert "rev=v1.1.0#" in git(hosted.origin, "show", f"{BRANCH}:uv.lock")


def test_it_records_what_breaks_a_tighter_standard(own_template, tmp_path):
    project = own_template.project(tmp_path / "shop", **gitlab.SMALL, kind="library")
    test = "import decimal\n\ndef test_one():\n    assert decimal.Decimal(1) == 1\n"
    hosted = Hosted(commit(write(project, {"tests/unit/test_b.py": test})))
    write(own_template.path, {SOURCE: '[layers.unit]\nforbid_imports = ["decimal"]\n'})
    own_template.release("v1.1.0")

    hosted.play()

    assert hosted.options()["title"] == "Update from the template"
    assert "tests/unit/test_b.py" in git(hosted.origin, "show", f"{BRANCH}:tests/baseline.txt")
    assert "uv.lock" not in git(hosted.origin, "ls-tree", BRANCH)
