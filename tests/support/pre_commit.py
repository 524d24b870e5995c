"""Runs a generated project's pre-commit hooks. They are all local, so nothing is fetched."""

from .shell import git, run


def run_on_all_files(project):
    """Stages the files of a project in a git repository. Every hook must pass, and change none."""
    git(project, "add", "--all")
    return run("pre-commit", "run", "--all-files", "--verbose", cwd=project).out
