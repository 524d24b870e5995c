"""make's variables and functions."""

from __future__ import annotations

import glob
import itertools
import posixpath
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .branches import Choices
from .files import here, spaced
from .limits import MAX_TEXT, Unreadable
from .model import Context
from .unknown import is_known, unknown
from .variables import from_environment

# Where a value is from, weakest first.
DEFAULT, ENVIRONMENT, FILE, COMMAND_LINE, OVERRIDE = range(5)
ORIGINS = ("default", "environment", "file", "command line", "override")
PAIRS = {"(": ")", "{": "}"}
MAX_MATCHES = 20_000
# A checkout may have these where the CI has not, and the other way round.
MADE_LATER = re.compile(r"venv|(^|/)\.?env\b")


class Variable(NamedTuple):
    text: str
    simple: bool = True  # it is expanded already
    rank: int = FILE
    doubt: str = ""  # the undecided condition that it depends on


def stem_of(pattern: str, word: str) -> str | None:
    """What `%` stands for, if the word matches."""
    before, percent, after = pattern.partition("%")
    if not percent:
        return "" if pattern == word else None
    fits = word.startswith(before) and word[len(before) :].endswith(after)
    return word[len(before) : len(word) - len(after)] if fits else None


def top_level(text: str, wanted: str) -> Iterator[int]:
    """Where these characters stand outside any brackets."""
    depth = 0
    for match in re.finditer("[(){}" + wanted + "]", text):
        if depth == 0 and match[0] in wanted:
            yield match.start()
        elif match[0] in "({":
            depth += 1
        elif match[0] in ")}":
            depth = max(depth - 1, 0)


def split(text: str, mark: str, most: int | None = None) -> list[str]:
    places = [-1, *itertools.islice(top_level(text, mark), most), len(text)]
    return [text[start + 1 : end] for start, end in itertools.pairwise(places)]


def _patsubst(pattern: str, to: str, text: str) -> str:
    stems = ((word, stem_of(pattern.strip(), word)) for word in text.split())
    return " ".join(word if stem is None else to.replace("%", stem, 1) for word, stem in stems)


def _filter(patterns: str, text: str, keep: bool) -> str:
    plain = set(patterns.split())
    wild = [pattern for pattern in plain if "%" in pattern]
    return " ".join(
        word
        for word in text.split()
        if keep == (word in plain or any(stem_of(pattern, word) is not None for pattern in wild))
    )


def _each(change: Callable[[str], str]) -> Callable[[str], str]:
    return lambda text: " ".join(filter(None, map(change, text.split())))


def _join(left: str, right: str) -> str:
    return " ".join(map("".join, itertools.zip_longest(left.split(), right.split(), fillvalue="")))


# Each with its number of arguments.
FUNCTIONS: dict[str, tuple[int, Callable[..., str]]] = {
    "subst": (3, lambda old, new, text: text.replace(old, new) if old else text + new),
    "patsubst": (3, _patsubst),
    "strip": (1, lambda text: " ".join(text.split())),
    "findstring": (2, lambda part, text: part if part in text else ""),
    "filter": (2, lambda patterns, text: _filter(patterns, text, True)),
    "filter-out": (2, lambda patterns, text: _filter(patterns, text, False)),
    "sort": (1, lambda text: " ".join(sorted(set(text.split())))),
    "word": (2, lambda number, text: "".join(text.split()[int(number) - 1 : int(number)])),
    "wordlist": (3, lambda first, end, text: " ".join(text.split()[int(first) - 1 : int(end)])),
    "words": (1, lambda text: str(len(text.split()))),
    "firstword": (1, lambda text: "".join(text.split()[:1])),
    "lastword": (1, lambda text: "".join(text.split()[-1:])),
    "dir": (1, _each(lambda word: word[: word.rfind("/") + 1] or "./")),
    "notdir": (1, _each(posixpath.basename)),
    "suffix": (1, _each(lambda word: posixpath.splitext(word)[1])),
    "basename": (1, _each(lambda word: posixpath.splitext(word)[0])),
    "addprefix": (2, lambda start, text: " ".join(start + word for word in text.split())),
    "addsuffix": (2, lambda end, text: " ".join(word + end for word in text.split())),
    "join": (2, _join),
}
KEEP_UNKNOWN = ("strip", "addprefix", "addsuffix")


