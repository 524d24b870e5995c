import re
import shlex

import pytest

from tests.support.shell import append, commit, run, tree, write

CONFLICT = "<<<<<<< before updating\nours\n=======\ntheirs\n>>>>>>> after updating\n"


def test_an_edited_harness_file_is_reported(mini):
    append(mini.path / "tests/_harness/running/timing.py", "# mine\n")

    result = mini.check(code=1)

    assert result.places == [("harness-drift", "tests/_harness/running/timing.py", 1)]
    assert "`git restore` it" in result.out


@pytest.mark.parametrize("name", ["gate.py", "judging/judge.py", "checks/imports.py", "CHECKSUMS"])
def test_a_removed_harness_file_is_reported_even_if_the_check_needs_it(mini, name):
    out = mini.write({f"tests/_harness/{name}": None}).check().out

    assert f"tests/_harness/{name}:1: [harness-drift] this harness file was removed" in out
    assert "Traceback" not in out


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
    result = mini.write({path: CONFLICT}).check()

    assert result.code != 0
    assert re.search(rf"{path}:1: \[conflict-marker\]", result.out)
    assert "Traceback" not in result.out


@pytest.mark.slow
def test_the_advised_command_restores_the_harness_and_nothing_else(generated, mini, tmp_path):
    advice = mini.write({"tests/_harness/gate.py": None}).check(code=1).out
    project = generated(tmp_path)
    append(project / "tests/policy.toml", "# mine\n")
    wanted = tree(write(project, {"tests/unit/test_model.py": None}))
    commit(
        write(
            project, {"tests/_harness/gate.py": None, "tests/_harness/judging/judge.py": "edited"}
        )
    )

    run(*shlex.split(re.search(r"`(copier .*)`", advice)[1]), cwd=project)

    assert tree(project) == wanted
