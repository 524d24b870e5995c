"""What the readers of make, just and the other task runners have in common."""

from __future__ import annotations

import functools
import posixpath
import re
import shlex
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...policy.files import InputError, parse_toml, read_script
from .model import STRICT, Context, Found, Unread, doubt, forgive
from .python import entry_starts_tests
from .signs import names_tester, quoted
from .undecided import AMBIENT, Unreadable, Ways
from .unknown import is_known, unknown
from .wrappers import variables_in

MAX_DEPTH = 30  # of tasks that start tasks
MAX_FORKS = 5  # undecided conditions that are followed both ways; later ones give unknown values
MAX_STEPS = 300_000
MAX_TEXT = 1_000_000
# Stands for a space in the checkout's own path, which has none where the CI runs.
GAP = "\ue002"
TESTING = re.compile(r"(?<!la)(?<!at)test|(?<![a-z])(tox|nox|unit|e2e|integration|cov)(?![a-z])")
CHORE = re.compile(
    r"(dir|single)?html|docs?|man|latex(pdf)?|epub|gettext|linkcheck|spell(ing|check)?|changelog"
    r"|(un)?install|deps|setup|(dist)?clean|build|[sb]?dist|wheels?|package|compile|publish|release"
    r"|deploy|upload|lint|format|fmt|style|mypy|typecheck|ruff|flake8|black|isort|help|version"
    r"|generate|pdf|(tex)?info"
)


class Step(NamedTuple):
    """Shell text that a runner would start."""

    context: Context
    text: str
    words: tuple[str, ...] = ()
    options: frozenset[str] = STRICT  # of its shell
    forgiven: str = ""  # why the runner drops its failure
    doubt: str = ""  # why it is not known whether it runs as it is written


Plan = Iterator[Step | Unread]
PLAIN_SH: frozenset[str] = frozenset()  # the options of `sh -c`


def marked(plan: Plan, forgiven: str = "", doubt: str = "") -> Plan:
    """The plan of a task, with what its runner adds to each of its steps."""
    for step in plan:
        if isinstance(step, Step):
            step = step._replace(forgiven=step.forgiven or forgiven, doubt=step.doubt or doubt)
        yield step


class Choices:
    """One way through the conditions that only a run could decide."""

    def __init__(self, made: Mapping[str, bool], allowance: Iterator[int]) -> None:
        self.made = made
        self.open: list[str] = []  # those that mattered, and are not in `made`
        self.allowance = allowance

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
        if next(self.allowance, None) is None or len(text) > MAX_TEXT:
            raise Unreadable("its definitions expand to more than is read")
        return text


def every_way(plan: Callable[[Choices], Plan]) -> Iterator[Found]:
    """Follow a plan once for each outcome of the conditions that it depends on."""
    allowance = iter(range(MAX_STEPS))

    @functools.cache
    def attempt(*made: tuple[str, bool]) -> tuple[list[Step | Unread], list[str]]:
        choices = Choices(dict(made), allowance)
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
                found = step.context.script(_with_spaces(step.text), step.words, step.options)
                yield from doubt(forgive(found, step.forgiven), step.doubt)


def guarded(words: Sequence[str], context: Context, found: Iterator[Found]) -> Iterator[Found]:
    """Whatever stops a reader becomes a reason."""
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


def _bare(name: str) -> str:
    """The name of a task, without what a quote has joined to it."""
    return re.split(r"[\s=]", name)[0]


def absent(context: Context, program: str, name: str, cause: str) -> Iterator[Unread]:
    """A task that was not found, unless its name says that it is no test."""
    parts = re.split(r"[-_:./]+", name.lower())
    chore = any(map(CHORE.fullmatch, parts)) and "and" not in parts
    label = f"{program} {_bare(name)}".strip()
    if not is_known(name):
        yield context.unread(f"`{label}` names its task only when the job runs")
    elif TESTING.search(f"{name} {context.folder}".lower()) or not chore:
        yield context.unread(f"`{label}` is not followed: {cause}")


