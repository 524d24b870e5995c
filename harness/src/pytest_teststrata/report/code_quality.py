"""Findings as GitLab's Code Quality report, which a merge request shows."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator

from .judge import Verdict

SEVERITIES = {"error": "major", "warn": "minor"}  # what the baseline allows is not news


def issues(verdicts: Iterable[Verdict], folder: str) -> Iterator[dict[str, object]]:
    """`folder` leads from the checkout to the project's root."""
    seen = Counter[tuple[str, ...]]()
    for level, finding in verdicts:
        if level not in SEVERITIES:
            continue
        # GitLab tells new from old by the fingerprint, and shows equal ones once. So it holds
        # no line number, but a count.
        path = folder + finding.path
        identity = (path, *finding.key)
        seen[identity] += 1
        yield {
            "check_name": finding.rule,
            "description": f"[{finding.rule}] {finding.message} (fix: {finding.advice})",
            "severity": SEVERITIES[level],
            "fingerprint": hashlib.sha256(ascii((identity, seen[identity])).encode()).hexdigest(),
            "location": {"path": path, "lines": {"begin": max(finding.line, 1)}},
        }
