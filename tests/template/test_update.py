"""`copier update` on real repositories, from one real version of the template to the next."""

import functools
import re
import zipfile

import pytest

from hooks.template import parse_toml
from tests.support.repositories import PROJECT
from tests.support.shell import append, commit, git, replace, run, tree, write
from tests.support.template import HARNESS, STYLES, Repository, Template, answers_of, undo, update

pytestmark = pytest.mark.slow
SMALL = {"example": False, "services": []}  # where the example plays no part, this is quicker
WHEEL = ".teststrata/pytest_teststrata-{}+bundled-py3-none-any.whl"
MINE = "# Mine.\n"


def improve(template):
    """Changes, adds and drops a file of each kind."""
    append(template.path / HARNESS / "run/timing.py", "# Improved.\n")
    write(template.path / HARNESS, {"new.py": ""})
    project, example = template.path / "template/project", template.path / "template/example"
    replace(project / "pyproject.toml.jinja", 'version = "0.1.0"', 'version = "0.1.1"')
    replace(project / "{{tests_dir}}/policy.toml.jinja", "# The test policy.", "# The policy.")
    replace(project / ".github/workflows/ci.yml.jinja", "name: CI", "name: Checks")
    replace(example / "tests/fakes/fake_ids.py.jinja", "class ", "# Improved.\nclass ")
    replace(example / "tests/test_model.py.jinja", "import pytest", "import pytest  # improved")
    replace(template.path / "template/parts/clock.yml", "tests/test_fake_clock.py ", "# ")


@pytest.fixture(scope="module")
def versions(made_once):
    def make(folder):
        improve(template := Template(folder))
        template.release("v1.1.0")

    return Repository(made_once("versions", make))


@pytest.fixture
def old_project(generated, versions, tmp_path):
    return functools.partial(generated, tmp_path, "--vcs-ref=v1.0.0", source=versions)


@pytest.mark.parametrize("style", STYLES)
def test_an_untouched_project_becomes_a_fresh_copy(old_project, versions, tmp_path, style):
    project = old_project(style=style)
    versions.copy(tmp_path / "fresh/shop", style=style)

    out = update(project).out

    assert tree(project) == tree(tmp_path / "fresh/shop")
    assert f"  removed {WHEEL.format('1.0.0')}\n  added   {WHEEL.format('1.1.0')}\n" in out
    assert "  removed tests/fakes/test_fake_clock.py\n" in out
    assert "The project is valid." in out
    assert "Warning" not in out
    assert "Nothing changed." in update(commit(project)).out
    assert git(project, "status", "--porcelain") == ""


def test_the_wheel_comes_back_and_git_sees_it(old_project):
    project = old_project(**SMALL)
    append(project / ".gitignore", ".teststrata\n")
    update(commit(project))
    wheel, whole = WHEEL.format("1.1.0"), tree(commit(project))
    assert git(project, "ls-files", "*.whl") == wheel

    for damage in (None, whole[wheel][:1000]):
        out = update(commit(write(project, {wheel: damage}))).out

        assert f"Restored {wheel}" in out
        assert tree(commit(project)) == whole


def test_a_uv_add_beside_our_lines_is_no_conflict_in_either_delivery(old_project):
    project = old_project(**SMALL)
    run("uv", "add", "--frozen", "--dev", "aiohttp", cwd=project)
    run("uv", "add", "--frozen", "lib @ git+https://git.example.invalid/lib", cwd=project)
    commit(write(project, {"uv.lock": ""}))

    assert update(project).out.count("uv lock") == 1

    vendored = tree(commit(project))
    assert WHEEL.format("1.1.0").encode() in vendored["pyproject.toml"]

    update(project, harness="package")

    settings = parse_toml((project / "pyproject.toml").read_text())
    assert list(settings["tool"]["uv"]["sources"]) == ["lib"]
    assert {"aiohttp", answers_of(project)["harness_pin"]} <= {
        *settings["dependency-groups"]["dev"]
    }
    assert not (project / ".teststrata").exists()

    update(commit(project), harness="vendored")

    now = tree(project)
    assert parse_toml(now.pop("pyproject.toml").decode()) == parse_toml(
        vendored.pop("pyproject.toml").decode()
    )
    assert now == vendored


