"""The three-way merge by line, by which a change of answers joins a team's edits with ours."""

import random

import pytest

from hooks.update.line_merge import merge, merge_file, sparing, split
from pytest_teststrata.policy import editing

FIRST, SECOND = "def first():\n    return 1\n", "def second():\n    return 2\n"
MINE = "def mine():\n    return 3\n"
SIDES = [FIRST, SECOND], [FIRST, MINE, SECOND], [SECOND], [MINE, SECOND]


def module(*blocks):
    return "\n\n".join(blocks)


def test_an_action_that_dependabot_has_moved_stays_and_the_others_follow_the_template():
    def workflow(*pins):
        return "".join(f"- uses: org/{name}@{str(n) * 40} # v{n}\n" for name, n in pins)

    old = workflow(("a", 1), ("b", 1))
    ours = workflow(("c", 1), ("a", 3), ("b", 1))
    new = workflow(("a", 2), ("b", 2), ("a", 2))

    merged = merge_file(".github/workflows/ci.yml", old, ours, new)

    assert merged.marked == workflow(("c", 1), ("a", 3), ("b", 2), ("a", 3))


@pytest.mark.parametrize(
    ("base", "ours", "theirs", "merged"),
    [
        (module(FIRST, SECOND), module(FIRST, SECOND, MINE), FIRST, module(FIRST, MINE)),
        ("import a\nimport c\n", "import a\nimport b\nimport c\n", "import a\n", None),
        tuple(module("import a\n", *(f"@a\n{f}" for f in side)) for side in SIDES),
        ("x = 1\ny = 1\n", "x = 2\ny = 1\n", "x = 1\ny = 2\n", "x = 2\ny = 2\n"),
        ("a\nb\nc\n", "a\nB\nc\nd", "a\nB\nc\n", "a\nB\nc\nd\n"),
    ],
    ids=["blocks", "imports", "decorated", "settings", "the-same-edit"],
)
def test_edits_side_by_side_are_no_conflict(base, ours, theirs, merged):
    assert set(merge(base, ours, theirs)) == {merged or "import a\nimport b\n"}


@pytest.mark.parametrize(
    ("base", "ours", "theirs"),
    [
        ("x = [1]\n", "x = [1, 2]\n", "x = [0, 1]\n"),
        ("import a\n", "import first\nimport a\n", "import asyncio\nimport a\n"),
        (FIRST, FIRST.replace("first", "renamed"), FIRST.replace("1", "mended")),
        (
            module(FIRST, SECOND),
            module(SECOND, FIRST),
            module(FIRST + "    a\n", SECOND + "    b\n"),
        ),
        (module(FIRST, SECOND), module("@mine\n" + FIRST, SECOND), SECOND),
        (module(FIRST, SECOND), module(FIRST, SECOND + "\n    mine()\n"), FIRST),
        ("a\nb\nc\nd\ne\n", "a\nd\ne\n", "a\nb\ne\n"),
    ],
    ids=["one-line", "one-gap", "renamed", "moved", "decorator", "body", "deletions"],
)
def test_edits_whose_joint_meaning_is_in_doubt_conflict(base, ours, theirs):
    merged = merge(base, ours, theirs)

    assert not merged.clean
    assert "<<<<<<< before updating" in merged.marked


def test_a_conflict_marks_only_its_own_lines_also_after_a_later_change():
    base = module(FIRST, SECOND)
    merged = merge(base, module(FIRST.replace("1", "11"), SECOND, MINE), base.replace("1", "0"))

    marks = (
        "<<<<<<< before updating\n    return 11\n=======\n    return 0\n>>>>>>> after updating\n"
    )
    assert merged.marked == module(f"def first():\n{marks}", SECOND, MINE)
    assert merged.amended(merged.ours + "x = 1\n").marked == merged.marked + "x = 1\n"


def test_a_name_that_one_side_removes_and_the_other_begins_to_use_conflicts():
    base = module("import os\n", FIRST, SECOND)
    ours, theirs = base + "    os.sync()\n", base.replace("import os", '"""Less."""')

    assert merge_file("a.py", base, ours, theirs).marked.startswith("<<<<<<< before updating\nimp")
    assert merge_file("a.py", base, base + "    pass\n", theirs).marked == theirs + "    pass\n"


def test_a_yaml_key_that_both_sides_add_conflicts():
    base = "a: 1\nb: 1\n"

    assert not merge_file("a.yml", base, f"env: 1\n{base}", f"{base}env: 2\n").clean
    assert merge_file("a.yml", base, f"env: 1\n{base}", f"{base}c: 2\n").clean


