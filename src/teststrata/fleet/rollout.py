"""`teststrata fleet adopt` and `fleet update`.

Copier works in a temporary clone. A repository changes in one step only, when the finished branch
is fetched into it, so its work tree is never touched and an interruption leaves nothing half done.
"""

import argparse
import hashlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import yaml
from rich import box
from rich.table import Table

from .. import answers, git, template
from ..errors import Refusal
from . import repositories
from .delivery import Delivery
from .repositories import Repository, answers_in, plain

OWN_ANSWERS_FILE = ".copier-answers.teststrata.yml"  # where another template has the usual name
UNTRUSTED = 4  # Copier's exit code
NEEDS_WORK = ("failed", "conflicts")


class Outcome(NamedTuple):
    result: str
    detail: str = ""
    notes: tuple[str, ...] = ()


def run(arguments: argparse.Namespace) -> int:
    if arguments.push and not arguments.write:
        raise Refusal("--push needs --write")
    if arguments.branch and not git.ask("check-ref-format", "--branch", arguments.branch):
        raise Refusal(f"{arguments.branch!r} is not a branch name")
    listed = repositories.listed(arguments.repositories)
    rollout = Rollout(arguments)
    outcomes = repositories.for_each(listed, rollout.one, arguments.jobs, arguments.action)
    table = Table("repository", "result", "detail", box=box.SIMPLE_HEAD, pad_edge=False)
    for repository, (result, detail, _) in zip(listed, outcomes, strict=True):
        table.add_row(
            plain(repository.name), plain(result, "red" * (result in NEEDS_WORK)), plain(detail)
        )
    console = repositories.console()
    console.print(table)
    for repository, outcome in zip(listed, outcomes, strict=True):
        for note in outcome.notes:
            console.print(plain(f"{repository.name}: {note}"))
    if arguments.action == "adopt" and rollout.source.ref is None and not arguments.template:
        print("This installation knows no git source for the template, so these can't be updated.")
        print("Name one with --template, or later as _src_path in each answers file.")
    if not arguments.write:
        print("This was a dry run. With --write, each change is committed on a new branch.")
    return 1 if any(outcome.result in NEEDS_WORK for outcome in outcomes) else 0


