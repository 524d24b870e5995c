"""What the readers of make, just and the other task runners yield: the shell text to follow."""

from __future__ import annotations

import functools
import re
import shlex
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

from .branches import Choices, Ways
from .files import with_spaces
from .limits import Budget, Unreadable
from .model import STRICT, Context, Found, Unread, doubt, forgive
from .python import entry_starts_tests
from .signs import names_tester, quoted
from .unknown import is_known

MAX_DEPTH = 30  # of tasks that start tasks
MAX_FORKS = 5  # undecided conditions that are followed both ways; later ones give unknown values
MAX_STEPS = 300_000
TESTING = re.compile(r"(?<!la)(?<!at)test|(?<![a-z])(tox|nox|unit|e2e|integration|cov)(?![a-z])")
CHORE = re.compile(
    r"(dir|single)?html|docs?|man|latex(pdf)?|epub|gettext|linkcheck|spell(ing|check)?|changelog"
    r"|(un)?install|deps|setup|(dist)?clean|build|[sb]?dist|wheels?|package|compile|publish|release"
    r"|deploy|upload|lint|format|fmt|style|mypy|typecheck|ruff|flake8|black|isort|help|version"
    r"|generate|pdf|(tex)?info"
)
PLAIN_SH: frozenset[str] = frozenset()  # the options of `sh -c`


class Step(NamedTuple):
    """Shell text that a runner would start."""

    context: Context
    text: str
    words: tuple[str, ...] = ()
    options: frozenset[str] = STRICT  # of its shell
    forgiven: str = ""  # why the runner drops its failure
    doubt: str = ""  # why it is not known whether it runs as it is written


Plan = Iterator[Step | Unread]


def marked(plan: Plan, forgiven: str = "", doubt: str = "") -> Plan:
    """The plan of a task, with what its runner adds to each of its steps."""
    for step in plan:
        if isinstance(step, Step):
            step = step._replace(forgiven=step.forgiven or forgiven, doubt=step.doubt or doubt)
        yield step


def every_way(plan: Callable[[Choices], Plan]) -> Iterator[Found]:
    """Follow a plan once for each outcome of the conditions that it depends on."""
    budget = Budget(MAX_STEPS, Unreadable("its definitions expand to more than is read"))

    @functools.cache
    def attempt(*made: tuple[str, bool]) -> tuple[list[Step | Unread], list[str]]:
        choices = Choices(dict(made), budget)
        return list(plan(choices)), choices.open

    def read(ask: Callable[[Hashable], bool]) -> list[Step | Unread]:
        made: list[tuple[str, bool]] = []
        while (questions := attempt(*made)[1]) and len(made) < MAX_FORKS:
            made.append((questions[0], ask(questions[0])))
        return attempt(*made)[0]

    seen: set[object] = set()
    for steps in Ways(read):
        for step in steps:
            if isinstance(step, Unread):
                key: object = step
            else:
                key = (step[1:], step.context.folder, frozenset(step.context.env.items()))
            if key in seen:
                continue
            seen.add(key)
            if isinstance(step, Unread):
                yield step
            else:
                found = step.context.script(with_spaces(step.text), step.words, step.options)
                yield from doubt(forgive(found, step.forgiven), step.doubt)


def guarded(words: Sequence[str], context: Context, found: Iterator[Found]) -> Iterator[Found]:
    """What a reader finds, and an `Unread` in place of whatever stops it."""
    try:
        yield from found
    except (Unreadable, RecursionError) as error:
        cause = "its definitions nest too deeply" if isinstance(error, RecursionError) else error
        yield context.unread(f"{quoted(words)} is not followed: {cause}")


def entering(context: Context, step: str) -> Context:
    """The context of a task. One may call itself, with other variables, but not for ever."""
    if len(context.via) > MAX_DEPTH or context.via.count(step) > 2:
        raise Unreadable("its tasks keep calling each other")
    return context.through(step)


def absent(context: Context, program: str, name: str, cause: str) -> Iterator[Unread]:
    """A task that was not found, unless its name says that it is no test."""
    parts = re.split(r"[-_:./]+", name.lower())
    chore = any(map(CHORE.fullmatch, parts)) and "and" not in parts
    label = " ".join([program, re.split(r"[\s=]", name)[0]]).strip()  # a value may be a secret
    if not is_known(name):
        yield context.unread(f"`{label}` names its task only when the job runs")
    elif TESTING.search(f"{name} {context.folder}".lower()) or not chore:
        yield context.unread(f"`{label}` is not followed: {cause}")


def words_of(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise Unreadable("a quote in a command is never closed") from None


def appended(text: str, words: Sequence[str]) -> str:
    return f"{text.strip()} {shlex.join(words)}".strip()


def python_call(context: Context, target: str, words: Sequence[str]) -> Plan:
    """A task that is Python code: `module` or `module:function`, perhaps with arguments."""
    module, _, function = target.strip().partition(":")
    if module == "pytest" and re.fullmatch(r"((console_)?main(\(\))?)?", function):
        yield Step(context, shlex.join(["pytest", *words]))
        return
    name = target.partition("(")[0].strip()
    if TESTING.search(name.lower()) or names_tester(target) or entry_starts_tests(name, context):
        yield context.unread(f"the Python code `{name}` may start tests")
