"""Where the repository is hosted. partials/found.jinja sees its files, but not its remotes."""

import re
from collections.abc import Collection
from pathlib import Path

from pytest_teststrata.policy import git

from . import template
from .answers import Answers

FOLDERS = {"github": ".github/workflows", "gitlab": ".gitlab"}  # where our CI files go
ON_GITHUB = r"github|\bghe\b"


def remotes() -> list[str]:
    """The names of their machines; only origin's, if there is one."""
    lines = git.ask("config", "--get-regexp", r"^remote\..*\.url$").split("\n")
    urls = [line for line in lines if line.startswith("remote.origin.")] or lines
    form = r"\S+ (?:[\w+]+://)?(?:[^/]*@)?(\w[\w-]*\.[\w.-]+)(?::|(?<=\w)/)"
    return [m[1].lower() for line in urls if ":" in line and (m := re.match(form, line))]


def of(answers: Answers) -> str:
    return str(answers.values.get("ci_host", "github"))


def path(host: str, name: str) -> Path:
    return Path(FOLDERS[host], name)


def settle(answers: Answers, asked: bool, theirs: Collection[str], had_files: bool) -> list[str]:
    """Correct a new project's default that nobody saw. Returns what the user should know.

    `theirs` is what the folder held beforehand; `had_files`, whether that was of either host.
    """
    first = next(iter(remotes()), "")
    found = "gitlab" if "gitlab" in first else "github" if re.search(ON_GITHUB, first) else ""
    if found in ("", of(answers)):
        return []
    if asked or had_files:
        how = f"To change it: copier update --trust -d ci_host={found}"
        return [f"ci_host is {of(answers)}, though the remote is on {first}. {how}"]
    import tempfile  # only here, since most copies need none of these

    from .project import tree
    from .update import rendered_versions

    answers.store("ci_host", found)
    for pattern in ("[!.]*.md", "workflows/[!.]*.yml"):  # `had_files` has seen none of these
        for file in list(Path(".github").glob(pattern)):
            tree.remove(file)
    with tempfile.TemporaryDirectory() as scratch:
        again = rendered_versions.render(answers, template.ROOT, Path(scratch), answers.values)
        for name in set(tree.files_in(again)) - {answers.path.as_posix(), *theirs}:
            if name.startswith(".gitlab") or Path(name).exists():
                tree.copy(again / name, Path(name))
    return [f"The remote is on {first}, so ci_host is {found}."]
