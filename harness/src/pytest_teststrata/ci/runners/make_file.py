"""Reads a Makefile into its variables and rules.

Both branches of an undecided condition are read, and what they define carries it as a `doubt`.
Only if a recipe then depends on that is the file read again, once for each answer.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from .branches import Choices
from .files import definitions_in, spaced
from .limits import Unreadable
from .make_text import COMMAND_LINE, FILE, OVERRIDE, Expander, Variable, split, stem_of, top_level
from .model import Context
from .unknown import is_known

MODIFIERS = re.compile(r"(?:(?:export|override|private)\s+(?![\s:=]|[?+!]=))*")
DIRECTIVE = re.compile(r"([a-z-]+)(?:\s+(?![\s:=]|[?+!]=)|(?=\()|\s*$)")
# A job may write such a file, but it holds settings of the application.
ENV_FILE = re.compile(r"\benv\b")
CONDITIONS = ("ifeq", "ifneq", "ifdef", "ifndef")
COLON = "\ue003"  # stands for one that is escaped, as in the target `test\:unit`


class Assignment(NamedTuple):
    name: str
    operator: str
    text: str
    modifiers: str = ""
    doubt: str = ""


class Rule(NamedTuple):
    needs: list[str]
    later: list[str]  # the order-only prerequisites
    recipe: list[tuple[str, str]]  # each line with its doubt
    doubt: str = ""
    stem: str = ""
    double: bool = False  # it has two colons, so it does not replace an earlier recipe


class Branch(NamedTuple):
    live: bool
    settled: bool  # this or an earlier branch is surely taken
    doubt: str = ""


def assignment_in(line: str) -> Assignment | None:
    start = len(match[0]) if (match := MODIFIERS.match(line)) else 0
    rest = line[start:]
    place = next(top_level(rest, ":="), None)
    if place is None or not (sign := re.match(":{0,3}=", rest[place:])):
        return None
    name, operator = rest[:place], sign[0]
    if operator == "=" and name.endswith(("?", "+", "!")):
        name, operator = name[:-1], f"{name[-1]}="
    return Assignment(name.strip(), operator, rest[place + sign.end() :].lstrip(), line[:start])


class Makefile:
    def __init__(self, context: Context, choices: Choices) -> None:
        self.context = context
        self.choices = choices
        self.text = Expander(context, choices, self.parse)
        self.rules: dict[str, list[Rule]] = {}
        self.patterns: list[tuple[str, Rule]] = []
        self.specific: list[tuple[str, Assignment]] = []
        self.exports: dict[str, str] = {}  # each with its doubt
        self.unexported: set[str] = set()
        self.export_all = False
        self.branches: list[Branch] = []
        self.reading: list[str] = []
        self.absent: list[str] = []  # included files that a checkout does not have
        self.search = ["."]  # where included files are looked for

    def doubt(self) -> str:
        return next((branch.doubt for branch in self.branches if branch.doubt), "")

    def read(self, name: str) -> None:
        place = self.context.locate(spaced(name))
        if place not in self.reading:
            self.reading.append(place)
            names = f"{self.text.variables['MAKEFILE_LIST'].text} {name}"
            self.text.variables["MAKEFILE_LIST"] = Variable(names.strip())
            self.parse(definitions_in(self.context, name))
            self.reading.pop()

    def parse(self, text: str) -> None:
        recipe: list[tuple[str, str]] | None = None
        depth = len(self.branches)
        lines = _logical_lines(text)
        for raw in lines:
            live = not self.branches or self.branches[-1].live
            prefix = self.text.variables.get(".RECIPEPREFIX", Variable("")).text[:1] or "\t"
            if recipe is not None and raw.startswith(prefix):
                if live:
                    recipe.append((raw[1:].replace(f"\n{prefix}", "\n"), self.doubt()))
                continue
            line = _plain(raw)
            if not line:
                continue
            self.choices.spend()
            start = len(match[0]) if (match := MODIFIERS.match(line)) else 0
            directive = DIRECTIVE.match(line, start)
            word, rest = (directive[1], line[directive.end() :]) if directive else ("", "")
            if word in (*CONDITIONS, "else", "endif"):
                self.branch(word, rest.strip(), depth)
            elif word == "define":
                head = assignment_in(rest) or Assignment(rest.strip(), "=", "")
                body = "\n".join(_definition(lines))
                if live:
                    self.assign(head._replace(text=body, modifiers=line[:start]))
            elif live:
                recipe = self.statement(line, raw)
        del self.branches[depth:]

    def statement(self, line: str, raw: str) -> list[tuple[str, str]] | None:
        """A line of no recipe. If it begins a rule, this gives the list for that rule's recipe."""
        word, rest = (m[1], line[m.end() :]) if (m := DIRECTIVE.match(line)) else ("", "")
        if word in ("include", "-include", "sinclude"):
            for name in self.text.expand(rest).split():
                self.include(name, optional=word != "include")
        elif assignment := assignment_in(line):
            self.assign(assignment)
        elif word == "export":
            self.export_all |= not rest
            self.exports |= dict.fromkeys(self.text.expand(rest).split(), self.doubt())
        elif word == "unexport":
            self.unexported.update(self.text.expand(rest).split())
        elif word == "undefine":
            self.text.variables.pop(self.text.expand(rest).strip(), None)
        elif word != "vpath":
            return self.rule(line, raw)
        return None

    def include(self, name: str, optional: bool) -> None:
        if is_known(name) and re.search(r"[*?\[]", name):
            for match in self.text.wildcard(name):
                self.read(match)
            return
        for folder in self.search:
            path = name if folder == "." else f"{folder}/{name}"
            if self.context.file(spaced(path)):
                self.read(path)
                return
        self.absent.append(tidy(name))
        if not ENV_FILE.search(name) and (not optional or not is_known(name)):
            self.text.unseen = name

    def branch(self, word: str, rest: str, floor: int) -> None:
        before = Branch(False, False)
        if word in ("else", "endif"):
            if len(self.branches) <= floor:
                return
            before = self.branches.pop()
            if word == "endif":
                return
            word, rest = (m[1], rest[m.end() :]) if (m := DIRECTIVE.match(rest)) else ("", "")
        if len(self.branches) > 100:
            raise Unreadable("its conditions nest too deeply")
        if before.settled or (self.branches and not self.branches[-1].live):
            self.branches.append(Branch(False, True))
            return
        mark = len(self.choices.open)
        holds = self.condition(word, rest) if word in CONDITIONS else True
        doubt = self.choices.close(mark)
        if doubt:
            holds = None
        self.branches.append(Branch(holds is not False, holds is True, before.doubt or doubt))

    def condition(self, word: str, text: str) -> bool | None:
        if word.endswith("def"):
            name = self.text.expand(text).strip()
            variable = self.text.find(name)
            lazy = variable and not variable.simple and not variable.doubt
            holds = self.text.holds(variable.text if variable and lazy else self.text.value(name))
            return None if holds is None else holds == (word == "ifdef")
        if text.startswith("("):
            sides = split(text[1 : text.rfind(")")], ",", 1)
        else:
            sides = [quoted[1:-1] for quoted in re.findall(r"""'[^']*'|"[^"]*\"""", text)]
        left, right = [*sides, "", ""][:2]
        left, right = sorted((self.text.expand(left.rstrip()), self.text.expand(right.lstrip())))
        if is_known(left + right):
            differ: bool | None = left != right
        else:
            differ = self.choices.decide(f"{left} {right}".strip())
        return None if differ is None else differ == (word == "ifneq")

    def assign(self, assignment: Assignment, rank: int = FILE) -> None:
        name, operator, text, modifiers, doubt = assignment
        name, doubt = self.text.expand(name).strip(), doubt or self.doubt()
        rank = OVERRIDE if "override" in modifiers else rank
        if "export" in modifiers or rank == COMMAND_LINE:
            self.exports[name] = doubt and self.exports.get(name, doubt)
        old = self.text.find(name)
        if old and (old.rank > rank or operator == "?="):
            return
        appends = old is not None and operator == "+="
        simple = operator.startswith((":", "!")) or bool(appends and old and old.simple)
        mark = len(self.choices.open)
        text = self.text.expand(text) if simple else text
        if operator == "!=":
            text = self.text.shell(text.strip())
        doubt = self.choices.close(mark) or doubt
        if appends and old:
            text, doubt = f"{old.text} {text}" if old.text else text, old.doubt or doubt
        self.text.variables[name] = Variable(self.choices.spend(text), simple, rank, doubt)

    def rule(self, line: str, raw: str) -> list[tuple[str, str]] | None:
        parts = split(line.replace("\\:", COLON), ":", 1)
        if len(parts) == 1:
            # Only its expansion can be a rule. Mostly it is a call that gives nothing.
            expanded = self.text.expand(line)
            if expanded != line and ":" in expanded:
                self.parse(expanded.replace("$", "$$"))
            return None
        targets = [tidy(word) for word in self.text.expand(parts[0].removesuffix("&")).split()]
        double, rest = parts[1].startswith(":"), parts[1].removeprefix(":")
        head, *inline = split(rest, ";", 1)
        mark = len(self.choices.open)
        if assignment_in(head.strip()) and (assignment := assignment_in(rest.lstrip())):
            if assignment.operator.startswith(":"):
                value = self.text.expand(assignment.text)
                assignment = assignment._replace(text=value.replace("$", "$$"))
            assignment = assignment._replace(doubt=self.choices.close(mark) or self.doubt())
            self.specific += [(target, assignment) for target in targets]
            return None
        *static, wanted = (self.text.expand(part) for part in split(head, ":", 1))
        doubt = self.choices.close(mark) or self.doubt()
        recipe = [(split(raw, ";", 1)[-1], self.doubt())] if inline else []
        needs, _, later = wanted.partition("|")
        rule = Rule(needs.split(), later.split(), recipe, doubt, double=double)
        for target in targets:
            self.choices.spend()
            if "%" in target:
                self.patterns.append((target, rule))
                continue
            stem = stem_of(static[0].strip(), target) if static else None
            self.rules.setdefault(target, []).append(rule if stem is None else filled(rule, stem))
            goal = self.text.variables.get(".DEFAULT_GOAL")
            if not (goal and goal.text) and (not target.startswith(".") or "/" in target):
                self.assign(Assignment(".DEFAULT_GOAL", ":=", target))
        return recipe


