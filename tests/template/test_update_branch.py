"""Neither host's weekly job replaces anything on its branch but its own commit.

The job's last script runs here in bash, in a clone like the one that its host makes.
"""

import os

import pytest
import yaml

from hooks import template
from tests.support.shell import commit, git, run, write

BRANCH = "teststrata/update"
FILE = "template/project/{}/{{% if weekly_update %}}teststrata-update.yml{{% endif %}}.jinja"
PATCH = "diff --git a/{0} b/{0}\nnew file mode 100644\n"
GH = '#!/bin/sh\ncase "$*" in *"--state merged"*) echo "$MERGED";; esac\n'
# Lets a colleague push between the job's look at the branch and its own push.
GIT = """
    #!/bin/sh
    PATH=${PATH#*:}
    case " $* " in *" push "*) [ -z "$RACER" ] || git -C "$RACER" push --quiet;; esac
    exec git "$@"
    """


class Weekly:
    def __init__(self, host, folder):
        self.host, self.folder, self.origin = host, folder, folder / "origin.git"
        self.bot = "github-actions[bot]" if host == "github" else "Template update"
        home = ".github/workflows" if host == "github" else ".gitlab"
        values = {"existing_project": True, "harness_wheel": ""}
        values["_copier_answers"] = {"_src_path": "gh:org/template"}
        jobs = yaml.safe_load(template.render(FILE.format(home), values, answers_file=folder))
        if host == "github":
            self.script = jobs["jobs"]["propose"]["steps"][-1]["run"]
        else:
            [self.script] = jobs["template-merge-request"]["script"]
        self.theirs = commit(write(folder / "theirs", {"a": ""}))
        git(folder, "clone", "--bare", self.theirs, self.origin)
        git(self.origin, "config", "receive.advertisePushOptions", "true")
        git(self.theirs, "remote", "add", "origin", self.origin)
        for tool in write(folder / "tools", {"gh": GH, "git": GIT}).iterdir():
            tool.chmod(0o755)
        self.play("first")
        git(self.theirs, "fetch")
        git(self.theirs, "switch", BRANCH)

    def play(self, name, code=0, **env):
        """Proposes an update that adds a file of that name."""
        clone, shallow = self.folder / name, ["--depth=1"] * (self.host == "github")
        git(self.folder, "clone", *shallow, self.origin.as_uri(), clone)
        git(clone, "config", f"url.{self.origin}.insteadOf", "file://teststrata@/project.git")
        for out in ("update", ".template-update"):
            write(clone / out, {"patch": PATCH.format(name), "status": "0", "report": ""})
        env |= {"BRANCH": BRANCH, "PATH": f"{self.folder / 'tools'}:{os.environ['PATH']}"}
        env |= {"RUNNER_TEMP": clone, "GITHUB_REF_NAME": "main", "CI_COMMIT_BRANCH": "main"}
        env |= {"CI_PROJECT_URL": "file:///project", "TEMPLATE_UPDATE_TOKEN": "1"}
        return run("bash", "-ec", self.script, cwd=clone, code=code, **env).out

    def files(self):
        return git(self.origin, "ls-tree", "--name-only", BRANCH).split()

    def advance_main(self):
        git(self.theirs, "switch", "main")
        git(commit(self.theirs), "push", "origin", "main")
        git(self.theirs, "switch", BRANCH)


@pytest.fixture(params=["github", "gitlab"])
def weekly(request, tmp_path):
    return Weekly(request.param, tmp_path)


def test_its_own_commit_is_replaced(weekly):
    weekly.advance_main()

    weekly.play("second")

    assert weekly.files() == ["a", "second"]


@pytest.mark.parametrize("how", ["added", "amended", "rebased", "under a bot's"])
def test_a_colleagues_work_stays_though_no_request_is_open(weekly, how):
    weekly.advance_main()
    theirs = write(weekly.theirs, {"theirs": ""})
    git(theirs, "add", "--all")
    git(theirs, "commit", *(["--amend", "--no-edit"] if how == "amended" else ["--message=Mend"]))
    as_bot = ["-c", f"user.name={weekly.bot}"]
    if how == "rebased":
        git(theirs, *as_bot, "rebase", "main")
    if how == "under a bot's":
        git(theirs, *as_bot, "commit", "--allow-empty", "--message=Update from the template")
    git(theirs, "push", "--force")

    assert "left alone" in weekly.play("second")
    assert weekly.files() == ["a", "first", "theirs"]


def test_work_that_arrives_meanwhile_stays(weekly):
    commit(write(weekly.theirs, {"theirs": ""}))

    assert "stale info" in weekly.play("second", code=1, RACER=weekly.theirs)
    assert weekly.files() == ["a", "first", "theirs"]


def test_a_merged_branch_does_not_hold_up_the_next_update(weekly):
    git(commit(write(weekly.theirs, {"theirs": ""})), "push", "origin", "HEAD", "HEAD:main")
    git(commit(weekly.theirs), "push", "origin", "HEAD:main")

    weekly.play("second")

    assert weekly.files() == ["a", "first", "second", "theirs"]


def test_nor_does_one_that_github_has_squashed(tmp_path):
    weekly = Weekly("github", tmp_path)
    git(commit(weekly.theirs), "push")

    weekly.play("second", MERGED=git(weekly.theirs, "rev-parse", "HEAD"))

    assert "second" in weekly.files()
