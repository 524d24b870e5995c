"""Follows go-task's `task` through a Taskfile and its templates."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from ...command_line import all_options
from .branches import Choices
from .files import beside, here, listed, scalar, spaced, table, upward, yaml_of
from .model import Context, Found
from .plans import Plan, Step, absent, entering, every_way, marked
from .unknown import is_known, unknown
from .variables import dotenv, from_environment

ACTION = re.compile(r"\{\{((?:[^{}]|\{[^{}]*\})*)\}\}")
TOKEN = re.compile(r"""\"(?:\\.|[^"\\])*"|`[^`]*`|[()|]|[^\s()|]+""")
# What is false is empty.
FUNCTIONS: dict[str, Callable[..., str]] = {
    "eq": lambda first, *others: "true" * (first in others),
    "ne": lambda first, other: "true" * (first != other),
    "not": lambda value: "true" * (not value),
    "empty": lambda value: "true" * (not value),
    "and": lambda *values: values[-1] if values and all(values) else "",
    "or": lambda *values: next(filter(None, values), ""),
    "coalesce": lambda *values: next(filter(None, values), ""),
    "default": lambda default, value="": value or default,
    "ternary": lambda yes, no, condition: yes if condition else no,
    "trim": str.strip,
    "lower": str.lower,
    "upper": str.upper,
    "toSlash": str,
    "fromSlash": str,
    "quote": shlex.quote,
    "shellQuote": shlex.quote,
    "q": shlex.quote,
    "joinPath": lambda *parts: "/".join(parts),
    "exeExt": lambda: "",
}
NAMES = tuple(
    f"{stem}{dist}.{end}"
    for dist in ("", ".dist")
    for end in ("yml", "yaml")
    for stem in ("Taskfile", "taskfile")
)
VALUED = "-d --dir -t --taskfile -o --output -C --concurrency -I --interval"
IDLE = "-l --list -a --list-all -n --dry -h --help -i --init --version --summary --status"


class Taskfile(NamedTuple):
    data: dict[str, Any]
    home: Context  # the file's folder
    context: Context  # where its tasks run
    values: dict[str, str]


def follow(words: list[str], context: Context) -> Iterator[Found]:
    flags, operands = all_options(words, VALUED)
    names = [word for word in operands if "=" not in word]
    given = {"CLI_ARGS": shlex.join(flags.every("--"))}
    given.update(word.partition("=")[::2] for word in operands if "=" in word)
    if flags.has(IDLE):
        return
    start, path = context.inside(flags.last("-d --dir", ".")), flags.last("-t --taskfile")
    place = _located(start, path) if path else upward(start, NAMES)
    for name in names or ["default"]:
        if place is None:
            yield from absent(context, "task", name, "there is no Taskfile, and no such task")
        else:
            inner = entering(context, f"task {name}")
            yield from _goal(inner, place, name, given)


def _goal(
    context: Context, place: tuple[Context, str], name: str, given: dict[str, str]
) -> Iterator[Found]:
    return every_way(lambda choices: Run(context, choices, place, given).steps(name))


def _located(context: Context, path: str) -> tuple[Context, str] | None:
    files = (path, *(f"{path}/{name}" for name in NAMES))
    return next((beside(context, file) for file in files if context.file(file)), None)


