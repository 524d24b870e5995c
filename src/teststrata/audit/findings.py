"""Merges the findings of every start of pytest, and joins the I/O findings that share a cause."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, cast

from pytest_teststrata.guard.wording import code_in
from pytest_teststrata.policy.files import InputError, read_source
from pytest_teststrata.rules.registry import rule_named

from .injected_plugin.exchange import Collection, Touch
from .model import LEVELS, Finding, Test

Row = dict[str, Any]  # a `Finding` that still lacks some fields
DOES = {
    "network": "reaches the network",
    "loopback": "uses a local server",
    "database": "uses a database",
    "subprocess": "starts a process",
    "files": "writes outside temporary folders",
}


def merged(
    root: Path, collections: list[Collection], touches: list[Touch], tests: list[Test]
) -> list[Finding]:
    """Each with its tests and its line of source, the errors first."""

    @cache
    def lines_of(path: str) -> list[str]:
        try:
            return read_source(root / path).split("\n")
        except InputError:
            return []

    rows = [*_of_collections(collections, tests), *_of_touches(touches, tests)]
    for row in rows:
        row["source"] = "".join(lines_of(row["path"])[row["line"] - 1 : row["line"]]).strip()
        if rule_named(row["rule"]).quotes == "code":  # its strings are arguments and addresses
            row["source"] = code_in(row["source"])
    rows.sort(key=lambda row: (LEVELS.index(row["level"]), row["path"], row["line"], row["rule"]))
    return cast(list[Finding], rows)


def _of_collections(collections: list[Collection], tests: list[Test]) -> Iterator[Row]:
    found: dict[object, Row] = {}
    collected = {path for collection in collections for path in collection.files}
    collected |= {"::".join(test["id"].split("::")[:2]) for test in tests if collections[1:]}
    for row in (row for collection in collections for row in collection.findings):
        # A later start may have collected what an earlier one did not.
        if row["rule"] != "uncollected-file" or (row["subject"] or row["path"]) not in collected:
            key = row["rule"], row["subject"], row["path"], row["line"]
            before = found[key]["tests"] if key in found else []
            found[key] = row | {"tests": list(dict.fromkeys([*before, *row["tests"]]))}
    by_subject = defaultdict(list)
    for test in tests if found else ():
        path, _, name = test["id"].partition("::")
        by_subject[f"{path}::{name.partition('[')[0]}"].append(test)
    for row in found.values():
        own = by_subject.get(row["subject"], [])
        if row["rule"] == "orphan-test":
            own = [test for test in own if not test["jobs"]] or own
        row["tests"] += [test["id"] for test in own]
        yield row


def _of_touches(touches: list[Touch], tests: list[Test]) -> Iterator[Row]:
    """One finding for each fixture or line that makes tests do I/O which they do not claim."""
    groups: defaultdict[object, list[tuple[Touch, Row]]] = defaultdict(list)
    for touch in touches:
        if row := touch.finding:
            place = row["path"], touch.fixture or row["line"], bool(touch.node)
            groups[row["rule"], row["level"], place].append((touch, row))
    claims = {test["id"]: test["claim"] for test in tests} if groups else {}
    for group in groups.values():
        touch, row = min(group, key=lambda pair: (pair[1]["line"], pair[0].node))
        ids = sorted({touch.node for touch, _ in group if touch.node})
        does = DOES[touch.permission]
        if not ids:
            yield row | {"tests": [], "cause": f"{row['path']} {does} during collection"}
            continue
        claim = claims.get(touch.node) if touch.permission != "network" else None
        kind = f"{claim} test" if claim else "test"
        whom = touch.node.partition("::")[2] if len(ids) == 1 else f"{len(ids):,} {kind}s"
        if touch.fixture:
            cause = f"the fixture {touch.fixture} {does}"
            message = f"the fixture {touch.fixture} {row['message']}, for {whom}"
            subject = f"{row['path']}::{touch.fixture}"
        else:
            cause = f"{row['path']} {does}"
            message, subject = f"{whom} {row['message']}", row["subject"]
            if len({other["message"] for _, other in group}) > 1 and ids[1:]:
                message = f"this line {does} for {whom}; one {row['message']}"
        cause += f", in {claim} tests" if claim else ""
        yield row | {"tests": ids, "cause": cause, "message": message, "subject": subject}
