"""The answer `harness`: depending on the package, moving its pin, and switching either way."""

import json
import os
import re
import sys

import pytest
import yaml

from hooks import pins
from hooks import template as hook_template
from hooks.adopt import dependency
from tests.support import actions
from tests.support.mini import outcomes_in, run_pytest
from tests.support.repositories import FLAT, OWN_MARKERS, PROJECT, TESTS
from tests.support.shell import ROOT, append, commit, git, run, tree, write
from tests.support.template import HARNESS, answers_of, update

HASH = "1234567" + "a" * 33
GIT = "pytest-teststrata @ git+{}@{}#subdirectory=harness"
OLD, NEW = (GIT.format("https://git.example.invalid/t.git", tag) for tag in ("v1.0", "v1.0.1"))
WORKFLOW = ".github/workflows/teststrata.yml"
OWN_ENVIRONMENT = {"UV_PROJECT_ENVIRONMENT": None, "UV_PYTHON": None}  # else `uv pip` changes ours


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
    macros = hook_template._environment().get_template("template/harness/pin_fault.jinja").module

    said = macros.fault(requirement, {"_commit": version}, HASH).strip()

    assert cause in said
    assert bool(said) == bool(cause)


@pytest.mark.parametrize(
    ("files", "command"),
    [
        (
            {"uv.lock": "", "pyproject.toml": "[dependency-groups]\ntest = []"},
            "uv add --raw --group test {}",
        ),
        (
            {"pyproject.toml": "[tool.poetry.group.tests.dependencies]"},
            "poetry add --group tests {nameless}",
        ),
        ({"pdm.lock": ""}, "pdm add --dev --group dev {}"),
        ({"Pipfile": ""}, "pipenv install --dev {joined}"),
        ({"requirements.txt": "flask\n", "setup.py": ""}, "pip install {}"),
        (
            {"requirements.txt": "pytest\n", "requirements-dev.txt": "pytest"},
            r"printf '%s\n' '' {} >> requirements-dev.txt && pip install -r requirements-dev.txt",
        ),
    ],
    ids=["uv", "poetry", "pdm", "pipenv", "pip", "requirements"],
)
def test_the_command_is_that_of_the_repositorys_tool(tmp_path, monkeypatch, files, command):
    monkeypatch.chdir(write(tmp_path, files))

    nameless = f"'{OLD.split()[-1]}'"
    joined = f"'{OLD.replace(' @', '@')}'"

    said = dependency.how_to_add(OLD, list(files))

    assert said.endswith("\n    " + command.format(f"'{OLD}'", nameless=nameless, joined=joined))


@pytest.mark.parametrize("tool", ["poetry", "pip"])
def test_what_is_appended_for_a_local_template_moves_too(tmp_path, monkeypatch, tool):
    file, text = (
        ("pyproject.toml", "[tool.poetry]") if tool == "poetry" else ("dev-requirements.txt", "")
    )
    monkeypatch.chdir(write(tmp_path, {file: text}))
    old, new = (GIT.format("file:///srv/t", tag) for tag in ("v1", "v2"))
    run("sh", "-c", dependency.how_to_add(old, [file]).split("\n")[1].partition("&&")[0])
    before = (commit(tmp_path) / file).read_text()

    assert list(pins.follow(old, new)) == []

    assert (tmp_path / file).read_text() == before.replace("v1", "v2") != before
    assert tool == "pip" or "harness" in hook_template.parse_toml(before)["tool"]["poetry"]["group"]