def test_an_onboarded_repositorys_pins_follow_and_switch(versions, tmp_path):
    files = {
        "pyproject.toml": PROJECT + '[dependency-groups]\ndev = ["pytest"]\n[tool.uv]\n',
        "requirements-dev.txt": "pytest\n",
        "tests/test_a.py": "def test_it():\n    assert len('a')\n",
        "uv.lock": "",
    }
    repository = versions.project(commit(write(tmp_path / "shop", files)), "--vcs-ref=v1.0.0")
    declaring = ["pyproject.toml", "requirements-dev.txt", ".github/workflows/teststrata.yml"]

    def pinned():
        texts = [(repository / path).read_text() for path in declaring]
        return [set(re.findall(r"[\d.]+\+bundled|@v[\d.]+#", text)) for text in texts]

    assert update(repository).out.count("uv lock") == 1
    assert pinned() == [{"1.1.0+bundled"}] * 3
    assert list(repository.glob(".teststrata/*.whl")) == [repository / WHEEL.format("1.1.0")]

    update(commit(repository), harness="package")
    assert pinned() == [{"@v1.1.0#"}] * 3
    assert not (repository / ".teststrata").exists()

    update(commit(repository), harness="vendored")
    assert pinned() == [{"1.1.0+bundled"}] * 3
    assert "Nothing changed." in update(commit(repository)).out


def test_edits_survive_and_what_was_deleted_stays_deleted(old_project):
    project = old_project()
    merged = ["tests/unit/test_model.py", "tests/fakes/fake_ids.py", "tests/policy.toml"]
    merged += [".github/workflows/ci.yml", "pyproject.toml"]
    dropped, ignored = "tests/fakes/test_fake_clock.py", "docker-compose.test.yml"
    git(project, "rm", "--cached", "--quiet", ignored)
    append(project / ".gitignore", f"{ignored}\n")
    for path in [*merged, dropped, ignored]:
        append(project / path, MINE)
    before = tree(commit(write(project, {"tests/unit/test_http.py": None, "tests/mine.py": MINE})))

    out = update(project).out

    after = tree(project)
    for path in merged:
        assert after[path].endswith(MINE.encode())
        assert after[path] != before[path]
    for path in (dropped, ignored, "tests/mine.py"):
        assert after[path] == before[path]
    assert f"Kept {dropped}: the template no longer has it, but you edited it." in out
    assert f"Kept {ignored} as it is, without the template's changes: git ignores it." in out
    assert "tests/unit/test_http.py" not in after


def test_edits_that_copier_cannot_patch_in_are_merged_all_the_same(old_project):
    project = old_project()
    dropped, user = "tests/fakes/test_fake_clock.py", "tests/unit/test_mine.py"
    write(project, {user: "import tests.fakes.test_fake_clock\n"})
    crlf, latin, spaced = "pyproject.toml", "tests/README.md", "tests/policy.toml"
    write(project, {crlf: tree(project)[crlf].replace(b"\n", b"\r\n")})
    write(project, {latin: tree(project)[latin] + b"Caf\xe9\n"})
    append(project / spaced, "# Mine. \n")
    git(project, "config", "apply.whitespace", "error")  # so that no part of Copier's patch applies
    before = tree(commit(project))

    out = update(project, "--skip-tasks").out  # so that the hook must render the new version

    after = tree(project)
    pinned = before[crlf].replace(b"1.0.0+bundled", b"1.1.0+bundled")
    assert after[crlf] == pinned.replace(b'"0.1.0"', b'"0.1.1"')
    assert after[latin].endswith(b"Caf\xe9\n")
    assert after[spaced] == before[spaced].replace(b"# The test policy.", b"# The policy.")
    assert f"Kept {dropped}: the template no longer has it, but {user} imports it." in out


def test_a_change_reaches_a_moved_file_and_no_other_place(own_template, tmp_path):
    steps = "".join(f"{job}:\n" + "  a\n  b\n  c\n  d\n  e\n  f\n" for job in ("first", "second"))
    source = write(own_template.path / "template/project", {"jobs.txt": steps, "gone.txt": "1\n"})
    own_template.release("v1.0.1")
    project = own_template.project(tmp_path / "shop", **SMALL)
    mine = steps.removesuffix("  d\n  e\n  f\n") + "  mine\n  d\n  e\n  f\n"
    git(project, "mv", "src/shop/adapters/http.py", "src/shop/adapters/api.py")
    append(project / ".gitignore", ".editor/\n")
    commit(write(project, {"jobs.txt": mine, "gone.txt": None, ".editor/own.conf": "mine"}))
    write(source, {"jobs.txt": "new\n" * 7 + steps, "gone.txt": "2\n", ".editor/own.conf": "new"})
    http = own_template.path / "template/example/src/adapters/http.py.jinja"
    replace(http, "if not hmac.compare_digest(", "if not account or not hmac.compare_digest(")
    own_template.release("v1.1.0")

    out = update(project).out

    after = tree(project)
    assert after["jobs.txt"].decode() == "new\n" * 7 + mine
    assert b"if not account or " in after["src/shop/adapters/api.py"]
    assert after[".editor/own.conf"] == b"mine"
    assert "Left out the changes to gone.txt, because you do not have it." in out
    assert "The project is valid." not in out


