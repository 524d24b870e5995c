"""What a team keeps for good: the rules without the example, Alembic, and the list of ports."""

import re

import pytest

from hooks.template import parse_toml
from tests.support import actions
from tests.support.mini import run_pytest
from tests.support.shell import replace, run, write
from tests.support.template import STYLES

pytestmark = pytest.mark.slow
PYTHON = ("uv", "run", "--no-sync", "python")
TABLE = """
    import sqlalchemy as sa

    from .postgres.database import metadata

    table = sa.Table(
        "labels",
        metadata,
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("note_id", sa.Text, sa.ForeignKey("notes.id")),
    )
"""


def policy_of(project):
    return parse_toml((project / "tests/policy.toml").read_text())


@pytest.mark.parametrize("style", STYLES)
def test_the_skeleton_has_every_rule_of_the_example(generated, tmp_path, style):
    whole = policy_of(generated(tmp_path / "example", style=style))
    project = generated(tmp_path, style=style, example=False)
    policy = policy_of(project)

    for table in ("boundaries", "ports", "coverage", "layout", "markers", "services", "rules"):
        assert policy.get(table) == whole.get(table), table
    assert policy["layers"].items() <= whole["layers"].items()
    # The example's own domains had the rules that hold for all the rest.
    for name in whole["layers"].keys() - policy["layers"].keys():
        assert whole["layers"][name] | {"path": "tests"} in policy["layers"].values()


def test_the_first_push_of_a_skeleton_is_green(generated, tmp_path, postgres_server):
    """In this style only the unit tests count towards the floors, so it has the least to spare."""
    project = generated(tmp_path, style="pyramid", example=False)
    env = {"TEST_POSTGRES_URL": postgres_server, "TEST_TIME_SCALE": "10"}
    runner = actions.Runner(project, tmp_path / "runner", actions.push_to(), **env)

    runner.play(actions.load(project / ".github/workflows/ci.yml"))

    assert "Gate: green" in runner.logs["gate"][0]
    assert "Coverage: no errors." in runner.logs["coverage"][0]


def test_plain_alembic_revisions_form_a_branch_of_their_own(generated, tmp_path, postgres_server):
    project = generated(tmp_path, ports=["graph"])
    run("uv", "sync", cwd=project)

    def alembic(*words, code=0):
        return run("uv", "run", "--no-sync", "alembic", *words, cwd=project, code=code).out

    def migrations_test(code):
        path, env = "tests/integration/test_migrations.py", {"TEST_POSTGRES_URL": postgres_server}
        return run_pytest(project, path, python=PYTHON, code=code, **env).out

    write(project, {"src/shop/adapters/labels.py": TABLE})
    assert "labels" in migrations_test(code=1)

    alembic("revision", "--autogenerate", "-m", 'Add "labels" \\x"', "--rev-id", "f1")
    alembic("revision", "-m", "Empty", "--rev-id", "f2")
    alembic("revision", "-m", "Apart", "--rev-id", "f3", "--head", "base", "--branch-label", "x")
    alembic("revision", "-m", "Later", "--rev-id", "f4")

    assert sorted(alembic("history").splitlines()) == [
        '<base> (notes_1) -> f1 (app), Add "labels" \\x"',
        "<base> -> f3 (x) (head), Apart",
        "<base> -> graph_1 (graph) (head), Create the links table.",
        "<base> -> notes_1 (notes) (effective head), Create the notes table.",
        "f1 -> f2 (app), Empty",
        "f2 -> f4 (app) (head), Later",
    ]
    assert "1 passed" in migrations_test(code=0)
    assert "DATABASE_URL" in alembic("upgrade", "heads", code=1)
    run("ruff", "check", cwd=project)
    run("ruff", "format", "--check", cwd=project)


def test_a_port_is_its_own_files_and_one_line(own_template, tmp_path):
    """Made here from the files of `ids`, under another name."""
    example = own_template.path / "template/example"
    described = (own_template.path / "template/parts/ids.yml").read_text()

    def renamed(text):
        return re.sub(r"(?<![a-z])ids\b", "tickets", text).replace("Ids", "Tickets")

    sources = re.findall(r"(?m)^  ((?:src|tests)/\S+)", described)
    write(example, {renamed(path): renamed((example / path).read_text()) for path in sources})
    extras = "errors: {TicketError: None is left.}\nsettings: {ticket_prefix: t}\n"
    write(own_template.path, {"template/ports/tickets.yml": renamed(described) + extras})
    replace(own_template.path / "template/questions.yml", "git, llm]", "git, llm, tickets]")
    own_template.release("v1.1.0")

    small = {"example": False, "services": [], "http_api": False}
    project = own_template.project(tmp_path / "shop", ports=["tickets"], **small)

    out = run("uv", "run", "pytest", "-rp", cwd=project, TEST_TIME_SCALE=10).out
    assert "TestTickets::test_never_repeats_an_id[random]" in out
    assert "class TicketError(AppError):" in (project / "src/shop/core/errors.py").read_text()
    assert 'ticket_prefix: str = "t"' in (project / "src/shop/container.py").read_text()
    run("ruff", "check", cwd=project)
