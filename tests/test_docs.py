"""The manual's commands run, and its reference is whole."""

import re

import pytest
import yaml

from pytest_teststrata import plugin
from pytest_teststrata.policy import tables
from tests.support import actions
from tests.support.manual import BLOCK, edit
from tests.support.repositories import FLAT
from tests.support.shell import ROOT, append, commit, git, replace, run, write
from tests.support.template import HARNESS, Template
from teststrata import cli, template
from teststrata.answers import answerable
from teststrata.new import questions_of
from tools.generate import generated as from_the_rules

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
SOUND = "def test_it():\n    assert sum([1, 2]) == 3\n"
UNCHECKED = "def test_it():\n    __import__('json')\n"


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def named_in(text):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def section(name, title):
    return page(name).partition(f"# {title}\n")[2].partition("\n## ")[0]


@pytest.fixture
def own_template(tmp_path):
    """All of this repository, as a reader has it."""
    parts = [path.name for path in ROOT.iterdir() if path.name[0] not in "._"]
    return Template(tmp_path / "clone", parts=[*parts, ".gitignore"])


@pytest.fixture
def reader(own_template, tmp_path):
    """Follows a page. For this reader `gh:org/template` is a local repository."""
    env = own_template.as_gh_org_template(tmp_path) | {
        "TEST_TIME_SCALE": 10,
        "UV_NO_GITHUB_FAST_PATH": 1,  # it would ask GitHub, not git
        "UV_TOOL_DIR": tmp_path / "uv",
        "UV_TOOL_BIN_DIR": tmp_path / "b",
    }

    def follow(text, folder):
        said = ""
        for verb, path, language, body in BLOCK.findall(text):
            if verb:
                edit(folder, verb, path, body)
            for line in body.splitlines() if language == "sh" else ():
                if line.startswith("cd "):
                    folder /= line.split()[1]
                    continue
                rule = line.partition("# fails: ")[2]
                code = 1 if rule or "# exits with 1" in line else 0
                out = run("sh", "-c", line, cwd=folder, code=code, **env).out
                assert not rule or f"[{rule}]" in out
                said += out
        return said

    return follow


@pytest.mark.slow
def test_the_tutorial(reader, own_template, tmp_path):
    building, updating = page("docs/tutorial.md").split("## Take a template update")
    project, example = tmp_path / "billing", own_template.path / "template/example"
    reader(building, tmp_path)
    # In files that the reader has changed.
    replace(example / "src/container.py.jinja", "%}\nimport os\n", "%}\nimport os  # improved\n")
    replace(example / "src/core/errors.py.jinja", "The base of them all.", "Their base.")
    own_template.release("v1.1.0")

    out = reader(updating, project)

    assert "The project is valid." in out
    assert re.search(r"^acceptance +1 +0 +0 ", out, re.MULTILINE)
    assert "import os  # improved" in (project / "src/billing/container.py").read_text()
    assert "Their base." in (project / "src/billing/core/errors.py").read_text()
    actions.lint(project)
    by_hand = {path for verb, path, _, _ in BLOCK.findall(building) if verb}
    assert f"It touches {len(by_hand)} files by hand." in building
    assert len(by_hand) <= 12


@pytest.mark.slow
def test_the_readmes_three_scenarios(reader, own_template, tmp_path):
    first_screen = page("README.md").partition("\n## ")[0]
    install, new, existing, update = (
        match[0] for match in BLOCK.finditer(first_screen) if match[3] == "sh"
    )
    shown = next(body for _, _, language, body in BLOCK.findall(first_screen) if language == "text")

    out = reader(install + "\n" + new, tmp_path)
    theirs = FLAT | {"tests/test_lib.py": "def test_it(): assert __name__.endswith('lib')"}
    said = reader(existing, commit(write(tmp_path / "theirs", theirs)))
    assert "1 of 1 tests may touch nothing outside the process: pytest -m unit" in said
    append(own_template.path / HARNESS / "run/timing.py", "# Improved.\n")
    own_template.release("v1.1.0")

    assert "What changed:" in reader(update, commit(tmp_path / "newproj"))
    green = re.compile(r"^(\w+) +([1-9]\d*) +0 +0 +[\d.]+$", re.MULTILINE)
    layers = ["unit", "contract", "integration", "e2e", "scenarios", "fakes"]
    assert green.findall(shown) == green.findall(out)
    assert [layer for layer, _ in green.findall(out)] == layers
    assert not re.search(r"\d+ warning", out)


