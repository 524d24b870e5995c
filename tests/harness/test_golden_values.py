"""What `golden.match` writes for a value, and reads back."""

import dataclasses
import decimal
import enum
import itertools
import json
import sys
from collections import OrderedDict, namedtuple
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePosixPath, PureWindowsPath
from uuid import UUID

import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_teststrata.golden.records import difference, dump, load, record_of
from pytest_teststrata.golden.values import Unrecordable, as_json
from pytest_teststrata.policy.files import InputError
from tests.support.shell import run

Point = namedtuple("Point", "x y")
State = enum.Enum("State", {"PAID": "paid"}, type=str)
Right = enum.IntFlag("Right", "READ WRITE")
Paid = dataclasses.make_dataclass("Paid", ["amount"])
Refunded = dataclasses.make_dataclass("Refunded", ["amount"])
Ticket = dataclasses.make_dataclass("Ticket", [], eq=False)


class Bill(pydantic.BaseModel, extra="allow"):
    total: Decimal
    due: date
    link: pydantic.HttpUrl
    token: str = pydantic.Field("secret", exclude=True)

    @pydantic.computed_field
    def tax(self) -> Decimal:
        return self.total / 10


FORMS = [
    (0.1 + 0.2, 0.30000000000000004),
    (float("nan"), "float(nan)"),
    (float("-inf"), "float(-inf)"),
    (Decimal("1.50"), "Decimal(1.50)"),
    ("Decimal(1.50)", "str(Decimal(1.50))"),
    (date(2024, 2, 29), "date(2024-02-29)"),
    (time(9, 30), "time(09:30:00)"),
    (datetime(2024, 1, 2, tzinfo=timezone.utc), "datetime(2024-01-02T00:00:00+00:00)"),
    (timedelta(minutes=-90), "timedelta(-1:30:00)"),
    (UUID(int=1), "UUID(00000000-0000-0000-0000-000000000001)"),
    (State.PAID, "Enum(State.PAID)"),
    (Right.WRITE | Right.READ, "Enum(Right.READ|WRITE)"),
    (PureWindowsPath("a\\b"), "Path(a/b)"),
    (b"a\xff", "bytes(a\\xff)"),
    (Fraction(1, 3), "Fraction(1/3)"),
    (Point(1, (2,)), {"$type": "Point", "x": 1, "y": [2]}),
    ({10, "a", 9, None}, {"$set": [9, 10, "a", None]}),
    ({1: 0, "1": 0, (1, 2): 0}, {"key(1)": 0, "1": 0, "key([1, 2])": 0}),
    (
        Bill(total="1.50", due="2024-01-02", link="https://example.org", copy=1),
        {
            "$type": "Bill",
            "total": "Decimal(1.50)",
            "due": "date(2024-01-02)",
            "link": "Url(https://example.org/)",
            "tax": "Decimal(0.15)",
            "copy": 1,
        },
    ),
]
LOOKALIKES = [
    *(1, True, 1.0, "1", Decimal(1), Decimal("1.0"), 0.0, -0.0, None, "null", 10**5000, [], {}),
    *("paid", State.PAID, "a", b"a", PurePosixPath("a"), "Path(a)", "str(Path(a))", "2024-01-02"),
    *(date(2024, 1, 2), datetime(2024, 1, 2), datetime(2024, 1, 2, tzinfo=timezone.utc), set()),
    *(Paid(1), Refunded(1), {"amount": 1}, {"$type": "Paid", "amount": 1}, {"$set": []}),
    *({1: 0}, {True: 0}, {"1": 0}, {"key(1)": 0}, OrderedDict(a=1, b=2), OrderedDict(b=2, a=1)),
]


def saved(folder, value, change=str.encode):
    record = record_of(value, "")
    path = folder / f"file{record.suffix}"
    path.write_bytes(change(dump(record)))
    return path


@pytest.mark.parametrize(("value", "form"), FORMS, ids=range(len(FORMS)))
def test_each_type_has_a_readable_form(value, form):
    assert json.dumps(as_json(value)) == json.dumps(form)


def test_values_that_differ_do_not_match_and_their_files_are_strict_json(tmp_path):
    loaded = [load(saved(tmp_path, [value])) for value in LOOKALIKES]

    assert len({record.checksum for record in loaded}) == len(LOOKALIKES)
    assert all(difference(*pair) for pair in itertools.combinations(loaded, 2))
    assert json.loads(dump(record_of([float("inf")], "")), parse_constant=pytest.fail)


def test_neither_the_hash_seed_nor_the_decimal_context_changes_a_file():
    script = "from pytest_teststrata.golden.values import as_json\n"
    script += "print(as_json({k: {frozenset('abc'), frozenset('de')} for k in set('vwxyz')}))"

    assert len({run(sys.executable, "-c", script, PYTHONHASHSEED=n).out for n in (1, 2, 3)}) == 1
    with decimal.localcontext(decimal.Context(capitals=0, prec=1)):
        assert as_json(Decimal("1.25E+7")) == "Decimal(1.25E+7)"


def test_what_has_no_form_is_named_by_its_place():
    cycle, deep = [], []
    cycle.append({"back": cycle})
    for _ in range(2000):
        deep = [deep]
    cases = {
        r'^value\["a"\]\[1\].amount is of the type object,': {"a": [0, Paid(object())]},
        r'^value\[0\]\["back"\] leads back': cycle,
        "nested more than 100 deep": deep,
        "^a key of value is of the type type": {Paid: 1},
        "make a list of it": iter([]),
        "two keys that would both be recorded": {Ticket(): 1, Ticket(): 2},
        "of the type SecretStr": pydantic.SecretStr("x"),
    }

    for message, value in cases.items():
        with pytest.raises(Unrecordable, match=message) as caught:
            as_json(value)
        assert "0x" not in str(caught.value)


@settings(max_examples=150, database=None, deadline=None)
@given(st.lists(st.sampled_from([*"\r\n\\ru \0\ufeff\udc80\u2028é😀", "\\u0041", "# {}"])))
def test_text_comes_back_exactly_also_from_a_checkout_on_windows(tmp_path_factory, parts):
    text, folder = "".join(parts), tmp_path_factory.getbasetemp()

    for change in (str.encode, lambda file: file.replace("\n", "\r\n").encode("utf-8-sig")):
        assert load(saved(folder, text, change)).value == text
        assert load(saved(folder, [text], change)).value == [text]


def test_plain_text_is_stored_as_it_is(tmp_path):
    text = "Café\t\\r  \n\n"

    assert saved(tmp_path, text).read_bytes().decode().partition("\n")[2] == text


@pytest.mark.parametrize("value", ["rye\n", {"rye": 1}])
@pytest.mark.parametrize(
    "edit",
    [lambda t: t.replace("rye", "oat"), lambda t: t.replace("{", '{"x": 1,', 1) + "x", str.title],
)
def test_an_edit_shows(tmp_path, value, edit):
    with pytest.raises(InputError, match=r"edited by hand|not valid JSON"):
        load(saved(tmp_path, value, lambda text: edit(text).encode()))


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [("a\n", "a", "+\\ No newline at the end"), ("a\n", "a\r\n", "+a\\r"), ("1", 1, "+(as .json)")],
)
def test_a_diff_shows_what_the_eye_would_miss(old, new, shown):
    assert shown in difference(record_of(old, ""), record_of(new, "")).split("\n")
