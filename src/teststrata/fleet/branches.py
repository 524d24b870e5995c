"""The `teststrata/*` branches that wait to be merged. Nothing is written into the repository."""

import os
import re
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pytest_teststrata.policy.conflicts import first_in

from .. import git
from ..errors import Refusal

OURS = re.compile(r"refs/(?:heads|remotes/([^/]+))/(teststrata/.+)")


@dataclass
class Branch:
    name: str
    places: list[str]  # "local", and the remotes that have it at the same commit
    conflicts: list[str] = field(default_factory=list)  # committed with markers, or as a .rej
    merges: bool | None = None  # into the default branch; None where git can't tell
    merge_conflicts: list[str] = field(default_factory=list)

    @property
    def troubled(self) -> bool:
        return bool(self.conflicts) or self.merges is False


class Refs(NamedTuple):
    commits: dict[str, str]  # by the full name
    origins_head: str
    current: str

    def default(self, stored: str = "") -> str:
        """The default branch's name."""
        for name in (self.origins_head, stored, "main", "master", self.current):
            if self.tips(name) and not name.startswith("teststrata/"):
                return name
        return ""

    def tips(self, name: str) -> list[str]:
        """The last commits of a branch, here and on origin."""
        names = (f"refs/heads/{name}", f"refs/remotes/origin/{name}")
        return list(dict.fromkeys(self.commits[ref] for ref in names if ref in self.commits))


def refs_of(root: Path) -> Refs:
    shape = "--format=%(objectname)%00%(refname)%00%(symref)%00%(HEAD)."
    listed = _read(root, "for-each-ref", shape, "refs/heads", "refs/remotes")
    commits, origins_head, current = {}, "", ""
    for line in filter(None, listed.split("\n")):
        commit, name, target, head = line.split("\0")
        commits[name] = commit
        if name == "refs/remotes/origin/HEAD":
            origins_head = target.removeprefix("refs/remotes/origin/")
        elif head == "*.":
            current = name.removeprefix("refs/heads/")
    return Refs(commits, origins_head, current)


def waiting(root: Path, stored_default: str) -> list[Branch] | None:
    """The branches that are not yet merged; None if git can't read them."""
    if not any(os.path.exists(folder / ".git") for folder in (root, *root.parents)):
        return []
    try:
        refs = refs_of(root)
        found: dict[tuple[str, str], Branch] = {}
        for ref, commit in refs.commits.items():
            if ours := OURS.fullmatch(ref):
                branch = found.setdefault((ours[2], commit), Branch(ours[2], []))
                branch.places.append(ours[1] or "local")
        targets = refs.tips(refs.default(stored_default))
        return [b for (_, commit), b in found.items() if _examine(b, commit, targets, root)]
    except Refusal:
        return None


def _examine(branch: Branch, commit: str, targets: list[str], root: Path) -> bool:
    """Fill in its conflicts, and say whether it still waits."""
    bases = {target: _base(root, target, commit) for target in targets}
    if commit in bases.values():
        return False
    if targets[1:] and _base(root, *targets) == targets[0]:
        del bases[targets[0]]  # the local branch is only behind origin's
    for target, base in reversed(bases.items()):  # the local one has the last word
        if base == target:
            branch.merges, branch.merge_conflicts = True, []
        elif base and (merged := _merge(root, target, commit)):
            tree, *clashes = merged
            if tree == _read(root, "rev-parse", f"{target}^{{tree}}") and not clashes:
                return False  # it was squashed or rebased
            if clashes and _answers_arrived(root, base, commit, target):
                return False  # the same, and those files have changed since
            branch.merges, branch.merge_conflicts = not clashes, clashes
    since = next(filter(None, bases.values()), f"{commit}^")
    branch.conflicts = _committed_conflicts(root, since, commit)
    return True


def _committed_conflicts(root: Path, base: str, commit: str) -> list[str]:
    changed = ["diff-tree", "-r", "-z", "--name-only", "--no-textconv", "--diff-filter=d"]
    marked = _paths(_read(root, *changed, "-G^<<<<<<< ", base, commit))
    found = [path for path in marked if first_in(path, _text(root, commit, path))]
    return sorted({*found, *_paths(_read(root, *changed, base, commit, "--", "*.rej"))})


def _text(root: Path, commit: str, path: str) -> str:
    return _read(root, "cat-file", "blob", f"{commit}:{path}")


def _answers_arrived(root: Path, base: str, commit: str, target: str) -> bool:
    """Whether the default branch has had the very answers file that the branch wrote."""
    written = _read(root, "diff-tree", "-r", base, commit, "--", ".copier-answers*")
    blobs = re.findall(r"^:\d+ \d+ \w+ (\w+) [AM]", written, re.MULTILINE)
    log = ["log", "-1", "--format=%H", "--no-patch", "--no-show-signature", f"{base}..{target}"]
    return any(_read(root, *log, f"--find-object={blob}") for blob in blobs)


def _merge(root: Path, target: str, commit: str) -> list[str]:
    """The merged tree and the files that clash, or nothing with a git older than 2.38.

    It works in a repository that borrows the objects, so that the real one gets no new ones and
    none of its merge drivers runs.
    """
    common = root / _read(root, "rev-parse", "--git-common-dir")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        scratch, kind = Path(folder), "sha1" if len(commit) == 40 else "sha256"
        try:
            git.git("init", "--bare", "--template=", f"--object-format={kind}", scratch)
            (scratch / "objects/info/alternates").write_bytes(os.fsencode(common / "objects"))
            (scratch / "info").mkdir(exist_ok=True)
            (scratch / "info/attributes").write_bytes(b"baseline.txt merge=union\n")
            if (common / "shallow").exists():
                shutil.copy(common / "shallow", scratch)
            words = ["merge-tree", "--write-tree", "--name-only", "--no-messages", "-z"]
            return _paths(git.git(*words, target, commit, cwd=scratch, fine=(0, 1), GIT_DIR="."))
        except Refusal:
            return []


def _base(root: Path, *commits: str) -> str:
    return git.git("merge-base", *commits, cwd=root, fine=(0, 1))


def _read(root: Path, *words: str) -> str:
    return git.git(*words, cwd=root, GIT_NO_LAZY_FETCH="1")


def _paths(listed: str) -> list[str]:
    return list(filter(None, listed.split("\0")))
