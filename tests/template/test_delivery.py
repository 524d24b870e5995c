"""How a new project gets the harness: from the template's server, or as a wheel of its own."""

import re
import shutil
import sys
import tarfile
import zipfile

import pexpect
import pytest
import yaml

from hooks import template as hook_template
from hooks import wheel
from tests.support.git_server import serving
from tests.support.mini import outcomes_in
from tests.support.repositories import FLAT
from tests.support.shell import ROOT, append, commit, git, run, tree, write
from tests.support.template import Template, answers_of, data

HASH = "1234567" + "a" * 33
GIT = "pytest-teststrata @ git+{}@{}#subdirectory=harness"
WHEEL = ".teststrata/pytest_teststrata-1.0.0+bundled-py3-none-any.whl"
BARE = {"kind": "library", "example": False}
OWN_ENVIRONMENT = {"UV_PROJECT_ENVIRONMENT": None}


def default_for(source):
    question = yaml.safe_load((ROOT / "template/questions.yml").read_bytes())["harness"]
    known = {"_copier_answers": {"_src_path": source}, "_copier_conf": {"data": {}}}
    default = hook_template.environment().from_string(question["default"])
    return default.render(known, found={"ours": False}, organisation={}).strip()


@pytest.mark.parametrize(
    "source",
    [
        "gh:org/t",
        "gl:org/t",
        "https://git.example.invalid/org/t.git",
        "git+https://git.example.invalid/org/t",
        "ssh://git@git.example.invalid/org/t.git",
        "git@git.example.invalid:org/t.git",
    ],
)
def test_a_template_on_a_server_gives_the_package(source):
    assert default_for(source) == "package"


@pytest.mark.parametrize(
    ("source", "place"),
    [
        ("gh:org/t", "https://github.com/org/t/blob/HEAD/"),
        ("https://me:secret@github.com/org/t.git", "https://github.com/org/t/blob/HEAD/"),
        (
            "git@gitlab.example.invalid:a/b/t.git",
            "https://gitlab.example.invalid/a/b/t/-/blob/HEAD/",
        ),
        ("github-work:org/t.git", ""),
        ("https://git.example.invalid/org/t.git", ""),
        ("/srv/github.com/t", ""),
        (None, ""),
    ],
)
def test_the_link_to_the_reference_is_given_only_where_its_address_is_known(source, place):
    text = "{% from 'template/harness/pin.jinja' import reference %}{{ reference(origin) }}"
    shown = hook_template.environment().from_string(text).render(origin={"_src_path": source})

    assert shown.partition(" ")[0] == f"{place}docs/reference.md"


@pytest.mark.parametrize(
    "source", [".", "../t", "/srv/t", "~/t", r"C:\t", "C:/t", "file:///srv/t", "git+file:///srv/t"]
)
def test_a_template_in_a_folder_gives_the_wheel(source):
    assert default_for(source) == "vendored"


def pin(source="gh:org/t", version="v1.2.0", requirement=""):
    answers = {"_src_path": source, "_commit": version, "harness_requirement": requirement}
    return hook_template.pin(answers, HASH)


@pytest.mark.parametrize(
    ("source", "url"),
    [
        ("gh:org/t", "https://github.com/org/t.git"),
        ("gl:org/sub/t.git", "https://gitlab.com/org/sub/t.git"),
        ("git@git.example.invalid:org/t.git", "ssh://git@git.example.invalid/org/t.git"),
        ("git+ssh://git@git.example.invalid:22/t", "ssh://git@git.example.invalid:22/t"),
        ("https://me:s3cret@git.example.invalid/t.git", "https://git.example.invalid/t.git"),
        ("ssh://me:s3cret@git.example.invalid/t.git", "ssh://me@git.example.invalid/t.git"),
        ("alias:org/t.git", "ssh://alias/org/t.git"),
        ("/srv/my t@#1", "file:///srv/my%20t%40%231"),
    ],
)
def test_the_pin_is_the_templates_url(source, url):
    assert pin(source) == GIT.format(url, "v1.2.0")


@pytest.mark.parametrize("version", ["v1.2.0-3-g1234567", "1234567"])
def test_between_tags_the_pin_is_the_commit(version):
    assert pin(version=version) == GIT.format("https://github.com/org/t.git", HASH)


