"""Follows `hatch run`, `hatch env run` and `hatch test`."""

from __future__ import annotations

import itertools
import re
import shlex
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...command_line import leading_options
from .branches import Choices
from .files import here, listed, scalar, spaced, table, toml_of, upward
from .limits import Unreadable
from .model import Context, Found
from .plans import PLAIN_SH, Plan, Step, absent, entering, every_way
from .unknown import is_known, unknown
from .variables import from_environment

MAX_ROWS = 500
TEST_SCRIPTS = {
    "run": "pytest{env:HATCH_TEST_ARGS:} {args}",
    "run-cov": "coverage run -m pytest{env:HATCH_TEST_ARGS:} {args}",
    "cov-combine": "coverage combine",
    "cov-report": "coverage report",
}
FILTERS = {
    "-i": "+",
    "--include": "+",
    "-x": "-",
    "--exclude": "-",
    "-py": "+py=",
    "--python": "+py=",
}
TEST_VALUED = (*FILTERS, "--retries", "--retry-delay", "--cover-xml-output")
TEST_SWITCH = re.compile(r"-[racp]+|--(randomize|parallel|all|cover(-quiet|-xml)?)")
FIELD = re.compile(r"\{\{|\}\}|\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}")


class Request(NamedTuple):
    envs: list[str]
    filters: list[str]  # as in "+py=3.12" and "-version=1,2"
    words: list[str]
    testing: bool = False


def follow(words: list[str], context: Context) -> Iterator[Found]:
    flags, rest = leading_options(words, "-e --env -p --project --data-dir --cache-dir --config")
    request = _request(rest, flags.last("-e --env", context.env.get("HATCH_ENV", "default")))
    if request is None or not request.words:
        return
    home, _ = upward(context, ["pyproject.toml", "hatch.toml"]) or (context, "")
    config = table(toml_of(home, "pyproject.toml"), "tool", "hatch") | toml_of(home, "hatch.toml")
    yield from every_way(lambda choices: _steps(home, choices, config, request))


def _request(words: list[str], env: str) -> Request | None:
    if words[:1] == ["test"]:
        return _test_request(words[1:])
    if words[:2] == ["env", "run"]:
        flags, rest = leading_options(words[2:], "-e --env -i --include -x --exclude -f --filter")
        filters = [sign + value for name, sign in FILTERS.items() for value in flags.every(name)]
        rest = rest[:1] + rest[1 + (rest[1:2] == ["--"]) :]
        return Request(flags.every("-e --env") or [env], filters, rest)
    if words[:1] != ["run"]:
        return None
    filters = list(itertools.takewhile(lambda word: word.startswith(("+", "-")), words[1:]))
    rest = words[1 + len(filters) :]
    if not rest:
        return None
    name, colon, command = rest[0].rpartition(":")
    return Request([name if colon else env], filters, [command, *rest[1:]])


def _test_request(words: list[str]) -> Request | None:
    passed: list[str] = []
    filters, script, rest = [], "run", iter(words)
    for word in rest:
        name, equals, value = word.partition("=")
        if word == "--":
            passed += rest
        elif word in ("-s", "--show", "-h", "--help"):
            return None
        elif name in TEST_VALUED:
            value = value if equals else next(rest, "")
            filters += [FILTERS[name] + value] if name in FILTERS else []
        elif TEST_SWITCH.fullmatch(word):
            script = "run-cov" if "c" in word else script
        else:
            passed.append(word)
    return Request(["hatch-test"], filters, [script, *passed], testing=True)


def _steps(context: Context, choices: Choices, config: dict[str, Any], request: Request) -> Plan:
    envs = table(config, "envs")
    for full in request.envs:
        name, _, variant = (full, "", "") if full in envs else full.partition(".")
        script = request.words[0].partition(" ")[0]
        label = "hatch test" if request.testing else f"hatch run {full}:{script}"
        if not is_known(name):
            yield from absent(context, "hatch run", f"{full}:{request.words[0]}", "")
            continue
        settings = _inherited(envs, name)
        settings["scripts"] = table(config, "scripts") | settings["scripts"]
        inner = entering(context, label.replace(" default:", " "))
        for row in _rows(settings, variant, request.filters):
            yield from Environment(inner, choices, settings, row).steps(request)


def _inherited(envs: dict[str, Any], name: str) -> dict[str, Any]:
    own = table(envs, name)
    alone = own.get("detached") or name.startswith("hatch-")
    parent = scalar(own.get("template", name if alone else "default"))
    base = _inherited(envs, parent) if parent != name else {}
    base.pop("matrix", None)
    scripts = (TEST_SCRIPTS if name == "hatch-test" else {}) | table(base, "scripts")
    return {**base, **own, "scripts": scripts | table(own, "scripts")}


