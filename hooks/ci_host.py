"""Tells from git's remotes whether the repository is on GitHub or GitLab, after a first copy.

The question's default comes from partials/found.jinja, which sees the files but not the remotes.
"""

import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from pytest_teststrata.policy import git

from . import template
from .answers import Answers
from .project import tree
from .workflow_files import is_ours

if TYPE_CHECKING:
    from pytest_teststrata.ci import Pipeline

GITHUB = r"github|\bghe\b"
NOT_GITHUB = r"gitlab|bitbucket|codeberg|gitea|forgejo|azure|visualstudio|sr\.ht|amazonaws"


def detect(pipeline: "Pipeline") -> tuple[str, str]:
    """An existing repository's `ci_host`, and the sign that it is not GitHub, if there is one."""
    remotes = _remote_machines()
    if any(re.search(GITHUB, name) for name in remotes):
        return "github", ""
    # A company's own GitHub or GitLab can have any name, but the repository has its files.
    in_github = (path for path in pipeline.root.glob(".github/**/*") if path.is_file())
    for_github = not all(is_ours(path.name) for path in in_github)
    for_gitlab = (pipeline.root / ".gitlab-ci.yml").exists() or Path(".gitlab-ci.yml").exists()
    ci_files = [*pipeline.files, *sorted([*pipeline.foreign, *pipeline.chores])]
    other_ci = [path for path in ci_files if ".github/" not in path]
    remote = next(iter(remotes), "")
    if remote and (re.search(NOT_GITHUB, remote) or not for_github):
        sign = f"its remote is on {remote}"
    elif other_ci and not for_github:
        sign = f"its CI is in {other_ci[0]}"
    else:
        return "github", ""
    on_gitlab = "gitlab" in remote or (for_gitlab and not re.search(NOT_GITHUB, remote))
    return "gitlab" if on_gitlab else "none", sign


def correct_default(answers: Answers, chosen: bool, users_files: Collection[str]) -> list[str]:
    """Gives a new project the CI files of its remote's host. Returns what the user should know.

    With `chosen`, the user saw the question or had CI files already, and so is only told.
    `users_files` are the names that the folder held before the copy.
    """
    remote = next(iter(_remote_machines()), "")
    found = "gitlab" if "gitlab" in remote else "github" if re.search(GITHUB, remote) else ""
    if found in ("", answers.ci_host):
        return []
    if chosen:
        how = f"To change it: copier update --trust -d ci_host={found}"
        return [f"ci_host is {answers.ci_host}, though the remote is on {remote}. {how}"]
    import tempfile  # only here, since most copies do without it

    answers.store("ci_host", found)
    # The folder had none of these before.
    for pattern in ("[!.]*.md", "dependabot.yml", "workflows/[!.]*.yml"):
        for file in list(Path(".github").glob(pattern)):
            tree.remove(file)
    with tempfile.TemporaryDirectory() as scratch:
        again = template.render_project(template.ROOT, Path(scratch), answers.values, answers.path)
        for name in set(tree.files_in(again)) - {answers.path.as_posix(), *users_files}:
            if name.startswith(".gitlab") or Path(name).exists():
                tree.copy(again / name, Path(name))
    return [f"The remote is on {remote}, so ci_host is {found}."]


def _remote_machines() -> list[str]:
    """The host name in each remote's URL; only origin's, if there is an origin."""
    lines = git.ask("config", "--get-regexp", r"^remote\..*\.url$").split("\n")
    urls = [line for line in lines if line.startswith("remote.origin.")] or lines
    form = r"\S+ (?:[\w+]+://)?(?:[^/]*@)?(\w[\w-]*\.[\w.-]+)(?::|(?<=\w)/)"
    return [m[1].lower() for line in urls if ":" in line and (m := re.match(form, line))]
