"""Splits the words of any command into options and operands, by the conventions of getopt.

autoload.py imports it on Python 3.7.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, List, NamedTuple

if TYPE_CHECKING:
    # How many values each option takes, spelled as argparse's `nargs`. A number takes that many
    # words, whatever they are, and "..." all that are left. "?" and None take one word, and "*" and
    # "+" many, up to the next option. In place of the mapping, a text may list those that take one.
    Arity = Mapping[str, object]


class Argument(NamedTuple):
    """An option with its values, an operand, or `--` with all that follows it."""

    option: str  # empty for an operand, which is then the one value
    values: tuple[str, ...]
    start: int  # the words that spell it; of `-xv`, only the last option has any
    end: int
    attached: bool = False  # its value is in the same word, as in `--file=x` or `-fx`


class Options(List[Argument]):
    """The options that were found, in order. `names` are spellings, as in "-f --file"."""

    def has(self, names: str) -> bool:
        return bool(self.uses(names))

    def uses(self, names: str) -> list[tuple[str, ...]]:
        """The values at each use."""
        spellings = names.split()
        return [each.values for each in self if each.option in spellings]

    def every(self, names: str) -> list[str]:
        return [value for values in self.uses(names) for value in values]

    def last(self, names: str, default: str = "") -> str:
        return [default, *self.every(names)][-1]


def taking(count: object, names: str) -> dict[str, object]:
    """A part of an arity: each of the options in `names` takes `count` values."""
    return dict.fromkeys(names.split(), count)


def scan(words: Sequence[str], arity: Arity | str, default: object = 0) -> Iterator[Argument]:
    """`default` is the count of values for an option that `arity` lacks."""
    counts = {**(taking(1, arity) if isinstance(arity, str) else arity), "--": "..."}
    at = 0
    while at < len(words):
        start, word, at = at, words[at], at + 1
        if not _is_option(word, counts):
            yield Argument("", (word,), start, at)
            continue
        flags, option, values = _options_in(word, counts, default)
        yield from (Argument(flag, (), start, start) for flag in flags)
        count = counts.get(option, default)
        if count == "..." or not values:
            at = _end_of_values(words, at, count, counts)
        yield Argument(option, (*values, *words[start + 1 : at]), start, at, bool(values))


def leading_options(words: Sequence[str], arity: Arity | str) -> tuple[Options, list[str]]:
    """For a program whose options end at its first operand: those options, and the other words."""
    options = Options()
    for each in scan(words, arity):
        if each.option in ("", "--"):
            return options, list(words[each.start + bool(each.option) :])
        options.append(each)
    return options, []


def all_options(
    words: Sequence[str], arity: Arity | str, default: object = 0
) -> tuple[Options, list[str]]:
    """For a program that takes options anywhere: those, with `--` among them, and the operands."""
    found = list(scan(words, arity, default))
    operands = [each.values[0] for each in found if not each.option]
    return Options(each for each in found if each.option), operands


def values_of(words: Sequence[str], names: str) -> list[str]:
    """The values of some options wherever they stand, in a command whose others are not known."""
    return all_options([word for word in words if word != "--"], names, "?")[0].every(names)


def _is_option(word: str, counts: Arity) -> bool:
    if not word.startswith("-") or word == "-":
        return False
    return " " not in word.partition("=")[0] or word[:2] in counts


def _options_in(word: str, counts: Arity, default: object) -> tuple[list[str], str, list[str]]:
    """For a word such as `-xvmslow`: its flags, its last option, and any value attached to that."""
    name, equals, value = word.partition("=")
    if word.startswith("--") or name in counts:
        return [], name, [value] if equals else []
    letters = [f"-{letter}" for letter in word[1:]]
    for at, option in enumerate(letters):
        if counts.get(option, default) != 0:
            rest = word[at + 2 :]
            return letters[:at], option, [rest[rest[0] == "=" :]] if rest else []
    return letters[:-1], letters[-1], []


def _end_of_values(words: Sequence[str], at: int, count: object, counts: Arity) -> int:
    if isinstance(count, int):
        return min(at + count, len(words))
    end = len(words) if count in ("*", "+", "...") else min(at + 1, len(words))
    for place in range(at, end) if count != "..." else ():
        if _is_option(words[place], counts) and not words[place][1:].isdigit():
            return place
    return end