def test_the_pin_moves_however_a_tool_wrote_it(tmp_path, monkeypatch):
    def files(requirement, tag):
        url = "https://git.example.invalid/t.git"
        table = f'{{git = "{url}", rev = "{tag}"}}'
        return {
            "pyproject.toml": f'version = "v1.0"\npytest_teststrata = {table}\n'.encode(),
            "requirements/test.txt": f"other==v1.0\r\n{requirement}\r\n".encode(),
            "dev-requirements.txt": f"git+{url}@{tag}#egg=pytest-teststrata\n".encode(),
            "tox.ini": f"deps = {GIT.format('https://git.example.invalid/fork', 'v1.0')}".encode(),
            ".circleci/config.yml": f"run: pip install {requirement.split()[-1]}".encode(),
            "sub/pyproject.toml": f"""[dependencies.pytest-teststrata]
git = "{url}"
rev = "{tag}"
[other]
rev = "v1.0"
addopts = "-p pytest_teststrata"
""".encode(),
            "CHANGES.md": OLD.encode(),
            "poetry.lock": OLD.encode(),
        }

    monkeypatch.chdir(commit(write(tmp_path, files(OLD, "v1.0"))))

    notes = list(pins.follow(OLD, NEW))

    assert tree(tmp_path) == files(NEW, "v1.0.1")
    assert [note.split()[1] for note in notes] == ["tox.ini", "poetry.lock"]


@pytest.mark.parametrize("form", ["acme2=={}", "Acme2 == {}"])
def test_other_packages_on_the_line_keep_their_versions(tmp_path, monkeypatch, form):
    line = f'dev = ["a==1.0", "{form}", "b==1.0", "c==1.1"]\n'
    monkeypatch.chdir(commit(write(tmp_path, {"pyproject.toml": line.format("1.0")})))

    assert list(pins.follow("acme2==1.0", "acme2==1.1")) == []

    assert (tmp_path / "pyproject.toml").read_text() == line.format("1.1")


def workflow(pin, *install):
    ci = {"install": install, "pytest": "pytest", "prefix": "", "suites": ["unit"]}
    values = {"adopted_ci": ci, "tests_dir": "tests", "default_branch": "main", "harness_pin": pin}
    return yaml.safe_load(hook_template.render(f"template/project/{WORKFLOW}.jinja", values))


def test_only_the_repositorys_own_tool_asks_an_index_for_the_name():
    with_uv = ("uv sync", "uv pip install pyyaml")

    assert "acme" not in str(workflow("acme==1", *with_uv))
    assert "pip install 'acme==1'" in str(workflow("acme==1", ".venv/bin/pip install pytest"))
    assert f"uv pip install '{OLD}'" in str(workflow(OLD, *with_uv))


@pytest.mark.parametrize("result", ["success", "failure", "cancelled", "skipped"])
@pytest.mark.parametrize("planned", ["", "b=true"])
def test_the_inline_gate_decides_as_the_file_does(result, planned):
    [step] = workflow(OLD, "uv sync")["jobs"]["gate"]["steps"]
    env = {"NEEDS": json.dumps({"a": {"result": "success"}, "b": {"result": result}})}

    inline = run("bash", "-ec", step["run"], code=None, MAY_SKIP=planned, **env)

    file = run(sys.executable, ROOT / HARNESS / "gate.py", code=None, MAY_SKIP=planned, **env)
    assert inline.code == file.code
    assert f"Gate: {'red' if file.code else 'green'}" in inline.out


def test_a_bare_name_is_refused_before_anything_is_written(template, tmp_path):
    answers = {"harness": "package", "harness_requirement": "pytest-teststrata"}

    assert "a bare name" in template.copy(tmp_path / "shop", code=1, **answers).out
    assert not (tmp_path / "shop").exists()


