"""Decides which workflows a repository gets, and says what will enforce its policy."""

import contextlib
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from hooks import ci_host, template
from hooks.answers import Answers
from hooks.repository import dependencies, pytest_config
from pytest_teststrata.policy import git

from . import advised_commands, existing_ci, gitlab_include, job_installation, workflow_jobs
from .install_commands import Installs
from .runner_detection import Runner, detect
from .survey import Survey

TESTS, UPDATES = "teststrata.yml", "teststrata-update.yml"
WEEKLY = ci_host.path("github", UPDATES).as_posix()
NO_HOST = "No workflow was added, since ci_host is none. Add -d ci_host=github, or gitlab."


def settle(
    answers: Answers, survey: Survey, runner: Runner, installs: Installs, given: list[str]
) -> list[str]:
    """Stores the decisions, and returns what to tell. `given` names the user's own answers."""
    own = existing_ci.OwnCI(survey.pipeline, survey.option_prefix)
    elsewhere = _settle_host(answers, survey, given)
    found = advised_commands.find(survey, runner)
    has_tests = found[0].start.tests or any(word.startswith("--doctest") for word in survey.addopts)
    if "test_workflow" not in given or elsewhere:
        answers.store("test_workflow", bool(has_tests and not (own.exists or elsewhere)))
    command = " && ".join(line for each in found for line in each.commands())
    told = list(own.verdict(command, runner.kind == "pytest", installs)) if own.exists else []
    if answers.values["test_workflow"]:
        told += _add_workflow(answers, survey, runner)
    elif own.exists:
        told.insert(0, "The repository has its own, so no test workflow was added.")
    elif has_tests or elsewhere:
        why = elsewhere or "you asked for none"
        told.append(
            f"None was found, and no workflow was added: {why}. Nothing enforces the policy "
            f"until a job installs the harness and runs this, with CI set:\n    {command}"
        )
    else:
        ask = _update(answers, "-d", "test_workflow=true")
        told.append(f"No test was found, so no workflow was added. Once there is one: {ask}")
    told += _too_old(survey, own.uses_tox())
    if re.search(r"git\+(?!file:)", answers.pin) and (
        own.exists or answers.values["test_workflow"]
    ):
        token = "a token for git" if own.exists else "the secret TEMPLATE_READ_TOKEN"
        told.append(
            f"If the template is private, each job that installs the harness needs {token}."
        )

    if elsewhere:
        told.append(
            f"No weekly update workflow was added: {elsewhere}. Run `{_update(answers)}` yourself."
        )
    elif not answers.values["weekly_update"]:
        ask = _update(answers, "-d", "weekly_update=true")
        told.append(f"No weekly update workflow was added. To get it: {ask}")
    if ci_host.of(answers) == "gitlab":
        told += gitlab_include.connect()
    if git.ask("rev-parse", "--show-prefix") and any(
        map(Path.exists, map(Path, (WEEKLY, workflow_jobs.PATH)))
    ):
        told.append("GitHub reads workflows only at the repository's root: move ours there.")
    return told


def _update(answers: Answers, *words: str) -> str:
    name = answers.path.as_posix()
    named = ["--answers-file", name] * (name != ".copier-answers.yml")
    return shlex.join(["copier", "update", "--trust", *named, *words])


def _settle_host(answers: Answers, survey: Survey, given: list[str]) -> str:
    """Corrects the default, and what Copier wrote for it. Returns why we add no CI, if so."""
    why, rendered = "you asked for none", ci_host.of(answers)
    if "ci_host" not in given:
        why, found = (
            existing_ci.host_elsewhere(survey.pipeline),
            existing_ci.detected_host(survey.pipeline),
        )
        asks = any(
            answers.values.get(name) for name in {"test_workflow", "weekly_update"} & {*given}
        )
        # Who asks for a workflow on a host that we can't name knows it to be a GitHub.
        answers.store("ci_host", "github" if asks and found == "none" else found)
    chosen = ci_host.of(answers)
    if chosen != rendered:
        _remove(ci_host.path(rendered, UPDATES))
        if chosen != "none" and answers.values["weekly_update"]:
            _render(answers, UPDATES)
    return why if chosen == "none" else ""


