"""Reads JUnit XML: which tests each run named, and whether they ran."""

from __future__ import annotations

import ast
import codecs
import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from ..policy.files import InputError

MAX_BYTES = 256 * 1024 * 1024  # of one report
CHUNK = 1024 * 1024
MOST_TEXT = 4096  # of a skip's explanation
ROOTS = ("testsuites", "testsuite")
OTHER_ROOTS = {"coverage": "a coverage report", "html": "an HTML page"}
OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive; unpack it",
    b"PK\x05\x06": "a zip archive; unpack it",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"SQLite format": "an SQLite database, such as coverage's data",
}
UNMARKED = {
    b"<\0\0\0": "utf-32-le",
    b"\0\0\0<": "utf-32-be",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}
OF_COLLECTION = ("collection skipped", "collection failure")
# How unittest names a module that it could not load, and a fixture that stopped its tests.
UNLOADED = re.compile(r"unittest\.loader\.(?:ModuleSkipped|_FailedTest)\.?(.*)")
FIXTURE = re.compile(r"setUp(?:Class|Module) \((.+)\)")


class Case(NamedTuple):
    classname: str
    name: str
    file: str = ""  # only some writers give it
    why_not: str = ""  # why it did not run, as in "skipped: no GPU"; empty if it ran
    whole: bool = False  # it stands for every test of a folder, module or class
    line: int = 0  # where a module skipped itself


class Run(NamedTuple):
    """One <testsuite>. pytest writes one for each run, and a merged report has several."""

    file: str
    cases: tuple[Case, ...]
    has_subtests: bool = False  # it counts more tests than it names


class Reports(NamedTuple):
    files: tuple[str, ...] = ()
    runs: tuple[Run, ...] = ()
    remarks: tuple[str, ...] = ()
    named: frozenset[str] = frozenset()  # the files that were given themselves, not by a folder


class Foreign(InputError):
    """XML of another kind, which a folder of artifacts may hold too."""


def read(paths: Sequence[Path]) -> Reports:
    """Each path is a report, a folder of them, or a glob pattern. Raises InputError."""
    found: dict[str, list[Run]] = {}  # by the real path, so that none counts twice
    files, remarks = [], []
    shared: dict[Case, Case] = {}  # the jobs of a matrix repeat each other
    for given in paths:
        candidates, passed_over = list(_files(given)), []
        for path in candidates:
            real = os.path.realpath(path)
            try:
                if real not in found:
                    found[real] = _Reader(path, shared).runs()
                    files.append(str(path))
            except Foreign as error:
                if path == given:
                    raise InputError(path, error.cause) from None
                passed_over.append(f"{path} {error.cause}")
        if len(passed_over) == len(candidates):
            cause = passed_over[0] if passed_over else _what_else(given)
            raise InputError(given, f"holds no JUnit report: {cause}")
        remarks += [f"Passed over: {text}." for text in passed_over]
    runs = tuple(run for of_file in found.values() for run in of_file)
    named = frozenset(map(str, paths)).intersection(files)
    return Reports(tuple(files), runs, tuple(dict.fromkeys(remarks)), named)


def skipped(reason: str) -> str:
    """A skip's cause in one line, the same wherever it happened."""
    text = " ".join(reason.removeprefix("Skipped: ").split())
    text = re.sub(r"^(could not import '[^']+'): No module named .*", r"\1", text)
    return f"skipped: {text[:300] or 'no reason given'}"


