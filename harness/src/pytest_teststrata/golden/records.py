"""The files of `golden.match`: text under a line of header, or JSON."""

from __future__ import annotations

import difflib
import enum
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from ..policy.files import InputError, read_text
from .files import checksum
from .values import as_json

SUFFIXES = (".json", ".txt")
MARK = "golden.match"  # the first key of each file; its value is the format's number
LARGEST = 1 << 30
LONGEST_DIFF = 200
# What a checkout or an editor would change, what nobody could see, and what UTF-8 can't hold.
FRAGILE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]")
ESCAPE = re.compile(r"\\(\\|r|u[0-9a-f]{4})")


class Record(NamedTuple):
    suffix: str
    value: Any  # the text, or what JSON holds
    category: str

    @property
    def checksum(self) -> str:
        return checksum(self._asdict())


def record_of(value: object, category: str) -> Record:
    if isinstance(value, str) and not isinstance(value, enum.Enum):
        return Record(".txt", str.__str__(value), category)
    return Record(".json", as_json(value), category)


def dump(record: Record) -> str:
    head: dict[str, Any] = {MARK: 1, "checksum": record.checksum}
    head |= {"category": record.category} if record.category else {}
    if record.suffix == ".json":
        return _json({**head, "value": record.value}, indent=2) + "\n"
    text = record.value
    if FRAGILE.search(text):
        head["escaped"], text = True, _escaped(text)
    if not text.endswith("\n"):  # the file has one all the same, or an editor would add it
        head["final_newline"], text = False, text + "\n"
    return f"# {_json(head)}\n{text}"


def load(path: Path) -> Record:
    """InputError if the file is not as `dump` wrote it, but for how an editor saves it."""
    text = read_text(path, LARGEST)
    first, _, body = text.partition("\n")
    is_json = path.suffix == ".json"
    try:
        head = json.loads(text if is_json else first.removeprefix("#"))
    except (ValueError, RecursionError) as error:
        cause = f"is not valid JSON: {error}" if is_json else "was edited by hand: see its header"
        raise InputError(path, cause, getattr(error, "lineno", 1)) from None
    if isinstance(head, dict) and head.get(MARK) == 1:
        body = body.removesuffix("\n") + "\n" * bool(head.get("final_newline", True))
        body = ESCAPE.sub(_unescape, body) if head.get("escaped") and not is_json else body
        record = Record(
            path.suffix, head.get("value") if is_json else body, head.get("category", "")
        )
        if head.get("checksum") == record.checksum and (not is_json or _is_bare(head)):
            return record
    raise InputError(path, "was edited by hand: its checksum does not match")


def _is_bare(content: dict[str, Any]) -> bool:
    return content.keys() - {"category"} == {MARK, "checksum", "value"}


def is_record(path: Path) -> bool:
    """Whether `golden.match` wrote it, whatever has become of it since."""
    try:
        text = read_text(path, LARGEST) if path.suffix in SUFFIXES else ""
    except InputError:
        return False
    # A README may quote a header, and a merge may have put a line above it.
    start = r"(<{7} .*\n)?# \{" if path.suffix == ".txt" else r"(?s).*?"
    return bool(re.match(start + r'"golden\.match":\s*\d', text)) and '"checksum":' in text


def difference(expected: Record, actual: Record) -> str:
    escape = any(r.suffix == ".txt" and FRAGILE.search(r.value) for r in (expected, actual))
    old, new = (_lines(record, escape) for record in (expected, actual))
    if expected.suffix != actual.suffix:
        old, new = [f"(as {expected.suffix})", *old], [f"(as {actual.suffix})", *new]
    lines = list(difflib.unified_diff(old, new, "golden", "now", lineterm=""))
    if len(lines) > LONGEST_DIFF:
        lines[LONGEST_DIFF:] = [f"... and {len(lines) - LONGEST_DIFF} more lines"]
    return "\n".join(lines)


def _lines(record: Record, escape: bool) -> list[str]:
    head = [f"(category {_json(record.category)})"] * bool(record.category)
    if record.suffix == ".json":
        return head + _json(record.value, indent=2).split("\n")
    *lines, last = (_escaped(record.value) if escape else record.value).split("\n")
    return head + lines + ([last, "\\ No newline at the end"] if last else [])


def _json(value: object, indent: int | None = None) -> str:
    return FRAGILE.sub(_code, json.dumps(value, indent=indent, ensure_ascii=False))


def _code(found: re.Match[str]) -> str:
    return "\\r" if found[0] == "\r" else f"\\u{ord(found[0]):04x}"


def _escaped(text: str) -> str:
    return FRAGILE.sub(_code, text.replace("\\", "\\\\"))


def _unescape(found: re.Match[str]) -> str:
    return {"\\": "\\", "r": "\r"}.get(found[1]) or chr(int(found[1][1:], 16))
