"""Checks GitLab pipelines, and runs them on gitlab-ci-local, with this machine as the runner.

It needs Node 22 or newer, which Playwright's wheel holds. Jobs run in a shell, so `image` has no
effect. `services` are taken out, since it would ask Docker for those all the same.
"""

import json
import re
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import playwright

from . import offline
from .shell import git, run

CI = ".gitlab-ci.yml"
NODE = Path(playwright.__file__).parent / "driver/node"
ENGINE = Path(sys.prefix, "node/node_modules/gitlab-ci-local/dist/index.js")
SMALL = {"ci_host": "gitlab", "example": False, "services": [], "http_api": False}
PROJECT_URL = "https://git.example.invalid/org/shop"
PUSH = {"CI_PIPELINE_SOURCE": "push", "CI_COMMIT_BRANCH": "main", "CI_DEFAULT_BRANCH": "main"}
REQUEST = {"CI_PIPELINE_SOURCE": "merge_request_event", "CI_COMMIT_BRANCH": ""}
UPDATE = {"CI_PIPELINE_SOURCE": "schedule", "CI_PIPELINE_SCHEDULE_DESCRIPTION": "Template update"}


def lint(*projects):
    files = [
        file for p in projects for pattern in (CI, ".gitlab/*.yml") for file in p.glob(pattern)
    ]
    assert files
    run("check-jsonschema", "--builtin-schema", "vendor.gitlab-ci", *files)


def listed(repository, **variables):
    """The jobs that a pipeline would have, each with its `when`."""
    out = _start(_clone(repository), ["--list-json"], variables, code=0).out
    jobs = json.loads(out[out.index("[\n") :])
    return {job["name"]: job["when"] for job in jobs if job["when"] != "never"}


class Run:
    """One pipeline for the last commit. A job that did not start is not in `passed`."""

    def __init__(self, repository, *options, code=0, env=(), **variables):
        offline.fetch_for(repository)
        self.clone = _clone(repository)
        file = self.clone / CI
        text, had_services = re.subn(r"(?m)^  services:\n(    .*\n)+", "", file.read_text())
        if had_services:
            file.write_text(text)
            git(self.clone, "commit", "--all", "--message=Without services")
        self.builds = self.clone / ".gitlab-ci-local/builds"
        self._settings = variables, dict(env)
        self.play(*options, code=code)

    def play(self, *options, code=0):
        """With a job's name, only that one. It gets the artifacts that are there."""
        variables, env = self._settings
        done = _start(self.clone, options, variables, None, **env)
        self.out, self.logs = done.out, defaultdict(str)
        ends = re.findall(r"(?m)^ (PASS|FAIL|WARN)  (.*?)\s*(?:[\d.]+% coverage)?$", done.out)
        self.passed = {name: end == "PASS" for end, name in ends}
        for name, line in re.findall(r"(?m)^(\S.*?) +> (.*\n)", done.out):
            self.logs[name] += line
        assert done.code == code, done.out


def _clone(repository):
    clone = Path(tempfile.mkdtemp(prefix="gitlab-", dir=repository.parent), "shop")
    git(repository, "clone", "--quiet", ".", clone)
    git(clone, "remote", "set-url", "origin", f"{PROJECT_URL}.git")
    return clone


def _start(clone, options, variables, code, **env):
    assert shutil.which("rsync"), "Install the system package rsync, which gitlab-ci-local needs."
    assert ENGINE.exists() or shutil.which("npm"), "Install the system package npm."
    assert ENGINE.exists(), "gitlab-ci-local is not installed. `python dev.py test` installs it."
    words = ["--force-shell-executor", "--shell-isolation", "--no-color", f"--home={clone.parent}"]
    words += ["--concurrency=1", "--no-artifacts-to-source"]  # the jobs share one environment
    words += [f"--variable={name}={value}" for name, value in (PUSH | variables).items()]
    words += [f"--ignore-predefined-vars={','.join(PUSH | variables)}"]
    return offline.run(NODE, ENGINE, *options, *words, cwd=clone, code=code, **env)