def test_an_organisations_requirement_gets_the_version():
    assert pin(requirement="acme-harness=={version}") == "acme-harness==1.2.0"
    assert pin(requirement=" ") == pin()
    assert pin(version="v1.2.0-3-g1234567", requirement="h=={version}") == "h==1.2.0.post3"


@pytest.mark.parametrize(
    ("requirement", "version", "cause"),
    [
        ("pytest-teststrata", "v1", "a bare name"),
        ("acme[x] ; python_version > '3'", "v1", "a bare name"),
        ("acme==1\n--index-url x", "v1", "give one requirement"),
        ("acme==1; ${{ secrets.KEY }}", "v1", "give one requirement"),
        ("acme=={version}", "1234567", "has no tag"),
        ("", "", "not a git repository"),
        ("acme>=1.2,<2; python_version >= '3.10'", "v1", ""),
        ("acme @ https://wheels.example.invalid/acme-{version}-py3-none-any.whl", "v1", ""),
    ],
)
def test_which_requirements_are_refused(requirement, version, cause):
    macros = hook_template.environment().get_template("template/harness/pin_fault.jinja").module

    said = macros.fault(requirement, {"_commit": version}, HASH).strip()

    assert cause in said
    assert bool(said) == bool(cause)


def test_a_bare_name_is_refused_before_anything_is_written(template, tmp_path):
    answers = {"harness": "package", "harness_requirement": "pytest-teststrata"}

    assert "a bare name" in template.copy(tmp_path / "shop", code=1, **answers).out
    assert not (tmp_path / "shop").exists()


def test_the_wheel_has_the_same_bytes_each_time_and_needs_no_network(generated, tmp_path):
    """This build is later, from another folder, and may open no socket and start no program."""
    script = """if True:
        import sys
        from hooks import wheel
        def refuse(event, _):
            assert not event.startswith(("socket.", "subprocess.", "os.system")), event
        sys.addaudithook(refuse)
        wheel.write(sys.argv[1])
    """

    run(sys.executable, "-c", script, WHEEL, cwd=tmp_path, PYTHONPATH=ROOT, TZ="Asia/Tokyo")

    project = generated(tmp_path, **BARE)
    assert wheel.path_for(answers_of(project)["harness_pin"]) == WHEEL
    assert (project / WHEEL).read_bytes() == (tmp_path / WHEEL).read_bytes()


def test_a_terminal_is_not_asked_about_the_delivery(template, tmp_path):
    questions = yaml.safe_load((ROOT / "template/questions.yml").read_bytes())
    with serving(template.path) as server:
        words = ["copy", "--trust", server.url, str(tmp_path / "shop")]
        child = pexpect.spawn("copier", words, encoding="utf-8", dimensions=(50, 300), timeout=120)
        said = ""
        while child.expect([r"\x1b\[\?2004h", pexpect.EOF]) == 0:  # a prompt takes the terminal
            said += child.before
            child.send("\r")

    assert questions["style"]["help"] in said
    assert questions["harness"]["help"] not in said
    assert questions["harness_requirement"]["help"] not in said
    assert answers_of(tmp_path / "shop")["harness_pin"] == GIT.format(server.url, "v1.0.0")
    assert not (tmp_path / "shop/.teststrata").exists()


def test_the_default_project_has_few_files(generated, tmp_path):
    assert len(tree(generated(tmp_path))) <= 85


def test_no_setting_of_git_loses_or_changes_the_wheel(template, tmp_path):
    template.copy(project := tmp_path / "shop", **BARE)
    append(project / ".gitignore", "*.whl\n")
    commit(write(project, {".gitattributes": "* text eol=crlf\n"}))

    git(tmp_path, "clone", project, "clone")

    assert (tmp_path / "clone" / WHEEL).read_bytes() == (project / WHEEL).read_bytes()


def test_without_the_plugin_no_test_runs(generated, tmp_path):
    project = generated(tmp_path, **BARE)

    done = run("pytest", cwd=project, code=4, PYTHONPATH="src", PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)

    assert "Missing required plugins: pytest-teststrata" in done.out


@pytest.mark.slow
@pytest.mark.parametrize("harness", ["vendored", "package"])
def test_what_is_published_holds_nothing_of_the_harness(generated, tmp_path, harness):
    project = generated(tmp_path, **BARE, harness=harness)

    run("uv", "build", "--quiet", cwd=project)

    with tarfile.open(project / "dist/shop-0.1.0.tar.gz") as sdist:
        names = sdist.getnames()
    assert "shop-0.1.0/src/shop/__init__.py" in names
    assert not [name for name in names if re.search(r"[._]teststrata", name)]
    with zipfile.ZipFile(project / "dist/shop-0.1.0-py3-none-any.whl") as built:
        assert b"Requires-Dist" not in built.read("shop-0.1.0.dist-info/METADATA")


