"""Runs after `copier copy`: it validates a new project, or onboards an existing repository."""

import shlex
from collections.abc import Collection
from pathlib import Path

from . import ci_host, default_branch, validate, wheel
from .answers import Answers
from .messages import as_notes

ALWAYS_OURS = ("src", "tests", "pyproject.toml", "docker-compose.test.yml")


def after_copy(
    answers: Answers,
    given: list[str],
    ask: bool,
    again: bool,
    present: list[str],
    hosts: Collection[str] = (),
) -> int:
    """Returns the exit code. The arguments come from copier.yml.

    `given` names the answers passed as data, and `ask` says that Copier asked for the others.
    `again` says that the template was copied here before. `present` is what the folder held
    beforehand, and `hosts` are those whose CI files were among that.
    """
    notes = [*answers.notes_on_ignored(given), *answers.mend_version()]
    if not again and "default_branch" not in given:
        notes += default_branch.correct_default(answers, asked=ask)
    notes += answers.notes_on_reach(answers.pin)
    if answers.wheel:
        wheel.write(answers.wheel)
    if answers.adopted and not again:
        from .onboarding.steps import onboard

        return onboard(answers, ask, notes, given)
    users_files = [name for name in present if name not in ALWAYS_OURS]
    if not again and "ci_host" not in given:
        notes += ci_host.correct_default(answers, ask or bool(hosts), users_files)
    if not again and "README.md" in users_files:  # or each change to the template's would conflict
        answers.store("own_files", sorted({*answers.values["own_files"], "README.md"}))
    files = [f for f in validate.project_files(answers) if f.partition("/")[0] not in users_files]
    result = validate.check(answers, files, fresh=not again)
    told: list[str] = []
    if again:
        from .update.harness_dependency import after_second_copy

        told, faults, _ = after_second_copy(answers)
        result.faults += faults
    for note in told:
        print(note)
    result.show()
    if result.faults:
        return 1
    notes += [f"Your {n} was kept." for n in ("README.md", ".gitignore") if n in users_files]
    for note in as_notes([*notes, *answers.notes_on_added_services().values()]):
        if note not in told:
            print(note)
    if not answers.adopted:
        _print_next_steps(answers)
    return 0


def _print_next_steps(answers: Answers) -> None:
    print(f"\nNext:\n  cd {shlex.quote(str(Path.cwd()))}")
    if not Path(".git").exists():
        print(f"  git init --initial-branch {answers.values['default_branch']}")
    if "[project.optional-dependencies]" in Path("pyproject.toml").read_text(encoding="utf-8"):
        print("  uv sync --all-extras")
    print("  uv run pytest\n  uv run pytest --check-policy")
    print("tests/README.md says where a test goes.")
