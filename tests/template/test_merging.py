"""The three-way merge of one file, by which an update joins a team's edits with the template's."""

from textwrap import dedent

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from hooks.merging import merge
from hooks.merging.python import additions

FIRST, SECOND = "def first():\n    return 1\n", "def second():\n    return 2\n"
LAZY = "from __future__ import annotations\n"
MINE = "def mine():\n    return 3\n"


def module(*blocks):
    return "\n\n".join(blocks)


@pytest.mark.parametrize(
    ("path", "base", "ours", "theirs", "merged"),
    [
        pytest.param(
            "a.toml",
            "[a]\nx = 1\n\n[b]\ny = 1\nz = 1\n",
            "[a]\nx = 1\n\n[b]\ny = 1\n",
            "[a]\nx = 1\n",
            "[a]\nx = 1\n",
            id="a table that goes, and had only lost a key",
        ),
        pytest.param(
            "a.py",
            module(LAZY, FIRST),
            MINE,
            module(LAZY, FIRST.replace("1", "4")),
            MINE,
            id="a file that the team wrote anew",
        ),
        pytest.param(
            "a.py",
            module(LAZY, FIRST),
            MINE,
            module(LAZY, FIRST, SECOND),
            module(LAZY, MINE, SECOND),
            id="imports that come back stand at the top",
        ),
        pytest.param(
            "a.py",
            module(FIRST, SECOND),
            module(FIRST, SECOND, MINE),
            FIRST,
            module(FIRST, MINE),
            id="a function added after one that goes",
        ),
        pytest.param(
            "a.py",
            module(FIRST, SECOND),
            module(FIRST, SECOND.replace("2", "22")),
            FIRST,
            module(FIRST, SECOND.replace("2", "22")),
            id="an edited function that goes",
        ),
        pytest.param(
            "a.py",
            module(FIRST, SECOND),
            FIRST,
            module(FIRST, SECOND.replace("2", "22")),
            FIRST,
            id="a deleted function that changes",
        ),
        pytest.param(
            "a.py",
            "class A:\n    a = 1\n    b = 2\n",
            "class A:\n    a = 1\n    b = 2\n    mine = 3\n",
            "class A:\n    a = 1\n",
            "class A:\n    a = 1\n    mine = 3\n",
            id="members",
        ),
        pytest.param(
            "a.py",
            "from x import a, b\n\nA = a\nB = b\n",
            "from x import a, b, c\n\nA = a\nB = b\nC = c\n",
            "from x import a\n\nA = a\n",
            "from x import a, c\n\nA = a\nC = c\n",
            id="names of one import",
        ),
        pytest.param(
            "a.py",
            "import os\n\nA = 1\nB = os.sep\n",
            "import os\n\nA = 1\nB = os.sep\nC = os.name\n",
            "A = 1\n",
            "import os\n\nA = 1\nC = os.name\n",
            id="an import that only our code still uses",
        ),
        pytest.param(
            "a.py",
            "A = {1: 'a', 2: 'b'}\n",
            "A = {1: 'a', 2: 'b', 3: 'c'}\n",
            "A = {1: 'a'}\n",
            "A = {1: 'a', 3: 'c'}\n",
            id="items of a dict",
        ),
        pytest.param(
            "a.toml",
            '[p]\nneeds = ["a>=1", "b>=1"]\n',
            '[p]\nneeds = ["a>=1", "b>=1", "c"]\nmine = 1  # why\n',
            '[p]\nneeds = ["a>=2"]\n\n[q]\nx = 1\n',
            '[p]\nneeds = ["a>=2", "c"]\nmine = 1  # why\n\n[q]\nx = 1\n',
            id="requirements, keys and tables",
        ),
        pytest.param(
            "a.yml",
            "needs:\n  - a\n  - b\n",
            "needs:\n  - a\n  - b\n  - mine\n",
            "needs:\n  - a\n",
            "needs:\n  - a\n  - mine\n",
            id="lines that touch",
        ),
        pytest.param(
            "a.md", "A\n", "A\nMine\n", "A\nNew\n", "A\nNew\nMine\n", id="text added by both"
        ),
    ],
)
def test_edits_side_by_side_are_no_conflict(path, base, ours, theirs, merged):
    assert merge(path, base, ours, theirs) == (merged, merged, merged)


