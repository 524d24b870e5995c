"""Whether a failure inside a job turns the job red."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..runners.model import Call, Found
from .reading import Reading, Script

# A command that can't fail, whatever it is told.
INERT = re.compile(r"\s*((echo|printf|cat|set|sleep)\b[^|`]*|(true|:|exit( +0)?)\s*)?")
# The commands with which a script gives a verdict.
VERDICT = re.compile(
    r"(?<![\w./$-])(?<!if )(python[\d.]*|test|false|\[\[?|exit(?= +[^0\s]))(?![^\s;])"
)


def counting(found: Iterable[Found]) -> list[Found]:
    """The same, where something later answers for a failure that was dropped."""
    return [item._replace(forgiven="") if isinstance(item, Call) else item for item in found]


def retries(found: Iterable[Found]) -> bool:
    """Whether a call that counts runs the failed tests again, and so answers for them."""
    return any(isinstance(c, Call) and not c.forgiven and c.reruns_failures() for c in found)


def is_inert(script: str) -> bool:
    unquoted = re.sub(r"""'[^'\n]*'|"[^"\n]*"|(?<!\S)#.*""", "", script)
    commands = re.split(r"\n|;|&&|\|\|", unquoted)
    return not re.search(r"""(?m)^\s*["']""", script) and all(map(INERT.fullmatch, commands))


def cannot_fail(reading: Reading, script: Script) -> bool:
    """Whether a script that is there to give a verdict surely gives none."""
    if script.language:
        return False
    if is_inert(script.text) or re.match(r"\s*exit( +0)? *[;\n]", script.text):
        return True
    # The shell's reader tells only of pytest whether its failure counts, so that stands in.
    rewritten = script._replace(text=VERDICT.sub("pytest", script.text))
    calls = [item for item in reading.follow(rewritten, ".", {}) if isinstance(item, Call)]
    return bool(calls) and all(call.forgiven for call in calls)
