"""A shell's small languages: patterns, braces, sums and conditions. None is "not known"."""

from __future__ import annotations

import ast
import operator
import os
import posixpath
import re
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any

from .limits import Budget
from .model import Context
from .shell_state import MAX_TEXT
from .shell_syntax import Text, Word
from .unknown import TOKEN, is_known, unknown

MAX_VARIANTS = 500
MAX_PATTERN = 1000
BRACES = re.compile(r"(?<!\$)\{([^{}]*,[^{}]*|(-?\d{1,9})\.\.(-?\d{1,9}))\}")
# Classes such as `[[:digit:]]`, extended patterns and these ranges are not modelled.
OTHER_PATTERNS = re.compile(r"\[:|[@!+*?]\(")
OTHER_RANGES = re.compile(r"\{(?:[A-Za-z]\.\.[A-Za-z]|-?\w+\.\.-?\w+\.\.-?\d+)\}")
HELD = re.compile("\ue002(\\d+)\ue003")
SUMS: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
COMPARISONS = {"-eq": "==", "-ne": "!=", "-lt": "<", "-le": "<=", "-gt": ">", "-ge": ">="}


def escaped(text: str) -> str:
    return re.sub(r"[*?[]", r"[\g<0>]", text)


def _can_match(text: str, pattern: str) -> bool:
    modelled = len(pattern) <= MAX_PATTERN and not OTHER_PATTERNS.search(pattern)
    return modelled and is_known(text + pattern)


def matches(text: str, pattern: str) -> bool | None:
    if pattern == "*":
        return True
    if not _can_match(text, pattern):
        return None
    return fnmatchcase(text, pattern.replace("[^", "[!"))