class Expander:
    def __init__(self, context: Context, choices: Choices, evaluate: Callable[[str], None]) -> None:
        self.context = context
        self.choices = choices
        self.evaluate = evaluate
        self.variables: dict[str, Variable] = {}
        self.local: dict[str, str] = {}  # `$@`, `$(1)` and a loop's variable
        self.unseen = ""  # an included file that is not there, and so may set any variable
        self.expanding: set[str] = set()

    def find(self, name: str) -> Variable | None:
        if name in self.local:
            return Variable(self.local[name])
        if name in self.variables:
            return self.variables[name]
        value = from_environment(self.context, name)
        return None if value is None else Variable(value, rank=ENVIRONMENT)

    def value(self, name: str) -> str:
        variable = self.find(name)
        if variable is None:
            unsure = not is_known(name) or (self.unseen and not name.isdigit())
            return unknown(f"$({name})") if unsure else ""
        if variable.doubt:
            self.choices.decide(variable.doubt)
        if variable.doubt or name in self.expanding:
            return unknown(f"$({name})")
        if variable.simple:
            return variable.text
        self.expanding.add(name)
        value = self.expand(variable.text)
        self.expanding.remove(name)
        return value

    def expand(self, text: str) -> str:
        parts, done, size = [], 0, 0
        while 0 <= (start := text.find("$", done)) < len(text) - 1:
            parts.append(text[done:start])
            opener, done = text[start + 1], start + 2
            if opener in PAIRS:
                done = _closing(text, start + 1)
                parts.append(self.reference(re.sub(r"\\\n\s*", " ", text[start + 2 : done - 1])))
            else:
                parts.append("$" if opener == "$" else self.value(opener))
            size += len(self.choices.spend(parts[-1]))
            if size > MAX_TEXT:
                raise Unreadable("a variable expands to more than is read")
        return "".join([*parts, text[done:]])

    def reference(self, inner: str) -> str:
        if call := re.match(r"([a-z-]+)\s+", inner):
            value = self.function(call[1], inner[call.end() :])
            return unknown(f"$({inner[:80]})") if value is None else value
        name, _, change = self.expand(inner).partition(":")
        value = self.value(name)
        old, equals, new = change.partition("=")
        if not equals:
            return value
        if not is_known(value):
            return unknown(f"$({inner})")
        return _patsubst(old, new, value) if "%" in old else _patsubst(f"%{old}", f"%{new}", value)

    def holds(self, text: str) -> bool | None:
        """Whether expanded text is not empty."""
        if is_known(text):
            return bool(text.strip())
        return self.choices.decide(text.strip())

    def function(self, name: str, text: str) -> str | None:
        """The value of one of make's functions; None if it is not known."""
        if name in FUNCTIONS:
            count, function = FUNCTIONS[name]
            given = [self.expand(part) for part in split(text, ",", count - 1)]
            if len(given) < count or not (name in KEEP_UNKNOWN or is_known("".join(given))):
                return None
            if count > 1 and len("".join(given[:-1])) * len(given[-1]) > 50 * MAX_TEXT:
                return None
            try:
                return function(*given)
            except ValueError:
                return None
        if name in ("if", "or", "and", "foreach", "call"):
            return self.control(name, text)
        if name in ("info", "warning", "error"):
            return ""
        text = self.expand(text).strip()
        if name == "eval":
            self.evaluate(text)
            return ""
        if name == "shell":
            return self.shell(text)
        if not is_known(text):
            return None
        if name == "wildcard":
            return " ".join(found for word in text.split() for found in self.wildcard(word))
        if name in ("abspath", "realpath"):
            return " ".join(here(self.context, word) for word in text.split())
        variable = self.find(text)
        if variable and variable.doubt:
            self.choices.decide(variable.doubt)
        elif name == "origin" and (variable is None or is_known(variable.text)):
            return ORIGINS[variable.rank] if variable else "undefined"
        elif name == "value":
            return variable.text if variable else ""
        return None

    def control(self, name: str, text: str) -> str | None:
        first, *rest = split(text, ",", 2 if name in ("if", "foreach") else None)
        if name in ("or", "and"):
            for part in (first, *rest)[:-1]:
                value = self.expand(part.strip())
                if (holds := self.holds(value)) is None:
                    return None
                if holds == (name == "or"):
                    return value if holds else ""
            return self.expand((first, *rest)[-1].strip())
        first = self.expand(first).strip()
        then, otherwise = [*rest, "", ""][:2]
        if name == "if":
            holds = self.holds(first)
            return None if holds is None else self.expand(then if holds else otherwise)
        before = self.local
        if name == "foreach":
            values = []
            for word in self.expand(then).split():
                self.local = {**before, first: word}
                values.append(self.choices.spend(self.expand(otherwise)))
            value = " ".join(values)
        else:
            given = {str(n): self.expand(part) for n, part in enumerate((first, *rest))}
            self.local = {key: item for key, item in before.items() if not key.isdigit()} | given
            # A function may call itself, as a plain variable may not.
            outer, self.expanding = self.expanding, set()
            value = self.value(first)
            self.expanding = outer
        self.local = before
        return value

    def shell(self, command: str) -> str:
        """Nothing is run, but the usual ways to name a folder or a program need no run."""
        if command == "pwd":
            return here(self.context)
        if command == "git rev-parse --show-toplevel":
            return here(self.context._replace(folder="."))
        if is_known(command) and (match := re.fullmatch(r"dirname ([^\s$`'\"]+)", command)):
            return posixpath.dirname(match[1]) or "."
        value = unknown(f"$(shell {command[:80]})")
        program = re.match(r"(?:which|command -v) ([\w.-]+)( 2> ?/dev/null)?$", command)
        return f"{value}/{program[1]}" if program else value

    def wildcard(self, pattern: str) -> list[str]:
        place = self.context.locate(spaced(pattern))
        if place.startswith(("/", "..")) or pattern.startswith("~") or MADE_LATER.search(place):
            there = self.choices.decide(f"$(wildcard {pattern})")
            return [unknown(f"$(wildcard {pattern})")] if there is None else [pattern] * there
        found = glob.iglob(spaced(pattern), root_dir=self.context.absolute())
        paths = (path.replace("\\", "/") for path in itertools.islice(found, MAX_MATCHES))
        return sorted(filter(self.context.has, paths))


def _closing(text: str, start: int) -> int:
    opener, depth = text[start], 0
    for match in re.compile(f"[{opener}{PAIRS[opener]}]").finditer(text, start):
        depth += 1 if match[0] == opener else -1
        if depth == 0:
            return match.end()
    raise Unreadable(f"a `${opener}` is never closed")
