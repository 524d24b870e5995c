"""Follows each way through the conditions and names that only a run decides."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Generic, TypeVar

from .limits import MAX_TEXT, Budget, Unreadable
from .model import Call, Context, Found
from .unknown import TOKEN, in_full, is_known, shown

T = TypeVar("T")
EVERY_WAY = 64  # readings, up to which every combination of answers is tried
NEW_WAYS = 256  # readings, up to which each question gets both answers


class Ways(Generic[T]):
    """Repeats a reading, until each question that it can't answer has had both answers.

    The reading gets a function to ask, with the place of the question. While the combinations are
    few, it sees them all. `whole` tells afterwards whether it did.
    """

    def __init__(self, read: Callable[[Callable[[Hashable], bool]], T]) -> None:
        self.read = read
        self.whole = True
        self.plan: tuple[bool, ...] = ()
        self.asked: list[tuple[Hashable, bool]] = []

    def ask(self, place: Hashable) -> bool:
        answer = self.plan[len(self.asked)] if len(self.asked) < len(self.plan) else False
        self.asked.append((place, answer))
        if len(self.asked) > 500:
            raise Unreadable("has too many branches to follow")
        return answer

    def __iter__(self) -> Iterator[T]:
        waiting: list[tuple[Hashable, tuple[bool, ...]]] = []
        tried: set[Hashable] = set()
        for count in range(1, NEW_WAYS):
            self.asked = []
            yield self.read(self.ask)
            answers = tuple(answer for _, answer in self.asked)
            tried.update(place for place, answer in self.asked if answer)
            for at in range(len(self.plan), len(answers)):
                waiting.append((self.asked[at][0], (*answers[:at], True)))
            new = next((n for n, (place, _) in enumerate(waiting) if place not in tried), None)
            if new is None and (not waiting or count >= EVERY_WAY):
                self.whole = not waiting
                return
            self.plan = waiting.pop(new or 0)[1]
        raise Unreadable("has too many branches to follow")


class Choices:
    """One way through the conditions that only a run could decide."""

    def __init__(self, made: Mapping[str, bool], budget: Budget) -> None:
        self.made = made
        self.open: list[str] = []  # those that mattered, and are not in `made`
        self.budget = budget

    def decide(self, question: str) -> bool | None:
        if question not in self.made:
            self.open.append(question)
        return self.made.get(question)

    def close(self, since: int) -> str:
        """Take back the questions from this place on, and give the first."""
        first = self.open[since] if len(self.open) > since else ""
        del self.open[since:]
        return first

    def spend(self, text: str = "") -> str:
        """Count one step, and hand the text back unless it has grown too long."""
        self.budget.spend(1 if len(text) <= MAX_TEXT else self.budget.left + 1)
        return text


def fits(pattern: str, name: str) -> bool:
    """Whether a name with unknown parts may turn out to be this one."""
    if is_known(pattern):
        return pattern == name
    return fnmatchcase(name, TOKEN.sub(_wildcard, re.sub(r"[*?[]", r"[\g<0>]", pattern)))


def _wildcard(token: re.Match[str]) -> str:
    # This output of build-and-inspect-python-package lists version numbers, so never a `pypy3`.
    return "3*" if "outputs.supported-python-versions" in in_full(token[0]) else "*"


def agreed(outcomes: Iterable[Iterable[Found]], name: str, context: Context) -> Iterator[Found]:
    """What happens whichever of the outcomes is the real one, and whether that is all."""
    each = [{_effect(found): found for found in outcome} for outcome in outcomes]
    for effect, found in each[0].items() if each else ():
        if all(effect in other for other in each):
            counted = (o[effect] for o in each if not getattr(o[effect], "forgiven", ""))
            yield next(counted, found)
    if any(other.keys() != each[0].keys() for other in each):
        why = f"`{shown(name)}` is known only when the job runs, and decides which tests run"
        yield context.unread(why)


def _effect(found: Found) -> Hashable:
    if isinstance(found, Call):
        return found.words, found.folder, dict(found.env).get("PYTEST_ADDOPTS", "")
    return found
