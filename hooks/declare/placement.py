"""Decides which lists get the harness, and where in a list its entry goes."""

import re

from hooks.repository.requirement_lines import brings_pytest, name_of

# A list of such a name has pytest only so that a checker can read the tests.
CHECKERS = re.compile(r"(?i)lint(ers?|ing)?|typ(es?|ing|e[-_]?check(s|ing)?)|mypy|pyright|pylint")


def position(entries: list[str], new: str) -> int:
    """Where a name goes among requirements: after pytest and its plugins, or in its order."""
    last = [at + 1 for at, entry in enumerate(entries) if brings_pytest(entry)]
    names = [(name, at) for at, entry in enumerate(entries) if (name := name_of(entry))]
    if not new.startswith("pytest"):  # under another name, only a longer list shows an order
        names *= len(names) > 1
    elif names != sorted(names):  # its plugins may be in order
        names = [(name, at) for name, at in names if brings_pytest(name)]
    before = [at + 1 for name, at in names if name < new]
    if names and names == sorted(names):
        return before[-1] if before else names[0][1]
    return last[-1] if last else len(entries)
