"""Reads COMMAND before it is started: one that loses the recorder would run tests unasked."""

import os
import re
import shlex
from pathlib import Path

from pytest_teststrata.ci import Call, Unread, follow_command, is_known

from .injected_plugin.masked_commands import masked
from .problems import HOW, Problem

# They run the tests where the recorder can't follow, or not with pytest.
RUNNERS = "tox|nox|docker(-compose)?|podman|unittest|nose2|nosetests|trial|stestr"
INJECTED = ("PYTHONPATH", "PYTEST_PLUGINS")
MARK = "set-by-the-audit"


def check(words: list[str], folder: Path) -> int | None:
    """Refuse such a COMMAND. Returns where pytest's own arguments begin, if they end it."""
    if words[1:3] == ["-m", "pytest"]:
        return 3
    if os.path.basename(words[0]) in ("pytest", "pytest.exe"):
        return 1
    found = follow_command(words, folder, dict.fromkeys(INJECTED, MARK))
    calls = [call for call in found if isinstance(call, Call)]
    rest = list(calls[0].words) if len(calls) == 1 else None
    at = len(words) - len(rest) if rest is not None else len(words)
    direct = words[at:] == rest and os.path.basename(words[at - 1]) in ("pytest", "py.test")
    names = list(map(os.path.basename, words[:at] if direct else words[:3]))
    names += [step for one in found for step in one.via]
    names += [one.why.lstrip("`") for one in found if isinstance(one, Unread)]
    for name in names:
        django = re.search(r"(manage\.py|django-admin|django) test\b", name)
        if runner := django or re.match(rf"({RUNNERS})(?![\w/-])", name):
            raise Problem(
                f"COMMAND runs tests through {runner[0]}, where they can't be recorded.",
                f"Give pytest itself, in an environment that exists already: {HOW}",
            )
    for call in calls:
        if lost := [name for name in INJECTED if MARK not in dict(call.env).get(name, "")]:
            raise Problem(
                f"COMMAND replaces {' and '.join(lost)}, through which the recorder is loaded.",
                f"Give pytest itself: {_spelled_out(call, folder)}",
            )
    return at if direct else None


def _spelled_out(call: Call, folder: Path) -> str:
    settings = [f"{name}={value}" for name, value in call.env if MARK not in value]
    words = [*settings, "pytest", *call.words]
    if call.folder != "." or len(settings) > 6 or not all(map(is_known, words)):
        return HOW
    return f"teststrata audit {{folder}} -- {shlex.join(masked(words, folder))}"
