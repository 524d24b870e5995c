"""After `copier copy`: validate a new project, or onboard an existing one."""

import difflib
import re
import shlex
from collections.abc import Collection, Iterator
from pathlib import Path

from . import ci_host, default_branch, template, validate, wheel
from .answers import Answers

ALWAYS_OURS = ("src", "tests", "pyproject.toml", "docker-compose.test.yml")


def after_copy(
    answers: Answers,
    given: list[str],
    ask: bool,
    again: bool,
    present: list[str],
    hosts: Collection[str] = (),
) -> int:
    """`given` names the answers passed as data.

    `present` is what the folder held beforehand, and `hosts` whose CI files were among that.
    """
    notes = [*unknown_answers(given, answers), *answers.mend_version()]
    if not again and "default_branch" not in given:
        notes += default_branch.settle(answers, asked=ask)
    notes += out_of_reach(answers.pin, answers)
    if answers.wheel:
        wheel.write(answers.wheel)
    if answers.adopted and not again:
        from .onboarding.steps import adopt

        return adopt(answers, ask, notes, given)
    theirs = [name for name in present if name not in ALWAYS_OURS]
    if not again and "ci_host" not in given:
        notes += ci_host.settle(answers, ask, theirs, bool(hosts))
    if not again and "README.md" in theirs:  # or each change to the template's would conflict
        answers.store("own_files", sorted({*answers.values["own_files"], "README.md"}))
    files = [f for f in validate.project_files(answers) if f.partition("/")[0] not in theirs]
    result = validate.check(answers, files, fresh=not again)
    if again:
        from .update.harness_dependency import after_second_copy

        delivered = after_second_copy(answers)
        result.faults += delivered.faults
        notes = [note for note in notes if f"Note: {note}" not in delivered.notes]
        print(*delivered.notes, sep="\n", end="\n" * bool(delivered.notes))
    result.show()
    if result.faults:
        return 1
    notes += [f"Your {name} was kept." for name in ("README.md", ".gitignore") if name in theirs]
    for note in [*notes, *added_services(answers)]:
        print(f"Note: {note}")
    if answers.adopted:
        return 0
    print(f"\nNext:\n  cd {shlex.quote(str(Path.cwd()))}")
    if not Path(".git").exists():
        print(f"  git init --initial-branch {answers.values['default_branch']}")
    if "[project.optional-dependencies]" in Path("pyproject.toml").read_text(encoding="utf-8"):
        print("  uv sync --all-extras")
    print("  uv run pytest\n  uv run pytest --check-policy")
    print("tests/README.md says where a test goes.")
    return 0


def out_of_reach(pin: str, answers: Answers) -> Iterator[str]:
    if "git+file:" in pin:
        yield (
            "The harness is pinned to a folder on this machine, which CI can't reach. Set "
            f"_src_path in {answers.path} to the template's git URL, and run `copier update`."
        )
    if "git+git:" in pin:
        yield (
            "uv can't install the harness from a git:// URL. Name the template by https or ssh, "
            "or run `copier update --trust -d harness=vendored`."
        )


def added_services(answers: Answers) -> Iterator[str]:
    policy = Path(answers.tests_dir, "policy.toml")
    text = "" if answers.adopted else policy.read_text(encoding="utf-8", errors="replace")
    for service in re.findall(r"^\[services\.(\w+)\]", text, re.MULTILINE):
        if service not in answers.values["services"]:
            yield f"The service {service} was added, because a port or the style needs it."


def unknown_answers(given: Collection[str], answers: Answers) -> Iterator[str]:
    """Copier ignores a mistyped key without a word."""
    for name in given:
        if name not in answers.values:
            questions = (template.ROOT / "template/questions.yml").read_text(encoding="utf-8")
            known = re.findall(r"^(\w+):", questions, re.MULTILINE)
            if name in known:
                yield f"The answer {name} does not apply here, and was ignored."
            else:
                close = "".join(
                    f" Did you mean {n}?" for n in difflib.get_close_matches(name, known, 1)
                )
                yield f"There is no question {name!r}, so its answer was ignored.{close}"
