"""The repository's default branch. partials/branch.jinja offers it, as far as Jinja can see."""

import re
from pathlib import Path

from pytest_teststrata.policy import git

from .answers import Answers

USUAL = ("main", "master", "trunk", "develop", "development", "dev")
# Those that are made to be merged, and the names that the question refuses.
PASSING = r"(teststrata|feat(ure)?|(bug|hot)?fix|chore|wip|dependabot|renovate)[/_-].*|HEAD"
REFUSED = r"\W.*|.*[^\w./-].*"
WORKFLOWS = (".github/workflows/ci.yml", ".github/workflows/teststrata.yml")


def default() -> str:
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
    found += [n for n in (*reversed(left), *names) if n in names and not re.fullmatch(PASSING, n)]
    return next((name for name in found if name and not re.fullmatch(REFUSED, name)), "")


def _name(ref: str) -> str:
    return re.sub("^refs/(heads|remotes/[^/]+)/", "", ref)


def settle(answers: Answers, asked: bool) -> list[str]:
    """Correct a default that nobody saw, and its workflow. Returns what the user should know."""
    stored, found = str(answers.values["default_branch"]), default()
    how = "To change it: copier update --trust -d default_branch="
    if not found and git.ask("rev-parse", "--git-dir") and not asked:
        return [f"Git does not tell the default branch, so it is {stored}. {how}NAME"]
    if found in ("", stored):
        return []
    if asked:
        return [f"The default branch is {stored}, though git suggests {found}. {how}{found}"]
    answers.store("default_branch", found)
    path = Path(WORKFLOWS[answers.adopted])
    if path.is_file():
        content = path.read_bytes()
        for form in ('branches: ["{}"]', "'refs/heads/{}'"):
            content = content.replace(form.format(stored).encode(), form.format(found).encode())
        path.write_bytes(content)
    return []
