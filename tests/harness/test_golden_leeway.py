"""`golden.match` with `exclude`, `rel` and `abs`."""

import dataclasses
import json
import math
import re
from collections import OrderedDict, namedtuple
from decimal import Decimal
from types import SimpleNamespace

import pydantic
import pytest

from pytest_teststrata.golden.leeway import Leeway
from pytest_teststrata.golden.records import difference, dump, record_of
from pytest_teststrata.golden.values import Unrecordable
from tests.support.shell import replace, tree

Row = dataclasses.make_dataclass("Row", ["id", "name"], frozen=True)
Pair = namedtuple("Pair", "id name")


class Model(pydantic.BaseModel, extra="allow"):
    name: str


HOLDERS = {
    "dict": lambda id: {"id": id, "name": "a"},
    "deep": lambda id: {"rows": [({"id": id, "name": "a"},)]},
    "ordered": lambda id: OrderedDict(name="a", id=id),
    "dataclass": lambda id: Row(id, "a"),
    "named tuple": lambda id: Pair(id, "a"),
    "namespace": lambda id: SimpleNamespace(id=id, name="a"),
    "pydantic": lambda id: Model(id=id, name="a"),
    "set": lambda id: {Row(id, "b"), Row("zz", "a")},
    "key": lambda id: {Row(id, "a"): 1},
}


def changes(stored, now, **options):
    """The lines of the diff that differ."""
    leeway = Leeway(**options)
    old, new = leeway.comparable(record_of(stored, ""), leeway.record_of(now, ""))
    lines = [line for line in difference(old, new).splitlines()[2:] if line[0] in "+-"]
    assert bool(lines) == (old.checksum != new.checksum)
    return [re.sub(r"\s|,$", "", line) for line in lines]


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_an_excluded_field_is_not_recorded_and_is_overlooked_in_an_earlier_file(holder):
    written = dump(Leeway(["id"]).record_of(holder(object()), ""))

    assert "name" in written
    assert "id" not in written
    assert changes(holder("hunter2"), holder(object()), exclude=["id"]) == []


def test_a_diff_has_no_excluded_value_of_an_earlier_file():
    leeway = Leeway({"id"})
    stored, now = record_of(Row("hunter2", "a"), ""), leeway.record_of(Row("hunter3", "b"), "")

    shown = difference(*leeway.comparable(stored, now))

    assert '"b"' in shown
    assert "hunter" not in shown


def test_a_name_does_not_exclude_the_type_or_a_key_that_is_no_text():
    value = [Row(1, "a"), {1: "kept", "1": "gone", "$type": "gone"}]

    recorded = Leeway(["1", "$type"]).record_of(value, "").value

    assert recorded == [{"$type": "Row", "id": 1, "name": "a"}, {"key(1)": "kept"}]


@pytest.mark.parametrize(
    ("stored", "now", "options"),
    [
        (100.0, 100.9, {"rel": 0.01}),
        (0.0, 1e-17, {"rel": 1e-6}),
        (0.0, -0.0, {"abs": 0}),
        ([1.0, 1000.0], [1.05, 1005.0], {"rel": 0.01, "abs": 0.1}),
        ([0, 2.0], [0.01, 2], {"abs": 0.1}),
        ([math.nan, math.inf], [math.nan, math.inf], {"rel": 0.1}),
        (Row(1.0, OrderedDict(a=[2.0])), Row(1.01, OrderedDict(a=[2.01])), {"abs": 0.1}),
        ({1.0, 1.08}, {1.07, 1.15}, {"abs": 0.1}),
        ({(10.0, "a"), (5.0, "b")}, {(9.99, "a"), (5.0, "b")}, {"abs": 0.1}),
    ],
)
def test_within_the_tolerance(stored, now, options):
    assert changes(stored, now, **options) == []


