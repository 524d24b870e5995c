"""Follows the task runners that a project sets up in pyproject.toml, or in a file like it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ...command_line import leading_options
from . import tasks_hatch, tasks_poe, tasks_taskfile
from .branches import Choices
from .files import beside, listed, project, scalar, table, toml_of, upward
from .model import Context, Found
from .plans import (
    PLAIN_SH,
    Plan,
    Step,
    absent,
    appended,
    entering,
    every_way,
    guarded,
    python_call,
    words_of,
)
from .unknown import is_known, unknown
from .variables import dotenv, filled_in

PDM_VALUED = "-p --project -c --config -k --skip --venv --env --env-file --working-dir"
PDM_COMMANDS = (
    "add build cache completion config export fix import info init install list lock new outdated"
    " publish py python remove search self plugin show sync update use venv"
).split()
PIXI_NAMES = ("pixi.toml", "pyproject.toml")
PIXI_VALUED = (
    "-e --environment -m --manifest-path -p --platform --color --auth-file --tls-root-certs"
    " --pypi-keyring-provider --concurrent-solves --concurrent-downloads --pinning-strategy"
)
PDM_ARGS = re.compile(r"\{args(?::([^}]*))?\}")


def follow(words: list[str], context: Context) -> Iterator[Found]:
    return guarded(words, context, READERS[words[0]](words[1:], context))


def _task(words: list[str], context: Context) -> Iterator[Found]:
    """Two programs have this name: taskipy and go-task."""
    home, taskipy = project(context, "taskipy")
    name = "".join(words[:1])
    if name in table(taskipy, "tasks"):
        home = entering(home, f"task {name}")
        yield from every_way(lambda choices: _taskipy(home, choices, taskipy, name, words[1:]))
    elif not taskipy or upward(context, tasks_taskfile.NAMES):
        yield from tasks_taskfile.follow(words, context)
    elif not name.startswith("-"):
        yield from absent(context, "task", name, "[tool.taskipy.tasks] has no such task")


def _taskipy(
    context: Context, choices: Choices, config: dict[str, Any], name: str, words: list[str]
) -> Plan:
    tasks, settings, variables = (table(config, key) for key in ("tasks", "settings", "variables"))

    def field(match: re.Match[str]) -> str:
        value = variables.get(match[1], match[0]) if match[1] else match[0][0]
        if isinstance(value, dict):
            text = scalar(value.get("var"))
            return formatted(text) if value.get("recursive") else text
        return scalar(value)

    def formatted(text: str) -> str:
        return choices.spend(re.sub(r"\{\{|\}\}|\{([\w-]+)\}", field, text))

    context = context.inside(scalar(table(tasks[name]).get("cwd") or settings.get("cwd") or "."))
    for each in (f"pre_{name}", name, f"post_{name}"):
        if each in tasks:
            task = settings | (table(tasks[each]) or {"cmd": tasks[each]})
            text = scalar(task.get("cmd"))
            text = formatted(text) if task.get("use_vars") else text
            text = f"{scalar(task.get('runner'))} {text}"
            yield Step(context, appended(text, words if each == name else []), options=PLAIN_SH)


def _pdm(words: list[str], context: Context) -> Iterator[Found]:
    flags, rest = leading_options(words, PDM_VALUED)
    explicit = rest[:1] == ["run"]
    if explicit:
        more, rest = leading_options(rest[1:], PDM_VALUED)
        flags += more
    if not rest or (not explicit and rest[0] in PDM_COMMANDS):
        return
    home, config = project(context.inside(flags.last("-p --project", ".")), "pdm")
    scripts = table(config, "scripts")
    if rest[0] in scripts:
        home = entering(home, f"pdm run {rest[0]}")
        skipped = ",".join(flags.every("-k --skip")).split(",")
        yield from every_way(lambda way: Pdm(way, scripts, skipped).run(home, rest, {}, ()))
    elif explicit:
        context = context.setting(_pdm_env(home, table(scripts, "_")))
        yield from context.command(["python", *rest] if rest[0].endswith(".py") else rest)
    elif not is_known(rest[0]) or "test" in rest[0]:
        yield from absent(context, "pdm", rest[0], "[tool.pdm.scripts] has no such script")


def _pdm_env(context: Context, script: dict[str, Any]) -> dict[str, str]:
    file = script.get("env_file")
    if isinstance(file, dict):
        env = dotenv(context, scalar(file.get("override")))
    else:
        env = {**dotenv(context, scalar(file)), **context.env}
    return env | {key: filled_in(scalar(v), context) for key, v in table(script, "env").items()}


class Pdm:
    def __init__(self, choices: Choices, scripts: dict[str, Any], skipped: list[str]) -> None:
        self.choices = choices
        self.scripts = scripts
        self.skipped = skipped

    def run(
        self, context: Context, words: list[str], outer: dict[str, Any], above: tuple[str, ...]
    ) -> Plan:
        """A script with its hooks, or else a program. `outer` has a composite's options."""
        name = self.choices.spend("".join(words[:1]))
        if name not in self.scripts or name in above:
            yield Step(self.placed(context, outer), _spelled(words, context))
            return
        for when in ("pre", "", "post"):
            hook = f"{when}_{name}"
            if not when:
                yield from self.script(context, words, outer, (*above, name))
            elif hook in self.scripts and not {hook, ":all", f":{when}"}.intersection(self.skipped):
                yield from self.script(context, [hook], outer, (*above, hook))

    def placed(self, context: Context, script: dict[str, Any]) -> Context:
        shared = table(self.scripts, "_")
        context = context.setting(_pdm_env(context, shared))
        context = context.setting(_pdm_env(context, script))
        return context.inside(scalar((shared | script).get("working_dir", ".")))

    def script(
        self, context: Context, words: list[str], outer: dict[str, Any], above: tuple[str, ...]
    ) -> Plan:
        name, *given = words
        script = table(self.scripts[name]) or {"cmd": self.scripts[name]}
        own = {key: value for key, value in script.items() if key in ("env_file", "working_dir")}
        own = {**own, **outer, "env": table(script, "env") | table(outer, "env")}
        inner = self.placed(context, own)
        if "call" in script:
            yield from python_call(inner, scalar(script["call"]), given)
            return
        value = script.get("composite", script.get("shell", script.get("cmd")))
        texts = [scalar(text).replace("{pdm}", "pdm") for text in listed(value)]
        if "cmd" in script and isinstance(value, list):
            texts = [" ".join(t if PDM_ARGS.search(t) else shlex.quote(t) for t in texts)]
        after = [] if any(map(PDM_ARGS.search, texts)) else given
        for text in texts:
            text = appended(PDM_ARGS.sub(lambda m: shlex.join(given) or m[1] or "", text), after)
            if "composite" in script:
                yield from self.run(context, words_of(self.choices.spend(text)), own, above)
            else:
                text = text if "shell" in script else _spelled(words_of(text), inner)
                yield Step(inner, text, options=PLAIN_SH)


