"""Follows `just` to the lines of its recipes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

from ...command_line import Options, leading_options, taking
from .branches import Choices
from .files import beside, here, spaced, upward
from .just_file import NAMES, SYSTEMS, Justfile, Recipe
from .just_values import Scope
from .model import STRICT, Context, Found
from .plans import Plan, Step, absent, entering, every_way, guarded
from .scripts import shebang, switches
from .signs import names_tester
from .unknown import is_known, unknown
from .variables import dotenv

VALUED = (
    "-f --justfile -d --working-directory -E --dotenv-path --dotenv-filename --shell --shell-arg"
    " --color --command-color --chooser --tempdir --timestamp-format --dump-format --ceiling"
)
IDLE = (
    "-l --list -s --show -n --dry-run -V --version -h --help --summary --dump --evaluate --fmt"
    " --variables --groups --init --completions --changelog --man --json --usage"
)
# The settings and attributes that are followed, or that do not change what a recipe runs.
KNOWN = SYSTEMS.union(
    "allow-duplicate-recipes allow-duplicate-variables arg confirm default default-list doc"
    " dotenv-filename dotenv-load dotenv-path dotenv-required env exit-message export extension"
    " fallback group guards ignore-comments lazy metadata no-cd no-exit-message no-quiet parallel"
    " positional-arguments private quiet script script-interpreter shell tempdir unstable"
    " windows-powershell windows-shell working-directory".split()
)
SHELLS = re.compile(r"\b(bash|dash|[zka]?sh|pwsh|powershell|cmd)\b")


def follow(words: list[str], context: Context) -> Iterator[Found]:
    return guarded(words, context, _follow(words[1:], context))


def _follow(words: list[str], context: Context) -> Iterator[Found]:
    arity = taking(1, VALUED) | {"--set": 2}
    flags, rest = leading_options(words, arity)
    given = {}
    while rest and (match := re.fullmatch(r"(?s)([A-Za-z_][\w-]*)=(.*)", rest[0])):
        given[match[1]] = match[2]
        more, rest = leading_options(rest[1:], arity)
        flags += more
    given |= {values[0]: values[1] for values in flags.uses("--set") if values[1:]}
    if flags.has(IDLE):
        return
    if flags.has("-c --command"):
        yield from context.command(rest)
        return
    start = context
    if rest and "/" in rest[0]:
        folder, _, name = rest[0].rpartition("/")
        start, rest = context.inside(folder), [name, *rest[1:]] if name else rest[1:]
    if path := flags.last("-f --justfile", context.env.get("JUST_JUSTFILE", "")):
        place = beside(context, path) if context.file(path) else None
    else:
        place = upward(start, NAMES)
    if place is None:
        cause = f"there is no {context.locate(path) if path else 'justfile'}"
        yield from absent(context, "just", "".join(rest[:1]), cause)
        return
    file = Justfile(*place)
    while "fallback" in file.settings and rest and not _has(file, rest[0]):
        if not (place := upward(file.context.inside(".."), NAMES)):
            break
        file = Justfile(*place)
    yield from every_way(lambda choices: Run(context, choices, flags, given, file).steps(rest))


def _has(file: Justfile, word: str) -> bool:
    name = word.partition("::")[0]
    return name in file.recipes or name in file.aliases or name in file.modules


class Run:
    """One start of just, for one way through its conditions."""

    def __init__(
        self,
        context: Context,
        choices: Choices,
        flags: Options,
        given: Mapping[str, str],
        top: Justfile,
    ) -> None:
        self.context = context
        self.choices = choices
        self.flags = flags
        self.given = given
        self.top = top
        self.modules: dict[str, Justfile] = {}
        self.done: set[tuple[str, ...]] = set()

    def steps(self, words: list[str]) -> Plan:
        rest = list(words) or [""]
        while rest:
            path = rest.pop(0)
            file, name = self.find(self.top, path)
            while rest and not name and path:
                path += f"::{rest.pop(0)}"
                file, name = self.find(self.top, path)
            name = name or file.default
            if name not in file.recipes:
                yield from self.missing(file, path, self.context)
                return
            parameters = file.recipes[name][0].parameters
            count = len(rest) if any(each.variadic for each in parameters) else len(parameters)
            count = len(rest) if _takes_options(file.recipes[name][0]) else count
            context = entering(self.context, f"just {path or name}")
            yield from self.recipe(file, name, rest[:count], context)
            del rest[:count]

    def missing(self, file: Justfile, path: str, context: Context) -> Plan:
        lack = f"the imported file {file.lacking} is not in the repository"
        return absent(context, "just", path, lack if file.lacking else "there is no such recipe")

    def find(self, file: Justfile, path: str) -> tuple[Justfile, str]:
        """The file and the name that a path leads to. The name is empty for a module itself."""
        first, _, rest = file.aliases.get(path, path).partition("::")
        place = file.modules.get(first)
        if place is None:
            return file, first
        key = place[0].locate(place[1])
        if key not in self.modules:
            self.modules[key] = Justfile(*place)
        return self.find(self.modules[key], rest)

    def scope(self, file: Justfile) -> Scope:
        home = file.context
        if file is self.top and (folder := self.flags.last("-d --working-directory")):
            home = self.context.inside(folder)
        context = home._replace(env={**self.dotenv(self.top), **self.dotenv(file), **home.env})
        for folder in file.settings.get("working-directory", []):
            context = context.inside(folder)
        places = {
            "justfile_directory": here(self.top.context),
            "justfile": here(self.top.context, self.top.name),
            "invocation_directory": here(self.context),
            **dict.fromkeys(("source_directory", "module_directory"), here(file.context)),
        }
        given = self.given if file is self.top else {}
        return Scope(context, self.choices, file.variables, given, places)

    def dotenv(self, file: Justfile) -> dict[str, str]:
        named = [*file.settings.get("dotenv-path", []), *file.settings.get("dotenv-filename", [])]
        name = self.flags.last("-E --dotenv-path --dotenv-filename", "".join(named[:1]))
        wanted = name or file.settings.keys() & {"dotenv-load", "dotenv-required"}
        place = upward(file.context, [name or ".env"]) if wanted else None
        return dotenv(*place) if place else {}

    def exported(self, file: Justfile, script: str) -> dict[str, str]:
        env, scope = {}, self.scope(file)
        for name in file.variables:
            if "export" in file.settings or name in file.exports:
                mark = len(self.choices.open)
                env[name] = spaced(scope.variable(name))
                if not (name.startswith(("PYTEST", "TOX", "NOX")) or name in script):
                    self.choices.close(mark)
        return env

    def recipe(self, file: Justfile, name: str, words: list[str], context: Context) -> Plan:
        key = (file.context.locate(file.name), name, *words)
        if key in self.done:
            return
        self.done.add(key)
        self.choices.spend()
        for recipe in file.recipes[name]:
            scope, positional = _bound(self.scope(file), recipe, words)
            for path, arguments in [] if self.flags.has("--no-deps") else recipe.needs:
                other, need = self.find(file, path)
                if need in other.recipes:
                    values = [scope.evaluate(argument) for argument in arguments]
                    yield from self.recipe(other, need, values, context)
                else:
                    yield from self.missing(other, path, context)
            inner = scope.context._replace(via=context.via)
            if recipe.attribute("no-cd") is not None or "no-cd" in file.settings:
                inner = inner._replace(folder=self.context.folder)
            for folder in recipe.attribute("working-directory") or []:
                inner = inner.inside(folder)
            switch = "positional-arguments"
            if switch not in file.settings and recipe.attribute(switch) is None:
                positional = []
            yield from self.body(file, recipe, scope, Step(inner, name, tuple(positional)))

    def body(self, file: Justfile, recipe: Recipe, scope: Scope, step: Step) -> Plan:
        text = scope.interpolate(recipe.body)
        env = {**self.exported(self.top, text), **self.exported(file, text)}
        for parameter in recipe.parameters:
            if parameter.exported or "export" in file.settings:
                env[parameter.name] = spaced(scope.parameters[parameter.name])
        env |= {each[1]: each[2] for each in recipe.attributes if each[0] == "env" and each[2:]}
        context = step.context.setting(env)
        program = recipe.attribute("script")
        if text.startswith("#!"):
            program, lines = shebang(text), [text]
        elif program is not None:
            program = program or file.settings.get("script-interpreter") or ["sh", "-eu"]
            lines = [text]
        else:
            program = file.settings.get("shell") or ["sh", "-cu"]
            lines = re.sub(r"\\\n[ \t]*", "", text).split("\n")
        used = (*file.settings, *(each[0] for each in recipe.attributes))
        doubt = next((f"just's `{name}` is not followed" for name in used if name not in KNOWN), "")
        options = STRICT if self.flags.has("--shell --shell-arg") else switches(program)
        if SHELLS.search(" ".join(program)) or not is_known("".join(program)):
            for line in filter(str.strip, lines):
                ignored = line.startswith(("-", "@-"))
                why = "the `-` before it makes just ignore its exit code" * ignored
                yield Step(context, line.lstrip("@-?"), step.words, options, why, doubt)
        elif names_tester(text):
            yield context.unread(
                f"the recipe `{step.text}` is no shell script, and may start tests"
            )


def _takes_options(recipe: Recipe) -> bool:
    return any(each[0] == "arg" and {"--long", "--short"} & {*each} for each in recipe.attributes)


def _bound(scope: Scope, recipe: Recipe, words: list[str]) -> tuple[Scope, list[str]]:
    """The scope with the recipe's parameters, and their values as `$1`, `$2` and so on."""
    values: dict[str, str] = {}
    scope = scope._replace(parameters=values)
    positional: list[str] = []
    for place, parameter in enumerate(recipe.parameters):
        given = words[place:] if parameter.variadic else words[place : place + 1]
        if _takes_options(recipe) and any(word.startswith("-") for word in words):
            given = [unknown(parameter.name)]
        elif not given and parameter.default:
            given = [scope.evaluate(parameter.default)]
        values[parameter.name] = " ".join(given)
        positional += map(spaced, given)
    return scope, positional
