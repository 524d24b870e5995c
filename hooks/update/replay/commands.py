"""The package's command line, which tests reach through a process and not by an import."""

import re

from hooks.project.needs import Need, needs_in

from .plan import Plan

COMMAND = re.compile(r"""add_parser\(\s*["']([\w-]+)""")


def lost(plan: Plan, package: str) -> str:
    """Who of the team's starts the command line, if the update takes commands from it."""
    path = f"src/{package}/__main__.py"
    before, after = (set(COMMAND.findall(t.get(path, ""))) for t in (plan.ours, plan.result))
    for user, text in sorted(plan.result.items()) if before - after else ():
        starts = Need("mention", package, "__main__") in needs_in(user, text)
        if starts and text != plan.new.get(user):
            return f"{user} runs `python -m {package}`"
    return ""