def _spelled(words: list[str], context: Context) -> str:
    return shlex.join(filled_in(word, context) for word in words)


def _rye(words: list[str], context: Context) -> Iterator[Found]:
    command, *rest = leading_options(words, "--env-file")[1] or [""]
    if command not in ("run", "test"):
        return
    flags, rest = leading_options(rest, "--pyproject -p --package")
    home, config = project(beside(context, flags.last("--pyproject"))[0], "rye")
    scripts = table(config, "scripts")
    if command == "test":
        if "workspace" in config and flags.has("-a --all -p --package"):
            yield context.unread("`rye test` runs in members of a workspace, which is not read")
        else:
            yield from home.through("rye test").command(["pytest", *(w for w in rest if w != "--")])
    elif rest and rest[0] in scripts:
        context = entering(context, f"rye run {rest[0]}")
        yield from every_way(lambda way: _plain(context, home, way, scripts, rest))
    elif rest:
        yield from context.command(rest)


def _pipenv(words: list[str], context: Context) -> Iterator[Found]:
    valued = "--python --pypi-mirror"
    _, rest = leading_options(words, valued)
    if rest[:1] != ["run"] or not (rest := leading_options(rest[1:], valued)[1]):
        return
    home, name = upward(context, ["Pipfile"]) or (context, "Pipfile")
    scripts = table(toml_of(home, name), "scripts")
    if not context.env.get("PIPENV_DONT_LOAD_ENV"):
        context = context.setting(dotenv(home, ".env"))
    if rest[0] in scripts:
        context = entering(context, f"pipenv run {rest[0]}")
        yield from every_way(lambda way: _plain(context, home, way, scripts, rest))
    else:
        yield from context.command(rest)


def _plain(
    context: Context, home: Context, choices: Choices, scripts: Mapping[str, Any], words: list[str]
) -> Plan:
    """A script of rye or pipenv. Both run it where they were started, and without a shell."""
    name = choices.spend("".join(words[:1]))
    if name not in scripts:
        yield Step(context, shlex.join(words))
        return
    script = table(scripts[name]) or {"cmd": scripts[name]}
    env = {key: scalar(value) for key, value in table(script, "env").items()}
    context = context.setting(dotenv(home, scalar(script.get("env-file"))) | env)
    if "call" in script:
        yield from python_call(context, scalar(script["call"]), words[1:])
    for link in listed(script.get("chain")):
        yield from _plain(context, home, choices, scripts, _command(link))
    if "cmd" in script:
        yield Step(context, appended(_spelled(_command(script["cmd"]), context), words[1:]))


