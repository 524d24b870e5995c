"""Variables, names and branches that only a run decides, and the options of tox and nox."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Generic, TypeVar

from .model import Call, Context, Found
from .unknown import TOKEN, in_full, is_known, shown, unknown

T = TypeVar("T")
# What a machine or its CI sets, though no file of the repository does.
AMBIENT = re.compile(
    r"CI|OS|OSTYPE|HOME|PATH|PWD|USER(NAME|PROFILE)?|LANG|TERM|(TEMP|TMP)(DIR)?|VIRTUAL_ENV|COMSPEC"
    r"|MSYSTEM|(CI|GITHUB|GITLAB|RUNNER|CONDA|XDG|PROCESSOR)_\w+|pythonLocation"
)
EVERY_WAY, NEW_WAYS = 64, 256


class Unreadable(Exception):
    """A file that says more, or something else, than can be followed. The text is a clause."""


def variable(env: Mapping[str, str], name: str, default: str | None) -> str:
    if name in env:
        return env[name]
    if default is None or not is_known(name) or AMBIENT.fullmatch(name):
        return unknown(f"${name}")
    return default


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
