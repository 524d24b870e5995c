"""Checks GitHub workflows, and runs them on `act`, with this machine as the runner.

The actions that they use would have to be downloaded, so those of stand_ins/ take their place.
"""

import json
import re
import tempfile
from collections import defaultdict
from pathlib import Path

import yaml

from . import offline
from .shell import run

CI = ".github/workflows/ci.yml"
PORTABILITY = ("platforms", "lowest", "wheel")  # a library's further jobs
STAND_INS = Path(__file__).with_name("stand_ins")
OFFLINE = [
    *(f"--platform={system}-latest=-self-hosted" for system in ("ubuntu", "macos", "windows")),
    "--container-daemon-socket=-",
    *("--no-cache-server", "--cache-server-addr=127.0.0.1", "--artifact-server-addr=127.0.0.1"),
    *("--action-offline-mode", "--no-skip-checkout"),
]


def load(path):
    return yaml.safe_load(path.read_bytes())


def lint(project):
    workflows = sorted(project.glob(".github/workflows/*.yml"))
    assert workflows
    run("actionlint", *workflows, cwd=project)
    run("zizmor", "--offline", "--quiet", "--persona", "pedantic", *workflows)
    run("check-jsonschema", "--builtin-schema", "vendor.github-workflows", *workflows)


class Run:
    """One run of a committed workflow. Of a Python matrix it takes only the oldest version.

    `results` and `logs` go by the names that GitHub would show. A skipped job is in neither.
    """

    def __init__(self, repository, path=CI, *options, event="push", code=0, edit=None, **env):
        """`edit` may change the parsed workflow. `options` are act's; `env` may have `servers`."""
        offline.fetch_for(repository)
        self.folder = Path(tempfile.mkdtemp(prefix="act-", dir=repository.parent))
        self.artifacts, self.clone = self.folder / "artifacts", self.folder / repository.name
        self.artifacts.mkdir()
        workflow = one_at_a_time(load(repository / path))
        if edit:
            edit(workflow)
        (copy := self.folder / "workflow.yml").write_text(yaml.safe_dump(workflow, sort_keys=False))
        for action in set(re.findall(r"uses: ([\w-]+/([\w-]+)@\w+)", copy.read_text())):
            options += (f"--local-repository={action[0]}={STAND_INS / action[1]}",)
        options += (f"--workflows={copy}", f"--action-cache-path={self.folder / 'jobs'}")
        env = {"STAND_IN_ORIGIN": repository.as_uri(), "STAND_IN_CLONE": self.clone} | env
        env |= {"NO_COLOR": 1}  # it runs each step in a terminal
        env |= {"STAND_IN_ARTIFACTS": self.artifacts, "ACT_DISABLE_VERSION_CHECK": 1}
        options += ("--secret=GITHUB_TOKEN=none",)  # else it asks `gh` for the user's
        words = ["act", event, "--json", "--concurrent-jobs=1", *OFFLINE, *options]
        done = offline.run(*words, cwd=repository, code=None, **env)
        self.results, self.logs, self.out = {}, defaultdict(str), ""
        for line in done.out.splitlines():
            self._take(json.loads(line) if line.startswith("{") else {"msg": line})
        assert done.code == code, self.out

    def _take(self, entry):
        name = re.sub(r"^[^/]*/|(-\d+)?\s*$", "", entry.get("job", ""))
        self.out += f"[{name}] {entry['msg'].rstrip()}\n"
        if entry.get("raw_output"):
            self.logs[name] += entry["msg"].replace("\r\n", "\n")
        if entry.get("jobResult") in ("success", "failure"):
            self.results[name] = entry["jobResult"]


def one_at_a_time(workflow):
    """The jobs share one environment, and act would run four of a matrix at once."""
    workflow["on"] = workflow.pop(True)  # as YAML 1.1 reads that word
    for job in workflow["jobs"].values():
        if strategy := job.get("strategy"):
            strategy["max-parallel"] = 1
            del strategy["matrix"].get("python", [])[1:]
    return workflow


def without(*names):
    """An `edit` that leaves out these jobs and suites."""

    def edit(workflow):
        jobs = workflow["jobs"]
        for name, job in list(jobs.items()):
            suites = job.get("strategy", {}).get("matrix", {}).get("suite", [name])
            suites[:] = [suite for suite in suites if suite not in names]
            if name in names or not suites:
                del jobs[name]
                jobs["gate"]["needs"].remove(name)

    return edit
