"""Follows `poe`, which is poethepoet."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator
from typing import Any

from ...command_line import all_options, leading_options
from .branches import Choices
from .files import beside, listed, scalar, table, toml_of, upward, yaml_of
from .model import STRICT, Context, Found
from .plans import (
    PLAIN_SH,
    Plan,
    Step,
    absent,
    appended,
    entering,
    every_way,
    marked,
    python_call,
    words_of,
)
from .signs import names_tester
from .variables import dotenv, filled_in

NAMES = ("pyproject.toml", "poe_tasks.toml", "poe_tasks.yaml", "poe_tasks.json")
EXTRA = "POE_EXTRA_ARGS"
QUOTED = r"""'[^']*'|"(?:\\.|[^"\\])*\""""


def follow(words: list[str], context: Context) -> Iterator[Found]:
    flags, rest = leading_options(words, "-C --directory --root -e --executor -X --executor-opt")
    if not rest or flags.has("-d --dry-run -h --help --version"):
        return
    start = context.inside(flags.last("-C --directory --root", "."))
    home, _ = upward(start, NAMES) or (start, "")
    config = next(filter(None, (_config(home, name) for name in NAMES if home.file(name))), {})
    home = entering(home, f"poe {rest[0]}")
    yield from every_way(lambda way: Poe(context, home, way, config).steps(rest))


def _config(context: Context, name: str) -> dict[str, Any]:
    data = toml_of(context, name) if name.endswith(".toml") else yaml_of(context, name)
    bare = {} if name.endswith("pyproject.toml") else data
    return table(data, "tool", "poe") or table(data, "tool.poe") or bare


