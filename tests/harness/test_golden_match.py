"""`golden.match` in a project: its files, and the rules about them."""

import re

import pytest

from tests.support.mini import Mini
from tests.support.shell import replace, tree

MODULE = "tests/integration/test_bills.py"
FOLDER = "tests/integration/test_bills.golden"
POLICY = '[golden]\npath = "tests/integration"\nminimum = {money = 1}\n'
TESTS = """
    import os, pytest
    from decimal import Decimal
    stop = os.environ.get("STOP")

    def test_bill(golden):
        golden.match({"total": Decimal("1.50"), "lines": ["rye"]}, category="money")
        golden.match("Dear Ann,\\nplease pay.\\n", name="letter")
        golden.check(query="q", description="d", nodes=[])

    @pytest.mark.parametrize("case", ["a", "A"])
    def test_case(golden, case):
        golden.match([case])

    def test_loop(golden):
        for name in ["one", "two", "six"]:
            golden.match(name, name=name)
            assert stop != "fail"
            if stop == "skip": pytest.skip("here")

    def test_platform(golden):
        if not os.environ.get("ELSEWHERE"):
            golden.match(1, name="here")
        golden.match(2, name=os.environ.get("ELSEWHERE", "local"))

    @pytest.fixture
    def record(golden): return golden.match
    def test_helped(record): record(3, name="three")

    class TestLetter:
        def test_con(self, golden): golden.match(">>> 1\\n2")
    def test_testimonial(golden): golden.match(">>> 1\\n2")
    """


def files(mini):
    return {re.sub(r"\+\w{8}", "+", name) for name in tree(mini.path / FOLDER)}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    mini = Mini(tmp_path_factory.mktemp("matched") / "mini")
    twin = "def test_case(golden): golden.match(0)\ndef test_bill(golden): golden.match(0)"
    mini.policy(POLICY).write({MODULE: TESTS, "tests/integration/test_twin.py": twin})
    mini.pytest("--update-golden", "-n", "2", plugins=["xdist"], code=0)
    readme = 'A file starts so:\n# {"golden.match": 1, "checksum": "0"}\n'
    mini.write({f"{FOLDER}/README.txt": readme, f"{FOLDER}/data.json": "{}"})
    return tree(mini.path)


@pytest.fixture
def recorded(mini, stored):
    return mini.write(stored)


def test_what_is_recorded_passes_and_a_second_update_changes_nothing(recorded):
    before = tree(recorded.path / "tests")

    assert recorded.check(code=0).findings == []
    assert recorded.pytest("--update-golden", code=0).findings == []

    assert tree(recorded.path / "tests") == before
    assert files(recorded) == {
        *("bill.json", "bill@letter.txt", "case-a.json", "case-A+.json", "helped@three.json"),
        *("loop@one.txt", "loop@two.txt", "loop@six.txt", "Letter.con.txt", "_testimonial+.txt"),
        *("platform@here.json", "platform@local.json", "README.txt", "data.json"),
    }
    assert before["integration/test_bills.golden/bill@letter.txt"].endswith(b"Ann,\nplease pay.\n")


def test_each_fault_is_reported_and_an_update_mends_it(recorded):
    replace(recorded.path / MODULE, '"1.50"', '"1.5"')
    replace(recorded.path / MODULE, '["a", "A"]', '["a", "b"]')
    replace(recorded.path / MODULE, '"two", "six"', '"two"')
    replace(
        recorded.path / MODULE, 'self, golden): golden.match(">>> 1\\n2")', "self): assert self"
    )
    replace(recorded.path / FOLDER / "case-a.json", '"a"', '"c"')
    replace(recorded.path / MODULE, "record(3,", "record('3',")
    recorded.write({"tests/integration/test_twin.py": "def test_bill(golden): golden.match(0)"})

    ran, checked = recorded.pytest(code=1), recorded.check(code=1)
    recorded.pytest("--update-golden", "-n", "2", plugins=["xdist"], code=0)

    def told(result):
        return {(rule[7:], re.sub(r".*/|\+\w{8}", "", path)) for rule, path, _ in result.places}

    static = {("missing", "case-b.json"), ("edited", "case-a.json"), ("unused", "case.json")}
    static |= {("unused", "case-A.json"), ("unused", "Letter.con.txt")}
    assert told(checked) == static
    assert told(ran) - static == {
        *(("mismatch", "bill.json"), ("mismatch", "helped@three.json"), ("unused", "loop@six.txt"))
    }
    assert static < told(ran)
    assert '-  "total": "Decimal(1.50)"\n    +  "total": "Decimal(1.5)"' in ran.out
    assert recorded.pytest(code=0).findings == []
    assert {"helped@three.txt", "README.txt", "data.json"} < files(recorded)
    assert not files(recorded) & {"helped@three.json", "loop@six.txt", "case-A+.json"}


