"""Rules on the golden files that lie in the project."""

from __future__ import annotations

from collections.abc import Iterator

from ..report.findings import Finding
from .context import Context
from .registry import also


def _findings(context: Context) -> list[Finding]:
    if not context.all_collected:
        context.unsure |= {"golden-minimum", "golden-unused", "golden-missing"}
        context.unsure |= {"golden-edited", "golden-clash"}
    return list(context.golden.findings()) if context.golden else []


@also("golden-minimum", scope="project")  # WIRING
def _golden_minimum_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_findings) if f.rule == "golden-minimum")


@also("golden-unused", scope="project")  # WIRING
def _golden_unused_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_findings) if f.rule == "golden-unused")


@also("golden-missing", scope="project")  # WIRING
def _golden_missing_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_findings) if f.rule == "golden-missing")


@also("golden-edited", scope="project")  # WIRING
def _golden_edited_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_findings) if f.rule == "golden-edited")


@also("golden-clash", scope="project")  # WIRING
def _golden_clash_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_findings) if f.rule == "golden-clash")