class Poe:
    def __init__(
        self, start: Context, home: Context, choices: Choices, config: dict[str, Any]
    ) -> None:
        self.home = home
        self.choices = choices
        self.config = config
        self.places = {"POE_PWD": start.absolute()}
        self.places |= dict.fromkeys(("POE_ROOT", "POE_CONF_DIR"), home.absolute())
        self.tasks: dict[str, tuple[Any, str]] = {}  # each with the folder that its include gives
        self.files: set[str] = set()
        self.context = self.include(home, home, config, home.folder)

    def include(self, context: Context, at: Context, config: dict[str, Any], cwd: str) -> Context:
        for group in (config, *table(config, "groups").values()):
            for name, task in table(group, "tasks").items():
                self.tasks.setdefault(name, (task, cwd))
        context = self.environment(context, config)
        for entry in listed(config.get("include")):
            entry = table(entry) or {"path": entry}
            path = self.filled(scalar(entry.get("path")), context)
            if at.file(path) and at.locate(path) not in self.files:
                self.files.add(at.locate(path))
                folder = self.home.locate(scalar(entry["cwd"])) if "cwd" in entry else cwd
                context = self.include(context, beside(at, path)[0], _config(at, path), folder)
        return context

    def filled(self, text: str, context: Context) -> str:
        return self.choices.spend(filled_in(text, context.setting(self.places)))

    def environment(self, context: Context, owner: dict[str, Any]) -> Context:
        files = owner.get("envfile")
        for names in table(files).values() or [files]:
            for name in listed(names):
                context = context.setting(dotenv(self.home, self.filled(scalar(name), context)))
        for name, value in table(owner, "env").items():
            if isinstance(value, dict):
                value = context.env.get(name, value.get("default"))
            context = context.setting({name: self.filled(scalar(value), context)})
        return context

    def steps(self, words: list[str]) -> Plan:
        return self.named(words, self.context, None)

    def named(self, words: list[str], context: Context, cwd: str | None) -> Plan:
        name = "".join(words[:1])
        if name not in self.tasks:
            yield from absent(self.home._replace(via=context.via), "poe", name, self.lack())
            return
        task, folder = self.tasks[name]
        kind = scalar(self.config.get("default_task_type", "cmd"))
        context = context._replace(folder=folder if cwd is None else cwd)
        yield from self.task(task, kind, words[1:], context, cwd)

    def lack(self) -> str:
        if "include_script" in self.config:
            return "its tasks are made by Python code"
        return "there is no such task"

    def task(
        self, value: Any, kind: str, words: list[str], context: Context, cwd: str | None
    ) -> Plan:
        """`kind` is what a bare string is, and `cwd` the folder that a task above has set."""
        self.choices.spend()
        task = table(value) or {"sequence" if isinstance(value, list) else kind: value}
        context = self.environment(context, task)
        if task.get("args"):
            end = words.index("--") if "--" in words else len(words)
            context = context.setting(self.arguments(task["args"], words[:end], context))
            words = words[end + 1 :]
        if words:
            context = context.setting({EXTRA: shlex.join(words)})
        if "cwd" in task:
            cwd = self.home.locate(self.filled(scalar(task["cwd"]), context))
            context = context._replace(folder=cwd)
        for need in (*listed(task.get("deps")), *table(task, "uses").values()):
            yield from self.named(words_of(self.filled(scalar(need), context)), self.context, None)
        item = task.get("default_item_type", self.config.get("default_array_item_task_type", "ref"))
        ignored = task.get("ignore_fail")
        ignored = ignored in (True, "return_zero") or (isinstance(ignored, list) and 1 in ignored)
        why = "poe's `ignore_fail` drops its exit code" * ignored
        for key in ("sequence", "parallel"):
            for part in listed(task.get(key)):
                yield from marked(self.task(part, scalar(item), [], context, cwd), why)
        for case in listed(task.get("switch")):
            yield from self.task(case, "cmd", words, context, cwd)
        yield from marked(self.content(task, words, context, cwd), why)

    def content(
        self, task: dict[str, Any], words: list[str], context: Context, cwd: str | None
    ) -> Plan:
        kind = next((key for key in ("cmd", "shell", "ref", "script", "expr") if key in task), "")
        text = scalar(task.get(kind))
        if EXTRA in text:
            words, extra = [], context.env.get(EXTRA, "")
            context = context.setting({EXTRA: extra})
            if kind != "shell":
                text = re.sub(r"\$(POE_EXTRA_ARGS\b|\{POE_EXTRA_ARGS\})", lambda _: extra, text)
        context = context.setting({key: at for key, at in self.places.items() if key in text})
        if kind == "ref":
            yield from self.named([*words_of(self.filled(text, context)), *words], context, cwd)
        elif kind == "cmd":
            # It is one command, over any number of lines.
            line = re.sub(rf"({QUOTED})|(?<!\S)#.*|\\?\n", lambda match: match[1] or " ", text)
            yield Step(context, appended(line.strip().rstrip(";"), words))
        elif kind == "script":
            yield from python_call(context._replace(folder=self.home.folder), text, words)
        elif kind == "shell" and task.get("interpreter") != "python":
            shell = task.get("interpreter", self.config.get("shell_interpreter", "posix"))
            yield Step(
                context, text, options=PLAIN_SH if shell in ("posix", "sh", "bash") else STRICT
            )
        elif names_tester(text):
            yield context.unread("a task in Python may start tests")

    def arguments(self, declared: Any, words: list[str], context: Context) -> dict[str, str]:
        """The value of each argument that a task declares."""
        specs = [{"name": name, **table(spec)} for name, spec in table(declared).items()]
        specs = specs or [table(spec) or {"name": spec} for spec in listed(declared)]
        arity = {flag: _count(spec) for spec in specs for flag in _flags(spec)}
        options, operands = all_options(words, arity)
        env = {}
        for spec in specs:
            flags, default = " ".join(_flags(spec)), listed(spec.get("default"))
            given = options.every(flags)
            if spec.get("positional"):
                end = len(operands) if spec.get("multiple") else 1
                given, operands = operands[:end], operands[end:]
            elif _count(spec) == 0 and options.has(flags):
                given = ["" if spec.get("default") else "True"]
            text = " ".join(scalar(item) for item in default if item is not False)
            name = scalar(spec.get("name")).lstrip("-").replace("-", "_")
            env[name] = " ".join(given) if given else self.filled(text, context)
        return env


def _flags(spec: dict[str, Any]) -> list[str]:
    usual = "--" + scalar(spec.get("name")).lstrip("-")
    return [] if spec.get("positional") else [*map(scalar, listed(spec.get("options", usual)))]


def _count(spec: dict[str, Any]) -> object:
    return 0 if spec.get("type") == "boolean" else "*" if spec.get("multiple") else 1
