"""What a golden file holds. Users have stored these formats, so no byte of them may change.

`golden.match` writes text under a line of header, or JSON. `golden.check` writes a JSON ranking.
"""

from __future__ import annotations

import difflib
import enum
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ..policy.files import MAX_BYTES, InputError, read_text
from .values import Exclusion, as_json

FOLDER = ".golden"  # the suffix of a folder that holds the matches of one module
MARK = "golden.match"  # the first key of each match; its value is the format's number
LARGEST = 1 << 30
LONGEST_DIFF = 200
# What a checkout or an editor would change, what nobody could see, and what UTF-8 can't hold.
FRAGILE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]")
ESCAPE = re.compile(r"\\(\\|r|u[0-9a-f]{4})")


class Record(NamedTuple):
    kind: Literal["text", "data", "ranking"]
    value: Any  # the text, or what JSON holds
    category: str

    @property
    def suffix(self) -> str:
        return ".txt" if self.kind == "text" else ".json"

    @property
    def checksum(self) -> str:
        """A digest of the meaning alone, so that re-indenting a file is no edit."""
        meaning = {"suffix": self.suffix, "value": self.value, "category": self.category}
        text = json.dumps(self.value if self.kind == "ranking" else meaning, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def record_of(value: object, category: str, exclusion: Exclusion | None = None) -> Record:
    if isinstance(value, str) and not isinstance(value, enum.Enum):
        return Record("text", str.__str__(value), category)
    return Record("data", as_json(value, exclusion), category)


def ranking_of(query: str, description: str, nodes: Iterable[object], category: str) -> Record:
    content = {
        "format": 1,
        "category": category,
        "description": description,
        "query": query,
        "expected_order": "strict",
        "expected_nodes": json.loads(json.dumps(list(nodes), default=_refuse)),
    }
    return Record("ranking", content, category)


def _refuse(value: object) -> object:
    message = f"a golden node holds text and whole numbers, not {value!r}"
    raise TypeError(f"{message}; golden.match(value) records any result")


def dump(record: Record) -> str:
    if record.kind == "ranking":
        content = {**record.value, "checksum": record.checksum}
        return json.dumps(content, indent=2, ensure_ascii=False) + "\n"
    head: dict[str, Any] = {MARK: 1, "checksum": record.checksum}
    head |= {"category": record.category} if record.category else {}
    if record.kind == "data":
        return _json({**head, "value": record.value}, indent=2) + "\n"
    text = record.value
    if FRAGILE.search(text):
        head["escaped"], text = True, _escaped(text)
    if not text.endswith("\n"):  # the file has one all the same, or an editor would add it
        head["final_newline"], text = False, text + "\n"
    return f"# {_json(head)}\n{text}"


def load(path: Path) -> Record:
    """Raises InputError if the file is not as `dump` wrote it, but for how an editor saves it."""
    head, record = _parse_text(path) if path.suffix == ".txt" else _parse_json(path)
    if head.get("checksum") != record.checksum:
        raise InputError(path, "was edited by hand: its checksum does not match")
    return record


def _parse_text(path: Path) -> tuple[dict[str, Any], Record]:
    first, _, body = read_text(path, LARGEST).partition("\n")
    try:
        head = json.loads(first.removeprefix("#"))
    except (ValueError, RecursionError):
        head = None
    if not isinstance(head, dict) or head.get(MARK) != 1:
        raise InputError(path, "was edited by hand: see its header")
    body = body.removesuffix("\n") + "\n" * bool(head.get("final_newline", True))
    text = ESCAPE.sub(_unescape, body) if head.get("escaped") else body
    return head, Record("text", text, head.get("category", ""))


def _parse_json(path: Path) -> tuple[dict[str, Any], Record]:
    content = json_object_in(path)
    category = content.get("category", "")
    if content.get(MARK) == 1 and content.keys() - {"category"} == {MARK, "checksum", "value"}:
        return content, Record("data", content["value"], category)
    ranking = {key: value for key, value in content.items() if key != "checksum"}
    return content, Record("ranking", ranking, category)


def json_object_in(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, _limit(path)))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is not valid JSON: {error}", getattr(error, "lineno", 1)) from None
    if not isinstance(content, dict):
        raise InputError(path, "must be a JSON object, in braces")
    return content


def in_match_folder(path: Path) -> bool:
    return path.parent.suffix == FOLDER


def _limit(path: Path) -> int:
    """A match may be of any size. A large file elsewhere is the tests' own data."""
    return LARGEST if in_match_folder(path) else MAX_BYTES


def is_intact(path: Path) -> bool:
    try:
        load(path)
    except InputError:
        return False
    return True


def is_golden(path: Path) -> bool:
    """Whether --update-golden wrote the file, whatever has become of it since."""
    try:
        text = read_text(path, _limit(path))
    except InputError:
        return False
    if not in_match_folder(path):
        return '"expected_nodes"' in text and f'"{MARK}":' not in text
    # A README may quote a header, and a merge may have put a line above it.
    start = r"(<{7} .*\n)?# \{" if path.suffix == ".txt" else r"(?s).*?"
    return bool(re.match(start + r'"golden\.match":\s*\d', text)) and '"checksum":' in text


def difference(expected: Record, actual: Record) -> str:
    escape = any(r.kind == "text" and FRAGILE.search(r.value) for r in (expected, actual))
    old, new = (_lines(record, escape) for record in (expected, actual))
    if expected.suffix != actual.suffix:
        old, new = [f"(as {expected.suffix})", *old], [f"(as {actual.suffix})", *new]
    lines = list(difflib.unified_diff(old, new, "golden", "now", lineterm=""))
    if len(lines) > LONGEST_DIFF:
        lines[LONGEST_DIFF:] = [f"... and {len(lines) - LONGEST_DIFF} more lines"]
    return "\n".join(lines)


def _lines(record: Record, escape: bool) -> list[str]:
    if record.kind == "ranking":  # one line for each result, so that a diff shows what moved
        fields = dict(sorted(record.value.items()))
        nodes = fields.pop("expected_nodes", [])
        rows = [json.dumps(node, sort_keys=True, ensure_ascii=False) for node in nodes]
        return [f"{key}: {value}" for key, value in fields.items()] + rows
    head = [f"(category {_json(record.category)})"] if record.category else []
    if record.kind == "data":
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