def _files(given: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(error.filename, f"can't be read: {error.strerror}")

    matches = [str(given)]
    if not os.path.lexists(given):
        # The folders above a pattern may have brackets in their own names.
        base = next((folder for folder in given.parents if os.path.isdir(folder)), Path())
        pattern = os.path.join(glob.escape(str(base)), given.relative_to(base))
        matches = sorted(glob.glob(pattern, recursive=True))
        if not matches:
            is_pattern = re.search(r"[*?]", str(given))
            raise InputError(given, "matches no file" if is_pattern else "does not exist")
    for match in matches:
        if not os.path.isdir(match):
            if match == str(given) or given.suffix.strip(".*") or _is_xml(match):
                yield Path(match)
            continue
        for folder, folders, names in os.walk(match, onerror=refuse):
            folders.sort()
            yield from (Path(folder, name) for name in sorted(names) if _is_xml(name))


def _is_xml(path: str) -> bool:
    """Not the `._name` that macOS packs beside each file."""
    return path.lower().endswith(".xml") and not os.path.basename(path).startswith("._")


def _what_else(folder: Path) -> str:
    packed = next(folder.rglob("*.zip"), None) if os.path.isdir(folder) else None
    return f"unpack {packed}" if packed else "no file is named *.xml"


def _encoding(head: bytes) -> str:
    for name, marks in {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
        "utf-8-sig": (codecs.BOM_UTF8,),
    }.items():
        if head.startswith(marks):
            return name
    for start, name in UNMARKED.items():
        if head.startswith(start):
            return name
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""", head)
    # What could be read as ASCII up to here is not wide, whatever it says.
    wide = declared and re.match(rb"(?i)utf-?(16|32)", declared[1])
    return declared[1].decode() if declared and not wide else "utf-8"


class _Reader:
    def __init__(self, path: Path, shared: dict[Case, Case]) -> None:
        self.path = path
        self.shared = shared
        self.parser = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler = self._root
        parser.EndElementHandler = self._end
        self._runs: list[Run] = []
        self._open: list[tuple[str, list[Case]]] = []  # each suite's own count, and its cases
        self._case: dict[str, str] = {}
        self._results: list[dict[str, str]] = []

    def runs(self) -> list[Run]:
        try:
            for text in self._texts():
                self.parser.Parse(text, False)
        except OSError as error:
            raise InputError(self.path, f"can't be read: {error.strerror}") from None
        except expat.ExpatError as error:
            cause = f"is not well-formed XML: {expat.ErrorString(error.code)}"
            raise InputError(self.path, cause, error.lineno) from None
        try:
            self.parser.Parse("", True)
        except expat.ExpatError as error:
            cause = "is cut off; was its job stopped, or its download incomplete?"
            raise InputError(self.path, cause, error.lineno) from None
        return self._runs

    def _texts(self) -> Iterator[str]:
        """Decoded here, since expat knows few encodings and trusts a declaration over a mark."""
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise InputError(self.path, "is not a regular file")
        with open(self.path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > MAX_BYTES:
                raise InputError(self.path, f"has {size:,} bytes, over the limit of {MAX_BYTES:,}")
            data = file.read(CHUNK)
            for start, kind in OTHER_FORMATS.items():
                if data.startswith(start):
                    raise InputError(self.path, f"is not JUnit XML, but {kind}")
            encoding = _encoding(data)
            try:
                "".encode(encoding)  # refuses a codec that is not for text, too
                decode = codecs.getincrementaldecoder(encoding)().decode
                yield self._opening(decode(data).lstrip("\ufeff \t\r\n"))
                while data := file.read(CHUNK):
                    yield decode(data)
            except LookupError:
                raise InputError(self.path, f"has the unknown encoding {encoding!r}") from None
            except UnicodeError as error:
                cause = f"is not valid {encoding.removesuffix('-sig')} text; save it as UTF-8"
                before = data[: getattr(error, "start", 0)] if size <= CHUNK else b""
                line = self.parser.CurrentLineNumber + before.count(b"\n")
                raise InputError(self.path, cause, line) from None

    def _opening(self, text: str) -> str:
        if not text:
            raise InputError(self.path, "is empty; was its job stopped before pytest ended?")
        if text[:14].lower() == "<!doctype html":
            raise Foreign(self.path, "is not JUnit XML, but an HTML page")
        if not text.startswith("<"):
            kind = "JSON" if text[0] in "[{" else f"text that begins with {text[:20]!r}"
            raise InputError(self.path, f"is not JUnit XML, but {kind}")
        return text

    def _doctype(self, name: str, *rest: object) -> None:
        self._refuse_foreign(name)
        cause = "has a DOCTYPE, which could define entities; no test runner writes one"
        raise InputError(self.path, cause, self.parser.CurrentLineNumber)

    def _refuse_foreign(self, root: str) -> None:
        if root.rpartition(":")[2] not in ROOTS:
            kind = OTHER_ROOTS.get(root.lower(), f"a document of <{root[:40]}>")
            raise Foreign(self.path, f"is not JUnit XML, but {kind}")

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        self._refuse_foreign(tag)
        self.parser.StartElementHandler = self._start
        self._start(tag, attributes)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "testcase":
            self._case, self._results = attributes, []
        elif tag in ROOTS:
            self._open.append((attributes.get("tests", ""), []))
        elif tag in ("skipped", "failure", "error"):
            self._results.append({**attributes, "tag": tag, "text": ""})
            self.parser.CharacterDataHandler = self._text if tag == "skipped" else None

    def _text(self, text: str) -> None:
        if self._results and len(self._results[-1]["text"]) < MOST_TEXT:
            self._results[-1]["text"] += text

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "skipped":
            self.parser.CharacterDataHandler = None
        elif tag == "testcase" and self._case.get("name"):  # an interrupted test has no name
            case = _case(self._case, self._results)
            self._open[-1][1].append(self.shared.setdefault(case, case))
        elif tag in ROOTS:
            count, cases = self._open.pop()
            if cases:
                more = bool(re.fullmatch(r"[0-9]{1,12}", count)) and int(count) > len(cases)
                self._runs.append(Run(str(self.path), tuple(cases), more))


def _case(attributes: dict[str, str], results: list[dict[str, str]]) -> Case:
    case = Case(attributes.get("classname", ""), attributes["name"], attributes.get("file", ""))
    # Several skips are those of subtests, so the test began; but a file may be collected twice.
    if not results or (results[1:] and results[0].get("message") not in OF_COLLECTION):
        return case
    tag, message, text = (results[0].get(key, "") for key in ("tag", "message", "text"))
    why_not = skipped(message or text) if tag == "skipped" else "could not be collected"
    if unloaded := UNLOADED.fullmatch(case.classname):
        return Case(unloaded[1], case.name, "", why_not, whole=True)
    if fixture := FIXTURE.fullmatch(case.name):
        why_not = why_not if tag == "skipped" else f"{case.name.partition(' ')[0]} failed"
        return Case("", fixture[1], "", why_not, whole=True)
    if (tag, message) == ("error", "collection failure"):
        return case._replace(why_not=why_not, whole=True)
    if tag != "skipped":
        return case
    if message == "collection skipped":
        return _skipped_whole(case, text)
    if message.startswith("[NOTRUN]"):
        reason = " ".join(message.removeprefix("[NOTRUN]").split())[:300]
        return case._replace(why_not=f"xfail(run=False): {reason or 'no reason given'}")
    if results[0].get("type") == "skip" and " " in case.name:  # one of unittest's subtests
        return case
    expected = "xfail" in results[0].get("type", "").lower()
    if expected or message.startswith(("xfail-marked test passes", "expected test failure")):
        return case
    return case._replace(why_not=why_not)


def _skipped_whole(case: Case, text: str) -> Case:
    """pytest writes the file, the line and the reason as a Python tuple."""
    parts = re.fullmatch(r"""\(.+?["'], (\d{1,9}), (["'].*["'])\)""", " ".join(text.split()))
    try:
        reason = str(ast.literal_eval(parts[2])) if parts else text
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        reason = text
    return case._replace(why_not=skipped(reason), whole=True, line=int(parts[1]) if parts else 0)
