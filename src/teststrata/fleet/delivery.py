"""Brings a finished change into a repository as a new branch, and pushes it.

A branch that exists is never moved: it may hold somebody's work.
"""

from pathlib import Path
from typing import NamedTuple

from .. import git
from ..errors import Refusal

TITLE = "^(Adopt teststrata$|Update teststrata to )"


def commit_all(work: Path, message: str, home: Path) -> None:
    """Commit everything in `work`, under the name that git is configured with in `home`."""
    name = git.ask("config", "user.name", cwd=home) or "teststrata"
    email = git.ask("config", "user.email", cwd=home) or "teststrata@localhost"
    identity = ["-c", f"user.name={name}", "-c", f"user.email={email}"]
    git.git(*identity, "commit", "--all", "--message", message, cwd=work)


class Delivery(NamedTuple):
    home: Path
    start: str  # the commit that the change was made on
    branch: str

    @property
    def ref(self) -> str:
        return f"refs/heads/{self.branch}"

    def exists(self) -> bool:
        """Whether the branch exists here or, as far as this repository knows, on its origin."""
        for ref in (self.ref, f"refs/remotes/origin/{self.branch}"):
            if git.ask("rev-parse", "--verify", ref, cwd=self.home):
                if not self._count(ref, "--not", self.start):
                    raise Refusal(f"{self.branch} exists without this change; name a new --branch")
                return True
        return False

    def is_another(self, work: Path, path: str) -> bool:
        """Whether a branch of this name exists, with other content in that file than `work` has."""
        ours = git.git("rev-parse", f":{path}", cwd=work)
        refs = (self.ref, f"refs/remotes/origin/{self.branch}")
        theirs = {git.ask("rev-parse", "--verify", f"{ref}:{path}", cwd=self.home) for ref in refs}
        return bool(theirs - {"", ours})

    def commit(self, work: Path, message: str) -> None:
        commit_all(work, message, self.home)
        spec = f"HEAD:{self.ref}"
        git.git("fetch", "--no-tags", "--no-write-fetch-head", work, spec, cwd=self.home)

    def push(self) -> bool:
        """Push the branch, and return whether origin lacked any of it."""
        theirs = f"refs/remotes/origin/{self.branch}"
        if not git.ask("rev-parse", "--verify", self.ref, cwd=self.home):
            return False
        if git.ask("rev-list", "--count", f"{theirs}..{self.ref}", cwd=self.home) == "0":
            return False
        try:
            git.git("remote", "get-url", "origin", cwd=self.home)
            # Commits on top of ours resolve it; those under it may be somebody's private work.
            ours = git.git("rev-list", "-1", "-E", f"--grep={TITLE}", self.ref, "--", cwd=self.home)
            if others := self._count(f"{ours or self.ref}^", "--not", "--remotes=origin"):
                raise Refusal(f"it would also publish {others} other commit{'s' * (others > 1)}")
            alone = ["--no-follow-tags", "--recurse-submodules=no"]  # whatever git's settings say
            git.git("push", *alone, "origin", f"{self.ref}:{self.ref}", cwd=self.home)
        except Refusal as error:
            raise Refusal(f"{self.branch} is committed, but not pushed: {error}") from None
        return True

    def _count(self, *revisions: str) -> int:
        return int(git.git("rev-list", "--count", *revisions, "--", cwd=self.home))
