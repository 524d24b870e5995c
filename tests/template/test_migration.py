"""The rewrites that take a project from its copy of the harness to the package."""

import json
import sys

import pytest
import yaml

from hooks.update.harness_copy import imports, loaders, mentions, workflows
from tests.support.shell import ROOT, run, write
from tests.support.template import HARNESS

COPY = "tests/_harness/"
GOLDEN = "from tests._harness.golden import Golden\n"
NEW = "from pytest_teststrata import Golden\n"
LOAD = "from tests._harness.entry import load\n"
RUFF = '[lint.isort]\nknown-first-party = ["shop"]\nknown-local-folder = ["tests"]\n'


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"src/shop/a.py": "", "tests/a.py": "", "ruff.toml": RUFF}))
    return tmp_path


def rewritten(text, path="tests/unit/test_a.py"):
    return imports.from_the_package(path, text, COPY)


def test_each_usual_import_is_rewritten_and_stays_sorted(project):
    use = "\nx = Golden\n"
    forms = [
        GOLDEN + use,
        f'"""Text."""\n\nimport json\n\n{GOLDEN}{use}',
        f"import pytest\nimport yaml\nfrom alembic import op\nfrom zope import z\n\n{GOLDEN}{use}",
        f"import pytest\n\nfrom shop import a\n\n{GOLDEN}from tests.a import b\n{use}",
        f"from shop import a\n\n# Why.\n{GOLDEN.strip()}  # noqa\n{use}",
        f"from tests._harness.entry import scratch_postgres\n{GOLDEN}{use}",
        "from tests._harness.golden import (\n    Golden as G,\n)\n\nx = G\n",
        "import os\n\nfrom .._harness.golden import Golden\nfrom .a import b\n" + use,
        "from teststrata_harness.golden import Golden\n" + use,
        f"import typing\n\nif typing.TYPE_CHECKING:\n    from shop import a\n\n    {GOLDEN}",
        "def f():\n    from tests._harness.entry import scratch_postgres\n\n    return 1\n",
        "import pytest\n\nfrom tests._harness import golden\n\nx = golden.Golden\n",
        "import tests._harness.golden\n\nx = tests._harness.golden.Golden\n",
        "import tests._harness.entry as e\n\nx = e.scratch_postgres()\n",
    ]

    files = {f"tests/unit/test_{n}.py": rewritten(text) for n, text in enumerate(forms)}

    assert [text for text in files.values() if "_harness" in text or "teststrata" not in text] == []
    assert files["tests/unit/test_4.py"].startswith(f"# Why.\n{NEW.strip()}  # noqa\n\nfrom shop")
    run("ruff", "check", "--select=I,F821", cwd=write(project, files))
    run("ruff", "format", "--diff", "tests", cwd=project)


@pytest.mark.parametrize(
    ("value", "listed"),
    [
        (' = load(\n    "a",  # é\n    "b",\n)', ' = [\n    "a",  # é\n    "b",\n]'),
        (' = [*load("é"), "b"] + load("c")', ' = [*["é"], "b"] + ["c"]'),
        (" = load()", ": list[str] = []"),
    ],
)
def test_load_becomes_a_list(value, listed):
    text = f'"""Text."""\n\n{LOAD}\npytest_plugins{value}\n'

    assert rewritten(text) == f'"""Text."""\n\npytest_plugins{listed}\n'


@pytest.mark.parametrize(
    "line",
    [
        "from tests._harness.guard import sensors",
        "from tests._harness.golden import Golden, _store",
        "from tests._harness import golden; x = 1",
        "from tests._harness.entry import load as x",
        'run("python tests/_harness/gate.py")',
    ],
)
def test_what_cannot_be_rewritten_is_a_fault_with_its_line(line):
    text = f"# See tests/_harness/entry.py\n{line}\nprint(x)\n"

    faults, notes = mentions.find("tests/a.py", rewritten(text), COPY)

    assert rewritten(text) == text
    assert [fault[:2] for fault in faults] == [("tests/a.py", 2)]
    assert notes == ["Note: The folder _harness is gone, but still named in tests/a.py:1."]


def test_a_module_of_the_teams_is_left_alone(project):
    write(project, {f"{COPY}mine.py": ""})
    text = "from shop._harness.mine import Golden\nfrom tests._harness.mine import a\n"

    assert rewritten(text) == text
    assert mentions.find("tests/a.py", text, COPY)[0] == []


def test_a_conftest_keeps_all_but_the_loader():
    finder = f"{loaders.DOCSTRINGS[1]}\n\nimport pytest\n\n{LOAD.replace('load', 'find_conftests')}"
    finder += "\n\ndef pytest_addoption(parser, pluginmanager: pytest.PytestPluginManager):\n"
    finder += "    find_conftests(pluginmanager)\n"
    fixture = "\n\n@pytest.fixture\ndef mine(): ...\n"
    call = '__import__("runpy").run_path(__file__.rpartition("conftest")[0] + "{}", {{}})\n'
    appended = f"x = 1\n\n# Loads teststrata.\n# fmt: off\n{call}# fmt: on\ny = 2\n"

    def rest(text, path="conftest.py"):
        return loaders.without_loader(path, text, COPY)

    assert rest(finder) is None
    assert rest(finder + fixture) == "import pytest\n" + fixture
    assert rest(finder + "    parser.addoption('--x')\n").endswith(
        "):\n    parser.addoption('--x')\n"
    )
    assert rest(appended.format(f"../{COPY}entry.py"), "api/conftest.py") == "x = 1\ny = 2\n"
    another_projects = appended.format(f"{COPY}entry.py")
    assert rest(another_projects, "api/conftest.py") == another_projects


def gate(step):
    text = workflows.with_inline_gate(f"steps:\n  - {step}\n  - run: next\n", COPY)
    first, second = yaml.safe_load(text)["steps"]
    assert second == {"run": "next"}
    return first["run"]


@pytest.mark.parametrize(
    "step",
    [
        "run: python3 -I tests/_harness/gate.py  # the verdict\n    env: {A: b}",
        'name: Judge\n    run: "python ./tests/_harness/gate.py"',
        "run: |\n      if true; then\n        python -m tests._harness.gate || exit 1\n      fi\n",
        "run: &gate >\n      python3\n      tests/_harness/gate.py",
        "{run: python3 tests/_harness/gate.py}",
    ],
)
def test_a_gate_judges_with_nothing_installed(step):
    for result, code in (("success", 0), ("failure", 1)):
        run("bash", "-ec", gate(step), code=code, NEEDS=json.dumps({"a": {"result": result}}))


@pytest.mark.parametrize("result", ["success", "failure", "cancelled", "skipped"])
@pytest.mark.parametrize("planned", ["", "b=true"])
def test_that_gate_decides_as_the_packages_does(result, planned):
    env = {"NEEDS": json.dumps({"a": {"result": "success"}, "b": {"result": result}})}
    env["MAY_SKIP"] = planned

    inline = run("bash", "-ec", gate(f"run: python3 -I {COPY}gate.py"), code=None, **env)

    assert inline.code == run(sys.executable, ROOT / HARNESS / "gate.py", code=None, **env).code
    assert f"Gate: {'red' if inline.code else 'green'}" in inline.out
