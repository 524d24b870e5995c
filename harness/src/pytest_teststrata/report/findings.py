"""The form in which a broken rule is reported."""

from __future__ import annotations

from typing import NamedTuple

from ..rules.registry import rule_named


class Violation(Exception):
    """Stops what a rule forbids. Catching it changes nothing: the finding is already recorded."""


class Finding(NamedTuple):
    """One broken rule."""

    rule: str
    path: str  # from the project's root, with forward slashes
    line: int
    message: str
    subject: str = ""  # what broke it, named without line numbers; the path if empty
    detail: str = ""  # further lines, such as a diff
    cover: str = ""  # the subject of the entry that stands in for a shared fixture's own
    mild: bool = False  # the setting that it breaks asks only for a warning
    fix: str = ""  # if empty, the rule's
    crash: bool = False  # the rule raised an exception, which no waiver or baseline excuses

    @property
    def advice(self) -> str:
        return self.fix or rule_named(self.rule).fix

    @property
    def recordable(self) -> bool:
        return rule_named(self.rule).recordable and not self.crash

    @property
    def key(self) -> tuple[str, str]:
        """The finding's identity in the baseline."""
        return " ".join((self.subject or self.path).split()), self.rule

    @property
    def keys(self) -> set[tuple[str, str]]:
        """Every baseline entry that would cover it."""
        rules = (self.rule, rule_named(self.rule).formerly or self.rule)
        subjects = (self.key[0], " ".join(self.cover.split()) or self.key[0])
        return {(subject, rule) for subject in subjects for rule in rules}

    def row(self) -> dict[str, object]:
        """The fields that reports give."""
        fields = ("rule", "path", "line", "message", "subject", "detail")
        return {name: getattr(self, name) for name in fields} | {"fix": self.advice}

    def text(self, level: str = "error") -> str:
        label = "" if level == "error" else "warning: "
        head = f"{self.path}:{self.line}: {label}[{self.rule}] {self.message}"
        rest = [*self.detail.splitlines(), f"fix: {self.advice}"]
        return "\n    ".join([" ".join(head.splitlines()), *rest])

    def annotation(self, level: str, folder: str = "") -> str:
        """The finding as a GitHub Actions command. `folder` leads from the checkout to the root."""
        kind = "error" if level == "error" else "warning"
        file = _escape(folder + self.path).replace(":", "%3A").replace(",", "%2C")
        body = _escape(f"{self.message}\nfix: {self.advice}")
        return f"::{kind} file={file},line={self.line},title={self.rule}::{body}"


def _escape(text: str) -> str:
    return text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A")
