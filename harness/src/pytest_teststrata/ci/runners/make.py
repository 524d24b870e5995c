"""Follows `make` to the recipes of its goals."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...command_line import Options, scan, taking
from .branches import Choices
from .files import here, spaced
from .make_file import ENV_FILE, Makefile, Rule, assignment_in, filled, tidy
from .make_text import COMMAND_LINE, DEFAULT, ENVIRONMENT, FILE, Variable, stem_of
from .model import STRICT, Context, Found, Unread
from .plans import TESTING, Plan, Step, absent, entering, every_way, guarded, marked
from .scripts import SHELLS, switches
from .unknown import in_full, is_known

NAMES = ("GNUmakefile", "makefile", "Makefile")
GENERATORS = ("configure", "configure.ac", "CMakeLists.txt", "Makefile.in", "Makefile.am")
VALUED = "-C --directory -f --file --makefile -I --include-dir -o --old-file -W --what-if -E --eval"
ALWAYS = "-B --always-make"
PREFIXES = "@-+ \t"
COUNTED = "-j --jobs -l --load-average -O"  # the word after one is its value only if it is a number
IDLE = "-n --dry-run --just-print --recon -q --question -t --touch -v --version -h --help"
BUILT_IN = {"MAKE": "make", "SHELL": "/bin/sh", "RM": "rm -f", "CC": "cc", "CXX": "g++", "AR": "ar"}
BUILT_IN |= {"MAKEFILE_LIST": "", "MAKE_VERSION": "4.3", ".SHELLFLAGS": "-c"}


class Request(NamedTuple):
    options: Options
    settings: list[str]  # as in "ARGS=-x"
    goals: list[str]


def follow(words: list[str], context: Context) -> Iterator[Found]:
    return guarded(words, context, _follow(words, context))


def _follow(words: list[str], context: Context) -> Iterator[Found]:
    request = _request(words[1:], context.env.get("MAKEFLAGS", ""))
    if request.options.has(IDLE):
        return
    folders = request.options.every("-C --directory")
    for folder in folders:
        context = context.inside(folder)
    files = (
        request.options.every("-f --file --makefile") or [n for n in NAMES if context.file(n)][:1]
    )
    lacking = [name for name in files if not context.file(name)]
    if lacking or not files:
        # Without a goal, the Makefile of a download or of a generator only builds.
        builds = context.folder != "." or any(map(context.file, GENERATORS))
        default = "build" if builds and is_known(context.folder) and not lacking else ""
        cause = f"there is no {context.locate(lacking[0] if lacking else 'Makefile')}"
        for goal in request.goals or [default]:
            yield from absent(context, "make", goal, cause)
        return
    label = " ".join(["make", *(f"-C {folder}" for folder in folders)])
    defined: set[str] = set()
    yield from every_way(lambda way: Run(context, way, request, defined).steps(label, files))


def _request(words: list[str], inherited: str) -> Request:
    passed = [re.sub(r"\\(.)", r"\1", word) for word in re.findall(r"(?:\\.|\S)+", inherited)]
    request = Request(Options(), [word for word in passed if "=" in word and word[0] != "-"], [])
    for each in scan(words, taking(1, VALUED) | taking("?", COUNTED)):
        operands = each.values if each.option in ("", "--") else ()
        if each.option in COUNTED.split() and not each.attached:
            operands = tuple(w for w in each.values if is_known(w[:1]) and w.strip("0123456789."))
        for word in operands:
            (request.settings if assignment_in(word) else request.goals).append(word)
        request.options.append(each)
    return request


class Run:
    """One start of make, for one way through its conditions."""

    def __init__(
        self, context: Context, choices: Choices, request: Request, defined: set[str]
    ) -> None:
        self.context = context
        self.choices = choices
        self.request = request
        self.defined = defined  # the targets that have a rule in any way
        self.file = Makefile(context, choices)
        self.text = self.file.text
        self.done: set[str] = set()
        self.phony: set[str] = set()
        self.options = request.options  # with those of MAKEFLAGS, once the files are read

    def steps(self, label: str, files: list[str]) -> Plan:
        self.load(files)
        goals = self.request.goals or self.text.value(".DEFAULT_GOAL").split()
        if not goals:
            yield from absent(self.context, "make", "", self.lack())
        if ".EXTRA_PREREQS" in self.text.variables:
            yield self.context.unread("make's .EXTRA_PREREQS is not followed")
        for goal in goals:
            context = entering(self.context, f"{label} {goal}")
            if is_known(goal) and (self.rules(tidy(goal), goal=True) or context.file(goal)):
                yield from self.build(tidy(goal), context, goal=True)
            elif tidy(goal) not in self.defined or self.text.unseen or not is_known(goal):
                yield from absent(self.context, "make", goal, self.lack())

    def lack(self) -> str:
        if self.text.unseen:
            return f"the included file {self.text.unseen} is not in the repository"
        return "its Makefile has no such target"

    def load(self, files: list[str]) -> None:
        variables, request = self.text.variables, self.request
        level = sum(step.startswith("make ") for step in self.context.via)
        own = {"CURDIR": here(self.context), "MAKECMDGOALS": " ".join(request.goals)}
        wins = request.options.has("-e --environment-overrides")
        for name, value in self.context.env.items():
            variables[name] = Variable(value, rank=COMMAND_LINE if wins else ENVIRONMENT)
        for name, value in {**BUILT_IN, **own, "MAKELEVEL": str(level), "MAKEFLAGS": ""}.items():
            variables[name] = Variable(value, rank=DEFAULT)
        for assignment in filter(None, map(assignment_in, request.settings)):
            self.file.assign(assignment, COMMAND_LINE)
        self.file.search += request.options.every("-I --include-dir")
        for text in request.options.every("-E --eval"):
            self.file.parse(text)
        for name in files:
            self.file.read(name)
        self.defined.update(self.file.rules)
        for name in self.file.absent:  # make first makes those that it has a rule for
            if name in self.file.rules and not ENV_FILE.search(name):
                self.text.unseen = name
        self.phony = {name for rule in self.file.rules.get(".PHONY", []) for name in rule.needs}
        self.phony = {tidy(n) for name in self.phony for n in (name, *self.matches(name))}
        flags = [*self.context.env.get("MAKEFLAGS", "").split(), *self.setting("MAKEFLAGS")]
        flags = [f"-{word}" if word.isalpha() else word for word in flags[:1]] + flags[1:]
        self.options = Options(request.options + _request(flags, "").options)

    def setting(self, name: str) -> list[str]:
        """The words of one of make's own variables. Under an open condition they are unknown."""
        mark = len(self.choices.open)
        words = self.text.value(name).split()
        self.choices.close(mark)
        return words

    def matches(self, name: str) -> list[str]:
        return self.text.wildcard(name) if is_known(name) and "*" in name else []

    def rules(self, target: str, goal: bool = False) -> list[Rule]:
        """A target's own rules, and a pattern's if none of them has a recipe."""
        rules = self.file.rules.get(target, [])
        if target in self.phony or any(rule.recipe for rule in rules):
            return rules
        fitting = []
        for pattern, rule in self.file.patterns:
            folder, name = ("", target) if "/" in pattern else posixpath.split(target)
            stem = stem_of(pattern, target) or stem_of(pattern, name)
            if stem and rule.recipe and (pattern != "%" or goal or not self.exists(target)):
                whole = stem if stem_of(pattern, target) else posixpath.join(folder, stem)
                fitting.append(filled(rule, whole))
        fitting.sort(key=lambda rule: (not all(map(self.exists, rule.needs)), len(rule.stem)))
        return [*fitting[:1], *rules] or self.file.rules.get(".DEFAULT", [])

    def exists(self, name: str) -> bool:
        return name in self.file.rules or self.context.file(spaced(name)) is not None

    def build(self, target: str, context: Context, goal: bool = False) -> Plan:
        if target in self.done:
            return
        self.done.add(self.choices.spend(target))
        rules = self.rules(target, goal)
        if not rules:
            yield from self.ruleless(target, context)
            return
        outer = self.text.variables, self.file.exports
        specific = [each for each in self.file.specific if stem_of(each[0], target) is not None]
        if specific:
            self.text.variables, self.file.exports = dict(outer[0]), dict(outer[1])
        for _, assignment in sorted(specific, key=lambda each: "%" not in each[0]):
            self.file.assign(assignment)
        cooking = [rule for rule in rules if rule.recipe]
        if not any(rule.double or rule.doubt for rule in cooking):
            cooking = cooking[-1:]
        rules = [*cooking, *(rule for rule in rules if rule not in cooking)]
        for rule in rules:
            if rule.doubt:
                self.choices.decide(rule.doubt)
            for need in self.again([*rule.needs, *rule.later], target, rule):
                yield from self.build(tidy(need), context)
        needs = list(dict.fromkeys(need for rule in rules for need in rule.needs))
        for rule in cooking:
            stale = self.is_stale(target, rule.needs if rule.double else needs, rule.double)
            if stale is not False:
                doubt = f"`{target}` is also a file, so make may take that target for up to date"
                self.text.local = _automatic(target, needs, rule.stem)
                yield from marked(self.recipe(target, rule, context), doubt="" if stale else doubt)
                self.text.local = {}
        if specific:
            self.text.variables, self.file.exports = outer

    def is_stale(self, target: str, needs: list[str], double: bool) -> bool | None:
        """Whether make runs a target's recipe in a fresh checkout. None if that is not known."""
        if self.is_missing(target) or self.options.has(ALWAYS) or (double and not needs):
            return True
        if any(self.is_missing(need) and self.rules(need) for need in map(tidy, needs)):
            return True
        # The files' times decide, or a `.PHONY` or a flag that could not be read.
        unread = not is_known("".join([*self.phony, *self.setting("MAKEFLAGS")]))
        return None if needs or unread or self.text.unseen else False

    def is_missing(self, target: str) -> bool:
        return target in self.phony or not self.context.has(spaced(target))

    def again(self, needs: list[str], target: str, rule: Rule) -> list[str]:
        if ".SECONDEXPANSION" not in self.file.rules:
            return needs
        self.text.local = _automatic(target, [], rule.stem)
        return self.text.expand(" ".join(needs)).split()

    def ruleless(self, target: str, context: Context) -> Iterator[Unread]:
        """A prerequisite without a rule is mostly a source file."""
        if not is_known(target):
            named = (name for name in self.file.rules if TESTING.search(name))
            if not _lists_files(target) and any(named):
                yield context.unread(f"the prerequisite {target} is known only when the job runs")
        elif self.text.unseen and not re.search(r"[./*]", target):
            yield from absent(context, "make", target, self.lack())

    def recipe(self, target: str, rule: Rule, context: Context) -> Iterator[Step]:
        lines = []
        for line, doubt in rule.recipe:
            if doubt:
                self.choices.decide(doubt)
            lines += re.split(r"(?<!\\)\n", self.text.expand(line))
        if ".ONESHELL" in self.file.rules:  # only the first line's prefix counts
            lines = ["\n".join([*lines[:1], *(line.lstrip(PREFIXES) for line in lines[1:])])]
        context = context._replace(env=self.environment("\n".join(lines)))
        options, doubt = self.shell()
        for line in lines:
            script = line.lstrip(PREFIXES)
            why = self.ignores(target, line[: len(line) - len(script)])
            if script.strip():
                yield Step(context, script, (), options, why, doubt)

    def shell(self) -> tuple[frozenset[str], str]:
        """The options of the shell that runs a recipe, and a doubt if it is not one like sh."""
        words = [*self.setting("SHELL"), *self.setting(".SHELLFLAGS")]
        if SHELLS.isdisjoint(map(posixpath.basename, words)):
            return STRICT, "make's SHELL is not sh or bash" * is_known("".join(words))
        return switches(words) | ({"errexit"} if ".POSIX" in self.file.rules else set()), ""

    def ignores(self, target: str, prefix: str) -> str:
        """Why make goes on after a line of this target has failed, if it does."""
        if "-" in prefix:
            return "the `-` before it makes make ignore its exit code"
        if self.options.has("-i --ignore-errors"):
            return "`make -i` ignores its exit code"
        rules = (rule for rule in self.file.rules.get(".IGNORE", []) if not rule.doubt)
        listed = any(target in rule.needs or not rule.needs for rule in rules)
        return "make's `.IGNORE` drops its exit code" * listed

    def environment(self, script: str) -> dict[str, str]:
        env, file = dict(self.context.env), self.file
        everything = file.export_all or ".EXPORT_ALL_VARIABLES" in file.rules
        for name, variable in list(self.text.variables.items()):
            wanted = everything or name in env or name in file.exports
            if not wanted or variable.rank < FILE or not name.isidentifier():
                continue
            mark = len(self.choices.open)
            if file.exports.get(name):
                self.choices.decide(file.exports[name])
            env[name] = spaced(self.text.value(name))
            if not (name.startswith(("PYTEST", "TOX", "NOX")) or name in script):
                self.choices.close(mark)
        env.pop("MAKEFILE_LIST", None)
        env.pop("MAKEFLAGS", None)
        always = ["B"] * self.options.has(ALWAYS)
        if self.request.settings or always:
            # This is how a make that the recipe starts gets them.
            passed = (re.sub(r"([\s\\])", r"\\\1", word) for word in self.request.settings)
            env["MAKEFLAGS"] = " ".join([*always, "--", *dict.fromkeys(passed)])
        return {name: value for name, value in env.items() if name not in file.unexported}


def _lists_files(target: str) -> bool:
    return bool(re.search(r"[./]|\b(find|ls|ls-files|wildcard)\b", in_full(target)))


def _automatic(target: str, needs: list[str], stem: str) -> dict[str, str]:
    values = {"@": target, "<": "".join(needs[:1]), "*": stem}
    for name, value in list(values.items()):
        values[f"{name}D"] = posixpath.dirname(value) or "."
        values[f"{name}F"] = posixpath.basename(value)
    return values | dict.fromkeys("^+?", " ".join(needs))
