"""Asks git for the repository's default branch, and corrects that answer after a first copy.

The question's default comes from partials/branch.jinja, which can only read git's files.
"""

import re
from pathlib import Path

from pytest_teststrata.policy import git

from .answers import Answers
from .workflow_files import GITHUB_TESTS

USUAL = ("main", "master", "trunk", "develop", "development", "dev")
MADE_TO_BE_MERGED = (
    r"(teststrata|feat(ure)?|(bug|hot)?fix|chore|wip|dependabot|renovate)[/_-].*|HEAD"
)
REFUSED_BY_THE_QUESTION = r"\W.*|.*[^\w./-].*"


def detect() -> str:
    """What a remote says; else a usual name; else the first branch. Nothing if git can't tell."""
    listed = git.ask("for-each-ref", "--format=%(refname) %(symref)", "refs/heads", "refs/remotes")
    refs = dict(line.partition(" ")[::2] for line in listed.split("\n"))
    heads = [ref for ref in refs if re.fullmatch("refs/remotes/[^/]+/HEAD", ref)]
    heads.sort(key=lambda ref: ref != "refs/remotes/origin/HEAD")
    told = [_name(refs[ref]) for ref in heads]
    current = _name(git.ask("symbolic-ref", "--quiet", "HEAD"))
    names = [current, *map(_name, refs)]
    usual = [name for name in (current, *USUAL) if name in names and name in USUAL[:2]]
    usual += [name for name in USUAL if name in names]
    left = re.findall(r"(?m)^checkout: moving from (\S+)", git.ask("reflog", "--format=%gs"))
    found = [*(name for name in told if not name.startswith("teststrata/")), *usual]
    found += [
        n
        for n in (*reversed(left), *names)
        if n in names and not re.fullmatch(MADE_TO_BE_MERGED, n)
    ]
    return next(
        (name for name in found if name and not re.fullmatch(REFUSED_BY_THE_QUESTION, name)), ""
    )


def _name(ref: str) -> str:
    return re.sub("^refs/(heads|remotes/[^/]+)/", "", ref)


def correct_default(answers: Answers, asked: bool) -> list[str]:
    """Stores git's branch, also in the workflow, unless the user was asked. Returns notes."""
    stored, found = str(answers.values["default_branch"]), detect()
    how = "To change it: copier update --trust -d default_branch="
    if not found and git.ask("rev-parse", "--git-dir") and not asked:
        return [f"Git does not tell the default branch, so it is {stored}. {how}NAME"]
    if found in ("", stored):
        return []
    if asked:
        return [f"The default branch is {stored}, though git suggests {found}. {how}{found}"]
    answers.store("default_branch", found)
    path = Path(GITHUB_TESTS if answers.adopted else ".github/workflows/ci.yml")
    if path.is_file():
        content = path.read_bytes()
        for form in ('branches: ["{}"]', "'refs/heads/{}'"):
            content = content.replace(form.format(stored).encode(), form.format(found).encode())
        path.write_bytes(content)
    return []