def edited(rows, side, chance):
    result = []
    for row in rows:
        fate = chance.choices(["keep", "change", "drop", "add"], [12, 1, 1, 1])[0]
        new = [f"{chance.choice(['', '    '])}{side}{len(result)}\n"]
        result += {"keep": [row], "change": new, "drop": [], "add": [row, *new]}[fate]
    if result and chance.random() < 0.2:
        result.insert(chance.randrange(len(result)), result.pop(chance.randrange(len(result))))
    return result


def test_every_line_that_one_side_changed_arrives_in_order_or_the_file_conflicts():
    chance, clean = random.Random(1), 0
    for _ in range(3000):
        base = [chance.choice(["\n", f"old{n}\n", f"old{n}\n", f"    old{n}\n"]) for n in range(12)]
        sides = [edited(base, side, chance) for side in ("ours", "theirs")]

        merged = merge(*map("".join, [base, *sides]))

        result, added = split(merged.marked), [set(side) - set(base) for side in sides]
        for side, own in zip(sides, added, strict=True):
            assert [row for row in result if row in own] == [row for row in side if row in own]
        if merged.clean:
            clean += 1
            dropped = {row for side in sides for row in set(base) - set(side)} - {"\n"}
            moved = any(set(side) & dropped for side in sides) and any(
                [r for r in side if r in base and r != "\n"]
                != [r for r in base if r in side and r != "\n"]
                for side in sides
            )
            assert moved or dropped.isdisjoint(result)
            assert set(result) >= set(base) - dropped - {"\n"}
    assert 1000 < clean < 2900


def test_sparing_a_line_takes_back_only_the_change_that_removed_it():
    assert sparing("a\nb\nc\nd\n", "a\nc\nD\n", {1}) == "a\nb\nc\nD\n"


def test_a_toml_table_or_key_goes_with_its_comments():
    text = '[a]\nx = [\n  "]",\n]\n# Why.\ny = 1\n\n# About b.\n[b]\nz = 1\n# End.\n'

    rest = editing.pruned(text, [("a", "y"), ("b",)])

    assert rest == '[a]\nx = [\n  "]",\n]\n# End.\n'
    assert editing.strings(text, "a", "x") == ["]"]


def listed(*items):
    return "dev = [\n" + "".join(f'    "{item}",\n' for item in items) + "]\n"


def test_both_may_add_requirements_in_one_place_but_not_the_same_one():
    base, ours = listed("a", "z"), listed("a", "m>=1", "z")

    merged = merge_file("pyproject.toml", base, ours, listed("a", "n"))

    assert set(merged) == {listed("a", "m>=1", "n")}
    assert merge_file("pyproject.toml", base, ours, listed("a", "n", "z")).clean
    assert not merge_file("pyproject.toml", base, ours, listed("a", "m>=2", "z")).clean
    assert not merge_file("pyproject.toml", ours, base, listed("a", "m>=2", "z")).clean
    assert not merge_file("arguments.py", base, ours, listed("a", "n", "z")).clean


def test_the_wheels_tables_come_and_go_beside_the_teams():
    source, sdist = (
        '[tool.uv.sources.pytest-teststrata]\npath = "a"\n',
        "[tool.hatch.build.targets.sdist]\n",
    )
    first, last = "[groups]\ndev = 1\n", "[y]\nz = 1\n"
    package, vendored = first + last, f"{first}{source}{last}{sdist}exclude = 1\n"
    ours = f"{first}lint = 1\n{sdist}own = 1\n{last}"

    def merged(*sides):
        return merge_file("pyproject.toml", *sides).marked

    added = merged(package, ours, vendored)

    assert added == f"{first}lint = 1\n{sdist}exclude = 1\nown = 1\n{source}{last}"
    assert merged(vendored, added, vendored.replace('"a"', '"b"')) == added.replace('"a"', '"b"')
    assert merged(vendored, added, package) == ours
    clashing = ours.replace("own = 1", "exclude = 2")
    assert "exclude = 2\n=======\nexclude = 1\n" in merged(package, clashing, vendored)


def test_the_template_and_the_team_may_both_add_to_the_end_of_the_conftest():
    head, plugins = '"""Fixtures."""\n\n', "pytest_plugins = []\n"
    imports = "import os\n\nimport pytest\n\n"
    hook = "\n\n@pytest.hookimpl\ndef pytest_teststrata_markers(): ...\n"
    fixture = "\n\n@pytest.fixture\ndef home():\n    return os.curdir\n"
    ours, new = head + imports + plugins + fixture, f"{head}import pytest\n\n{plugins}{hook}"

    merged = merge_file("tests/conftest.py", head + plugins, ours, new)

    assert merged.marked == head + imports + plugins + hook + fixture