@pytest.mark.parametrize(
    ("options", "env"),
    [(["-k", "not loop"], {"ELSEWHERE": "far"}), ([], {"STOP": "fail"})],
)
def test_no_file_goes_that_a_test_did_not_come_to(recorded, options, env):
    before = files(recorded)

    assert recorded.pytest("--update-golden", *options, **env).findings == []
    assert files(recorded) >= before


def test_another_machines_names_stay_and_so_do_those_after_a_skip(recorded):
    before = files(recorded)

    result = recorded.pytest("--update-golden", code=0, ELSEWHERE="far", STOP="skip")

    assert (result.findings, files(recorded)) == ([], {*before, "platform@far.json"})
    assert re.findall(r"Kept \S+/(\S+):", result.out) == ["platform@local.json"]


def test_a_deleted_module_and_a_test_that_left_check_lose_their_files(recorded):
    replace(recorded.path / MODULE, 'golden.check(query="q", description="d", nodes=[])', "")
    replace(recorded.path / MODULE, ', category="money"', "")
    recorded.write({"tests/integration/test_twin.py": None})

    recorded.pytest("--update-golden", code=0)

    left = {path.name for path in (recorded.path / "tests/integration").iterdir()}
    assert left - {"__pycache__"} == {"__init__.py", "test_bills.py", "test_bills.golden"}
    assert recorded.check(code=1).rules == ["golden-minimum"]


def test_any_name_stays_in_the_folder_and_apart_and_a_misuse_is_explained(mini):
    names = ["../../x", "/x", "a/b", "a\\b", "a_b", "A_b", "..", "", "NUL", "é", "x" * 300]
    names += ["x" * 301, "a\0b", "\udc80", "a. "]
    tests = f"""
        def test_con(golden):
            for name in {names!a}: golden.match(name, name=name)
        def test_twice(golden):
            golden.match(1)
            golden.match(2)
        def test_same(golden): golden.match(1, name="a"); golden.match("1", name="a")
        def test_odd(golden): golden.match([object()])
        def test_up(golden): golden.match(1)
        def test_UP(golden): golden.match(2)
        def test_amount(golden): golden.check(query="", description="", nodes=[dict(a=1.5)])
        """
    mini.policy(POLICY).write({MODULE: tests})

    result = mini.pytest("--update-golden", code=1)

    written = [name.lower() for name in tree(mini.path / FOLDER) if name.startswith("_con+")]
    assert len(set(written)) == len(names)
    assert all(re.fullmatch(r"[\w.@+-]{,100}", name, re.ASCII) for name in written)
    assert result.rules == ["golden-clash"] * 4 + ["golden-score"]
    for text in ("twice without a name", "twice with the name 'a'", "value[0] is of the type"):
        assert text in result.out
    assert "use `golden.match(value)`" in result.out
    assert mini.check(code=1).rules.count("golden-clash") == 3


def test_without_the_table_the_error_says_what_to_add(mini):
    out = mini.write({MODULE: "def test_it(golden): golden.match(1)"}).pytest(code=1).out

    assert re.search(r'tests/policy.toml:\n.*\[golden\]\n.*path = "tests/integration"', out)


STORED = {  # as a released harness wrote them
    "both-A_b-d677b475.json": """{
  "format": 1,
  "category": "k",
  "description": "d\u2028",
  "query": "A b",
  "expected_order": "strict",
  "expected_nodes": [
    {
      "t": "A b",
      "n": 1
    }
  ],
  "checksum": "c622f0745e4ed5d4"
}
""",
    "test_bills.golden/both-A_b+a760b0e1.json": """{
  "golden.match": 1,
  "checksum": "2c43262084961373",
  "category": "k",
  "value": {
    "c": "A b",
    "d": "Decimal(1.0)"
  }
}
""",
    "test_bills.golden/both-A_b+a760b0e1@A_b+a760b0e1.txt": (
        '# {"golden.match": 1, "checksum": "dfcc6f3b1082ffca", "escaped": true, '
        '"final_newline": false}\nA b\\r\n\\u001b\n'
    ),
}


def test_the_names_and_the_bytes_of_the_files_never_change(mini):
    tests = r"""
        import decimal, pytest
        @pytest.mark.parametrize("c", ["A b"])
        def test_both(golden, c):
            golden.check(query=c, description="d\u2028", nodes=[{"t": c, "n": 1}], category="k")
            golden.match({"c": c, "d": decimal.Decimal("1.0")}, category="k")
            golden.match(c + "\r\n\x1b", name=c)
        """
    mini.policy(POLICY).write({MODULE: tests}).pytest("--update-golden", code=0)

    written = tree(mini.path / "tests/integration")
    assert {name: written[name].decode() for name in STORED} == STORED


def test_a_run_without_a_golden_test_does_not_import_the_store(mini):
    tests = """
        import sys
        from pytest_teststrata.golden import Golden
        def test_it(): assert "pytest_teststrata.golden.records" not in sys.modules
        """

    assert mini.policy(POLICY).write({MODULE: tests}).pytest().outcomes == {"test_it": "passed"}