class Run:
    def __init__(
        self, context: Context, choices: Choices, place: tuple[Context, str], given: dict[str, str]
    ) -> None:
        self.context = context
        self.choices = choices
        self.given = given
        self.files: dict[str, dict[str, Any]] = {}
        self.doubts: dict[str, str] = {}  # from an unknown value to the question behind it
        home = place[0]
        values = {"ROOT_DIR": here(home), "USER_WORKING_DIR": here(context), "TASK_EXE": "task"}
        self.top = self.load(place, home, values | given)

    def load(
        self, place: tuple[Context, str], context: Context, values: dict[str, str]
    ) -> Taskfile:
        home, name = place
        if home.locate(name) not in self.files:
            self.files[home.locate(name)] = yaml_of(home, name)
        data = self.files[home.locate(name)]
        values = {**values, "TASKFILE_DIR": here(home)}
        for path in listed(data.get("dotenv")):
            values = dotenv(home, self.render(path, values)) | values
        values = self.defined(table(data, "env"), values)
        values = self.defined(table(data, "vars"), values, self.given)
        return Taskfile(data, home, self.environment(context, data, values), values)

    def render(self, text: object, values: dict[str, str]) -> str:
        rendered = Template(self.context, self.choices, values).render(scalar(text))
        for stand_in, question in self.doubts.items():
            if stand_in in rendered:
                self.choices.decide(question)
        return rendered

    def defined(
        self, variables: dict[str, Any], values: dict[str, str], fixed: dict[str, str] | None = None
    ) -> dict[str, str]:
        values = dict(values)
        for name, value in variables.items():
            if name in (fixed or {}):
                continue
            mark = len(self.choices.open)
            if isinstance(value, dict):
                other = scalar(value.get("ref"))
                values[name] = values.get(other[1:], unknown(f".{name}"))
            elif value is False:  # a condition takes it for empty, and a command for a word
                values[name] = unknown(f".{name}")
            else:
                values[name] = " ".join(self.render(item, values) for item in listed(value))
            if question := self.choices.close(mark):
                values[name] = unknown(f".{name}")
                self.doubts[values[name]] = question
        return values

    def environment(
        self, context: Context, owner: dict[str, Any], values: dict[str, str]
    ) -> Context:
        env: dict[str, str] = {}
        for name in listed(owner.get("dotenv")):
            env = dotenv(context, self.render(name, values)) | env
        own = self.defined(table(owner, "env"), values)
        env |= {name: spaced(own[name]) for name in table(owner, "env")}
        if question := self.doubts.get(env.get("PYTEST_ADDOPTS", "")):
            self.choices.decide(question)
        # What the job has set wins over the Taskfile.
        return context.setting({**env, **self.context.env})

    def find(self, file: Taskfile, name: str) -> tuple[Taskfile, Any] | None:
        tasks = table(file.data, "tasks")
        self.choices.spend()
        if name in tasks:
            return file, tasks[name]
        for key, task in tasks.items():
            if name in listed(table(task).get("aliases")):
                return file, task
            if 0 < key.count("*") < 4 and re.fullmatch(re.escape(key).replace(r"\*", ".*"), name):
                return file._replace(values={**file.values, "MATCH": unknown(".MATCH")}), task
        for key, entry in table(file.data, "includes").items():
            entry = table(entry) or {"taskfile": entry}
            prefixes = (f"{scalar(each)}:" for each in (key, *listed(entry.get("aliases"))))
            prefix = next((each for each in prefixes if f"{name}:".startswith(each)), "")
            if not (prefix or entry.get("flatten")):
                continue
            if place := _located(
                file.home, spaced(self.render(entry.get("taskfile"), file.values))
            ):
                context = file.context
                if "dir" in entry:
                    folder = file.home.locate(spaced(self.render(entry["dir"], file.values)))
                    context = context._replace(folder=folder)
                values = self.defined(table(entry, "vars"), file.values)
                inner = self.load(place, context, values)
                if found := self.find(inner, name[len(prefix) :] or "default"):
                    return found
        return None

    def steps(self, name: str) -> Plan:
        return self.task(self.top, name, {})

    def task(self, file: Taskfile, name: str, passed: dict[str, str]) -> Plan:
        found = self.find(self.top, name[1:]) if name.startswith(":") else self.find(file, name)
        if found is None:
            yield from absent(self.context, "task", name, "its Taskfile has no such task")
            return
        file, task = found[0], table(found[1]) or {"cmds": found[1]}
        values = self.defined(table(task, "vars"), {**file.values, "TASK": name, **passed})
        context = file.context.inside(spaced(self.render(task.get("dir"), values)) or ".")
        context = self.environment(context._replace(via=self.context.via), task, values)
        values["TASK_DIR"] = here(context)
        needs = [table(need) or {"task": need} for need in listed(task.get("deps"))]
        for need in needs:
            yield from self.entry(file, task, need, context, values)
        doubt = "Task's `status` decides whether it runs" * ("status" in task)
        for entry in (*listed(task.get("cmds")), *listed(task.get("cmd"))):
            why = "Task drops the exit code of what it defers" * ("defer" in table(entry))
            entry = table(entry).get("defer", entry)
            entry = table(entry) or {"cmd": entry}
            if True in (task.get("ignore_error"), entry.get("ignore_error")):
                why = "Task's `ignore_error` drops its exit code"
            yield from marked(self.entry(file, task, entry, context, values), why, doubt)

    def entry(
        self,
        file: Taskfile,
        task: dict[str, Any],
        entry: dict[str, Any],
        context: Context,
        values: dict[str, str],
    ) -> Plan:
        """One of a task's commands, or of the tasks that it needs."""
        owners = (self.top.data, file.data, task, entry)
        options = {"errexit", *(scalar(o) for owner in owners for o in listed(owner.get("set")))}
        for each in self.rounds(entry.get("for"), values):
            if "task" in entry:
                own = self.defined(table(entry, "vars"), each)
                own = {key: own[key] for key in table(entry, "vars")}
                yield from self.task(file, self.render(entry["task"], each), own)
            else:
                yield Step(context, self.render(entry.get("cmd"), each), options=frozenset(options))

    def rounds(self, loop: object, values: dict[str, str]) -> list[dict[str, str]]:
        if loop is None:
            return [values]
        source = values.get(scalar(table(loop).get("var")), unknown(".ITEM"))
        if isinstance(loop, list):
            items = [self.render(item, values) for item in loop]
        else:
            mark = scalar(table(loop).get("split")) or None
            items = source.split(mark) if is_known(source) else [source]
        return [{**values, scalar(table(loop).get("as", "ITEM")): item} for item in items]


