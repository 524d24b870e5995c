"""The style `contexts` holds a project to its whole guide."""

import pytest

from tests.support.mini import run_pytest
from tests.support.shell import run, write

pytestmark = pytest.mark.slow
PYTHON = ("uv", "run", "--no-sync", "python")
NEW_CASE = """
    from tests.registry import case

    @case("title-tab")
    class Tab:
        written, stored = "Rye\\tbread", "Wheat bread"
    """
BREAKS = {
    "src/shop/core/more.py": "def half(): raise ValueError",
    "tests/notes/body_cases.py": """
        from tests.registry import case

        class Forgotten: ...

        class ByHand: ...

        case("body-long")(ByHand)
        """,
    "tests/billing/test_mocks.py": """
        from unittest import mock
        from unittest.mock import AsyncMock as Double
        import pytest

        @pytest.fixture
        def mailer(): return mock.Mock()

        def test_given(mailer): assert mailer.call_args != mock.call(mock.ANY)
        def test_built(): assert mock.Mock()
        def test_renamed(): assert Double()
        def test_plugin(mocker): assert mocker.MagicMock()
        """,
}
FOUND = [
    *(("forbidden-construction", "tests/billing/test_mocks.py", line) for line in (9, 10, 11)),
    ("foreign-error", "src/shop/core/more.py", 1),
    ("manual-case", "tests/notes/body_cases.py", 7),
    ("unregistered-case", "tests/notes/body_cases.py", 3),
    ("unused-case", "tests/notes/body_cases.py", 7),
]


def planted(generated, folder):
    project = generated(folder, style="contexts")
    run("uv", "sync", "--all-extras", cwd=project)
    return write(project, {**BREAKS, "tests/billing/no-package/more_cases.py": NEW_CASE})


def test_a_new_case_file_runs_and_each_break_is_an_error(generated, tmp_path):
    project = planted(generated, tmp_path)

    ran = run_pytest(project, "tests/notes/test_cases.py", "-m", "mock", python=PYTHON, code=1)
    checked = run_pytest(project, "--check-policy", python=PYTHON, code=1)

    failed = [name for name, outcome in ran.outcomes.items() if outcome == "failed"]
    assert failed == ["test_case_is_stored_as_expected[mock-title-tab]"]
    assert checked.places == FOUND
    assert {finding["level"] for finding in checked.findings} == {"error"}


def test_a_manual_case_need_not_have_run(generated, tmp_path):
    project = generated(tmp_path, style="contexts", services=[], http_api=False)
    run("uv", "sync", "--all-extras", cwd=project)
    write(project, {"tests/notes/hand_cases.py": NEW_CASE.replace('tab"', 'tab", manual=True')})

    ran = run_pytest(project, "--junitxml=all.xml", python=PYTHON, code=0, TEST_TIME_SCALE=10)

    assert "a manual case" in ran.out
    assert run_pytest(project, "--check-ran", "all.xml", python=PYTHON, code=0).findings == []
