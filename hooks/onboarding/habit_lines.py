"""Offers the lines for pre-commit, Dependabot, an editor and coding agents. It adds none."""

import posixpath
import shlex

from hooks import template, worktree
from hooks.answers import Answers
from hooks.messages import run_in
from hooks.repository.dependencies import manager
from hooks.repository.reading import read

from .advised_commands import options_for_the_tests
from .planned_runs import PlannedRun
from .survey import Survey


def offer(answers: Answers, survey: Survey, runs: list[PlannedRun]) -> str:
    """The text to print, which is empty if the repository has them all."""
    prefix, dashes = worktree.prefix(), f"--{survey.option_prefix}"

    def check(run: PlannedRun, way_to_the_project: str) -> str:
        through = [] if (tool := manager(run.folder)) == "pip" else [tool, "run"]
        if tool == "uv":  # it installs by itself, but only the group `dev` unasked
            options = shlex.split(options_for_the_tests(run.folder))
            through += options[2:] if options[:2] == ["--group", "dev"] else options
        words = [*through, "pytest", *run.arguments(run.folder), f"{dashes}check-policy"]
        return run_in(posixpath.normpath(way_to_the_project + run.folder), shlex.join(words))

    values = {
        "command": " && ".join(check(run, "") for run in runs),
        "from_the_root": " && ".join(check(run, prefix) for run in runs),
        "tool": manager(runs[0].folder),
        "tool_settings": survey.tool_settings,
        "prefix": prefix,
        "dashes": dashes,
        "runs": runs,
        "read": read,
    }
    return template.render("template/habits/onboarding.jinja", answers.values | values).decode()
