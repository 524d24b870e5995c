"""An update changes an answer, or brings a new version, under code that a team has written."""

import re

import pytest

from tests.support.shell import append, commit, git, replace, run, tree, write
from tests.support.template import answers_of, update

pytestmark = pytest.mark.slow
VERSIONS = "src/shop/adapters/postgres/migrations/versions"
VALID = "The project is valid."
INVOICES = {
    "src/shop/core/pricing.py": """
        from .errors import PriceError


        def gross(net: int) -> int:
            if net < 0:
                raise PriceError(str(net))
            return net * 2
    """,
    "src/shop/adapters/postgres/invoices.py": """
        import sqlalchemy as sa

        from .database import metadata

        table = sa.Table("invoices", metadata, sa.Column("number", sa.Text, primary_key=True))
    """,
    "tests/unit/test_pricing.py": """
        from shop.core.pricing import gross


        def test_adds_the_tax() -> None:
            assert gross(2) == 4
    """,
    "tests/scenarios/test_prices.py": """
        import sqlalchemy as sa

        from shop.adapters.postgres.invoices import table
        from shop.container import Container


        def test_starts_without_invoices(container: Container) -> None:
            with container.sessions() as session:
                assert session.execute(sa.select(table)).all() == []
    """,
}


def revision(name, parent, body="pass"):
    return f"revision = {name!r}\ndown_revision = {parent!r}\n\n\ndef upgrade():\n    {body}\n"


def with_invoices(project):
    """Beside the example, and in the files that both share."""
    append(
        project / "src/shop/core/errors.py", '\n\nclass PriceError(AppError):\n    """Too low."""\n'
    )
    container = project / "src/shop/container.py"
    replace(
        container, '    api_secret: str = ""\n', '    api_secret: str = ""\n    tax: str = ""\n'
    )
    notes = "    @cached_property\n    def app("
    tax = "    @cached_property\n    def tax(self) -> str:\n        return self.settings.tax\n\n"
    replace(container, notes, tax + notes)
    route = '\n\n@router.get("/prices")\ndef prices() -> list[int]:\n    return []\n'
    append(project / "src/shop/adapters/http.py", route)
    write(project, INVOICES)
    run("uv", "run", "alembic", "revision", "--autogenerate", "-m", "Invoices", cwd=project)
    return commit(project)


def is_green(project, postgres_server):
    env = {"TEST_POSTGRES_URL": postgres_server, "TEST_TIME_SCALE": 10}
    out = run("uv", "run", "pytest", "-rp", cwd=project, **env).out
    for words in ("pytest --check-policy", "ruff check", "ruff format --check", "mypy"):
        run("uv", "run", "--no-sync", *words.split(), cwd=project)
    return out


def own_files(project):
    return {
        p: text for p, text in tree(project).items() if not p.endswith(".whl") and p != "uv.lock"
    }


def test_an_untouched_example_leaves_exactly_the_skeleton(generated, tmp_path):
    project = generated(tmp_path)

    out = update(project, example=False).out

    assert tree(project) == tree(generated(tmp_path / "fresh", example=False))
    assert re.findall("WEAKER: (.*)", out) == ["the suite scenarios: allow_empty is now true"]
    assert "DELETE FROM alembic_version WHERE version_num = 'notes_1'" in out


def test_dropping_the_example_removes_only_the_notes(generated, tmp_path, postgres_server):
    project = with_invoices(generated(tmp_path))

    out = update(project, example=False).out

    files = own_files(project)
    assert [path for path, text in files.items() if re.search(rb"(?i)\bnote", text)] == []
    assert b"def tax(" in files["src/shop/container.py"]
    assert b'"/prices"' in files["src/shop/adapters/http.py"]
    assert VALID in out
    assert "test_adds_the_tax" in is_green(project, postgres_server)


def test_what_the_teams_code_needs_of_the_example_stays(generated, tmp_path, postgres_server):
    test = """
        from tests.fakes.fake_events import FakeEvents


        def test_starts_silent(events: FakeEvents) -> None:
            assert vars(events) == vars(FakeEvents())
    """
    files = {
        "src/shop/core/titles.py": "from .model import Note\n\nTITLED = [Note]\n",
        "tests/unit/test_mine.py": test,
    }
    project = commit(write(generated(tmp_path), files))

    out = update(project, example=False).out

    assert "Kept src/shop/core/model.py: " in out
    assert (project / "tests/contract/test_events.py").exists()
    assert "Kept tests/fixtures/fakes.py: tests/unit/test_mine.py uses events in it." in out
    assert b'"/notes"' not in tree(project)["src/shop/adapters/http.py"]
    assert VALID not in out
    assert "test_starts_silent" in is_green(project, postgres_server)


def test_a_migration_stays_while_the_teams_history_builds_on_it(generated, tmp_path):
    project = commit(write(generated(tmp_path), {f"{VERSIONS}/a.py": revision("a", "notes_1")}))

    out = update(project, example=False).out

    assert f"Kept {VERSIONS}/notes_1.py: {VERSIONS}/a.py comes after it." in out


def test_dropping_a_service_deletes_nothing_that_is_imported(generated, tmp_path):
    adapter = "src/shop/adapters/postgres/invoices.py"
    project = commit(write(generated(tmp_path, example=False), {adapter: INVOICES[adapter]}))

    out = update(project, services=[]).out

    assert f"Kept src/shop/adapters/postgres/database.py: {adapter} imports it." in out
    assert "WEAKER: `prepare` is gone" in out
    assert VALID not in out
    run("uv", "run", "python", "-c", "import shop.adapters.postgres.invoices", cwd=project)


