"""Recognises what an unresolved merge leaves in a file."""

from __future__ import annotations

import re

# The files that an update may merge.
KINDS = (
    *(".py", ".toml", ".yml", ".yaml", ".json", ".md", ".ini", ".cfg", ".http", ".mako"),
    *(".gitignore", ".gitattributes", "pre-push"),
)
FROM_AN_UPDATE = "<<<<<<< before updating"


def first_in(path: str, text: str) -> int:
    """The line at which the first conflict begins, or 0."""
    if "<<<<<<< " not in text:
        return 0
    start, quoted = 0, False
    for number, line in enumerate(text.split("\n"), 1):
        quoted ^= path.endswith(".md") and line.startswith("```")  # it may be showing a conflict
        if line.startswith("<<<<<<< ") and (not quoted or line == FROM_AN_UPDATE):
            start = start or number
        elif start and re.match(">{7} ", line):
            return start
    return 0