@pytest.fixture(scope="module", params=["vendored", "package"])
def moved(request, tmp_path_factory):
    """A locked project, far from where it was made. With the wheel, its template is gone."""
    folder = tmp_path_factory.mktemp("moved")
    template = Template(folder / "template")
    with serving(template.path) as server:
        small = {"example": False, "services": [], "http_api": False}
        words = ["copier", "copy", "--trust", "--defaults", *data(small)]
        run(*words, f"--data=harness={request.param}", server.url, folder / "shop")
        if request.param == "vendored":
            shutil.rmtree(template.path)
        run("uv", "lock", cwd=folder / "shop")
        yield (folder / "shop").rename(folder / "elsewhere")


def by_the_readme(project, pattern):
    return re.findall(pattern, (project / "README.md").read_text(), re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["uv", "pip", "Poetry"])
def test_a_moved_project_installs_by_its_readme(moved, tmp_path, tool):
    project = shutil.copytree(moved, tmp_path / "shop")
    [command] = by_the_readme(project, rf"^\| {tool}\b.*\| `(.*)` \|$")
    verbose = {
        "uv": f"{command} --locked -v",
        "pip": f"uvx {command.replace('pip', 'pip --python .venv', 1)} --no-compile -vv",
        "Poetry": f"uvx {command} -vvv",
    }
    run("uv", "venv", cwd=project, **OWN_ENVIRONMENT)

    env = {"POETRY_CACHE_DIR": tmp_path / "cache", "POETRY_SYSTEM_GIT_CLIENT": "true"}
    out = run("sh", "-c", verbose[tool], cwd=project, **OWN_ENVIRONMENT, **env).out

    assert tool == "uv" or "simple/pytest-cov" in out  # so the log shows what an index is asked
    assert not re.search(r"simple/pytest.teststrata", out)
    out = run(project / ".venv/bin/pytest", "--check-policy", cwd=project).out
    assert "Policy: no errors." in out


@pytest.mark.slow
def test_the_readmes_dockerfile_needs_only_what_it_copies(moved, tmp_path):
    for line in by_the_readme(moved, r"^COPY (.*)"):
        run("cp", "-r", *line.split()[:-1], tmp_path, cwd=moved)
    [command] = by_the_readme(moved, r"^RUN (.*)")

    run("sh", "-c", command, cwd=tmp_path, GIT_ALLOW_PROTOCOL="none", **OWN_ENVIRONMENT)

    run(tmp_path / ".venv/bin/python", "-c", "import shop")
    assert not list(tmp_path.glob(".venv/**/pytest_teststrata*"))


@pytest.mark.slow
def test_a_pin_never_names_copiers_own_draft_commit(own_template, tmp_path):
    append(own_template.path / "template/project/.gitignore.jinja", "*.draft\n")
    small = {"example": False, "services": [], "harness": "package"}

    own_template.copy(tmp_path / "shop", "--vcs-ref=HEAD", **small)

    wanted = GIT.format(own_template.path.as_uri(), "v1.0.0")
    assert answers_of(tmp_path / "shop")["harness_pin"] == wanted
    assert wanted in (tmp_path / "shop/pyproject.toml").read_text()


@pytest.mark.slow
def test_its_wheel_has_the_tags_version_and_is_off_on_an_old_pytest(template, tmp_path):
    run("uv", "build", "--quiet", "--out-dir", tmp_path, template.path / "harness")
    wheel = tmp_path / "pytest_teststrata-1.0.0-py3-none-any.whl"
    run("uv", "venv", "--quiet", tmp_path / "old")
    python = tmp_path / "old/bin/python"
    run("uv", "pip", "install", "--python", python, "pytest==7.0.0", wheel)
    repository = write(tmp_path / "repo", FLAT)
    before = run(python, "-m", "pytest", "-rA", cwd=repository, code=1).out
    write(repository, {"tests/policy.toml": "format = 2"})

    after = run(python, "-m", "pytest", "-rA", cwd=repository, code=1).out

    assert outcomes_in(after) == outcomes_in(before) != {}
    assert ("teststrata is off" in before, "teststrata is off" in after) == (False, True)