def _command(value: object) -> list[str]:
    return [*map(scalar, value)] if isinstance(value, list) else words_of(scalar(value))


def _pixi(words: list[str], context: Context) -> Iterator[Found]:
    flags, rest = leading_options(words, PIXI_VALUED)
    if rest[:1] in (["exec"], ["x"]):
        rest = leading_options(rest[1:], f"{PIXI_VALUED} -s --spec -w --with -c --channel")[1]
        yield from context.command(rest) if rest else ()
        return
    more, command = leading_options(rest[1:], PIXI_VALUED)
    flags += more
    if rest[:1] not in (["run"], ["r"]) or not command or flags.has("-n --dry-run -h --help"):
        return
    path = flags.last("-m --manifest-path", ".")
    place = (
        beside(context, path) if context.file(path) else upward(context.inside(path), PIXI_NAMES)
    )
    home, name = place or (context, PIXI_NAMES[0])
    config = toml_of(home, name)
    config = table(config, "tool", "pixi") if name == "pyproject.toml" else config
    env = flags.last("-e --environment")
    if _definitions(config, env, command[0]):
        home = entering(home, f"pixi run {command[0]}")
        yield from every_way(lambda way: _pixi_task(home, way, config, env, command))
    else:
        context = _activated(context, config, env)
        yield from context.command(command) if command[1:] else context.script(command[0])


def _features(config: dict[str, Any], env: str) -> list[dict[str, Any]]:
    """Those of an environment, strongest first. All of them, if it is not one that is known."""
    features, chosen = table(config, "feature"), table(config, "environments").get(env)
    names = listed(chosen.get("features") if isinstance(chosen, dict) else chosen)
    if chosen is None and env != "default":
        names = list(features)
    return [*(table(features, scalar(name)) for name in names), config]


def _definitions(config: dict[str, Any], env: str, name: str) -> list[Any]:
    """A task may be defined again for each platform and each feature."""
    found = []
    for feature in _features(config, env):
        owners = (feature, *table(feature, "target").values())
        found += [table(owner, "tasks")[name] for owner in owners if name in table(owner, "tasks")]
        if name in table(feature, "tasks") and env in table(config, "environments"):
            break
    return found


def _activated(context: Context, config: dict[str, Any], env: str) -> Context:
    for feature in reversed(_features(config, env or "default")):
        context = _setting(context, table(feature, "activation", "env"))
    return context


def _setting(context: Context, env: dict[str, Any]) -> Context:
    return context.setting({key: filled_in(scalar(value), context) for key, value in env.items()})


def _pixi_task(
    home: Context, choices: Choices, config: dict[str, Any], env: str, words: list[str]
) -> Plan:
    for value in _definitions(config, env, choices.spend(words[0])):
        alias = isinstance(value, list) and any(isinstance(item, dict) for item in value)
        task = table(value) or {"depends-on" if alias else "cmd": value}
        values, given = {}, words[1:]
        for declared in listed(task.get("args")):
            spec = table(declared) or {"arg": declared}
            taken = given.pop(0) if given and given[0] != "--" else spec.get("default")
            values[scalar(spec.get("arg"))] = scalar(taken)
        for need in listed(task.get("depends-on", task.get("depends_on"))):
            need = table(need) or {"task": need}
            passed = [_rendered(item, values) for item in listed(need.get("args"))]
            there = scalar(need.get("environment", env))
            yield from _pixi_task(home, choices, config, there, [scalar(need.get("task")), *passed])
        parts = [_rendered(part, values) for part in listed(task.get("cmd"))]
        text = shlex.join(parts) if parts[1:] and any(" " in p for p in parts) else " ".join(parts)
        context = _setting(_activated(home, config, env), table(task, "env"))
        if "PIXI_PROJECT_ROOT" in text:
            context = context.setting({"PIXI_PROJECT_ROOT": home.absolute()})
        if text:
            text = appended(text, given[1:] if given[:1] == ["--"] else given)
            yield Step(context.inside(scalar(task.get("cwd", "."))), choices.spend(text))


def _rendered(text: object, values: dict[str, str]) -> str:
    def value(match: re.Match[str]) -> str:
        return values.get(match[0].strip("{} "), unknown(match[0]))

    return re.sub(r"\{\{[^{}]*\}\}|\{%[^{}]*\}", value, scalar(text))


READERS: dict[str, Callable[[list[str], Context], Iterator[Found]]] = {
    "hatch": tasks_hatch.follow,
    "pdm": _pdm,
    "pipenv": _pipenv,
    "pixi": _pixi,
    "poe": tasks_poe.follow,
    "rye": _rye,
    "task": _task,
}
