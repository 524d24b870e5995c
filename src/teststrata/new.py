"""`teststrata new`: `copier copy`, with stricter answers and plainer errors."""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import copier
from copier import errors
from copier._template import Template  # no public name gives a template's questions
from plumbum import ProcessExecutionError, local  # type: ignore[import-untyped,unused-ignore]

from hooks.messages import redact

from . import ROOT, answers, locking, template
from .errors import Refusal
from .fleet.repositories import answers_in

UNTRUSTED = (
    "runs hooks; if you trust it, add --trust, or list it under `trust:` in Copier's settings"
)


def run(arguments: argparse.Namespace) -> int:
    source = template.choose(arguments.template, arguments.vcs_ref, arguments.trust)
    data = answers.collect(arguments.data, arguments.data_file, questions_of(source))
    if not (arguments.defaults or sys.stdin.isatty()):
        raise Refusal("there is no terminal to ask on; add --defaults")
    with tempfile.TemporaryDirectory() as scratch:
        told = Path(scratch, "locks.json")
        try:
            with _plain_errors(source), local.env(**{locking.VARIABLE: str(told)}):
                copier.run_copy(
                    source.location,
                    arguments.folder,
                    data,
                    vcs_ref=source.ref,
                    defaults=arguments.defaults,
                    unsafe=source.trusted,
                    quiet=True,  # the hook says what matters
                )
        except errors.TaskError:
            return 1  # it has listed the faults
        return _lock(arguments.folder, locking.steps_in(told)) if arguments.lock else 0


def _lock(project: Path, steps: list[locking.Step]) -> int:
    found = answers_in(project)
    if not steps and found and found[1]["existing_project"] == "false":
        steps = [locking.Step(".", ["uv", "lock"], ["uv.lock"])]  # a generated project's first
    try:
        files = locking.refresh(project, steps, {})
    except Refusal as error:
        print(f"teststrata: all is done but the lock: {error}", file=sys.stderr)
        return 1
    print(f"\nRefreshed {', '.join(files)}." if files else "\nNo lock file needs refreshing.")
    return 0


def questions_of(source: template.Source) -> answers.Questions:
    found = Template(str(ROOT), "HEAD") if source.ours else Template(source.location, source.ref)
    try:
        with _plain_errors(source):
            if not found.questions_data:
                raise Refusal(f"{source.location} is not a Copier template: it has no questions")
            return _with_styles(found.questions_data, found.local_abspath)
    finally:
        found._cleanup()


def _with_styles(questions: answers.Questions, root: Path) -> answers.Questions:
    """Lists the choices of `style` without running Jinja of a template that may not be trusted."""
    text = questions.get("style", {}).get("choices")
    if not isinstance(text, str) or "style_choices.jinja" not in text:
        return questions
    names = sorted({path.stem for path in root.glob("*/styles/*.yml")})
    return questions | {"style": questions["style"] | {"choices": names}}


@contextmanager
def _plain_errors(source: template.Source) -> Iterator[None]:
    location = redact(source.location)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", errors.DirtyLocalWarning)  # the hook explains it
            yield
    except errors.TaskError:
        raise
    except errors.UnsafeTemplateError:
        raise Refusal(f"the template {location} {UNTRUSTED}") from None
    except errors.InvalidConfigFileError as error:
        where = "copier.yml, or a file that it includes such as organisation/answers.yml"
        raise Refusal(f"{location}: {where}, is not valid YAML: {error.__cause__}") from None
    except errors.InteractiveSessionError:
        advice = "to change a generated project's answers, run `copier update` in it"
        raise Refusal(f"the folder has files that this would overwrite; {advice}") from None
    except ProcessExecutionError as error:
        raise Refusal(f"{location} can't be read: {redact(error.stderr.strip())}") from None
    except (errors.CopierError, ValueError) as error:
        raise Refusal(str(error).removeprefix("Validation error for question ")) from None
