"""Each mistake names its file and its cause, with no traceback."""

import pytest

from pytest_teststrata.policy.files import read_source
from tests.support.mini import POLICY
from tests.support.shell import replace

TEST = "# Café\ndef test_it():  # expect: hollow-test\n    pass\n"
MISTAKES = {
    "key": ("max_seconds", "max_second", "max_second: unknown key; did you mean 'max_seconds'?"),
    "table": ("[suites.all]", "[suits.all]", "suits: unknown key; did you mean 'suites'?"),
    "type": ("max_seconds = 30", 'max_seconds = "30"', "must be a number, not '30'"),
    "list": ('marks = ["unit"]', 'marks = "unit"', "must be a list, not 'unit'"),
    "negative": ("max_seconds = 30", "max_seconds = -1", "must be 0 or more"),
    "permission": ('["network"]', '["netwrok"]', "did you mean 'network'?"),
    "cycle": ('allow = ["network"]', 'implies = ["credentialed"]', "implication cycle: live -> c"),
    "marker": ("(unit or", "(unti or", "unknown marker 'unti'; did you mean 'unit'?"),
    "expression": ("(unit or", "(unit or or", "is not a marker expression"),
    "folder": ('"tests/unit"', '"tests/units"', "the folder tests/units does not exist"),
    "absolute": ('"tests/unit"', '"/tests/unit"', "must be a path relative"),
    "pattern": ('marks = ["unit"]', 'test_names = "("', "is not a regular expression"),
    "syntax": ("[markers.slow]", "[markers.slow", "not valid TOML"),
    "format": ("format = 2", "format = 3", "reads format 2, not 3"),
    "edition": ("\n[project]", "edition = 4\n[project]", "edition: format 2 has no editions"),
    "rule": ("[markers.slow]", "rules.x = 1\n[markers.slow]", "unknown key"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_in_the_policy(mini, mistake):
    old, new, cause = MISTAKES[mistake]
    replace(mini.path / "tests/policy.toml", old, new)
    line = POLICY.lstrip().partition(old)[0].count("\n") + 1

    out = mini.pytest(code=4).out

    assert f"policy.toml:{line}: " in out
    assert cause in out
    assert "Traceback" not in out


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the key 'format' is missing"),
        (b"# caf\xe9\nformat = 2", "byte 0xe9 is not valid here; save the file as UTF-8"),
        (b"format = 2\n" + b"#" * 2**21, "over the limit of 2,097,152"),
        (b"format = 2\n[rules]\nno-mock = 'off'", "did you mean 'no-mocks'?"),
        (None, "can't be read"),
    ],
    ids=["empty", "code-page", "huge", "rule", "absent"],
)
def test_a_policy_that_can_not_be_used(mini, content, cause):
    answers = "existing_project: false\nharness_pin: x\ntests_dir: tests\n"
    out = (
        mini.write({"tests/policy.toml": content, ".copier-answers.yml": answers})
        .pytest(code=4)
        .out
    )

    assert "policy.toml:" in out
    assert cause in out
    assert "Traceback" not in out


@pytest.mark.parametrize(
    ("path", "content", "line", "cause"),
    [
        ("src/shop/a.py", b"x = 1\ndef (:\n", 2, "syntax error"),
        ("tests/unit/test_a.py", b"x = 1\ndef (:\n", 2, "syntax error"),
        ("src/shop/a.py", "x = 1".encode("utf-16"), 1, "UTF-16"),
        ("src/shop/a.py", b"x = 1\n" * 400_000, 1, "over the limit"),
        ("src/shop/a.py", b"x = " + b"(" * 5000, 1, "too many nested"),
        (".github/workflows/ci.yml", b"jobs:\n  a: [\n", 3, "not valid YAML"),
    ],
    ids=["source", "test", "utf-16", "huge", "deep", "workflow"],
)
def test_a_file_that_can_not_be_parsed(mini, path, content, line, cause):
    result = mini.write({path: content}).check(code=1)

    assert result.places == [("unreadable-file", path, line)]
    assert cause in result.out
    assert "Traceback" not in result.out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_from_windows_give_the_same_findings(mini, encoding):
    expected = mini.write({"tests/unit/test_it.py": TEST}).expected()
    replace(mini.path / "tests/policy.toml", '"tests/unit"', "'tests\\unit\\'")
    for path in mini.path.rglob("*"):
        if path.suffix in (".py", ".toml", ".yml") or path.name == "CHECKSUMS":
            wide = encoding == "utf-16" and path.name not in ("policy.toml", "ci.yml")
            text = path.read_text(encoding="utf-8").replace("\n", "\r\n")
            path.write_bytes(text.encode("utf-8" if wide else encoding))

    assert mini.check(code=1).places == expected


def test_a_source_file_may_declare_its_encoding(tmp_path):
    (tmp_path / "old.py").write_bytes(b"# coding: cp1252\nx = 'caf\xe9'\n")

    assert "café" in read_source(tmp_path / "old.py")
