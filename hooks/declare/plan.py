"""Collects the edits that declare the harness, and the places that are left to the user."""

import difflib
import posixpath
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from hooks import template
from hooks.project import tree
from hooks.repository.folders import in_a_sample, named
from hooks.repository.requirement_lines import name_of
from pytest_teststrata.policy.files import encode_like

from .pin import Pin


class FileEdit(NamedTuple):
    path: str
    content: bytes
    shown: list[str]  # the changed lines, for the user


class ManualEdit(NamedTuple):
    """A line that is not edited, with the reason and what the user should add there."""

    path: str
    line: int
    why: str
    add: str
    breaks: bool = False  # an install surely fails until it is done

    @property
    def advice(self) -> str:
        return f"{self.why}:\n    {self.add}" if self.add else f"{self.why}."

    def __str__(self) -> str:
        return f"{self.path}:{self.line} was not edited: {self.advice}"


def read_exactly(path: str) -> str:
    """A file's text for editing: no byte is lost. Nothing for a file outside the project."""
    file = Path(path)
    inside = file.is_file() and file.resolve().is_relative_to(Path.cwd().resolve())
    small = inside and file.stat().st_size <= tree.LARGEST
    text = tree.text_of(file.read_bytes()) if small else ""
    return text + "\n" * (text[-1:] not in ("", "\n"))


def toml_of(text: str) -> dict[str, Any]:
    """The text's tables; none if it can't be parsed."""
    try:
        return template.parse_toml(text) or {}
    except ValueError:
        return {}


def line_of(text: str, pattern: str) -> int:
    """The number of the first line that has the pattern before any comment, or else 1."""
    found = re.search(rf"(?im)^[^#\n]*?(?:{pattern})", text)
    return text[: found.end()].rstrip().count("\n") + 1 if found else 1


class Plan:
    """The repository's files as they will be once the edits are made."""

    def __init__(self, pin: Pin, files: Iterable[str]) -> None:
        self.pin = pin
        # A link's target is edited under its own name, if it is one of the project's files.
        self.files = sorted(path for path in set(files) if not Path(path).is_symlink())
        self.manual_edits: list[ManualEdit] = []
        self.outdated: dict[str, str] = {}  # each file with a pin to replace, and that pin's name
        self.unusual: set[str] = set()  # TOML files whose edits are named, and not made
        self._texts: dict[str, str] = {}
        self._saved: dict[str, bytes] = {}  # each edited file, as it was

    def text(self, path: str) -> str:
        return self._texts[path] if path in self._texts else read_exactly(path)

    def manifests(self, *names: str) -> list[str]:
        """The files of these names, except those of a sample or a fixture."""
        return [path for path in named(self.files, *names) if not in_a_sample(path)]

    def toml(self, path: str) -> dict[str, Any]:
        return toml_of(self.text(path))

    def write(self, path: str, text: str) -> None:
        """Plans a file's new text. A file in UTF-16 is left to the user."""
        if text == self.text(path):
            return
        if b"\0" in self._saved.setdefault(path, Path(path).read_bytes()):
            why = "it is not in UTF-8. Add or change this line yourself"
            changed = [x for x in text.split("\n") if x not in self.text(path).split("\n")]
            self.leave_to_user(path, "pytest", why, "\n    ".join(changed))
        else:
            self._texts[path] = text

    def leave_to_user(self, path: str, where: str | int, why: str, add: str) -> None:
        """Names a place. `where` is a line's number, or a pattern that finds it."""
        line = where if isinstance(where, int) else line_of(self.text(path), where)
        if (place := ManualEdit(path, line, why, add)) not in self.manual_edits:
            self.manual_edits.append(place)

    def is_ours(self, requirement: str) -> bool:
        return name_of(requirement) == self.pin.name

    def is_outdated(self, path: str, requirement: str) -> bool:
        """Whether a requirement of that file is the old pin, which must be replaced."""
        return name_of(requirement) == self.outdated.get(path)

    @property
    def edits(self) -> list[FileEdit]:
        return [
            FileEdit(path, _as_saved(self._saved[path], text), shown)
            for path, text in sorted(self._texts.items())
            if (shown := _shown(tree.text_of(self._saved[path]), text))
        ]

    @property
    def declared(self) -> list[str]:
        """The manifests that name the harness once the edits are made."""
        manifests = (
            r"(^|/)(Pipfile|(pyproject|tox|hatch)\.toml|tox\.ini|setup\.cfg)$|req.*\.(txt|in)$"
        )
        return [p for p in self.files if re.search(manifests, p) and self._declares(p)]

    def is_declared(self) -> bool:
        """Whether any manifest names the harness, a generated project's pyproject.toml too."""
        return self._declares("pyproject.toml") or bool(self.declared)

    def _declares(self, path: str) -> bool:
        return bool(mentions(self.pin.name).search(self.text(path)))

    def apply(self, write: Callable[[Path, bytes], object] = Path.write_bytes) -> None:
        for edit in self.edits:
            write(Path(edit.path), edit.content)

    def report(self) -> list[str]:
        told = ["\n  ".join([f"Edited {edit.path}:", *edit.shown]) for edit in self.edits]
        return told + [f"Note: {place}" for place in sorted(self.manual_edits) if not place.breaks]

    def for_pip(self, folder: str = "") -> str:
        """What `pip install` takes in that folder."""
        path = self.pin.wheel and posixpath.join(".", self.pin.wheel_from(folder))
        return path.replace("./../", "../") or self.pin.line(old_python=False)


def mentions(name: str) -> re.Pattern[str]:
    """Finds each requirement of that name, up to its line's end, and each TOML table of it."""
    spelled = re.sub(r"-", "[-_.]+", name)
    table = rf"\[.*\.[\"']?{spelled}[\"']?\].*(?:\n[^\[\n].*)*"
    by_name = rf"(?<![\w/-]){spelled}[\"']?[ \t]*[\"'(]?[ \t]*(?:[@=<>]|[~!]=)"
    wheel = rf"{spelled}-\d\S*\.whl"
    by_url = rf"(?<!@ )(?<!@)git\+[^#\n]*#(?:egg={spelled}|subdirectory=harness)\b"
    return re.compile(rf"(?im)^([^#\n]*?)(^{table}|(?:{by_name}|{wheel}|{by_url}).*)")


def _shown(before: str, after: str) -> list[str]:
    """The lines that go and those that come, each with its number."""
    old, new = (text.removesuffix("\n").split("\n") for text in (before, after))
    shown = []
    for kind, a, b, c, d in difflib.SequenceMatcher(None, old, new, False).get_opcodes():
        if kind != "equal":
            shown += [f"{at + 1}: - {old[at]}".rstrip() for at in range(a, b)]
            shown += [f"{at + 1}: + {new[at]}".rstrip() for at in range(c, d)]
    return shown


def _as_saved(saved: bytes, text: str) -> bytes:
    """The new text, saved as the old was. If that had no last line end, neither has this."""
    unended = tree.text_of(saved)[-1:] not in ("", "\n")
    return encode_like(saved, text.removesuffix("\n") if unended else text)