def outside(context: Context, name: str) -> str | None:
    """A variable of the environment, or None if nobody sets it."""
    if name in context.env:
        return context.env[name]
    if name == "PWD":
        return here(context)
    return unknown(f"${name}") if AMBIENT.fullmatch(name) else None


def here(context: Context, path: str = ".") -> str:
    """An absolute path, to be pasted into a recipe."""
    root = context.root.as_posix()
    return context.inside(spaced(path)).absolute().replace(root, root.replace(" ", GAP), 1)


def spaced(text: str) -> str:
    return text.replace(GAP, " ")


def _with_spaces(script: str) -> str:
    def restore(match: re.Match[str]) -> str:
        return "\\ " if match[0] == GAP else spaced(match[0])

    return re.sub(rf"""'[^'\n]*'|"[^"\n]*"|{GAP}""", restore, script) if GAP in script else script


def upward(context: Context, names: Sequence[str]) -> tuple[Context, str] | None:
    """The nearest folder that has one of these files, and the file's name."""
    while is_known(context.folder) and not context.folder.startswith(("/", "..")):
        for name in names:
            if context.file(name):
                return context, name
        if context.folder == ".":
            break
        context = context.inside("..")
    return None


def beside(context: Context, path: str) -> tuple[Context, str]:
    """The folder of a file, and its name."""
    folder, name = posixpath.split(spaced(path))
    return context.inside(folder or "."), name


def text_of(context: Context, name: str) -> str:
    """A file's text, which is empty if there is no such file."""
    file = context.file(spaced(name))
    try:
        return read_script(file) if file else ""
    except InputError as error:
        raise Unreadable(f"{context.locate(name)} {error.cause}") from None


def toml_of(context: Context, name: str) -> dict[str, Any]:
    try:
        return table(parse_toml(text_of(context, name)))
    except ValueError as error:
        raise Unreadable(f"{context.locate(name)} is not valid TOML ({error})") from None


def project(context: Context, tool: str) -> tuple[Context, dict[str, Any]]:
    """The folder of the nearest pyproject.toml, and a tool's table in it."""
    home, name = upward(context, ["pyproject.toml"]) or (context, "pyproject.toml")
    return home, table(toml_of(home, name), "tool", tool)


def dotenv(context: Context, name: str) -> dict[str, str]:
    return variables_in(text_of(context, name))


def table(value: object, *keys: str) -> dict[str, Any]:
    """The table under these keys, which is empty if anything else is there."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else {}


def listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def scalar(value: object) -> str:
    if isinstance(value, (dict, list)):
        return unknown("a list or table")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def words_of(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise Unreadable("a quote in a command is never closed") from None


def appended(text: str, words: Sequence[str]) -> str:
    return f"{text.strip()} {shlex.join(words)}".strip()


def filled_in(text: str, context: Context) -> str:
    """Text with its `$NAME`s replaced, as a runner does that uses no shell."""

    def value(match: re.Match[str]) -> str:
        return context.env.get(match[1] or match[2], unknown(match[0]))

    return re.sub(r"\$(?:(\w+)|\{([^{}]*)\})", value, text)[:MAX_TEXT]


def yaml_of(context: Context, name: str) -> dict[str, Any]:
    import yaml

    try:
        return table(yaml.safe_load(text_of(context, name)))
    except (yaml.YAMLError, ValueError):
        raise Unreadable(f"{context.locate(name)} is not valid YAML") from None


def python_call(context: Context, target: str, words: Sequence[str]) -> Plan:
    """A task that is Python code: `module` or `module:function`, perhaps with arguments."""
    module, _, function = target.strip().partition(":")
    if module == "pytest" and re.fullmatch(r"((console_)?main(\(\))?)?", function):
        yield Step(context, shlex.join(["pytest", *words]))
        return
    name = target.partition("(")[0].strip()
    if TESTING.search(name.lower()) or names_tester(target) or entry_starts_tests(name, context):
        yield context.unread(f"the Python code `{name}` may start tests")
