"""Finds which collected test each case of a JUnit report is.

A report spells a file and its classes as one dotted name. That may have more in front (a prefix, a
higher rootdir, site-packages) or less (a lower rootdir), so names are compared from their ends.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .reports import Case, Run

Words = tuple[str, ...]
GROUP = re.compile(r"(?<=\])@[^\]]*$")  # what xdist's `--dist loadgroup` appends


class Test(NamedTuple):
    """A test function. With fewer `names` it is a class, or a file or folder."""

    path: str
    names: Words = ()


class Match(NamedTuple):
    test: Test
    parameters: str = ""  # with their brackets
    shared: int = 0  # how many words of the two paths agree
    shift: tuple[Words, Words] = ((), ())  # what only the report has in front, and only we


def plain(text: str) -> str:
    """One spelling for what pytest's versions, and file systems, write differently."""
    if text.isascii() and text.isprintable():
        return text

    def escape(found: re.Match[str]) -> str:
        code = ord(found[0])
        return f"#x{code:02X}" if code < 256 else f"#x{code:04X}"

    return re.sub(r"[^ -~]", escape, unicodedata.normalize("NFC", text))


def words_of(name: str) -> Words:
    return tuple(filter(None, re.split(r"[./\\]|::", plain(name))))


def _of_path(path: str) -> Words:
    return words_of(path.removesuffix(".py"))


class Names:
    def __init__(self, tests: Iterable[Test], unopened: Iterable[str]) -> None:
        """`unopened` are the files whose tests are not known here."""
        self._tests: dict[tuple[str, Words, str], Test] = {}
        self._by_name: dict[tuple[Words, str], list[Test]] = {}
        self._aliases: dict[tuple[Words, str], list[Test]] = {}
        for test in tests:
            classes, name = words_of(".".join(test.names[:-1])), plain(test.names[-1])
            self._tests[test.path, classes, name] = test
            self._by_name.setdefault((classes, name), []).append(test)
        self._unopened = set(unopened)
        self._files = {path for path, _, _ in self._tests} | self._unopened
        folders = {p[: at.start()] for p in self._files for at in re.finditer("/", p)}
        # By every ending of its words, so that a thousand files of one name cost no more.
        self._endings: dict[Words, list[tuple[str, Words]]] = {}
        for path in sorted(self._files | folders):
            words = _of_path(path)
            for start in range(len(words)):
                self._endings.setdefault(words[start:], []).append((path, words))
        self._known: dict[tuple[str, str, str, bool], list[Match]] = {}
        self._places: dict[tuple[str, str], list[Match]] = {}

    def alias(self, test: Test, classname: str, name: str) -> None:
        """Another runner, or a plugin that changes node ids, calls a test so."""
        self._aliases.setdefault((words_of(classname), plain(name)), []).append(test)

    def matches(self, run: Run) -> Iterator[tuple[Case, Match]]:
        """Where two files fit a name, the run's other cases decide; failing that, both count."""
        found = [(case, self._candidates(case)) for case in run.cases]
        votes = Counter(match.shift for _, matches in found for match in matches)
        for case, matches in found:
            ranks = [(m.shared, votes[m.shift], not m.shift[1]) for m in matches]
            best = max(ranks, default=None)
            yield from ((case, m) for m, rank in zip(matches, ranks, strict=True) if rank == best)

    def _candidates(self, case: Case) -> list[Match]:
        key = (case.classname, case.name, case.file, case.whole)
        if key not in self._known:
            self._known[key] = self._wholes(case) if case.whole else self._functions(case)
        return self._known[key]

    def _wholes(self, case: Case) -> list[Match]:
        words = words_of(f"{case.classname}.{case.name}".removesuffix(".__init__"))
        return [
            match
            for match in self._locate(words, folders=True)
            if not match.test.names or match.test.path in self._files
        ]

    def _functions(self, case: Case) -> list[Match]:
        classname, name = case.classname, plain(case.name)
        whole_id = re.fullmatch(r"([^:]+)\.py::((?:\w+::)*)(.+)", name)
        if whole_id and (not classname or "]/" in whole_id[1]):  # pytest cuts a path at a bracket
            classname, name = f"{classname}.{whole_id[1]}.{whole_id[2]}", whole_id[3]
        if (classname, case.file) not in self._places:
            self._places[classname, case.file] = self._places_of(classname, case.file)
        places, words = self._places[classname, case.file], words_of(classname)
        base = name.partition("[")[0]
        parameters = GROUP.sub("", name[len(base) :])
        # Less xdist's group, or the description of one of unittest's subtests.
        for function in dict.fromkeys([base, base.partition("@")[0], base.partition(" ")[0]]):
            given = parameters if function == base else ""
            found = [
                Match(test, given, place.shared, place.shift)
                for place in places
                if (test := self._tests.get((*place.test, function)))
            ]
            others = self._aliases.get((words, function), [])
            if not (found or others or places) and classname[:1] in ("", "."):
                # A file outside the rootdir, if it is named outright, has no path in its ids.
                others = self._by_name.get((words, function), [])
            if found or others:
                return found + [Match(test, given) for test in others if not found]
        unopened = [place for place in places if place.test.path in self._unopened]
        return [place._replace(test=Test(place.test.path)) for place in unopened]

    def _places_of(self, classname: str, file: str) -> list[Match]:
        words, path = words_of(classname), _of_path(file)
        for end in range(min(len(words), len(path)), 0, -1):
            if path[-end:] == words[:end]:  # unittest names a module from where it searched
                return self._locate(path + words[end:])
        return self._locate(words) or self._locate(path + words[-1:] if path else ())

    def _locate(self, words: Words, folders: bool = False) -> list[Match]:
        """The files that a dotted name may begin with, each with the classes that are left."""
        found, words = [], words[-64:]
        for end in range(len(words), 0, -1):
            for start in range(end):
                theirs, shared = words[:start], end - start
                fitting = [
                    Match(Test(path, words[end:]), "", shared, (theirs, own[:-shared]))
                    for path, own in self._endings.get(words[start:end], ())
                    if (folders or path in self._files) and not _diverge(theirs, own[:-shared])
                ]
                if fitting:
                    found += fitting
                    break
        return found


def _diverge(theirs: Words, ours: Words) -> bool:
    """Whether two paths part within one tree, as tests/a/test_x.py and tests/b/test_x.py do."""
    installed = "site-packages" in theirs or "dist-packages" in theirs
    return not installed and not set(theirs).isdisjoint(ours)
