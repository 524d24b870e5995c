"""Tests that are driven from the queries in their golden files."""

import json

import pytest

from tests.support.shell import replace, tree

MODULE = "tests/integration/test_search.py"
RYE, OAT = (f"tests/integration/queries/{name}.json" for name in ("rye", "oat"))
DRIVEN = """
    import os

    import pytest

    pytest.importorskip(os.environ.get("NEEDS", "json"))

    @pytest.mark.golden_files("queries/*.json")
    def test_finds(golden):
        golden.check(nodes=[{"title": word} for word in golden.query.split()])
    """
OTHER = """
    def test_other(golden):
        golden.check(query="rye bread", description="Loaves.", nodes=[{"title": "rye"}])
    """


def query(text, **more):
    return json.dumps({"query": text, "description": "Loaves.", **more})


@pytest.fixture
def asked(mini):
    mini.policy('[golden]\npath = "tests/integration"\n')
    return mini.write({MODULE: DRIVEN, RYE: query("rye crème", category="exact")})


def test_a_new_file_is_a_new_test_whose_results_are_filled_in(asked):
    asked.policy("[golden.minimum]\nexact = 1\n")
    assert asked.pytest(code=1).rules == ["golden-missing"]
    assert asked.check(code=1).rules == ["golden-minimum", "golden-missing"]

    asked.pytest("--update-golden", code=0)

    content = json.loads((asked.path / RYE).read_bytes())
    assert content.pop("checksum")
    assert content == {
        "format": 1,
        "category": "exact",
        "description": "Loaves.",
        "query": "rye crème",
        "expected_order": "strict",
        "expected_nodes": [{"title": "rye"}, {"title": "crème"}],
    }
    assert asked.pytest(code=0).outcomes == {"test_finds[rye]": "passed"}
    assert asked.check(code=0).findings == []


def test_a_changed_query_is_an_edit_until_it_is_recorded_again(asked):
    asked.write({OAT: query("oat")}).pytest("--update-golden", code=0)
    replace(asked.path / OAT, '"query": "oat"', '"query": "oat milk"')
    replace(asked.path / MODULE, "golden.query.split()", "golden.query.split()[::-1]")

    places = asked.pytest(code=1).places
    asked.pytest("--update-golden", code=0)

    assert places == [("golden-edited", OAT, 1), ("golden-mismatch", RYE, 1)]
    nodes = json.loads((asked.path / OAT).read_bytes())["expected_nodes"]
    assert nodes == [{"title": "milk"}, {"title": "oat"}]


def test_a_faulty_or_misplaced_file_is_named_and_left_as_it_is(asked):
    faulty = {
        RYE: query("rye", catgory="exact"),
        OAT: '{"query": "oat"}',
        "tests/integration/queries/cut.json": '{"query": ',
        "tests/integration/queries/number.json": query(7),
    }
    stray = {"tests/integration/stray.json": query("lost")}
    before = tree(asked.write(faulty | stray).path / "tests/integration/queries")

    result = asked.pytest("--update-golden", code=1)

    expected = [("golden-edited", path, 1) for path in sorted(faulty)]
    assert result.places == asked.check().places == [*expected, ("golden-unused", *stray, 1)]
    assert "unknown key 'catgory'" in result.out
    assert tree(asked.path / "tests/integration/queries") == before
    assert (asked.path / "tests/integration/stray.json").exists()


def test_the_files_are_unused_only_once_their_test_is_gone(asked):
    asked.write({"tests/integration/test_other.py": OTHER}).pytest("--update-golden", code=0)

    assert asked.pytest("--update-golden", code=0, NEEDS="absent").findings == []
    assert asked.write({MODULE: None}).check(code=1).places == [("golden-unused", RYE, 1)]


def test_a_marker_that_can_drive_nothing_is_an_error_and_no_skip(asked):
    marks = {"none": '"absent/*.json"', "outside": '"../*.json"', "bare": ""}
    for name, arguments in marks.items():
        text = DRIVEN.replace('"queries/*.json"', arguments)
        asked.write({f"tests/integration/test_{name}.py": text})

    out = asked.pytest(code=2).out

    assert "no file beside it matches 'absent/*.json'" in out
    assert "not '../*.json'" in out
    assert "not None" in out
