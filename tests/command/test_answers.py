"""Answers as people type them either work or get their cause."""

import pytest

from teststrata import answers, template
from teststrata.errors import Refusal
from teststrata.new import questions_of


@pytest.fixture(scope="module")
def questions():
    return questions_of(template.own())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("python_min=3.10", "3.10"),
        ("services=postgres,valkey", ["postgres", "valkey"]),
        ("services=[postgres, 'valkey']", ["postgres", "valkey"]),
        ("ports=Git llm", ["git", "llm"]),
        ("services=", []),
        ("services=[]", []),
        ("example=Yes", True),
        ("example=no", False),
        ("style= Pyramid", "pyramid"),
        ("ci_shards=03", 3),
        ("project_name=no", "no"),
        ("description=1.10 = a, b", "1.10 = a, b"),
    ],
)
def test_an_answer_is_read_as_it_was_meant(questions, tmp_path, typed, meant):
    name, _, value = typed.partition("=")
    (tmp_path / "data.yml").write_text(f"{name}: {value}\n")

    assert answers.collect([typed], None, questions) == {name: meant}
    assert answers.collect([], tmp_path / "data.yml", questions) == {name: meant}


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("example=nope", "'nope' is neither yes nor no"),
        ("stlye=layered", "no question 'stlye'; did you mean 'style'?"),
        ("python_min=3.1", "'3.1' is not one of 3.10, "),
        ("ports=git,redis", "'redis' is not one of"),
        ("coverage_floor=80%", "not a whole number"),
        ("edition=4", 'the answer edition is gone, so leave it out; .* "warn"'),
        ("harness_stubs=[]", "the answer harness_stubs is gone"),
        ("style", "write it as KEY=VALUE"),
    ],
)
def test_a_wrong_answer_gets_its_cause(questions, typed, cause):
    with pytest.raises(Refusal, match=cause):
        answers.collect([typed], None, questions)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_data_file_may_come_from_windows_and_dash_d_wins(questions, tmp_path, encoding):
    (tmp_path / "data.yml").write_bytes("project_name: Café\r\nexample: no\r\n".encode(encoding))

    collected = answers.collect(["example=yes"], tmp_path / "data.yml", questions)

    assert collected == {"project_name": "Café", "example": True}


def test_an_earlier_projects_answers_serve_as_data(questions, tmp_path, capsys):
    (tmp_path / "data.yml").write_text("_commit: v1\nedition: 4\nstyle: pyramid\n")

    assert answers.collect([], tmp_path / "data.yml", questions) == {"style": "pyramid"}
    assert "the answer edition is gone, and was ignored" in capsys.readouterr().err


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf", b"# nothing yet\n"])
def test_an_empty_data_file_answers_nothing(questions, tmp_path, content):
    (tmp_path / "data.yml").write_bytes(content)

    assert answers.collect([], tmp_path / "data.yml", questions) == {}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"style=layered", "expected one `key: value`"),
        (b"style: layered\nstyle: pyramid", "data.yml:2: style is given twice"),
        (b"description: a: b", "data.yml:1: not valid YAML"),
        (b"description: [a]", "put it in quotes"),
        (b"description: caf\xe9", "save the file as UTF-8"),
    ],
)
def test_a_wrong_data_file_gets_its_cause(questions, tmp_path, content, cause):
    (tmp_path / "data.yml").write_bytes(content)

    with pytest.raises(Refusal, match=cause):
        answers.collect([], tmp_path / "data.yml", questions)
