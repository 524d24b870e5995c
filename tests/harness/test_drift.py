import json
import re

import pytest

from pytest_teststrata import drift
from tests.support.mini import POLICY
from tests.support.shell import write

CONFLICT = "<<<<<<< before updating\nours\n=======\ntheirs\n>>>>>>> after updating\n"
ONE, OTHER = "abc1234" + "0" * 33, "def5678" + "0" * 33
FOLDER = {"dir_info": {}}


def at(ref, url="https://example.invalid/t.git"):
    return f" @ git+{url}@{ref}#subdirectory=harness"


def cloned(commit, asked):
    return {"vcs_info": {"vcs": "git", "commit_id": commit, "requested_revision": asked}}


def install(folder, version, origin=None):
    """The metadata that an installer leaves."""
    files = {"METADATA": f"Name: pytest-teststrata\nVersion: {version}\n"}
    files |= {"direct_url.json": json.dumps(origin)} if origin else {}
    return write(folder / f"pytest_teststrata-{version}.dist-info", files).parent


@pytest.mark.parametrize(
    ("pin", "version", "origin", "differs"),
    [
        ("==1.2.0+bundled", "1.2.0+bundled", None, False),
        ("==1.2.0+bundled", "1.2", None, False),
        ("==1.2.0+bundled", "1.1.0+bundled", None, True),
        ("==1.2.0+bundled", "1.2.0.post3+bundled.gabc1234", None, True),
        ("==1.2.0+bundled", "1.1.0", FOLDER, True),
        ("==1.2.0+bundled", "1.1.0", {"dir_info": {"editable": True}}, False),
        ("==1.2.0+bundled", "0.post319", FOLDER, False),
        ("==0+bundled.gabc1234", "0.post319", FOLDER, False),
        ("==0+bundled.gabc1234", "1.2.0", None, False),
        ("==0+bundled.gabc1234", "0+bundled.gabc12340", None, False),
        ("==0+bundled.gabc1234", "0+bundled.gdef5678", None, True),
        ("==1.2.0.post3+bundled.gabc1234", "0.post9", cloned(ONE, "main"), False),
        ("==1.2.0.post3+bundled.gabc1234", "1.2.0.post3+bundled.gdef5678", None, True),
        (at("v1.2.0"), "1.2.0", cloned(ONE, "v1.2.0"), False),
        (at("v1.2.0"), "1.2.0rc1", cloned(ONE, "v1.2.0"), False),  # two tags of one commit
        (at("v1.2.0"), "1.1.0.post4", cloned(ONE, ONE), False),  # a clone without the tag
        (at("v1.2.0"), "1.1.0", cloned(ONE, ONE), True),
        (at("v1.2.0", "ssh://git@example.invalid/t"), "0.post1", cloned(ONE, "v1.1.0"), True),
        (at("20300630"), "20300101", cloned(ONE, "20300101"), True),
        (at("main"), "1.1.0", cloned(ONE, "v1.1.0"), False),
        (at(ONE), "0.post1", cloned(ONE, ONE), False),
        (at(ONE), "1.2.0", cloned(OTHER, "v1.2.0"), True),
        (at(ONE), "1.2.0", None, False),
        (">=1.2,<2", "1.3.0.post2", None, False),
        ("==1.*", "1.3.0", None, False),
        ("~=1.2", "1.1.0", None, True),
        (" == 1.2.0 ; python_version >= '3.10'", "1.1.0", None, True),
        (" @ https://example.invalid/a@1.2.0", "1.1.0", None, False),
        ("", "1.1.0", None, False),
        ("==no version", "1.1.0", None, False),
    ],
)
def test_a_pin_against_an_installation(tmp_path, monkeypatch, pin, version, origin, differs):
    monkeypatch.syspath_prepend(install(tmp_path, version, origin))

    assert drift.differ(drift.pinned(drift.NAME + pin), drift.installed()) is differs


@pytest.mark.parametrize(
    ("name", "tests_dir", "found"),
    [(".copier-answers.yml", "tests", True), (".ours.yaml", "tests", True), ("a.yml", "qa", False)],
    ids=["usual", "another name", "another project's"],
)
def test_drift_is_reported_at_the_pin(mini, name, tests_dir, found):
    pin = at("v1.2.0").replace("@ ", "@\r\n    ")
    answers = f"\ufefftests_dir: {tests_dir}\r\nharness_pin: {drift.NAME}{pin}"
    install(mini.path / "src", "1.1.0+bundled")  # which is on the path
    mini.write({name: answers.encode(), "tests/unit/test_a.py": "def test_it(a=1): assert a"})

    result = mini.check(code=int(found))

    assert result.places == [("harness-drift", name, 2)] * found
    assert ("asks for pytest-teststrata 1.2.0, but 1.1.0 is installed" in result.out) is found


def test_conflicts_left_behind_are_reported(mini):
    mini.write(
        {
            "README.md": f"Title\n=======\n{CONFLICT}",
            "docs/git.md": "```\n<<<<<<< HEAD\n=======\n>>>>>>> topic\n```",
            "pyproject.toml.rej": "",
            "src/shop/text.py": f'SAMPLE = """\n{CONFLICT}"""',
        }
    )

    assert mini.check(code=1).places == [
        ("conflict-marker", "README.md", 3),
        ("conflict-marker", "pyproject.toml.rej", 1),
    ]


@pytest.mark.parametrize("path", ["src/shop/a.py", "tests/unit/test_a.py", "tests/policy.toml"])
def test_a_conflict_in_a_file_that_must_be_parsed_is_called_a_conflict(mini, path):
    result = mini.write({path: CONFLICT + POLICY * path.endswith(".toml")}).check()

    assert result.code != 0
    assert re.search(rf"{path}:1: \[conflict-marker\]", result.out)
    assert "Traceback" not in result.out
