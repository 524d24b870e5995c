"""Text that is known only when a job runs.

It travels inside ordinary strings, as a token that no shell, make or tox treats specially. So
`--junitxml=$REPORT` stays an option that is understood, and `$TESTS` can be named as the cause.
"""

from __future__ import annotations

import re

TOKEN = re.compile("\ue000([0-9a-f]*)\ue001")
OWN_WORDS = re.compile(r"[a-z]+(?: [a-z]+)*")  # as in "the input of xargs"
# The brackets that a spelling opens with, and the name of its variable or program.
NAMED = re.compile(r"\$\{[#!]?\w+|\$?[<({`\[ ]*(?:shell )?[\w.@#*?~/-]*")
CLOSERS = str.maketrans("({[", ")}]")


def unknown(spelling: str) -> str:
    """The stand-in for a value, such as `$TESTS`, spelled as its file spells it."""
    return f"\ue000{in_full(spelling).encode('utf-8', 'replace').hex()}\ue001"


def is_known(text: str) -> bool:
    return "\ue000" not in text


def unknowns_in(text: str) -> list[str]:
    return [_name(match) for match in TOKEN.finditer(text)]


def shown(text: str) -> str:
    """For a message: each stand-in by its name. Its arguments or default may be secret."""
    return TOKEN.sub(_name, text)


def in_full(text: str) -> str:
    """Each stand-in as it was spelled. This is to look for signs in, and never for a message."""
    return TOKEN.sub(_spelling, text)


def _name(match: re.Match[str]) -> str:
    spelling = _spelling(match)
    name = named[0] if (named := NAMED.match(spelling)) else ""
    rest = spelling[len(name) :].rstrip(" )}`]")
    if not rest or OWN_WORDS.fullmatch(spelling):
        return spelling
    closers = "".join(reversed(re.findall(r"[({`\[]", name))).translate(CLOSERS)
    gap = "(...)" if rest[0] == "(" else " ..." if rest[0] == " " else "..."
    return name + gap + " " * closers.startswith("}}") + closers


def _spelling(match: re.Match[str]) -> str:
    digits = match[1]
    return bytes.fromhex(digits[: len(digits) // 2 * 2]).decode("utf-8", "replace")
