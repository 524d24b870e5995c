"""The template as a git repository of the tests' own, with real versions."""

import json
import os
import shutil

import yaml

from .shell import ROOT, commit, git, run

STYLES = ["layered", "hexagonal", "pyramid", "migration", "capabilities", "contexts"]
PORTS = ["cache", "vector", "lexical", "graph", "git", "llm"]
HARNESS = "harness/src/pytest_teststrata"
PARTS = ("copier.yml", "harness", "hooks", "template")


class Repository:
    """A template that is there already."""

    def __init__(self, path):
        self.path = path

    def as_gh_org_template(self, folder):
        """The environment in which git takes this repository for `gh:org/template`."""
        settings = shutil.copy(os.environ["GIT_CONFIG_GLOBAL"], folder / "gitconfig")
        redirect = [f"url.{self.path.as_uri()}.insteadOf", "https://github.com/org/template.git"]
        run("git", "config", "--file", settings, *redirect)
        return {"GIT_CONFIG_GLOBAL": settings}

    def release(self, tag):
        commit(self.path, f"Release {tag}")
        if tag:
            git(self.path, "tag", tag)

    def copy(self, target, *options, code=0, **answers):
        words = ["copier", "copy", "--trust", "--defaults", "--quiet", *options, *data(answers)]
        return run(*words, self.path, target, code=code)

    def project(self, target, *options, **answers):
        """A generated project, committed."""
        self.copy(target, *options, **answers)
        return commit(target, "Generate")


class Template(Repository):
    def __init__(self, path, tag="v1.0.0", parts=PARTS):
        """A snapshot of this checkout, with whatever is not committed yet."""
        super().__init__(path)
        path.mkdir(parents=True, exist_ok=True)
        junk = shutil.ignore_patterns("__pycache__", ".*_cache")
        for name in parts:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, path / name, ignore=junk)
            else:
                shutil.copy(ROOT / name, path / name)
        self.release(tag)
        git(path, "repack", "-ad", "--quiet", "--window=0")  # Copier clones it many times


def data(answers):
    for name, value in answers.items():
        yield f"--data={name}={value if isinstance(value, str) else json.dumps(value)}"


def update(project, *options, code=0, **answers):
    words = ["copier", "update", "--trust", "--defaults", "--quiet", *options, *data(answers)]
    return run(*words, cwd=project, code=code)


def undo(out, folder):
    """Runs the command that the update has printed."""
    run("sh", "-c", out.partition("To undo the whole update: ")[2].splitlines()[0], cwd=folder)


def answers_of(project):
    return yaml.safe_load((project / ".copier-answers.yml").read_bytes())
