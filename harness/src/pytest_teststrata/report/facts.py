"""What one part of a run learns and another needs at its end, also across xdist's workers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Facts:
    """Each field holds plain data, which xdist can send."""

    selected: int = 0  # tests, before pytest-split takes its share
    to_run: int | None = None  # tests, once collection has finished
    empty_suite: bool = False
    no_tests: bool = False  # an adopted repository collected none
    reordered: bool = False  # the tests do not run in the order of their collection
    checked_rules: list[str] | None = None  # those of which every violation was found
    errors_after_tests: int | None = None  # of the checks in a CI job, if they were done
    reports_judged: bool = False  # by --check-ran
    # By a baseline entry that this run can judge: the tests that must pass for it to be mended.
    tests_of_entry: dict[str, list[str]] = field(default_factory=dict)
    # The same for a shared fixture's entry: groups, of each of which one test must pass.
    users_of_entry: dict[str, list[list[str]]] = field(default_factory=dict)
    golden: dict[str, str] = field(default_factory=dict)  # "unused" or "doubtful", by the file
    golden_partial: str = ""  # why this run is too partial to remove any

    def add(self, sent: dict[str, Any]) -> None:
        """Take in what a worker has learnt."""
        unset = Facts()
        for name, value in sent.items():
            if isinstance(value, dict):
                getattr(self, name).update(value)
            elif value != getattr(unset, name):
                setattr(self, name, value)