def files(pattern: str, context: Context, deep: bool, budget: Budget) -> list[str]:
    """The repository's files that a pattern matches, spelled as the pattern spells them."""
    root = f"{context.root.as_posix()}/"
    found = [root if pattern.startswith(root) else ""]
    if pattern.startswith("/") and not found[0]:
        return []

    def names(folder: str, part: str) -> list[str]:
        place = context.locate(folder)
        try:
            outside = not is_known(place) or place.split("/")[0] in ("", "..")
            listed = [] if outside else os.listdir(context.root / place)
        except (OSError, ValueError):
            return []
        budget.spend(1 + len(listed) // 100)
        if part in ("", ".", ".."):
            return [folder + part] if listed else []
        visible = (name for name in listed if part[0] == "." or name[0] != ".")
        fitting = (folder + name for name in visible if matches(name, part))
        return [path for path in fitting if context.has(path)]

    parts = pattern[len(found[0]) :].split("/")
    for number, part in enumerate(parts, 1):
        if deep and part == "**":
            for folder in found:  # it grows as folders are found
                below = ((p, context.root / context.locate(p)) for p in names(folder, "*"))
                found += [f"{p}/" for p, at in below if os.path.isdir(at) and not at.is_symlink()]
            if number < len(parts):
                continue
        end = "/" if number < len(parts) else ""
        found = [path + end for folder in found for path in names(folder, part)]
    return sorted(found)


def braces(word: Word) -> list[Word]:
    """`a{b,c}` is two words."""
    bare = [part.text if isinstance(part, Text) and not part.quoted else None for part in word]
    if not any(text and "{" in text for text in bare):
        return [word]
    flat = "".join(f"\ue002{n}\ue003" if text is None else text for n, text in enumerate(bare))
    if HELD.search("".join(filter(None, bare))):
        return [word]
    done: list[str] = []
    waiting = [flat]
    for _ in range(MAX_VARIANTS):
        if not waiting:
            break
        text = waiting.pop()
        found = BRACES.search(text) if len(text) < 2000 else None
        if not found:
            done.append(text)
            continue
        choices = found[1].split(",")
        if found[2]:
            first, last = int(found[2]), int(found[3])
            step = 1 if first <= last else -1
            width = len(found[2]) if found[2].startswith("0") else 0
            numbers = range(first, last + step, step)[: MAX_VARIANTS + 1]
            choices = [str(number).zfill(width) for number in numbers]
        waiting += [text[: found.start()] + c + text[found.end() :] for c in reversed(choices)]
    if waiting or OTHER_RANGES.search(flat):
        return [(Text(unknown("a brace expansion")),)]
    return [
        tuple(word[int(t)] if n % 2 else Text(t) for n, t in enumerate(HELD.split(text)) if t)
        for text in dict.fromkeys(done)
    ]


def edited(text: str, how: str, pattern: str, replacement: str) -> str | None:
    """`${X%pattern}` and its kin."""
    if not _can_match(text, pattern) or how in "@*" or "&" in replacement:
        return None
    if how[0] in "^,":
        count = len(text) if how[1:] else 1
        return (text[:count].upper() if how[0] == "^" else text[:count].lower()) + text[count:]
    if how in ("/", "//") and not re.search(r"[*?[]", pattern):
        fits = len(text) * len(replacement) < MAX_TEXT * 10
        return (
            text.replace(pattern, replacement, 1 if how == "/" else -1)
            if pattern and fits
            else None
        )
    if len(text) > (200 if how in ("/", "//") else 2000):  # each cut is tried
        return None
    cuts = range(len(text) + 1)
    if how in ("#", "##", "/#"):
        ends = [cut for cut in cuts if matches(text[:cut], pattern)]
        return replacement + text[ends[0 if how == "#" else -1] :] if ends else text
    if how in ("%", "%%", "/%"):
        starts = [cut for cut in cuts if matches(text[cut:], pattern)]
        return text[: starts[-1 if how == "%" else 0]] + replacement if starts else text
    result, at = "", 0
    while at < len(text):
        end = next((cut for cut in cuts[:at:-1] if matches(text[at:cut], pattern)), 0)
        result, at = (result + replacement, end) if end else (result + text[at], at + 1)
        if end and how == "/":
            break
    return result + text[at:]


def calculate(text: str) -> int | None:
    def value(node: Any) -> int:
        if isinstance(node, ast.BinOp):
            return SUMS[type(node.op)](value(node.left), value(node.right))
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return SUMS[type(node.ops[0])](value(node.left), value(node.comparators[0]))
        return int(ast.literal_eval(node))

    if not re.fullmatch(r"[-+*<>=!()\s0-9]{1,80}", text) or re.search(r"--|\+\+|[\d)]\s*\(", text):
        return None
    try:
        return int(value(ast.parse(text.strip(), mode="eval").body))
    except (SyntaxError, ValueError, KeyError, TypeError):
        return None


def either(answers: Iterable[bool | None]) -> bool | None:
    given = set(answers)
    return True if True in given else None if None in given else False


def opposite(answer: bool | None) -> bool | None:
    return None if answer is None else not answer


def holds(words: Sequence[str], patterns: bool = False) -> bool | None:
    """What `test` says, or with `patterns`, `[[`. A job may make or remove any file."""
    if len(words) == 3 and words[1] in ("=", "==", "!="):
        same = matches(words[0], words[2] if patterns else escaped(words[2]))
        return opposite(same) if words[1] == "!=" else same
    for signs in (("||", "-o"), ("&&", "-a")):
        depth = 0
        for at, word in enumerate(words):
            depth += (word == "(") - (word == ")")
            if word in signs and at and not depth:
                sides = holds(words[:at], patterns), holds(words[at + 1 :], patterns)
                return either(sides) if "||" in signs else opposite(either(map(opposite, sides)))
    if words[1:] and words[0] == "!":
        return opposite(holds(words[1:], patterns))
    if words[2:] and (words[0], words[-1]) == ("(", ")"):
        return holds(words[1:-1], patterns)
    if len(words) == 3 and words[1] in COMPARISONS:
        number = calculate(f"{words[0]} {COMPARISONS[words[1]]} {words[2]}")
        return None if number is None else bool(number)
    if len(words) == 2 and words[0] in ("-n", "-z"):
        return holds(words[1:]) if words[0] == "-n" else opposite(holds(words[1:]))
    if len(words) == 1:
        return True if TOKEN.sub("", words[0]) else None if words[0] else False
    return None if words else False


def parent(path: str) -> str:
    """As `dirname` gives it."""
    return posixpath.dirname(path.rstrip("/") or path) or "."