@pytest.mark.parametrize(
    ("path", "base", "ours", "theirs"),
    [
        ("a.py", FIRST, FIRST.replace("1", "11"), FIRST.replace("1", "111")),
        ("a.py", "def f(:\n", "def f(a:\n", "def f(b:\n"),
        ("a.toml", "[p]\n", "[p]\nx = 1\n", "[p]\nx = 2\n"),
        ("a.toml", 'needs = ["a>=1"]\n', 'needs = ["a>=2"]\n', 'needs = ["a>=3"]\n'),
        ("a.yml", "a: 1\n", "a: 1\nb: 2\n", "a: 1\nb: 3\n"),
        ("a.yml", "a:\n  x: 1\nb:\n  x: 1\n", "a:\n  x: 1\nb:\n  x: 1\n  y: 2\n", "a:\n  x: 1\n"),
    ],
)
def test_edits_that_contradict_each_other_are_a_conflict(path, base, ours, theirs):
    merged = merge(path, base, ours, theirs)

    assert (merged.ours, merged.theirs) == (ours, theirs)
    assert "<<<<<<< before updating" in merged.with_markers()


def test_a_conflict_marks_only_its_own_lines():
    base = module(FIRST, SECOND)

    merged = merge("a.py", base, module(FIRST.replace("1", "11"), SECOND, MINE), FIRST[:-2] + "0\n")

    assert merged.with_markers() == dedent("""\
        def first():
        <<<<<<< before updating
            return 11
        =======
            return 0
        >>>>>>> after updating


        def mine():
            return 3
        """)


FORMS = {
    "a.py": "def f{0}():\n    return '{1}'\n\n\n",
    "a.toml": "[t{0}]\nkey = '{1}'\n\n",
    "a.yml": "j{0}:\n  key: {1}\n",
    "a.md": "{0}: {1}\n",
}
FATES = st.lists(st.sampled_from(["keep", "edit", "drop", "add"]), min_size=5, max_size=5)


def test_additions_come_with_what_they_use_and_what_acts_on_them():
    head = 'import pytest\n\npytest.importorskip("x")\n\npytestmark = pytest.mark.slow\n'
    base, mine = module(head, FIRST, SECOND), MINE.replace("3", "second()")

    assert additions(base, module(base, mine)) == module(head, SECOND, mine)
    assert additions(base, base + "# Only a remark.\n") == ""


@pytest.mark.parametrize("path", FORMS)
@settings(derandomize=True, database=None, deadline=None)
@given(mine=FATES, others=FATES)
def test_no_line_that_the_team_wrote_is_lost(path, mine, others):
    def side(name, fates):
        form = FORMS[path].format
        return "".join(
            {
                "keep": form(n, "old"),
                "edit": form(n, f"{name}{n}"),
                "drop": "",
                "add": form(n, "old") + form(f"{n}{name}", f"{name}{n}"),
            }[fate]
            for n, fate in enumerate(fates)
        )

    base, ours = side("", ["keep"] * 5), side("mine", mine)

    merged = merge(path, base, ours, side("theirs", others))

    written = set(ours.splitlines()) - set(base.splitlines())
    assert written <= set(merged.with_markers().splitlines())


WORKFLOW = "on:\n{}  push:\n  pull_request:\n{}\n{}permissions: none\nname: CI\n\n{}jobs: none\n"


@pytest.mark.parametrize(
    ("ours", "merged"),
    [
        (("", "", "env:\n  TZ: UTC\n\n", ""), {"env": {"TZ": "UTC", "PYTHON": 3}}),
        (("", "", "env:\n  PYTHON: 3\n", ""), {"env": {"PYTHON": 3}}),
        (("  merge_group:\n", "", "", ""), {}),
        (("  merge_group:\n    types:\n    - a\n", "", "", ""), {"merge_group": {"types": ["a"]}}),
        (("", "", "env:\n  PYTHON: 2\n", ""), None),
        (("", "", "env: {TZ: UTC}\n", ""), None),
    ],
)
def test_a_yaml_key_that_both_sides_add_stands_once_or_conflicts(ours, merged):
    theirs = WORKFLOW.format("", "  merge_group:\n", "", "env:\n  PYTHON: 3\n\n")

    result = merge("ci.yml", WORKFLOW.format(*[""] * 4), WORKFLOW.format(*ours), theirs)

    assert result.clean == (merged is not None)
    if result.clean:
        found = yaml.safe_load(result.ours)
        assert (result.ours.count("env:"), result.ours.count("merge_group:")) == (1, 1)
        assert found["env"] == merged.get("env", {"PYTHON": 3})
        assert found[True]["merge_group"] == merged.get("merge_group")
