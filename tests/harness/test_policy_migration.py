"""A policy of format 1 is read as one of format 2, and is rewritten with nothing lost."""

import pytest
import tomllib

from pytest_teststrata.policy.files import InputError
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.policy.migration import migrated
from tests.support.shell import replace

OF_2 = {"open-transaction", "hollow-test", "dead-setting"}
OF_4 = set(
    "no-fakes canned-mock forbidden-permission unshared-fixture unclean-database no-golden "
    "unguarded-import framework-marker foreign-error unregistered-case unused-case "
    "expired-waiver".split()
)
EDITED = """\
# Ours.
format = 1  # as it came
edition = 4  # agreed in May

[layers.unit]  # quick ones
path = "tests/unit"
forbid_imports = [
    "csv",  # slow
    'ssl'  # no comma
]

# About the whole table.
[editions.4.layers.unit]
# Too clever.
forbid_imports = ["csv", "json"]  # and unsafe
forbid_fakes = true

[editions.2.coverage.floors]
"src/a" = 90
"src/b" = 10

[editions.5.layout]
banned_words = [
    "old",  # one day
]

[coverage.floors]
"src/a" = 50
"src/b" = 50.5
"""
MIGRATED = """\
# Ours.
format = 2  # as it came
# agreed in May

[layers.unit]  # quick ones
path = "tests/unit"
# Too clever.
# and unsafe
forbid_imports = [
    "csv",  # slow
    'ssl',  # no comma
    "json",
]
forbid_fakes = true

# About the whole table.

# Not in force: [editions.5.layout]
# Not in force: banned_words = [
# Not in force:     "old",  # one day
# Not in force: ]

[coverage.floors]
"src/a" = 90
"src/b" = 50.5
"""


def as_stored(mini, edition):
    replace(mini.path / "tests/policy.toml", "format = 2", f"format = 1\nedition = {edition}")
    return mini


def test_comments_and_order_are_kept():
    assert migrated(EDITED) == MIGRATED == migrated(MIGRATED)


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("", {*OF_2, "orphan-test", *OF_4}),
        ("edition = 1\nsuites.all.select = 'unit'", OF_2 | OF_4),
        ("edition=2", {"orphan-test", *OF_4}),
        ('"edition" = 3', OF_4),
        ("edition = 4", set()),
    ],
)
def test_what_only_warned_is_set_to_warn(text, warned):
    policy = tomllib.loads(migrated(f"format = 1\n{text}"))

    assert policy.pop("rules", {}) == dict.fromkeys(warned, "warn")
    assert policy.keys() - {"suites"} == {"format"}


@pytest.mark.parametrize(
    "rules",
    [
        "[rules]  # ours\nno-fakes = 'error'",
        '[ "rules" ]\n"no-fakes"="error"\n\n# Later.\n[[waivers]]\nrule = "no-golden"\n',
        'rules = { no-fakes = "error" }  # {',
        'rules.no-fakes = "error"\n[markers.a]\ndescription = """\n[rules]\nedition = 1\n"""',
    ],
)
def test_a_level_that_the_team_chose_stays_however_it_is_written(rules):
    stored = tomllib.loads(rules)

    policy = tomllib.loads(migrated(f"format = 1\nedition = 3\n{rules}"))

    levels = dict.fromkeys(OF_4, "warn") | {"no-fakes": "error"}
    assert policy == stored | {"format": 2, "rules": levels}


@pytest.mark.parametrize(
    "table",
    [
        "[layers.unit]\nforbid_imports = ['a']",
        "[layers]\nunit = {forbid_imports = ['a',]}",
        "[layers]\nunit.forbid_imports = [\n  'a']\nother.path = 'x'",
        "layers = {unit = {forbid_imports = ['a']}, other = {}}",
    ],
)
@pytest.mark.parametrize(
    "demands",
    [
        "[editions.4.layers.unit]\nforbid_imports = ['b']\nforbid_fakes = true\n"
        "[editions.4.layout]\nbanned_words = ['#1']\n[editions.3.layout]\nbanned_words = ['z']",
        "[editions]\n3.layout.banned_words = ['z']\n4 = {layout.banned_words = ['#1'], layers = "
        "{unit = {forbid_imports = [\n'b', # why\n], forbid_fakes = true}}}",
    ],
)
def test_demands_are_merged_however_they_are_written(table, demands):
    policy = tomllib.loads(migrated(f"format = 1\nedition = 4\n{table}\n{demands}"))

    assert policy.pop("layers")["unit"] == {"forbid_imports": ["a", "b"], "forbid_fakes": True}
    assert policy == {"format": 2, "layout": {"banned_words": ["z", "#1"]}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 1\nedition = 'new'", "edition: an edition is a whole number"),
        ("format = 1\n[editions.two.layout]", "editions.two.layout: an edition is a whole number"),
        ("format = 1\neditions.2 = 1", "editions.2: an edition is a whole number"),
        ("format = 1\neditions.1.layout.baned_words = []", "did you mean 'banned_words'?"),
        ("format = 2\n[editions.4.layout]", "editions: format 2 has no editions"),
        ("\nformat = 0", "reads format 2, not 0"),
    ],
)
def test_a_fault_is_named_at_its_line(tmp_path, text, cause):
    with pytest.raises(InputError) as raised:
        Policy(tmp_path / "policy.toml", text=text)

    assert cause in raised.value.cause
    assert raised.value.line == 2


def test_a_run_reads_the_stored_file_and_points_at_its_lines(mini):
    as_stored(mini, 2).policy(
        """
        [editions.2.layers.unit]
        forbid_imports = ["json", "shop.new"]  # expect: dead-setting
        [editions.2.layout]
        errors_module = "src/shop/lost.py"  # expect: dead-setting
        [editions.4.layers.unit]
        forbid_imports = ["csv"]
        [coverage]
        exempt = ["src/lost"]  # expect: dead-setting
        """
    )
    mini.policy('forbid_imports = ["shop.old"]  # expect: dead-setting', under="layers.unit")
    test = "import csv\nimport json  # expect: forbidden-import\ndef test_it(): assert csv, json"
    stored = (mini.path / "tests/policy.toml").read_bytes()

    mini.write({"tests/unit/test_a.py": test}).check_as_announced()

    assert (mini.path / "tests/policy.toml").read_bytes() == stored


def test_fitting_leaves_a_stored_file_in_its_format(mini):
    file = mini.path / "tests/policy.toml"
    as_stored(mini, 2).policy("adopted = true", under="project")
    mini.policy("[editions.4.layers.unit]\nforbid_fakes = true\n")
    mini.write({"tests/integration/test_a.py": "def test_it(): assert len('a') == 1"})
    stored = file.read_text()

    mini.pytest("--fit-policy", code=0)

    lines = iter(file.read_text().split("\n"))
    assert all(line in lines for line in stored.split("\n"))
    fitted = Policy(file)
    assert fitted.tables.allow
    assert (fitted.level("hollow-test"), fitted.level("no-fakes")) == ("error", "warn")
