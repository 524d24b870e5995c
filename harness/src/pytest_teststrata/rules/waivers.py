"""Rules on the last day of a waiver."""

from __future__ import annotations

from collections.abc import Iterator

from ..analysis.project import Project
from ..analysis.source import Source
from ..policy.files import InputError, read_text, within
from ..report.findings import Finding
from ..report.waivers import Written, has_ended, waivers_in
from .context import Context, File
from .registry import also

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


def bad_waivers(project: Project, source: Source) -> Iterator[Finding]:
    for waiver in waivers_in(source.text, python=True):
        if waiver.fault:
            yield Finding("bad-waiver", source.path, waiver.line, waiver.fault)
        else:
            yield from lapsed(project, source.path, waiver)


@also("bad-waiver", scope="files")  # WIRING
def _bad_waiver_0(file: File) -> Iterator[Finding]:
    yield from (f for f in bad_waivers(file.project, file) if f.rule == "bad-waiver")


@also("expired-waiver", scope="files")  # WIRING
def _expired_waiver_0(file: File) -> Iterator[Finding]:
    yield from (f for f in bad_waivers(file.project, file) if f.rule == "expired-waiver")


@also("bad-waiver", scope="project")  # WIRING
def _bad_waiver_1(context: Context) -> Iterator[Finding]:
    yield from (f for f in expired_elsewhere(context.project) if f.rule == "bad-waiver")


@also("expired-waiver", scope="project")  # WIRING
def _expired_waiver_1(context: Context) -> Iterator[Finding]:
    yield from (f for f in expired_elsewhere(context.project) if f.rule == "expired-waiver")