@pytest.mark.slow
def test_a_new_project_installs_it_moves_its_pin_and_switches(own_template, tmp_path):
    answers = {"services": [], "http_api": False}
    project = own_template.project(tmp_path / "shop", harness="package", **answers)
    assert sorted(tree(project / "tests/_harness")) == [
        "CHECKSUMS",
        "entry.py",
        "gate.py",
        "golden.py",
    ]
    run("uv", "add", "--frozen", "--dev", "pytest-timeout", cwd=project)
    append(own_template.path / HARNESS / "gate.py", "\n\nIMPROVED = True\n")
    own_template.release("v1.1.0")

    update(commit(project))

    wanted = GIT.format(own_template.path.as_uri(), "v1.1.0")
    assert f'\n    "{wanted}",\n' in (project / "pyproject.toml").read_text()
    run("uv", "sync", cwd=project)
    there = ["uv", "run", "--no-sync"]
    out = run(*there, "pytest", cwd=project, TEST_TIME_SCALE=10).out
    assert re.search(r"^plugins: .*teststrata-1\.1\.0", out, re.MULTILINE)
    assert re.search(r"^scenarios +1 +0 +0", out, re.MULTILINE)
    assert "vendored" not in out
    for words in (["pytest", "--check-policy"], ["mypy"], ["ruff", "check"]):
        run(*there, *words, cwd=project)
    packaged = tree(commit(write(project, {"uv.lock": None})))

    update(project, harness="vendored")

    assert b"pytest-teststrata" not in tree(project)["pyproject.toml"]
    out = run(*there, "pytest", "--check-policy", cwd=project).out
    assert "Policy: no errors." in out
    assert "tests/_harness ran, not the installed package" in out

    update(commit(project), harness="package")

    assert tree(project) == packaged
    run(
        "uv",
        "pip",
        "uninstall",
        "--python",
        os.environ["UV_PROJECT_ENVIRONMENT"],
        "pytest-teststrata",
    )
    assert "Install the project's development" in run(*there, "pytest", cwd=project, code=4).out


@pytest.mark.slow
def test_an_existing_repository_gets_few_lines_and_one_command(own_template, tmp_path):
    passing = TESTS.replace("not os", "os")
    files = {f"tests/{kind}/test_{kind}.py": passing for kind in ("unit", "contract", "it", "e2e")}
    files |= {"pytest.ini": OWN_MARKERS, "tests/conftest.py": "", ".gitignore": "uv.lock\n*.pyc\n"}
    files["pyproject.toml"] = PROJECT + '[dependency-groups]\ntest = ["pytest"]\n[tool.uv]\n'
    repository = commit(write(tmp_path / "repo", files))

    out = own_template.copy(repository, harness="package").out

    assert git(repository, "diff") == ""
    added = {path: text for path, text in tree(repository).items() if path not in files}
    assert sum(text.count(b"\n") for text in added.values()) < 250
    assert not [path for path in added if path.endswith(".py")]
    run("sh", "-c", re.search(r"^    (uv add .*)", out, re.MULTILINE)[1], cwd=repository)
    out = run("uv", "run", "--no-sync", "pytest", "-rA", cwd=repository / "tests/unit").out
    assert "warning: [isolation-database]" in out
    own_template.release("v1.1.0")

    update(commit(repository))

    for path in ("pyproject.toml", WORKFLOW):
        assert set(re.findall(r"@(v[\d.]+)#", (repository / path).read_text())) == {"v1.1.0"}
    actions.lint(repository)
    ci = actions.Run(commit(repository), WORKFLOW, **OWN_ENVIRONMENT)
    assert list(ci.clone.glob(".venv/**/pytest_teststrata-1.1.0.dist-info"))
    assert "warning: [isolation-database]" in ci.logs["tests"]


@pytest.mark.slow
def test_an_existing_repository_switches_and_what_its_files_name_stays(template, tmp_path):
    mine = {
        "tests/__init__.py": "",
        ".gitignore": "__pycache__",
        "requirements-dev.txt": "pytest\n",
    }
    repository = commit(write(tmp_path / "repo", FLAT | mine))
    template.copy(repository, harness="package", harness_requirement="acme-harness=={version}")
    append(repository / "requirements-dev.txt", "acme-harness==1.0.0\n")

    out = update(commit(repository), harness="vendored").out

    assert "requirements-dev.txt still names acme-harness" in out
    vendored = run_pytest(repository, code=1)
    assert "= teststrata =" in vendored.out
    typed = "from tests._harness.golden import Golden\ndef test_typed(): assert Golden\n"
    commit(write(repository, {"tests/test_typed.py": typed}))

    out = update(repository, harness="package").out

    assert "tests/_harness/golden.py stays, because tests/test_typed.py names it." in out
    assert sorted(tree(repository / "tests/_harness")) == ["CHECKSUMS", "golden.py"]
    assert not (repository / "tests/conftest.py").exists()
    packaged = run_pytest(repository, plugins=["pytest_teststrata"], code=1)
    assert packaged.outcomes == vendored.outcomes | {"test_typed": "passed"}
    assert "Nothing changed." in update(commit(repository)).out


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
