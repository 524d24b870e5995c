"""Options with which pytest runs only a part of what it selects: shards, and earlier results."""

from __future__ import annotations

import re
from typing import NamedTuple

from .arguments import Arguments

# Each goes by what an earlier run or git left behind, which no file of the repository tells.
BY_HISTORY = (
    *("--lf", "--last-failed", "--sw", "--stepwise", "--sw-skip", "--stepwise-skip"),
    *("--testmon", "--testmon-nocollect", "--testmon-forceselect"),
    *("--picked", "--skippy", "--inc"),
)
# The option with a shard's number: the one with their count, and the number of the first shard.
SHARDS = {
    "--group": ("--splits", 1),
    "--shard-id": ("--num-shards", 0),
    "--test-group": ("--test-group-count", 1),
}
# The options of other plugins, and of a repository's own, whose names say that they do the like.
NARROWING = re.compile(
    r"-(shards?|splits?|slices?|chunks?|partitions?|changed|affected|impacted|cdist|parallelize"
    r"|(de)?select-from|random-sample)\b"
)


class Part(NamedTuple):
    option: str
    shard: int | None = None
    shards: range = range(0)  # all that there are; empty unless that and `shard` are known

    def doubt(self) -> str:
        if self.option in SHARDS:
            return f"the shards that pytest's {self.option} names are known only when the job runs"
        return f"what pytest's {self.option} leaves out is known only when the job runs"


def part_of(given: Arguments) -> Part | None:
    """The part of its selection that pytest runs; None if it runs all of it."""
    off = {"--testmon-noselect", "--no-testmon"} & given.options.keys()
    for option in BY_HISTORY:
        only_orders = option == "--picked" and given.last(option) == "first"
        if option in given.options and not (only_orders or (off and "testmon" in option)):
            return Part(option)
    for option, (counter, first) in SHARDS.items():
        if (count := given.last(counter)) not in (None, "1"):
            shard = given.last(option) or "0"
            if count and count.isdecimal() and shard.isdecimal() and len(count + shard) < 10:
                return Part(option, int(shard), range(first, first + int(count)))
            return Part(option)
    others = given.options.keys() - {*SHARDS, *(counter for counter, _ in SHARDS.values())}
    return next((Part(option) for option in sorted(others) if NARROWING.search(option)), None)
