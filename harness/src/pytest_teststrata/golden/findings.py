"""The rules on golden files. A run and --check-policy both make their findings here."""

from __future__ import annotations

from pathlib import Path

import pytest

from ..policy.files import InputError
from ..report.findings import Finding
from ..report.judge import Judge
from ..rules.registry import rule
from .places import Place, own_name
from .records import Record, difference


@rule(
    "golden-mismatch",
    fix="if the change is intended, run `pytest --update-golden`; review the diff",
    scope="run",
    needs=["golden-results"],
    quotes="result",
)
def mismatch(shown: str, expected: Record, actual: Record) -> Finding:
    """A result differs from its golden file.

    Given:
        # tests/policy.toml
        [golden]
        path = "tests/unit"
        # tests/unit/test_example.py
        def test_title(golden):
            golden.match("rye bread".title())
        $ pytest --update-golden

    Bad:
        def test_title(golden):
            golden.match("rye bread".upper())

    Good:
        def test_title(golden):
            golden.match("rye bread".upper())
        $ pytest --update-golden
        $ pytest
    """
    detail = difference(expected, actual)
    return Finding("golden-mismatch", shown, 1, "the result changed", detail=detail)


@rule(
    "golden-missing",
    fix="run `pytest --update-golden` and commit the file",
    scope="run",
    needs=["checkout"],
    quotes="result",
)
def missing(judge: Judge, place: Place, path: Path | None = None) -> Finding:
    """A test's golden file does not exist, or the file that drives it has no results yet.

    `--check-policy` runs no test, so it misses a file only if the test plainly reaches that match.

    Given:
        # tests/policy.toml
        [golden]
        path = "tests/unit"
        # tests/unit/test_example.py
        def test_title(golden):
            golden.match("rye bread".title())

    Bad:
        $ pytest

    Good:
        $ pytest --update-golden
        $ pytest
    """
    relative = judge.policy.relative
    message = "this golden file does not exist"
    # Only a run can tell whether a match is text, so its subject has no suffix.
    subject = relative(place.json.with_suffix("")) if place.is_match else ""
    if place.is_match and not path:
        message += ", nor its .txt"
    file = relative(path or place.json)
    # Its name has the test's parameters, and one of those may be a secret.
    finding = Finding("golden-missing", judge.hide(file), 1, message)
    return judge.of_fixture(finding, judge.hide(subject), [subject or file])


def unanswered(shown: str) -> Finding:
    return Finding("golden-missing", shown, 1, "this query has no results yet")


@rule(
    "golden-edited",
    fix="change the test, not the file, then run `pytest --update-golden`",
    scope="run",
    quotes="result",
)
def edited(shown: str, error: InputError) -> Finding:
    """A golden file was edited by hand.

    Each file has a checksum of its meaning, so re-indenting JSON or changing line ends is no edit.

    Given:
        # tests/policy.toml
        [golden]
        path = "tests/unit"
        # tests/unit/test_example.py
        def test_total(golden):
            golden.match(2 + 3)

    Bad:
        # tests/unit/test_example.golden/total.json
        {"golden.match": 1, "checksum": "0123456789abcdef", "value": 5}

    Good:
        $ pytest --update-golden
        $ pytest
    """
    return Finding("golden-edited", shown, error.line, error.cause)


@rule(
    "golden-unused",
    fix="delete it, or run `pytest --update-golden`",
    scope="run",
    needs=["checkout"],
    quotes="result",
)
def unused(shown: str) -> Finding:
    """The test, the case or the name that a golden file belongs to is gone.

    Only a whole run tells. A file is not unused if its test may exist on another machine.

    Given:
        # tests/policy.toml
        [golden]
        path = "tests/unit"
        # tests/unit/test_example.py
        def test_title(golden):
            golden.match("rye bread".title())
            golden.match("rye bread".upper(), name="loud")
        $ pytest --update-golden
        def test_title(golden):
            golden.match("rye bread".title())

    Bad:
        $ pytest

    Good:
        $ pytest --update-golden
        $ pytest
    """
    return Finding("golden-unused", shown, 1, "no test uses this file")


@rule(
    "golden-clash",
    fix="rename a test; call `golden.check` once in each, and name each `golden.match`",
    scope="run",
    quotes="result",
)
def clash(
    judge: Judge, item: pytest.Item, place: Place, rival: pytest.Item | None = None
) -> Finding:
    """Two tests, or two calls in one test, would share a golden file.

    Names that differ only in their case count as one, as they do on macOS and Windows.

    Given:
        # tests/policy.toml
        [golden]
        path = "tests/unit"

    Bad:
        def test_title(golden):
            golden.match("rye bread".title())
            golden.match("rye bread".upper())
        $ pytest --update-golden

    Good:
        def test_title(golden):
            golden.match("rye bread".title())
            golden.match("rye bread".upper(), name="loud")
        $ pytest --update-golden
    """
    if rival:
        other = f"{judge.policy.relative(rival.path)}::{own_name(rival)}"
        message = f"shares a golden file with {other}"
    elif place.is_match:
        how = "without a name" if place.name is None else f"with the name {place.name!r}"
        message = f'calls golden.match twice {how}: give each call its own, as in name="total"'
    else:
        message = "calls golden.check twice, and has one file for it"
    return judge.about(item, "golden-clash", message)
