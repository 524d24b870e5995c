"""Tells whether a repository has CI of its own, and which of its jobs will enforce the policy."""

import posixpath
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from hooks.workflow_files import is_ours
from pytest_teststrata.ci import (
    OTHER_RUNNER,
    Call,
    Job,
    Pipeline,
    commands_in,
    is_known,
    names_tester,
)
from pytest_teststrata.phrases import first_few

from .install_commands import InstallCommands

CHECKERS = (
    r"\b(ruff|flake8|pylint|pyflakes|pycodestyle|black|isort|mypy|pyright|pre-commit(?! autoupdate)"
    r"|prek|super-linter|megalinter|lint)\b"
)
CHORES = (
    r"stale|label|codeql|greet|welcome|triage|lock|assign|merge|dependa|renovate|scorecard|issue"
    r"|release|publish|deploy|pages|docs|changelog|sync|mirror|notif|backport|\bcla\b|title|update"
    r"|security|scan|semgrep|claude|copilot|pypi"
)


MOST_NAMED = 8


class ExistingCI:
    def __init__(self, pipeline: Pipeline, option_prefix: str) -> None:
        self.pipeline, self._dashes = pipeline, f"--{option_prefix}"
        self.jobs = [job for job in pipeline.jobs if not is_ours(job.path)]
        testing = [job for job in self.jobs if self._calls(job)]
        # In a folder that is not known, pytest may be testing another project.
        placed = [job for job in testing if any(is_known(c.folder) for c in self._calls(job))]
        self.testing = placed or testing
        self.unread = {job.id: job.unread[0] for job in self.jobs if job.unread}
        self.unread |= {fault.path: fault.cause for fault in pipeline.faults}
        self.unread |= dict.fromkeys(pipeline.foreign, "it belongs to a system that is not read")
        files = {job.path for job in self.jobs if self._checks_the_code(job)}
        files |= {
            path
            for path in (*pipeline.foreign, *pipeline.chores)
            if re.search(CHECKERS, self._text(path))
        }
        self.files = sorted(files)

    @property
    def exists(self) -> bool:
        """Whether any job tests or checks the code. A bot that closes stale issues is no CI."""
        return bool(self.testing or self.unread or self.files)

    def _text(self, path: str) -> str:
        return commands_in(self.pipeline.root / path)

    def _calls(self, job: Job) -> list[Call]:
        """The job's calls of pytest that run this project's tests, and not another's."""
        here = Path.cwd().resolve()
        found = []
        for call in job.calls:
            folder = (self.pipeline.root / call.folder).resolve()
            near = here in (folder, *folder.parents) or folder in here.parents
            # A folder that only the job makes may hold another project.
            near = near and (folder.is_dir() or "repository:" not in self._text(job.path))
            idle = call.arguments().runs_nothing(self._dashes)
            if (near or not is_known(call.folder)) and not idle:
                found.append(call)
        return found

    def _checks_the_code(self, job: Job) -> bool:
        text = self._text(job.path)
        if job.calls or ".github/" not in job.path:
            return True
        if names_tester(text) or (re.search(CHECKERS, text) and not job.occasional):
            return True
        chore = re.search(CHORES, f"{posixpath.basename(job.path)} {job.name}".lower())
        runs = "actions/checkout" in text and re.search(r"(?m)^[\s-]*run:", text)
        return bool(runs and not (chore or job.occasional or "codeql-action" in text))

    def what_it_enforces(
        self, command: str, by_pytest: bool, installs: InstallCommands
    ) -> Iterator[str]:
        """Says what will be enforced, and what to do about the rest. `command` runs pytest."""
        daily = {
            j: self._calls(j._replace(calls=j.everyday)) or self._calls(j) for j in self.testing
        }
        lenient = [job for job in self.testing if all(call.forgiven for call in daily[job])]
        strict = [job for job in self.testing if job not in lenient]
        in_a_container = [
            j for j in strict if all(c.forgiven or _lacks_ci(c) for c in self._calls(j))
        ]
        sure = [job for job in strict if job not in in_a_container]
        reach = {job: installs.gets_harness(job) for job in strict}
        line = f"\n    {shlex.quote(installs.requirement)}"
        if have := [job for job in sure if reach[job]]:
            yield f"These jobs get the harness, and so will enforce the policy: {_ids(have)}."
        if lack := [job for job in strict if reach[job] is False]:
            yield (
                f"Nothing is enforced in {_ids(lack)}, until you add the harness to the install "
                "step. A note here has the line."
            )
        if unseen := [job for job in strict if reach[job] is None]:
            yield (
                f"Nothing is enforced in {_ids(unseen)}, unless the install step brings the "
                f"harness. That could not be seen. If it does not, have it install:{line}"
            )
        for job in lenient[:MOST_NAMED]:
            yield (
                f"Nothing is enforced in {job.id}: {daily[job][0].forgiven}. "
                "Mend that, so that a failed test fails the job."
            )
        if have and all(job.occasional for job in have):
            yield "No push or pull request starts them, so a violation is found only later."
        if in_a_container:
            yield (
                f"{_ids(in_a_container)}: pytest runs in a container, where CI is not set. "
                "Until you pass `-e CI` to it, only what each test does is judged there, "
                "not the policy's checks."
            )
        doubts = {k: v for k, v in self.unread.items() if k not in {j.id for j in self.testing}}
        if not by_pytest:  # then it is known what those jobs run
            doubts = {name: why for name, why in doubts.items() if OTHER_RUNNER not in why}
        for name, why in list(doubts.items())[: 0 if sure else MOST_NAMED // 2]:
            yield f"What {name} runs is not known: {why}."
        if doubts and not sure:
            yield (
                "The policy's checks need the variable CI, which most systems set. A container "
                "needs `-e CI`; tox before 4.30, `passenv = CI`."
            )
            yield (
                "Nothing is enforced in that CI, unless its install step brings the harness. "
                f"If it does not, have it install:{line}"
            )
        texts = [*doubts.values(), *map(self._text, self.pipeline.foreign)]
        if not (self.testing or any("pytest" in text and names_tester(text) for text in texts)):
            lead = "If no job runs pytest, nothing is enforced"
            if not doubts:
                files = first_few(self.files, MOST_NAMED)
                lead = f"No job in {files} runs pytest, so nothing is enforced there"
            when = (
                "After a step that installs the harness"
                if by_pytest
                else "Once pytest is the runner"
            )
            yield f"{lead}. {when}, {'add' if by_pytest else 'run the tests with'}:\n    {command}"

    def uses_tox(self) -> bool:
        steps = " ".join(step for job in self.testing for c in job.calls for step in c.via)
        unread = " ".join([*self.unread.values(), *map(self._text, self.pipeline.foreign)])
        return bool(re.search(r"\btox\b", f"{steps} {unread}"))


def _lacks_ci(call: Call) -> bool:
    """Whether pytest runs in a container that does not get the variable CI."""
    return "CI" not in dict(call.env) and any(step.startswith("docker ") for step in call.via)


def _ids(jobs: list[Job]) -> str:
    return first_few((job.id for job in jobs), MOST_NAMED)
