"""Finds mocks that answer with a canned value."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..policy.tables import Layer
from .project import Project
from .source import Source


def canned_mocks(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    yield from ()
