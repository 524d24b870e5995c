"""After an update that changes how the harness comes: the steps that must now install it."""

from collections.abc import Iterator

from hooks import wheel
from hooks.answers import Answers
from hooks.consistency import Fault
from hooks.declare.plan import read
from hooks.onboarding import advised_commands, other_tools
from hooks.onboarding.install_commands import Installs
from hooks.onboarding.runner_detection import detect, is_ours
from hooks.onboarding.survey import Survey, SurveyError

OFF = "no longer enforced: "


def review(answers: Answers, had_a_copy: bool, lists: list[str]) -> tuple[list[Fault], list[str]]:
    """A fault for each step that surely fails or ends enforcement, and notes on the others.

    `had_a_copy` says that pytest ran the harness without installing it, and now runs without it.
    `lists` are the files that declare it.
    """
    try:
        installs = Installs(survey := Survey(answers.tests_dir), answers.pin)
    except SurveyError as error:
        return [], [f"Could not look for what installs pytest: {error}"] * answers.adopted
    images = list(other_tools.for_images(installs, answers))
    faults = [Fault(p.path, p.line, p.advice) for p in images if p.breaks]
    notes = [f"{p.path}:{p.line} {p.advice}" for p in images if not p.breaks]
    # A file that names the wheel elsewhere may give it to pip in another way.
    broken = {e[:2] for e in installs.found if e.broken and wheel.FOLDER not in read(e.path)}
    for path, line, fix in (lacking := dict.fromkeys(installs.lacking())):
        if had_a_copy or (path, line) in broken:
            faults.append(Fault(path, line, f"{OFF * had_a_copy}this installs no harness. {fix}"))
        else:
            notes.append(f"{path}:{line} installs pytest without the harness. {fix}")
    notes += other_tools.for_pre_commit(survey, answers.wheel) if answers.wheel else ()
    notes += _doubtful_jobs(survey, installs, explained=bool(lacking)) if answers.adopted else ()
    if had_a_copy:
        commands = advised_commands.installing(survey, detect(survey), lists, installs.requirement)
        lead = "The policy is now off in each checkout until it has run:"
        notes += ["\n    ".join([lead, *commands]), *other_tools.for_pytest(survey)]
    return faults, notes


def _doubtful_jobs(survey: Survey, installs: Installs, explained: bool) -> Iterator[str]:
    """`explained` says that the steps which lack the harness have been named."""
    for job in survey.pipeline.jobs:
        reached = not job.calls or is_ours(job.path) or installs.reach(job)
        if reached is None or not (reached or explained):
            told = f"{job.path}:{job.line} runs pytest. See that the job installs:"
            yield f"{told}\n    {installs.requirement}"