def _rows(settings: dict[str, Any], variant: str, filters: list[str]) -> list[dict[str, str]]:
    """The rows of the matrix that may be meant."""
    rows = []
    for matrix in map(table, listed(settings.get("matrix"))):
        keys = ["python" if key == "py" else key for key in matrix]
        for cells in itertools.product(*map(listed, matrix.values())):
            rows.append(dict(zip(keys, map(scalar, cells), strict=True)))
            if len(rows) > MAX_ROWS:
                raise Unreadable(f"its matrix has more than {MAX_ROWS} rows")
    chosen = [row for row in rows if _name_of(row) == variant] or rows
    for each in filter(is_known, filters):
        key, _, values = each[1:].partition("=")
        key = "python" if key == "py" else key
        fit = [
            row for row in chosen if key in row and (not values or row[key] in values.split(","))
        ]
        chosen = fit if each[0] == "+" else [row for row in chosen if row not in fit]
    return chosen or rows or [{}]


def _name_of(row: dict[str, str]) -> str:
    python = [f"py{row['python'].removeprefix('py')}"] if "python" in row else []
    return "-".join([*python, *(value for key, value in row.items() if key != "python")])


class Environment:
    """One of hatch's environments, for one row of its matrix."""

    def __init__(
        self,
        context: Context,
        choices: Choices,
        settings: dict[str, Any],
        row: dict[str, str],
    ) -> None:
        self.context = context
        self.choices = choices
        self.settings = dict(settings)
        self.row = row
        for source in ("platform", "env", "matrix", "name"):
            for condition, changes in table(settings, "overrides", source).items():
                for option, entries in table(changes).items():
                    self.override(source, condition, option, listed(entries))

    def override(self, source: str, condition: str, option: str, entries: list[Any]) -> None:
        key = option.removeprefix("set-")
        if key not in ("scripts", "env-vars", "default-args", "extra-args"):
            return
        if source in ("matrix", "env"):
            value = (self.row if source == "matrix" else self.context.env).get(condition)
        else:
            value = "" if self.choices.decide(f"{source} {condition}") is not False else None
        if value is None:
            return
        if key != option:
            self.settings[key] = None
        for entry in entries:
            self.choices.spend()
            if isinstance(entry, str) and not key.endswith("args"):
                name, equals, text = entry.partition("=")
                entry = {"key": name, "value": text if equals else value}
            entry = table(entry) or {"value": entry}
            if "if" in entry and is_known(value) and value not in listed(entry["if"]):
                continue
            unsure = [
                scalar(item) for way in ("platform", "env") for item in listed(entry.get(way))
            ]
            unsure += [value] if "if" in entry and not is_known(value) else []
            if unsure and self.choices.decide(" ".join(unsure)) is False:
                continue
            change = entry.get("value", value)
            if key.endswith("args"):
                self.settings[key] = [*listed(self.settings.get(key)), change]
            else:
                self.settings[key] = table(self.settings, key) | {scalar(entry.get("key")): change}

    def steps(self, request: Request) -> Plan:
        name, *words = request.words
        variables = table(self.settings, "env-vars")
        env = {key: spaced(self.format(scalar(value), "")) for key, value in variables.items()}
        self.context = context = self.context.setting(env)
        if request.testing:
            words = words or [*map(scalar, listed(self.settings.get("default-args", "tests")))]
            extra = shlex.join(map(scalar, listed(self.settings.get("extra-args"))))
            self.context = context.setting({"HATCH_TEST_ARGS": extra and f" {extra}"})
        if name in table(self.settings, "scripts"):
            for text, ignored in self.commands(name, ()):
                text = self.format(text, self.format(shlex.join(words), ""))
                why = "the `-` before it makes Hatch ignore its exit code" * ignored
                yield Step(context, text, options=PLAIN_SH, forgiven=why)
        else:
            yield Step(context, shlex.join(request.words))

    def commands(self, name: str, above: tuple[str, ...]) -> Iterator[tuple[str, bool]]:
        """Each command of a script, and whether its failure is ignored."""
        scripts = table(self.settings, "scripts")
        for command in listed(scripts[name]):
            text = self.choices.spend(scalar(command).strip().removeprefix("- "))
            ignored = scalar(command).strip().startswith("- ")
            first, _, rest = text.partition(" ")
            if first in scripts and first not in (*above, name):
                for inner, too in self.commands(first, (*above, name)):
                    yield f"{inner} {rest}", ignored or too
            else:
                yield text, ignored

    def format(self, text: str, args: str) -> str:
        return self.choices.spend(FIELD.sub(lambda match: self.field(match, args), text))

    def field(self, match: re.Match[str], args: str) -> str:
        if match[1] is None:
            return match[0][0]
        name, _, rest = match[1].partition(":")
        key, colon, default = rest.partition(":")
        if name == "args":
            return args or self.format(rest, args)
        if name in ("env", "matrix"):
            value = from_environment(self.context, key) if name == "env" else self.row.get(key)
            if value is None:
                return self.format(default, args) if colon else unknown(match[0])
            return value
        if name == "root" and "uri" not in rest:
            return here(self.context, "/".join([".", *[".."] * rest.count("parent")]))
        if name == "verbosity":
            return "" if rest else "0"
        if name in ("home", "root", "env_name", "env_type"):
            return unknown(match[0])
        return {"/": "/", ";": ":"}.get(name, match[0])