@pytest.mark.slow
def test_one_standard_by_the_manual(reader, own_template, tmp_path, monkeypatch):
    monkeypatch.delenv("UV_PROJECT_ENVIRONMENT", raising=False)  # each has its .venv
    git(own_template.path, "config", "receive.denyCurrentBranch", "updateInstead")
    git(tmp_path, "clone", own_template.path, "template")
    tests = {
        "shop": {"tests/unit/test_sum.py": SOUND, "tests/unit/test_import.py": UNCHECKED},
        "billing": {"tests/test_sum.py": SOUND, "src/billing/domain/__init__.py": ""},
    }
    for name, files in tests.items():
        project = write(tmp_path / name, with_uv(name) | files)
        run("uv", "sync", cwd=project)
        commit(project)
    text = page("docs/how-to/one-standard.md")
    start, tighten, lower = re.split("## (?:Tighten it|A team lowers it)", text)

    assert "Standard: 3 met" in reader(start, tmp_path)
    assert "no-assertion" not in (tmp_path / "shop/tests/baseline.txt").read_text()
    out = reader(tighten, tmp_path)
    assert re.findall("Standard: (.*)", out) == ["3 behind.", "3 met."]
    recorded = (tmp_path / "shop/tests/baseline.txt").read_text()
    assert "no-assertion tests/unit/test_import.py::test_it" in recorded
    out = reader(lower, tmp_path)
    assert re.findall("Standard: (.*)", out) == ["2 met, 1 below.", "3 met."]
    assert next(body for _, _, kind, body in BLOCK.findall(lower) if kind == "text") in out
    assert 'no-assertion = "error"  # tests/organisation.toml:18' in out
    assert "tests/unit/test_import.py" in (tmp_path / "fleet.html").read_text("utf-8")
    assert len(list(tmp_path.glob("history/**/*.json"))) == 2 * 3


def with_uv(name):
    pyproject = f"""
        [project]
        name = "{name}"
        version = "1"
        requires-python = ">=3.11"

        [dependency-groups]
        dev = ["pytest"]
    """
    workflow = "on: push\njobs:\n  test:\n    steps:\n      - run: uv run pytest\n"
    files = {"pyproject.toml": pyproject, ".github/workflows/ci.yml": workflow}
    return files | {f"src/{name}/__init__.py": "", ".gitignore": ".venv\nuv.lock\n__pycache__\n"}


@pytest.mark.slow
def test_the_readmes_commands_for_a_fresh_clone(own_template):
    generate, test, *_ = BLOCK.search(section("README.md", "From a clone"))[4].splitlines()

    assert "The project is valid." in run("sh", "-c", generate, cwd=own_template.path).out

    command = test.partition("#")[0].strip()
    assert command in page(".ci/run").splitlines()
    assert f"- run: {command}\n" in page(".github/workflows/ci.yml")
    actions.lint(ROOT)


@pytest.mark.slow
def test_a_seventh_style_by_the_manual(own_template, tmp_path, postgres_server):
    [style] = BLOCK.findall(section("docs/how-to/add-a-style.md", "Add a style"))
    write(own_template.path, {style[1]: style[3]})
    own_template.release("v1.1.0")

    project = own_template.project(tmp_path / "shop", style="twotier")

    env = {"TEST_POSTGRES_URL": postgres_server, "TEST_TIME_SCALE": 10}
    out = run("uv", "run", "pytest", cwd=project, **env).out
    assert re.findall(r"^(\w+) +[1-9]\d* +0 +0 ", out, re.MULTILINE) == ["fast", "fakes", "wired"]
    run("uv", "run", "--no-sync", "pytest", "--check-policy", cwd=project)
    actions.lint(project)


def test_the_reference_has_every_answer():
    asked = set(answerable(questions_of(template.own())))

    assert asked - named_in(section("docs/reference.md", "Answers")) == set()


def test_the_reference_has_every_policy_key():
    records = [kind for kind in vars(tables).values() if hasattr(kind, "_fields")]
    keys = {key for kind in records for key in kind._fields} - {"named"}

    assert len(keys) > 50
    assert keys - named_in(section("docs/reference.md", "Policy keys")) == set()


def test_what_is_generated_from_the_rules_is_current():
    for path, text in from_the_rules().items():
        assert page(path) == text, "run `python dev.py generate`"


@pytest.mark.slow
def test_a_rule_by_the_manual(reader, generated, tmp_path):
    project = generated(tmp_path)

    out = reader(page("docs/how-to/write-a-rule.md"), project)

    assert "tests/unit/test_waiting.py:6: [acme-no-sleep] sleeps" in out
    assert "A unit test sleeps. That makes it slow" in out
    run("sh", "-c", "uv run ruff check && uv run mypy", cwd=project)


def test_the_manual_has_every_option():
    options = {f"--{name}" for name in plugin.OPTIONS}
    source = (ROOT / cli.__file__).read_text()

    assert options - named_in(section("docs/reference.md", "pytest options")) == set()
    manual = "".join(page(f"docs/how-to/{n}.md") for n in ("roll-out", "audit", "audit-a-fleet"))
    assert {o for o in re.findall(r'"(--[\w-]+)"', source) if o not in manual} == set()


def test_the_manual_has_every_key_of_a_style():
    files = [ROOT / "template/partials/style_defaults.yml", *ROOT.glob("template/styles/*.yml")]
    styles = [yaml.safe_load(path.read_bytes()) for path in files]
    suites = [
        s for x in styles for s in (x.get("suites", {}) | x.get("shared_suites", {})).values()
    ]

    assert {key for table in styles + suites for key in table} <= named_in(
        page("docs/how-to/add-a-style.md")
    )


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_every_link_leads_somewhere(path):
    text = path.read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text)

    for file, anchor in links:
        target = (path.parent / (file or path.name)).read_text("utf-8", "replace")
        titles = re.findall(r"^#+ (.*)", target, re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
        ]