class Rollout:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.adopting = arguments.action == "adopt"
        given = getattr(arguments, "template", None)
        if given and not git.is_url(given):
            given = str(Path(given).expanduser().resolve())
        self.source = template.choose(given, arguments.vcs_ref, arguments.trust)
        self.data: dict[str, object] = {}
        if arguments.data or arguments.data_file:
            from ..new import questions_of

            questions = questions_of(self.source if self.adopting else template.own())
            self.data = answers.collect(arguments.data, arguments.data_file, questions)

    def one(self, repository: Repository) -> Outcome:
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                return self._work(repository, Path(scratch))
        except (Refusal, OSError, ValueError) as error:
            return Outcome("failed", str(error))

    def _work(self, repository: Repository, scratch: Path) -> Outcome:
        folder = repository.path or self._clone_of(repository.url, scratch)
        if not folder.is_dir():
            raise Refusal("there is no such folder")
        home = Path(git.git("rev-parse", "--show-toplevel", cwd=folder))
        start = "HEAD" if repository.path else "origin/HEAD"
        commit = git.ask("rev-parse", "--verify", f"{start}^{{commit}}", cwd=home)
        if not commit:
            raise Refusal("it has no commit")
        work = scratch / "work"
        git.git("clone", "--no-checkout", "--shared", "--", home, work)
        git.git("checkout", "--detach", commit, cwd=work)
        project = work / git.git("rev-parse", "--show-prefix", cwd=folder)
        found = answers_in(project)
        if bool(found) == self.adopting:
            return Outcome("skipped", "already adopted" if found else "not adopted")

        trouble, notes = self._copier(project, found, home, scratch)
        git.git("add", "--all", cwd=work)
        # What the tests can't start without goes in even if the repository ignores it.
        needed = ":(glob)**/_harness/**" if found else "."
        git.ask("add", "--force", "--", needed, ":(exclude,glob)**/__pycache__/**", cwd=project)
        changed = git.git("diff", "--cached", "--name-only", cwd=work).splitlines()
        if not changed:
            return Outcome("current")
        version = (answers_in(project) or ("", {}))[1].get("_commit", "")
        title = "Adopt teststrata" if self.adopting else f"Update teststrata to {version}"
        branch = (
            self.arguments.branch
            or f"teststrata/{'adopt' if self.adopting else f'update-{version}'}"
        )
        delivery = Delivery(home, commit, branch)
        result, detail = "branch exists" if delivery.exists() else "committed", branch
        if self.arguments.write:
            if result == "committed":
                delivery.commit(work, f"{title}\n\n{trouble}")
            if self.arguments.push and delivery.push():
                result = "pushed"
            detail += "" if repository.path else f" in {home}"
        elif result == "committed":
            result, detail = f"would {self.arguments.action}", f"{len(changed)} files, on {branch}"
        if trouble:
            result, detail = "conflicts", f"{detail}: {trouble}"
        return Outcome(result, detail, notes)

    def _clone_of(self, url: str, scratch: Path) -> Path:
        name = re.sub(r"[^\w.-]", "_", url.rstrip("/").rpartition("/")[2].removesuffix(".git"))
        digest = hashlib.sha256(git.redact(url).encode()).hexdigest()[:8]
        parent = self.arguments.clones.resolve() if self.arguments.write else scratch
        clone: Path = parent / f"{name}-{digest}"
        if clone.exists():
            git.git("fetch", "origin", cwd=clone)
            return clone
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent, prefix=".partial-") as partial:
            git.git("clone", "--", url, Path(partial, "clone"))
            Path(partial, "clone").rename(clone)
        return clone

    def _copier(
        self, project: Path, found: tuple[str, dict[str, str]] | None, home: Path, scratch: Path
    ) -> tuple[str, tuple[str, ...]]:
        """Run Copier. Return the conflicts or faults that it left for a person, and its notes."""
        if found:
            trusted = self.arguments.trust or template.is_own(str(found[1].get("_src_path")))
            words, ref, data = ["update", "--answers-file", found[0]], self.arguments.vcs_ref, {}
        else:
            trusted, ref = self.source.trusted, self.source.ref
            words = ["copy", self.source.location]
            if (project / ".copier-answers.yml").exists():
                words += ["--answers-file", OWN_ANSWERS_FILE]
            data = {"existing_project": True, "default_branch": _default_branch(home)}
        (scratch / "data.yml").write_text(yaml.safe_dump(data | self.data))
        words += ["--defaults", "--quiet", "--data-file", str(scratch / "data.yml")]
        words += ["--trust"] * trusted + ([f"--vcs-ref={ref}"] if ref else [])
        # Copier's cache of remote templates is not safe for several updates at once.
        env = {"COPIER_CACHE_DIR": str(scratch / "cache"), "GIT_TERMINAL_PROMPT": "0"}
        done = subprocess.run(
            [sys.executable, "-m", "copier", *words, str(project)],
            cwd=scratch,  # not the project, whose own modules `-m` would put first
            env={**os.environ, **env, "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        trouble = re.findall(r"^  (?:CONFLICT|FAULT) (.*)", done.stdout, re.MULTILINE)
        if done.returncode == UNTRUSTED:
            raise Refusal(
                "its template is not trusted: add --trust, or list it in Copier's settings"
            )
        if done.returncode and not (found and trouble):
            said = trouble or re.findall(r"^.* failed: (.*)", done.stdout, re.MULTILINE)
            raise Refusal(git.redact(said[-1] if said else _cause(done.stderr)))
        notes = re.findall(r"^Note: (?!Git ignores)(.*(?:\n    .*)*)", done.stdout, re.MULTILINE)
        return ", ".join(trouble), tuple(notes)


def _cause(stderr: str) -> str:
    """Git's own reason, if Copier failed on git; else Copier's last word."""
    lines = re.findall(r"\bfatal: .*", stderr)[:1] or stderr.strip().splitlines()
    return lines[-1] if lines else "Copier failed"


def _default_branch(home: Path) -> str:
    remote = git.ask("symbolic-ref", "--short", "refs/remotes/origin/HEAD", cwd=home)
    usual = git.ask("branch", "--list", "--format=%(refname:short)", "main", "master", cwd=home)
    current = git.ask("branch", "--show-current", cwd=home)
    return remote.removeprefix("origin/") or usual.partition("\n")[0] or current or "main"
