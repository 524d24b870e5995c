"""An update changes only what git can restore, and its undo gives back exactly the state before."""

import os

import pytest

from hooks.update.ignored_files import IgnoredFiles
from hooks.update.undo import COMMAND, obstacles
from tests.support.shell import ROOT, append, commit, git, replace, run, tree, write
from tests.support.template import undo, update

SMALL = {"example": False, "services": [], "http_api": False}


@pytest.fixture
def inside(tmp_path, monkeypatch):
    """A project's folder in a larger repository, as the working folder."""
    files = {"web/app.js": "1", "shop/a.toml": "1", "shop/.gitignore": "*.rej\n"}
    monkeypatch.chdir(commit(write(tmp_path / "mono", files)) / "shop")
    return tmp_path / "mono/shop"


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("git update-index --skip-worktree a.toml", "a.toml"),
        ("git update-index --assume-unchanged a.toml", "a.toml"),
        ("git config status.showUntrackedFiles no && touch new.py", "new.py"),
        ("rm ../web/app.js", "../web/app.js"),
        ("git sparse-checkout set --cone -- .", "../web/app.js"),
        ("touch ../web/app.js.rej", "web/app.js.rej"),
        ("touch a.toml.rej", "shop/a.toml.rej"),
    ],
)
def test_what_git_could_not_restore_is_an_obstacle(inside, command, named):
    write(inside.parent, {"web/app.js": "work in progress", "web/new.js": ""})
    assert list(obstacles()) == []
    git(inside.parent, "restore", ".")

    run("sh", "-c", command, cwd=inside)

    [obstacle] = obstacles()
    assert obstacle.endswith(f"\n  {named}")


def test_the_documented_undo_is_the_printed_one():
    assert COMMAND in (ROOT / "docs/how-to/update.md").read_text(encoding="utf-8")


def test_every_generated_file_is_of_those_that_are_saved(generated, tmp_path):
    project = generated(tmp_path, browser=True)

    saved = IgnoredFiles(tmp_path, "tests")

    rendered = [path for path in tree(project) if not path.endswith(".whl")]  # the hook builds that
    assert [path for path in rendered if not saved.may_be_generated(path)] == []


def test_ignored_files_and_links_come_back_and_stay_ignored(inside, tmp_path):
    write(inside, {".gitignore": "*.html\nsrc/my*/\n", "../shared.yml": "shared"})
    os.symlink("../shared.yml", "compose.yml")
    write(commit(inside.parent) / "shop", {"src/a.html": "mine", "src/my [keys]/a.pem": "key"})
    saved = IgnoredFiles(write(tmp_path / "state", {"a": ""}), "tests")
    saved.save()
    write(inside, {"src/a.html": None, "src/b.html": "new", "compose.yml": "through the link"})
    write(inside, {".gitignore": "*.html\n"})

    assert sorted(saved.put_back()) == ["compose.yml", "src/a.html"]
    assert len(list(saved.keep_ignoring([]))) == 2

    assert (
        tree(inside.parent).items() >= {"shared.yml": b"shared", "shop/src/a.html": b"mine"}.items()
    )
    assert git(inside, "status", "--short").splitlines() == ["M .gitignore", "A  src/b.html"]


@pytest.mark.slow
def test_the_undo_of_a_rename_with_a_conflict_in_a_larger_repository(template, tmp_path):
    mono = write(tmp_path / "my mono", {"web/app.js": "1"})
    template.copy(project := mono / "shop", **SMALL)
    append(project / ".gitignore", "src/shop/local.py\n*.csv\n")
    write(project, {"src/shop/keys/.gitignore": "*.pem\n", "src/shop/rates.csv": "1"})
    replace(project / "src/shop/container.py", "import os\n", "import os\n\nimport first\n")
    replace(project / "tests/policy.toml", '"src/shop" = 80', '"src/shop" = 83')
    git(commit(mono), "add", "--force", "shop/src/shop/rates.csv")
    commit(mono)
    write(project, {"src/shop/local.py": "KEY = 1", "src/shop/keys/a.pem": "key"})
    write(mono, {"web/app.js": "work in progress", "web/new.js": "new"})
    git(mono, "add", "web/app.js")
    (project / "uploads").mkdir()
    before = tree(mono), git(mono, "status", "--porcelain", "--ignored")

    out = update(project, package_name="store", coverage_floor=70, async_io=True, code=1).out

    assert "CONFLICT tests/policy.toml" in out
    assert "Kept src/shop/local.py where it is" in out
    assert "Kept src/shop/keys/a.pem where it is" in out
    assert "src/shop" not in git(project, "ls-files", "--others", "--exclude-standard")
    assert git(project, "ls-files", "*/store/*.csv") == "src/store/rates.csv"
    undo(out, tmp_path)
    assert (tree(mono), git(mono, "status", "--porcelain", "--ignored")) == before
    assert (project / "uploads").is_dir()


@pytest.mark.slow
def test_an_update_does_not_start_over_an_edit_that_git_does_not_see(generated, tmp_path):
    project = generated(tmp_path)
    git(project, "update-index", "--skip-worktree", "docker-compose.test.yml")
    append(project / "docker-compose.test.yml", "# Local.\n")
    before = tree(project)

    out = update(project, services=["postgres", "valkey"], code=None)

    assert out.code != 0
    assert "The update was not started" in out.out
    assert tree(project) == before