def _render(answers: Answers, name: str) -> Path:
    """As Copier will on the next update."""
    path = ci_host.path(ci_host.of(answers), name)
    source = f"{{% if weekly_update %}}{name}{{% endif %}}" if name == UPDATES else name
    source = f"template/project/{path.parent.as_posix()}/{source}.jinja"
    computed = {"harness_wheel": answers.wheel, "_copier_answers": answers.values}
    text = template.render(source, answers.values | computed, answers_file=answers.path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text)
    return path


def after_update(answers: Answers) -> Iterator[str]:
    """Completes a change of `test_workflow`, `weekly_update` or `ci_host`."""
    if answers.adopted:
        yield from _after_update(answers)
    yield from gitlab_include.dangling()


def _after_update(answers: Answers) -> Iterator[str]:
    before = answers.committed()
    asked = answers.values["test_workflow"] and not before.get("test_workflow", True)
    now, was = ci_host.of(answers), before.get("ci_host", "github")
    moved = (
        now != was
        and answers.values["test_workflow"]
        and "jobs" not in answers.values["adopted_ci"]
    )
    if now == "none":
        yield from [NO_HOST] * asked
    elif (asked or moved) and not ci_host.path(now, TESTS).exists():
        survey = Survey(answers.tests_dir)
        yield from _add_workflow(answers, survey, detect(survey))
    more = asked or (answers.values["weekly_update"] and not before.get("weekly_update", True))
    if now == "gitlab" and (more or now != was):
        yield from gitlab_include.connect()


def _add_workflow(answers: Answers, survey: Survey, runner: Runner) -> list[str]:
    jobs, notes = workflow_jobs.plan(survey, runner)
    answers.store("adopted_ci", {"jobs": jobs})
    path = _render(answers, TESTS).as_posix()
    told = []
    for job in jobs:
        lines = filter(None, [*job["install"], job["prepare"], job["run"]])
        does = "installs the harness, and runs" if job["pip"] else "runs"
        told.append("\n    ".join([f"The job {job['name']} of {path} {does}:", *lines]))
    if runner.kind != "pytest":
        own = shlex.join(runner.words)
        told.append(f"That enforces nothing until you put `python -m pytest` in place of `{own}`.")
    if ci_host.of(answers) == "gitlab":
        notes = [note.replace("`env:`", "`variables:`") for note in notes]
    return told + notes


def _too_old(survey: Survey, uses_tox: bool) -> Iterator[str]:
    """Pinned versions under which a job would not do what was just said of it."""
    lists = [
        p
        for p in survey.files
        if dependencies.is_requirements(p) or p.endswith(job_installation.LOCKS)
    ]
    texts = survey.settings_by_file | {path: pytest_config.read(path) for path in lists}
    effects = {("pytest", (7, 4)): "the harness is off, until you raise that to 7.4"}
    if uses_tox and not re.search(r"(?s)pass_?env\b.{0,300}\bCI\b", survey.settings):
        effects["tox", (4, 30)] = "CI does not reach pytest, until you add it to `passenv`"
    for (name, least), effect in effects.items():
        pinned = rf'(?<![\w-]){name}(?: *== *|"\r?\nversion = ")(\d+)\.(\d+)'
        for path, text in texts.items():
            versions = [(int(major), int(minor)) for major, minor in re.findall(pinned, text)]
            if versions and (newest := max(versions)) < least:
                yield f"But {path} pins {name} {newest[0]}.{newest[1]}, under which {effect}."
                break


def _remove(file: Path) -> None:
    file.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        file.parent.rmdir()
        file.parent.parent.rmdir()
