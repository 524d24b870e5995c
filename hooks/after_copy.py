"""Runs after `copier copy`: it validates a new project, or onboards an existing repository."""

import filecmp
import shlex
from collections.abc import Collection
from pathlib import Path

from pytest_teststrata.policy import git
from pytest_teststrata.policy.document import STANDARD

from . import ci_host, default_branch, habits, standard, template, validate, wheel, worktree
from .answers import Answers
from .messages import as_notes
from .project import tree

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
        notes += default_branch.correct_default(answers, asked=ask and answers.adopted)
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
    kept = habits.the_teams(answers)
    files = [f for f in files if f not in kept]
    if standard.exists():
        try:
            notes += _deliver_standard(answers, again)
        except standard.Refusal as refusal:
            if not again:
                _remove_rendered(answers, users_files)
            print(f"The copy failed: {refusal}")
            return 1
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
    kept += [name for name in ("README.md", ".gitignore") if name in users_files]
    notes += [*(f"Your {name} was kept." for name in kept), *habits.fit_to_subfolder(answers)]
    for note in as_notes([*notes, *answers.notes_on_added_services().values()]):
        if note not in told:
            print(note)
    if not answers.adopted:
        _print_next_steps(answers)
    return 0


def _deliver_standard(answers: Answers, again: bool) -> list[str]:
    """Returns the notes. After a second copy, an edited standard is replaced if git has it."""
    from .onboarding.other_tools import for_git

    policy = Path(answers.policy)
    target = policy.with_name(STANDARD).as_posix()
    had_one = again and STANDARD in worktree.committed_text(answers.policy)
    had_one = had_one and bool(worktree.tracked(target)) and target not in worktree.changed()
    changes = standard.deliver(policy, standard.checked(policy, had_one))
    standard.merge_baseline_by_union(policy)
    return [standard.ARRIVED.format(answers.policy), *changes, *for_git([target], "")]


def _remove_rendered(answers: Answers, users_files: list[str]) -> None:
    """Copier takes a failed copy back only where it has made the folder."""
    import tempfile  # only here, since most copies do without it

    with tempfile.TemporaryDirectory() as scratch:
        made = template.render_project(template.ROOT, Path(scratch), answers.values, answers.path)
        as_rendered = filecmp.cmpfiles(made, ".", tree.files_in(made), shallow=False)[0]
    for name in {*as_rendered, answers.path.as_posix(), answers.wheel} - {"", *git.files(Path())}:
        if name.partition("/")[0] not in users_files:
            tree.remove(Path(name))


def _print_next_steps(answers: Answers) -> None:
    print(f"\nNext:\n  cd {shlex.quote(str(Path.cwd()))}")
    if not (Path(".git").exists() or git.files(Path(), "--others", "--exclude-standard")):
        print(f"  git init --initial-branch {answers.values['default_branch']}")
    if "[project.optional-dependencies]" in Path("pyproject.toml").read_text(encoding="utf-8"):
        print("  uv sync --all-extras")
    print("  uv run pytest\n  uv run pytest --check-policy")
    if standard.exists():
        print("To record what breaks the standard from the start:")
        print("  uv run pytest --cov --check-coverage --grow-baseline")
    print("tests/README.md says where a test goes.")
