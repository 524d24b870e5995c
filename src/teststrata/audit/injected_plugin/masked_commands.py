"""Shows a command without its values, since any of them may be a password."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pytest_teststrata.ci import shown
from pytest_teststrata.report.secrets import MASK, OPEN

OPTION = re.compile(r"--([A-Za-z][\w-]*)?|-[xvqsl]*[A-Za-z]")
WITH_VALUE = re.compile(r"((?:--)?[A-Za-z_][\w-]*=|-[A-Za-z]=?)([^=].*)", re.DOTALL)
HARMLESS = re.compile(r"\d{0,3}|true|false|env|pytest|python[\d.]*|\$\w+|\$\{+ *[\w.-]+ *\}+")


def masked(words: Sequence[str], folder: Path, program: range = range(0)) -> list[str]:
    """Keeps the options' names, the paths that exist in `folder`, and what selects tests.

    `program` has the places of the words that start pytest, as in `uv run pytest`.
    """
    option, kept = "", []
    for index, word in enumerate(words):
        is_a_verb = index in program and not option and re.fullmatch(r"[a-z:_-]{,16}", word)
        if OPTION.fullmatch(word) or is_a_verb or index in program[:1]:
            kept.append(word)
        elif option not in OPEN and (pair := WITH_VALUE.fullmatch(word)):
            kept.append(pair[1] + _value(pair[1].rstrip("="), pair[2], folder))
        else:
            kept.append(_value(option, word, folder))
        option = word if OPTION.fullmatch(word) and not word.startswith("--no-") else ""
    return kept


def _value(name: str, value: str, folder: Path) -> str:
    if name in ("PYTEST_ADDOPTS", "addopts"):
        with suppress(ValueError):
            return shlex.join(masked(shlex.split(value), folder))
    if name in ("-o", "--override-ini") and "=" in value:
        return masked([value], folder)[0]
    value = shown(value)
    path = value.partition("::")[0]
    is_a_path = bool(path) and os.path.exists(os.path.join(folder, path))
    return value if name in OPEN or is_a_path or HARMLESS.fullmatch(value) else MASK
