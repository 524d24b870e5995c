"""What stops a reader: a construct that it does not know, or more work than any real file needs."""

from __future__ import annotations

MAX_TEXT = 1_000_000  # characters of one expanded value


class Unreadable(Exception):
    """A file that says more, or something else, than can be followed. The text is a clause."""


class Budget:
    """An amount of work. A file that refers to itself, or grows as it is expanded, uses it up."""

    def __init__(self, amount: int, error: Exception) -> None:
        self.left = amount
        self.error = error

    def spend(self, amount: int = 1) -> None:
        self.left -= amount
        if self.left < 0:
            raise self.error.with_traceback(None)
