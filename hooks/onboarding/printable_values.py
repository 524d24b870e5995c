"""Decides which arguments and variables of a repository's commands may be printed or copied.

Any of them may be a password, so a value is repeated only if it is known to be something else.
"""

import re
from collections.abc import Iterable

SECRET = r"(?i)secret|token|passw|pwd|(?<![a-z])(pass|pw|pin|keys?|auth)(?![a-z])|apikey|credential"
MODES = r"test(ing)?|dev(elopment)?|local"  # in which an application may be told to run
PLAIN = rf"(?i)\d{{0,3}}|true|false|yes|no|on|off|none|auto|{MODES}|ci|utc|discover"
# Options of pytest, unittest and Django whose value chooses tests or settings.
CHOOSING = (
    r"-[kmpstW]|--(ds|dc|settings|configuration|pattern|(exclude-)?tag|ignore-glob|import-mode"
    r"|asyncio-mode|allow-hosts|dist)"
)


class Printable:
    def __init__(self, files: Iterable[str], pytest_code: str) -> None:
        self._names = {name for path in files for name in path.removesuffix(".py").split("/")}
        self._quoted = set(re.findall(r"""["']([a-z]+)["']""", pytest_code))

    def allows(self, name: str, value: str) -> bool:
        """Whether a value is a plain word, one that a conftest.py knows, or a path or module."""
        if re.search(SECRET, name) or "@" in value:
            return False
        first = re.split(r"[./:]", value.lstrip("./"))[0]
        known = re.fullmatch(PLAIN, value) or re.fullmatch(CHOOSING, name) or value in self._quoted
        return bool(known or first in self._names or not value.strip("./:"))

    def arguments(self, words: list[str]) -> list[str]:
        """The words without each value that is not allowed, and without its option."""
        kept: list[str] = []
        for before, word in zip(["", *words], words, strict=False):
            option = before if re.fullmatch(r"-[\w-]+", before) else ""
            if word.startswith("-"):
                kept += [word] * ("=" not in word or self.allows(*word.split("=", 1)))
            elif self.allows(option, word):
                kept.append(word)
            elif option:
                kept.pop()
        return kept


def has_credentials(requirement: str) -> bool:
    """Whether a requirement's URL has a user's name, a password or a query."""
    return bool(re.search(r"://(?!git@)[^/]*@|://\S*\?", requirement))