def test_changed_answers_delete_no_edited_file_and_bring_a_port_whole(template, tmp_path):
    project = template.project(tmp_path / "shop", ports=["git"])
    edited = ["src/shop/adapters/git_command.py", "docker-compose.test.yml"]
    edited += ["tests/unit/test_service.py"]
    for path in edited:
        append(project / path, MINE)
    before = tree(commit(write(project, {"tests/unit/test_model.py": None})))
    answers = {"style": "hexagonal", "ports": ["llm"], "services": []}
    template.copy(tmp_path / "fresh/shop", **answers)

    out = update(project, code=1, **answers).out

    after, fresh = tree(project), tree(tmp_path / "fresh/shop")
    del fresh["tests/unit/utils/test_model.py"]
    keys = b"credentials = true\n"  # with edited tests, it is not known what fills that suite
    fresh["tests/policy.toml"] = fresh["tests/policy.toml"].replace(
        keys, keys + b"allow_empty = true\n"
    )
    assert [path for path in edited if after[path] != before[path]] == []
    for path in (after.keys() | fresh.keys()) - {*edited, "tests/contract/__init__.py"}:
        assert after.get(path) == fresh.get(path) or re.search(f"(Kept|CONFLICT) {path}", out), path
    both = rb"(?s)<<<<<<<.*class GitError.*=======.*class L\w+Error.*>>>>>>>"
    assert re.search(both, after["src/shop/core/errors.py"])
    assert [path for path in edited if f"Kept {path}: " not in out] == []
    assert "src/shop/adapters/openai_compatible.py" in after
    assert "utils/test_model.py, because you do not have tests/unit/test_model.py." in out


@pytest.mark.parametrize(("mode", "left"), [("inline", ""), ("rej", ".rej")])
def test_a_conflict_is_listed_with_the_way_out(old_project, mode, left):
    project = old_project(**SMALL)
    replace(project / "pyproject.toml", '"0.1.0"', '"7.0.0"')
    before = tree(commit(project))

    out = update(project, f"--conflict={mode}", code=1).out

    assert f"  CONFLICT pyproject.toml{left}\n" in out
    assert b'"7.0.0"' in tree(project)[f"pyproject.toml{left}"]
    undo(out, project)
    assert tree(project) == before


@pytest.mark.parametrize(
    "sabotage",
    ["raise OSError", "raise KeyboardInterrupt", "os.kill(os.getpid(), 9)"],
    ids=["fails", "ctrl-c", "killed"],
)
def test_a_hook_that_does_not_finish_costs_no_edit(own_template, tmp_path, sabotage):
    project = own_template.project(tmp_path / "shop", **SMALL)
    edited = ["pyproject.toml", "tests/README.md"]
    for path in edited:
        append(project / path, MINE)
    commit(project)
    improve(own_template)
    write(own_template.path, {"template/project/{{tests_dir}}/README.md.jinja": None})
    start = "    own = set("
    replace(own_template.path / "hooks/update/merge_repairs.py", start, f"    {sabotage}\n{start}")
    own_template.release("v1.1.0")

    assert update(project, code=None).code != 0

    assert [path for path in edited if not tree(project)[path].endswith(MINE.encode())] == []


def test_an_update_that_breaks_the_project_fails_and_says_where(own_template, tmp_path):
    project = own_template.project(tmp_path / "shop", **SMALL)
    commit(write(project, {"tests/data/broken_on_purpose.json": "{"}))
    append(own_template.path / "template/project/pyproject.toml.jinja", "[oops\n")
    write(own_template.path / "template/project", {"new.py": "import shop.gone", "a.yml": "a:\na:"})
    own_template.release("v1.1.0")

    out = update(project, code=1).out

    assert re.findall(r"  FAULT (\S+):\d", out) == ["a.yml", "pyproject.toml", "new.py"]


def test_a_copy_from_a_relative_path_to_a_dirty_template_without_tags_can_update(tmp_path):
    template = Template(tmp_path / "template", tag=None)
    append(template.path / "template/project/.gitignore.jinja", "*.draft\n")
    options = ["--trust", "--defaults", "--quiet", "-d", "example=false"]
    out = run("copier", "copy", *options, "template", "shop", cwd=tmp_path).out
    project = commit(tmp_path / "shop")
    improve(template)
    template.release(None)

    update(project)

    assert "The template has uncommitted changes." in out
    [wheel] = project.glob(".teststrata/*.whl")
    assert "pytest_teststrata/new.py" in zipfile.ZipFile(wheel).namelist()
    assert answers_of(project)["_commit"] == git(template.path, "describe", "--always")


def test_a_checkout_with_crlf_updates_cleanly(old_project, tmp_path):
    clone = tmp_path / "clone"
    git(tmp_path, "clone", "--config", "core.autocrlf=true", old_project(), clone)
    assert b"\r\n" in (clone / "tests/policy.toml").read_bytes()

    out = update(clone).out

    assert "Kept" not in out
    assert "  removed tests/fakes/test_fake_clock.py\n" in out
    assert b"\r\n" in (clone / "src/shop/container.py").read_bytes()
