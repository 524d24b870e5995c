"""What a shell may hold at one point of a script. Branches give several such states."""

from __future__ import annotations

import posixpath
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .limits import Budget
from .model import Context
from .shell_syntax import Node
from .unknown import is_known, unknown

MAX_STATES = 24
MAX_WORK = 50_000  # in steps about as costly as one builtin
MAX_TEXT = 100_000
Value = str | tuple[str, ...] | None  # None is surely unset; a name without a value is not known


class Exhausted(Exception):
    """Following has taken more work than any real script needs."""


def new_budget() -> Budget:
    """For one script or command, with all that it calls."""
    return Budget(MAX_WORK, Exhausted())


class State(NamedTuple):
    folder: str
    words: tuple[str, ...]  # `$1` and so on
    values: Mapping[str, Value]
    exported: frozenset[str]
    functions: Mapping[str, Node] = {}
    folders: tuple[str, ...] = ()  # for `popd`
    options: frozenset[str] = frozenset()
    filled: frozenset[str] = frozenset()  # unknown variables that are taken not to be empty
    unused: frozenset[str] = frozenset()  # variables that the script sets, and at most prints
    hidden: Mapping[str, Value] = {}  # by `local`, until the function returns
    ok: bool | None = True  # whether the last command succeeded
    leaving: str = ""  # "exit", "return", "break" or "continue"
    levels: int = 0  # of loops that are still to be left
    piped: str = ""
    printed: str | None = None  # None while nobody listens

    def value(self, name: str) -> Value:
        return self.values.get(name, unknown(f"${name}"))

    def assign(self, name: str, value: Value) -> State:
        if value and (len(value) > MAX_TEXT // 20 and len("".join(value)) > MAX_TEXT):
            value = unknown(f"${name}")
        exported = self.exported | {name} if "allexport" in self.options else self.exported
        return self._replace(values={**self.values, name: value}, exported=exported)

    def forget(self, names: Iterable[str]) -> State:
        return self._replace(values={**self.values, **{n: unknown(f"${n}") for n in names}})

    def say(self, text: str) -> State:
        if self.printed is None:
            return self
        printed = self.printed + text
        return self._replace(printed=printed if len(printed) < MAX_TEXT else unknown("output"))

    def place(self, context: Context) -> Context:
        return context._replace(folder=self.folder)

    def absolute(self, context: Context) -> str:
        if not is_known(self.folder):
            return self.folder
        return posixpath.normpath(self.place(context).absolute())

    def context(self, outer: Context) -> Context:
        """What a program that starts now is given."""
        env = {n: v for n in self.exported if isinstance(v := self.values.get(n), str)}
        return outer._replace(folder=self.folder, env=env, piped=self.piped, source="")


def distinct(states: Sequence[State]) -> list[State]:
    kept: dict[int, bool | None] = {}
    plain: list[State] = []
    for state in states:
        other = state._replace(ok=None)
        if other not in plain:
            plain.append(other)
        index = plain.index(other)
        kept[index] = state.ok if kept.get(index, state.ok) == state.ok else None
    return [state._replace(ok=kept[index]) for index, state in enumerate(plain)]


def bounded(states: list[State], text: str) -> list[State]:
    """Few enough states. What `text` seems not to use for tests is the first to be forgotten."""
    states = distinct(states) if states[1:] else states
    if len(states) <= MAX_STATES:
        return states
    used = "".join(line for line in text.lower().split("\n") if "test" in line)
    for name in sorted(_differing(states), key=lambda name: (name.lower() in used, name)):
        states = distinct([state.forget([name]) for state in states])
        if len(states) <= MAX_STATES:
            return states
    ways = dict.fromkeys((state.leaving, state.levels) for state in states)
    return [merged([s for s in states if (s.leaving, s.levels) == way]) for way in ways]


def merged(states: Sequence[State]) -> State:
    """One state, in which whatever these disagree on is not known."""
    first = states[0]
    vague = {
        "folder": unknown("$PWD"),
        "words": (unknown("$@"),),
        "folders": (),
        "ok": None,
        "piped": unknown("input"),
        "printed": unknown("output"),
    }
    fields = first.forget(_differing(states))._asdict()
    for field, value in vague.items():
        if any(getattr(state, field) != fields[field] for state in states):
            fields[field] = value
    fields["exported"] = frozenset(name for state in states for name in state.exported)
    fields["options"] = frozenset(name for state in states for name in state.options)
    fields["functions"] = {n: body for state in states for n, body in state.functions.items()}
    return State(**fields)


def _differing(states: Sequence[State]) -> set[str]:
    names = {name for state in states for name in state.values}
    return {name for name in names if len({state.values.get(name, 0) for state in states}) > 1}
