"""Counts and lists as messages word them."""

from __future__ import annotations

from collections.abc import Iterable


def count(number: int, noun: str) -> str:
    """Such as "1 test" or "2,000 tests"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_few(names: Iterable[str], most: int | None = 1, separator: str = ", ") -> str:
    """Such as "a, b and 3 more". A name that is given twice counts once."""
    unique = list(dict.fromkeys(names))
    shown = unique[:most]
    rest = len(unique) - len(shown)
    return separator.join(shown) + (f" and {rest} more" if rest else "")
