"""After an update that changes how the harness is installed, names the steps that now lack it."""

from collections.abc import Iterator

from hooks import wheel
from hooks.answers import Answers
from hooks.messages import Fault
from hooks.onboarding import advised_commands, other_tools
from hooks.onboarding.install_commands import InstallCommands
from hooks.onboarding.runner_detection import detect
from hooks.onboarding.survey import Survey
from hooks.repository.reading import UnreadableError, read
from hooks.workflow_files import is_ours

OFF = "no longer enforced: "


def review(answers: Answers, had_a_copy: bool, lists: list[str]) -> tuple[list[Fault], list[str]]:
    """A fault for each step that surely fails or ends enforcement, and notes on the others.

    `had_a_copy` says that pytest ran the harness without installing it, and now runs without it.
    `lists` are the files that declare it.
    """
    try:
        survey = Survey(answers.tests_dir)
        installs = InstallCommands(survey.files, survey.pipeline, answers.pin)
    except UnreadableError as error:
        return [], [f"Could not look for what installs pytest: {error}"] if answers.adopted else []
    images = list(other_tools.for_images(installs, answers))
    faults = [Fault(p.path, p.line, p.advice) for p in images if p.breaks]
    notes = [f"{p.path}:{p.line} {p.advice}" for p in images if not p.breaks]
    # A file that names the wheel elsewhere may give it to pip in another way.
    broken = {e[:2] for e in installs.found if e.broken and wheel.FOLDER not in read(e.path)}
    for path, line, fix in (lacking := dict.fromkeys(installs.lacking())):
        if had_a_copy or (path, line) in broken:
            effect = OFF if had_a_copy else ""
            faults.append(Fault(path, line, f"{effect}this installs no harness. {fix}"))
        else:
            notes.append(f"{path}:{line} installs pytest without the harness. {fix}")
    notes += other_tools.for_pre_commit(survey, answers.wheel) if answers.wheel else ()
    notes += _doubtful_jobs(survey, installs, explained=bool(lacking)) if answers.adopted else ()
    if had_a_copy:
        commands = advised_commands.to_install(survey, detect(survey), lists, installs.requirement)
        lead = "The policy is now off in each checkout until it has run:"
        notes += ["\n    ".join([lead, *commands]), *other_tools.for_pytest(survey)]
    return faults, notes


def _doubtful_jobs(survey: Survey, installs: InstallCommands, explained: bool) -> Iterator[str]:
    """Names the jobs that may lack the harness. With `explained`, the sure ones have been named."""
    for job in survey.pipeline.jobs:
        reached = not job.calls or is_ours(job.path) or installs.gets_harness(job)
        if reached is None or not (reached or explained):
            told = f"{job.path}:{job.line} runs pytest. See that the job installs:"
            yield f"{told}\n    {installs.requirement}"
