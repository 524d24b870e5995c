"""Decides which workflows a repository gets, adds them, and says what will enforce its policy.

This runs in onboarding, and again after an update that changes one of those answers.
"""

import contextlib
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from hooks import ci_host, template, workflow_files, worktree
from hooks.answers import Answers
from hooks.messages import with_lines
from hooks.repository.dependencies import LOCK_FILES
from hooks.repository.reading import read
from hooks.repository.requirement_lines import is_requirements_file
from hooks.workflow_files import TESTS, UPDATES

from . import advised_commands, gitlab_include, workflow_jobs
from .existing_ci import ExistingCI
from .install_commands import InstallCommands
from .runner_detection import Runner, detect
from .survey import Survey

NO_HOST = "No workflow was added, since ci_host is none. Add -d ci_host=github, or gitlab."


def set_up(
    answers: Answers, survey: Survey, runner: Runner, installs: InstallCommands, given: list[str]
) -> list[str]:
    """Stores the decisions, and returns what to tell. `given` names the user's own answers."""
    existing = ExistingCI(survey.pipeline, survey.option_prefix)
    why_no_host = _choose_host(answers, survey, given)
    advice = advised_commands.for_each_run(survey, runner)
    has_tests = bool(advice[0].run.tests) or survey.runs_doctests
    if "test_workflow" not in given or why_no_host:
        answers.store("test_workflow", has_tests and not (existing.exists or why_no_host))
    command = " && ".join(line for each in advice for line in each.commands())
    told: list[str] = []
    if existing.exists:
        told += existing.what_it_enforces(command, runner.kind == "pytest", installs)
    if answers.values["test_workflow"]:
        told += _add_workflow(answers, survey, runner)
    elif existing.exists:
        told.insert(0, "The repository has its own, so no test workflow was added.")
    elif has_tests or why_no_host:
        why = why_no_host or "you asked for none"
        told.append(
            f"None was found, and no workflow was added: {why}. Nothing enforces the policy "
            f"until a job installs the harness and runs this, with CI set:\n    {command}"
        )
    else:
        ask = _update_command(answers, "-d", "test_workflow=true")
        told.append(f"No test was found, so no workflow was added. Once there is one: {ask}")
    told += _pins_that_are_too_old(survey, existing.uses_tox())
    has_jobs = existing.exists or answers.values["test_workflow"]
    if has_jobs and re.search(r"git\+(?!file:)", answers.pin):
        token = "a token for git" if existing.exists else "the secret TEMPLATE_READ_TOKEN"
        told.append(
            f"If the template is private, each job that installs the harness needs {token}."
        )

    if why_no_host:
        told.append(
            f"No weekly update workflow was added: {why_no_host}. "
            f"Run `{_update_command(answers)}` yourself."
        )
    elif not answers.values["weekly_update"]:
        ask = _update_command(answers, "-d", "weekly_update=true")
        told.append(f"No weekly update workflow was added. To get it: {ask}")
    if answers.ci_host == "gitlab":
        told += gitlab_include.add()
    elif worktree.prefix() and workflow_files.present():
        told.append("GitHub reads workflows only at the repository's root: move ours there.")
    return told


def after_update(answers: Answers) -> Iterator[str]:
    """Completes a change of `test_workflow`, `weekly_update` or `ci_host`, and yields notes."""
    if answers.adopted:
        before, now, host = answers.committed(), answers.values, answers.ci_host
        asked_for = {
            name
            for name in ("test_workflow", "weekly_update")
            if now[name] and not before.get(name, True)
        }
        new_host = host != before.get("ci_host", "github")
        # Copier itself renders the jobs for a new host, if the answers hold them.
        unplanned = new_host and now["test_workflow"] and "jobs" not in now["adopted_ci"]
        wanted = "test_workflow" in asked_for or unplanned
        if host == "none":
            if "test_workflow" in asked_for:
                yield NO_HOST
        elif wanted and not workflow_files.path(host, TESTS).exists():
            survey = Survey(answers.tests_dir)
            yield from _add_workflow(answers, survey, detect(survey))
        if host == "gitlab" and (asked_for or new_host):
            yield from gitlab_include.add()
    yield from gitlab_include.remove_dangling()