def filled(rule: Rule, stem: str) -> Rule:
    """A pattern's rule, for one target."""
    needs, later = ([word.replace("%", stem, 1) for word in words] for words in rule[:2])
    return rule._replace(needs=needs, later=later, stem=stem)


def tidy(target: str) -> str:
    return target.replace(COLON, ":").removeprefix("./")


def _logical_lines(text: str) -> Iterator[str]:
    held: list[str] = []
    for line in [*text.split("\n"), ""]:
        held.append(line)
        if (len(line) - len(line.rstrip("\\"))) % 2 == 0:
            yield "\n".join(held)
            held = []


def _joined(raw: str) -> str:
    *parts, end = raw.split("\\\n")
    if not parts:
        return raw
    return " ".join([parts[0].rstrip(), *filter(None, map(str.strip, parts[1:])), end.lstrip()])


def _plain(raw: str) -> str:
    """A line in one piece, without its comment."""
    line = _joined(raw)
    for match in re.finditer(r"\$\([^()]*\)|\\#|#", line):
        if match[0] == "#":
            line = line[: match.start()]
            break
    return line.replace("\\#", "#").lstrip()


def _definition(lines: Iterator[str]) -> Iterator[str]:
    depth = 1
    for line in lines:
        if word := re.match(r" *(define\s|endef\b)", line):
            depth += -1 if word[1] == "endef" else 1
        if depth == 0:
            return
        yield _joined(line)
