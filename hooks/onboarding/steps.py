"""The steps of onboarding, in order. If one fails, the repository is left as it was."""

import contextlib
import re
import sys
from pathlib import Path

from hooks import declare, standard, validate, wheel, workflow_files
from hooks.answers import Answers
from hooks.messages import as_notes
from hooks.repository.reading import UnreadableError
from hooks.workflow_files import is_ours
from pytest_teststrata.policy.document import STANDARD

from . import (
    advised_commands,
    ci_setup,
    first_policy,
    gitlab_include,
    habit_lines,
    layers,
    other_tools,
    planned_runs,
    switch_to_pytest,
)
from .install_commands import InstallCommands
from .runner_detection import detect
from .survey import Survey

UNDECLARED = "Note: The harness was declared nowhere, as no list that could be edited has pytest."
UNMEASURED = (
    "The standard's coverage floor is checked only in a run with --cov {0}check-coverage. "
    "To record today's coverage, add {0}grow-baseline to one."
)
BY_HAND = r"\. [^.\n]*install this.*:\n    .*"  # how the note on a place that was not edited ends


class Changes:
    """Writes files, and can take all of it back."""

    def __init__(self) -> None:
        self._before: dict[Path, bytes | None] = {}

    def write(self, path: Path, content: bytes) -> None:
        self._before.setdefault(path, path.read_bytes() if path.exists() else None)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def undo(self) -> None:
        for path, content in self._before.items():
            if content is None:
                path.unlink(missing_ok=True)
            elif path.read_bytes() != content:
                path.write_bytes(content)


def onboard(answers: Answers, ask: bool, notes: list[str], given: list[str]) -> int:
    """Returns the exit code. `notes` are printed near the end; `given` names the user's answers."""
    changes, cause = Changes(), ""
    try:
        ask = ask and sys.stdin.isatty() and sys.stdout.isatty()
        if _run_steps(answers, ask, notes, given, changes):
            return 0
    except (Exception, KeyboardInterrupt) as error:
        expected = isinstance(error, UnreadableError | OSError | standard.Refusal)
        cause = f"Onboarding failed: {error if expected else repr(error)}\n"
    # Before any message: what failed may be the output itself, such as a closed pipe.
    changes.undo()
    _remove_rendered(answers)
    print(f"{cause}The repository is as it was.")
    return 1


def _run_steps(
    answers: Answers, ask: bool, notes: list[str], given: list[str], changes: Changes
) -> bool:
    """Returns whether the outcome passed validation."""
    survey = Survey(answers.tests_dir)
    settings = dict.fromkeys(
        [survey.config.path, *(place.config.path for place in survey.run_folders)]
    )
    print(f"pytest's configuration: {', '.join(filter(None, settings)) or 'none found'}")
    print(f"The repository's own markers: {', '.join(sorted(survey.markers)) or 'none'}")
    found = layers.choose(survey, ask)
    changes.write(Path(answers.policy), first_policy.text(survey, found).encode())
    if not (attributes := Path(answers.tests_dir, ".gitattributes")).exists():
        changes.write(attributes, standard.ATTRIBUTES)
    if standard.exists():
        policy = Path(answers.policy)
        text = standard.checked(policy)
        changes.write(policy.with_name(STANDARD), text.encode())
        notes += [standard.ARRIVED.format(answers.policy), *standard.deliver(policy, text)]
        if (loaded := standard.load(policy)) and loaded.tables.coverage.floors:
            notes.append(UNMEASURED.format(f"--{survey.option_prefix}"))

    plan = declare.add(answers.pin, survey.files)
    other_tools.plan_manifest(survey, other_tools.our_files(answers), plan)
    plan.apply(changes.write)
    # If a job runs pytest, the lines under "CI:" say what to install, so it is not said here too.
    ci_runs_pytest = any(job.calls and not is_ours(job.path) for job in survey.pipeline.jobs)
    for text in (
        plan.report() if plan.edits or plan.manual_edits else ()
    ):  # else the last lines say it
        print(re.sub(BY_HAND, ".", text) if ci_runs_pytest else text)
    locks = declare.lock_notes([edit.path for edit in plan.edits], survey.files)
    installs = InstallCommands(survey.files, survey.pipeline, answers.pin)
    runner = detect(survey)
    print("CI:")
    for text in ci_setup.set_up(answers, survey, runner, installs, given):
        print(f"  {text}")

    result = validate.check(answers, validate.project_files(answers), fresh=False)
    if runner.kind != "pytest" and result.doubt == validate.NOT_COLLECTED:
        result.doubt = switch_to_pytest.OFF
    result.show()
    if result.faults:
        return False
    notes += [*installs.notes(), *other_tools.notes(survey, answers, installs), *survey.notes]
    remarks = [line for line in locks if line.startswith("Note: ") and "Compile it" not in line]
    for line in [*as_notes(notes), *remarks]:
        print(line)
    print(habit_lines.offer(answers, survey, planned_runs.find(survey, runner)), end="")
    steps = [line.removeprefix("Note: ") for line in locks if line not in remarks]
    steps.sort(key=lambda step: "Compile it" in step)  # it may be made from a lock
    steps += advised_commands.to_install(survey, runner, plan.declared, installs.requirement)
    steps.append("    adds the harness to the environment where your tests run; do the rest there")
    print("\n  ".join(["\nNext:", *steps, *advised_commands.next_steps(survey, runner)]))
    if not plan.declared:
        cure = f" Install beside pytest:\n    {installs.requirement}"
        print(f"\n{UNDECLARED}{'' if ci_runs_pytest or plan.manual_edits else cure}")
    return True


def _remove_rendered(answers: Answers) -> None:
    """Removes what Copier wrote. The questions made sure that none of it was there before."""
    gitlab_include.undo()
    homes = list(map(Path, workflow_files.FOLDERS.values()))
    files = [answers.path, *workflow_files.present()]
    beside = [Path(wheel.FOLDER, name) for name in (".gitattributes", ".gitignore")]
    for path in [*files, Path(answers.wheel), *beside] if answers.wheel else files:
        path.unlink(missing_ok=True)
    tests = Path(answers.tests_dir)
    for folder in [tests, *tests.parents, *homes, Path(".github"), Path(wheel.FOLDER)]:
        with contextlib.suppress(OSError):
            if folder != Path():
                folder.rmdir()