class Template:
    def __init__(self, context: Context, choices: Choices, values: Mapping[str, str]) -> None:
        self.context = context
        self.choices = choices
        self.values = values

    def render(self, text: str) -> str:
        pieces = ACTION.split(text)
        for place in range(1, len(pieces), 2):
            if pieces[place].startswith("- "):
                pieces[place - 1] = pieces[place - 1].rstrip()
            if pieces[place].endswith(" -"):
                pieces[place + 1] = pieces[place + 1].lstrip()
        out = [pieces[0]]
        blocks: list[tuple[bool, bool]] = []  # whether each is shown, and whether a branch was
        for action, after in zip(pieces[1::2], pieces[2::2], strict=True):
            self.choices.spend()
            tokens = TOKEN.findall(action.removeprefix("- ").removesuffix(" -")) or ["/*"]
            taken = False
            if tokens[0] in ("else", "end"):
                taken = blocks.pop()[1] if blocks else False
                tokens = [] if tokens[0] == "end" else tokens[1:] or ["if", "true"]
            live = not blocks or blocks[-1][0]
            if tokens and tokens[0] in ("if", "range", "with"):
                holds = live and not taken and self.condition(tokens)
                if holds is None:
                    out.append(unknown("a condition"))
                blocks.append((holds is not False, taken or holds is True))
            elif tokens and live and not tokens[0].startswith("/*") and ":=" not in tokens:
                out.append(self.pipeline(tokens[::-1]))
            if not blocks or blocks[-1][0]:
                out.append(after)
        return self.choices.spend("".join(out))

    def condition(self, tokens: list[str]) -> bool | None:
        value = self.pipeline(tokens[:0:-1])
        return bool(value) if is_known(value) else self.choices.decide(value)

    def pipeline(self, left: list[str]) -> str:
        """Evaluate up to a closing bracket. `left` holds the tokens, last first."""
        piped: list[str] = []
        while left:
            name = left.pop() if left[-1][0].isalpha() and left[-1] not in ("true", "false") else ""
            values = []
            while left and left[-1] not in ("|", ")"):
                token = left.pop()
                values.append(self.pipeline(left) if token == "(" else self.value(token))
            piped = [self.call(name, [*values, *piped])] if name else values[:1]
            if not left or left.pop() == ")":
                break
        return self.choices.spend("".join(piped))

    def value(self, token: str) -> str:
        if token[0] in '"`':
            return token[1:-1].replace('\\"', '"')
        if re.fullmatch(r"\.\w+", token):
            return self.values.get(token[1:], from_environment(self.context, token[1:]) or "")
        if token[0].isdigit() or token in ("true", "false"):
            return "" if token == "false" else token
        return self.call(token, [])

    def call(self, name: str, values: list[str]) -> str:
        if is_known("".join(values)):
            if name == "env" and values:
                return from_environment(self.context, values[0]) or ""
            try:
                return FUNCTIONS[name](*values)
            except (KeyError, TypeError):
                pass
        elif name == "default" and values[1:] and values[1] and is_known(values[1]):
            return values[1]
        return unknown(f"({' '.join([name, *values])[:200]})")