@pytest.mark.parametrize(
    ("stored", "now"),
    [
        *((1.0, 3.5), (1000, 1001), (1.0, True), (False, 0.0), (1, True), (None, 0.0)),
        *((1.0, math.nan), (math.inf, 1e308), (math.inf, -math.inf), ("1.0", 1.0)),
        *(({1.0: "a"}, {1.01: "a"}), (Decimal("1.0"), Decimal("1.01")), ({1.0}, {1.0, 1.01})),
        *(({1.0}, {True}), ([1.0], {1.0}), ({"a": 1.0}, {"b": 1.0}), ([1.0], []), ([], [1.0])),
    ],
)
def test_beyond_the_tolerance(stored, now):
    assert changes(stored, now, abs=2, rel=0.01)


@pytest.mark.parametrize(
    ("now", "lines"),
    [
        ([1.01, 2.5, 3.01], ["-2.0", "+2.5"]),
        ([1.01, 7.0, 2.01, 3.01], ["+7.0"]),
        ([2.01, 3.01], ["-1.0"]),
    ],
)
def test_a_diff_shows_only_what_is_beyond_the_tolerance(now, lines):
    assert changes([1.0, 2.0, 3.0], now, abs=0.1) == lines


@pytest.mark.parametrize(
    ("value", "options", "cause"),
    [
        *(({"id": 1}, {"exclude": bad}, "a list of names") for bad in ("id", b"id", None, [1])),
        ({"user": {"id": 1}}, {"exclude": {"user": {"id"}}}, "a list of names"),
        ({"user": {"id": 1}}, {"exclude": ["user.id"]}, "it takes no paths"),
        ({"id": 1}, {"exclude": ["idd"]}, "no key or field named 'idd'; did you mean 'id'"),
        ({"a": {"id": 1}}, {"exclude": ["a", "id"]}, "no key or field named 'id'"),
        ({"id": 1, "name": ""}, {"exclude": ["id", "x"]}, "no key or field named 'x'"),
        *((text, {"exclude": ["id"]}, "text and bytes take no") for text in ("id", b"id")),
        *((text, {"abs": 0}, "text and bytes take no") for text in ("1.0", b"1.0")),
        *((1.0, {"rel": n}, "`rel` must be") for n in (-1, math.nan, math.inf, True, "1")),
        (1.0, {"abs": -0.1}, "`abs` must be a finite number, 0 or more, not -0.1"),
    ],
)
def test_bad_options_are_refused(value, options, cause):
    with pytest.raises(Unrecordable, match=re.escape(cause)):
        Leeway(**options).record_of(value, "")


def test_in_a_project(mini):
    module = mini.path / "tests/unit/test_a.py"
    tests = """
        import os
        def bill(): return {"token": os.environ["TOKEN"], "net": 1.0, "tax": 2.0}
        def test_bill(golden): golden.match(bill(), "eur")
        def test_none(golden): golden.match({"rows": []}, exclude=["id"])
        """
    mini.policy('[golden]\npath = "tests/unit"\n').write({"tests/unit/test_a.py": tests})
    file = mini.path / "tests/unit/test_a.golden/bill@eur.json"
    first = mini.pytest("--update-golden", code=0, TOKEN="hunter2")
    assert "test_none: `exclude` found no key or field named 'id'" in first.out
    before = tree(file.parent)

    replace(module, '"eur")', '"eur", exclude=["token"], abs=0.1)')
    replace(module, "1.0", "1.05")
    assert mini.pytest(code=0, TOKEN="hunter3").findings == []
    assert mini.check(code=0).findings == []
    assert tree(file.parent) == before

    replace(module, "2.0", "3.0")
    failed = mini.pytest(code=1, TOKEN="hunter3")
    assert failed.rules == ["golden-mismatch"]
    assert "hunter" not in failed.out

    mini.pytest("--update-golden", code=0, TOKEN="hunter3")
    assert json.loads(file.read_text())["value"] == {"net": 1.0, "tax": 3.0}
    assert "Wrote" not in mini.pytest("--update-golden", code=0, TOKEN="hunter4").out

    replace(module, '["token"]', '["token", "nett"]')
    refused = mini.pytest(code=1, TOKEN="hunter3")
    assert "TypeError: golden.match: `exclude` found no key or field named 'nett'" in refused.out
    assert "hunter" not in refused.out
