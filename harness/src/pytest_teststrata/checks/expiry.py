"""Rules on the last day of a waiver."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..judging.waivers import Written, has_ended, waivers_in
from ..policy.files import InputError, read_text, within
from .project import Project

CI_FILES = (".github/*.yml", ".github/*.yaml", ".gitlab-ci.yml", ".gitlab/*.yml")


def lapsed(project: Project, path: str, waiver: Written) -> Iterator[Finding]:
    if lapse := waiver.lapse(project.policy):
        rule, message = lapse
        yield Finding(rule, path, waiver.line, message, f"{path} {waiver.rule} {waiver.until}")


def expired_elsewhere(project: Project) -> Iterator[Finding]:
    """Outside Python: in the policy's table, and in comments there and in the CI's files."""
    policy = project.policy
    home = policy.relative(policy.path)
    for number, waiver in enumerate(project.tables.waivers, 1):
        if has_ended(waiver, policy):
            message = f"the waiver of {waiver.rule} for {waiver.path} ended on {waiver.until}"
            line = policy.line("waivers", str(number), "until")
            subject = f"{waiver.path} {waiver.rule} {waiver.until}"
            yield Finding("expired-waiver", home, line, message, subject)
    texts = {home: policy.text}
    for path in project.files:
        if path[0] == "." and within(path, CI_FILES):
            try:
                texts[path] = read_text(policy.root / path)
            except InputError:
                continue  # the reader of the CI reports it
    for path, text in texts.items():
        for written in waivers_in(text, python=False):
            yield from lapsed(project, path, written)
