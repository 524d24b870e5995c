"""Gives each finding its cause, its tests and its line, and makes one of many with one cause."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, cast

from pytest_teststrata.guard.wording import code_in
from pytest_teststrata.policy.files import InputError, read_source

from .injected_plugin.exchange import Collection, Touch
from .model import Finding, Test
from .summary import LEVELS

# Their `detail` is one line that says why, and the same for all that share the reason.
CAUSE_IN_DETAIL = ("orphan-test", "never-ran")
CAUSES = {
    "hollow-test": "a check that can't fail",
    "no-assertion": "asserts nothing, so it fails only on an exception",
    "shadowed-test": "a later test of the same name replaces it",
    "uncollected-file": "has tests that pytest does not collect",
}
DOES = {
    "network": "reaches the network",
    "loopback": "uses a local server",
    "database": "uses a database",
    "subprocess": "starts a process",
    "files": "writes outside temporary folders",
}
# The policy's own advice speaks of its layers and suites.
PLAINER = {
    "orphan-test": "make a job select it, or delete it",
    "isolation-network": "use a fake or a recording, or mark the tests `network`",
    **dict.fromkeys(
        ("isolation-loopback", "isolation-database", "isolation-subprocess"),
        "use a fake, or move the tests to where such tests belong",
    ),
    "uncollected-file": "give it a name and a place that pytest collects, or delete it",
}


def gather(
    root: Path,
    onboarded: bool,
    collections: list[Collection],
    touches: list[Touch],
    tests: list[Test],
) -> list[Finding]:
    found: dict[object, dict[str, Any]] = {}
    collected = {path for collection in collections for path in collection.files}
    collected |= {"::".join(test["id"].split("::")[:2]) for test in tests if collections[1:]}
    for collection in collections:  # a later start has more of a file than the first
        for row in collection.findings:
            if not (
                row["rule"] == "uncollected-file" and (row["subject"] or row["path"]) in collected
            ):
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
        shared = row["detail"] if row["rule"] in CAUSE_IN_DETAIL else CAUSES.get(row["rule"])
        row["cause"] = shared or row["message"]

    @cache
    def lines_of(path: str) -> list[str]:
        try:
            return read_source(root / path).split("\n")
        except InputError:
            return []

    rows = [*found.values(), *_of_touches(touches, tests)]
    for row in rows:
        row["source"] = "".join(lines_of(row["path"])[row["line"] - 1 : row["line"]]).strip()
        if row["rule"].startswith("isolation-"):  # its strings are arguments and addresses
            row["source"] = code_in(row["source"])
        if not onboarded:
            row["fix"] = PLAINER.get(row["rule"], row["fix"])
        if row["subject"].endswith(" at import"):
            row["fix"] = "do it when it is needed, not at import"
        elif row["rule"] == "orphan-test" and not row["tests"]:
            row["fix"] = "run every shard, or lower their number"
    rows.sort(key=lambda row: (LEVELS.index(row["level"]), row["path"], row["line"], row["rule"]))
    return cast(list[Finding], rows)


def _of_touches(touches: list[Touch], tests: list[Test]) -> Iterator[dict[str, Any]]:
    groups: defaultdict[object, list[tuple[Touch, dict[str, Any]]]] = defaultdict(list)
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