def test_what_the_teams_tests_reach_through_the_fixtures_stays(generated, tmp_path):
    project = with_invoices(generated(tmp_path))
    before = tree(project)

    out = update(project, services=[]).out

    assert "Kept the service postgres, also in the answers: tests/scenarios/test_prices.py" in out
    assert tree(project) == before
    assert VALID not in out

    out = update(project, example=False, kind="library").out

    assert "Kept `prepare` in tests/policy.toml: " in out
    run("uv", "run", "pytest", "tests/scenarios", cwd=project, TEST_TIME_SCALE=10)


def test_a_milder_style_is_named_rule_by_rule(generated, tmp_path):
    out = update(generated(tmp_path, style="pyramid"), style="layered").out

    assert "WEAKER: the coverage floor of src/shop/core/model.py (90) is gone" in out
    assert "WEAKER: the layer integration: forbid_mocks is now false" in out
    assert VALID not in out


def test_an_example_removed_by_hand_is_never_heard_of_again(own_template, generated, tmp_path):
    project = own_template.project(tmp_path / "shop")
    whole, skeleton = own_files(project), own_files(generated(tmp_path / "bare", example=False))
    code = [path for path in whole if path.endswith((".py", ".json"))]
    commit(write(project, {path: skeleton.get(path) for path in code}))
    example = own_template.path / "template/example"
    replace(example / "src/core/service.py.jinja", "class ", "# Improved.\nclass ")
    replace(example / "src/adapters/http.py.jinja", '"/notes", status_code=201', '"/notes"')
    replace(example / "src/core/errors.py.jinja", "The base of them all.", "Their base.")
    write(example, {"tests/test_more.py": "import shop.core.service\n"})
    append(example / "catalogue.txt", "tests/test_more.py notes pure\n")
    own_template.release("v1.1.0")

    out = update(project).out

    assert answers_of(project)["example"] is False
    assert git(project, "status", "--porcelain", ":!*.whl").split() == [
        *("M", ".copier-answers.yml"),
        *("M", ".github/workflows/ci.yml"),  # the suite scenarios is empty now
        *("M", "README.md"),
        *("M", "pyproject.toml"),
        *("M", "src/shop/core/errors.py"),
        *("M", "tests/README.md"),
        *("M", "tests/policy.toml"),
    ]
    assert tree(project)["tests/README.md"] == skeleton["tests/README.md"]
    assert not re.search(r"(?i)\bnotes?\b(?!:)", out)
    assert "Nothing changed." in update(commit(project)).out
    assert "CONFLICT" not in update(project, style="pyramid").out


def test_a_migration_lands_only_where_it_continues_the_history(own_template, tmp_path):
    projects = [own_template.project(tmp_path / "plain/shop")]
    for name, files in {
        "forked": {f"{VERSIONS}/a.py": revision("a", "notes_1")},
        "squashed": {f"{VERSIONS}/notes_1.py": None},
    }.items():
        git(tmp_path, "clone", projects[0], f"{name}/shop")
        projects.append(commit(write(tmp_path / name / "shop", files)))
    source = "src/adapters/postgres/migrations/versions/notes_2.py"
    example = own_template.path / "template/example"
    write(example, {source: revision("notes_2", "notes_1", "print('the change')")})
    append(example / "catalogue.txt", f"{source} notes\n")
    own_template.release("v1.1.0")

    _, forked, squashed = (update(project).out for project in projects)

    assert [(p / VERSIONS / "notes_2.py").exists() for p in projects] == [True, False, False]
    assert f"it would fork the history: your {VERSIONS}/a.py also follows notes_1" in forked
    assert "print('the change')" in forked
    assert "it comes after the revision notes_1, which is gone" in squashed


def test_a_new_package_name_takes_the_teams_code_along(generated, tmp_path, postgres_server):
    project = with_invoices(generated(tmp_path))
    append(project / ".gitignore", "*.local\n")
    files = {"src/shop/logo.png": b"\x89PNG\0shop", "src/shop/keys.local": "secret"}
    commit(write(project, files | {"docs/a.md": "Our shop runs with `python -m shop serve`.\n"}))

    out = update(project, package_name="store").out

    after = tree(project)
    assert [path for path in after if path.startswith("src/shop/")] == ["src/shop/keys.local"]
    assert after["src/store/logo.png"] == files["src/shop/logo.png"]
    assert b"def tax(" in after["src/store/container.py"]
    assert after["docs/a.md"] == b"Our shop runs with `python -m store serve`.\n"
    assert "docs/a.md:1: shop\n" in out
    assert "WEAKER" not in out
    assert "test_adds_the_tax" in is_green(project, postgres_server)


def test_a_file_of_the_teams_is_never_merged_with_a_new_one_of_that_name(generated, tmp_path):
    path, small = "src/shop/core/errors.py", {"example": False, "services": [], "http_api": False}
    mine = {path: b"class Mine(Exception): ...\n", "src/shop/core/__init__.py": b""}
    project = commit(write(generated(tmp_path, kind="library", **small), mine))

    out = update(project, skeleton=True).out

    assert tree(project)[path] == mine[path]
    assert path in answers_of(project)["own_files"]
    assert "Left out src/shop/container.py, because it needs shop.core.errors.SettingError" in out
    assert VALID not in out
    run("uv", "run", "pytest", "--collect-only", cwd=project)
    assert "Nothing changed." in update(commit(project)).out