def _update_command(answers: Answers, *words: str) -> str:
    name = answers.path.as_posix()
    named = [] if name == ".copier-answers.yml" else ["--answers-file", name]
    return shlex.join(["copier", "update", "--trust", *named, *words])


def _choose_host(answers: Answers, survey: Survey, given: list[str]) -> str:
    """Corrects the default, and what Copier wrote for it. Returns why it is none, if it is."""
    why, rendered = "you asked for none", answers.ci_host
    if "ci_host" not in given:
        found, why = ci_host.detect(survey.pipeline)
        asked_for = any(map(answers.values.get, {"test_workflow", "weekly_update"} & {*given}))
        # Whoever asks for a workflow on a host that we can't name knows it to be a GitHub.
        answers.store("ci_host", "github" if asked_for and found == "none" else found)
    if answers.ci_host != rendered:
        _remove(workflow_files.path(rendered, UPDATES))
        if answers.ci_host != "none" and answers.values["weekly_update"]:
            _write(answers, UPDATES)
    return why if answers.ci_host == "none" else ""


def _write(answers: Answers, name: str) -> Path:
    """Writes one of our CI files as Copier will on the next update."""
    path = workflow_files.path(answers.ci_host, name)
    source = f"{{% if weekly_update %}}{name}{{% endif %}}" if name == UPDATES else name
    source = f"template/project/{path.parent.as_posix()}/{source}.jinja"
    computed = {"harness_wheel": answers.wheel, "_copier_answers": answers.values}
    text = template.render(source, answers.values | computed, answers_file=answers.path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text)
    return path


def _remove(file: Path) -> None:
    file.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        file.parent.rmdir()
        file.parent.parent.rmdir()


def _add_workflow(answers: Answers, survey: Survey, runner: Runner) -> list[str]:
    jobs, notes = workflow_jobs.plan(survey, runner)
    answers.store("adopted_ci", {"jobs": jobs})
    path = _write(answers, TESTS).as_posix()
    told = []
    for job in jobs:
        lines = filter(None, [*job["install"], job["prepare"], job["run"]])
        does = "installs the harness, and runs" if job["pip"] else "runs"
        told.append(with_lines(f"The job {job['name']} of {path} {does}:", lines))
    if runner.kind != "pytest":
        own = shlex.join(runner.words)
        told.append(f"That enforces nothing until you put `python -m pytest` in place of `{own}`.")
    if answers.ci_host == "gitlab":
        notes = [note.replace("`env:`", "`variables:`") for note in notes]
    return told + notes


def _pins_that_are_too_old(survey: Survey, uses_tox: bool) -> Iterator[str]:
    """Names a pinned pytest or tox under which a job would enforce nothing after all."""
    lists = [p for p in survey.files if is_requirements_file(p) or p.endswith(LOCK_FILES)]
    texts = survey.tool_settings_by_file | {path: read(path) for path in lists}
    effects = {("pytest", (7, 4)): "the harness is off, until you raise that to 7.4"}
    if uses_tox and not re.search(r"(?s)pass_?env\b.{0,300}\bCI\b", survey.tool_settings):
        effects["tox", (4, 30)] = "CI does not reach pytest, until you add it to `passenv`"
    for (name, least), effect in effects.items():
        pinned = rf'(?<![\w-]){name}(?: *== *|"\r?\nversion = ")(\d+)\.(\d+)'
        for path, text in texts.items():
            versions = [(int(major), int(minor)) for major, minor in re.findall(pinned, text)]
            if versions and (newest := max(versions)) < least:
                yield f"But {path} pins {name} {newest[0]}.{newest[1]}, under which {effect}."
                break
