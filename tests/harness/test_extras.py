"""Which modules come only with an extra, by pyproject.toml."""

import pytest

from pytest_teststrata.analysis.extras import Extras
from pytest_teststrata.analysis.project import Project
from pytest_teststrata.policy.loader import Policy
from tests.support.shell import write

HEAD = '[project]\nname = "My_Shop"\n'
POLICY = 'format = 2\n[project]\nsource = ["src/shop"]'


@pytest.fixture
def extras_of(tmp_path):
    def read(pyproject, modules, files=None):
        own = {"tests/policy.toml": POLICY, "src/shop/__init__.py": "", "pyproject.toml": pyproject}
        present = {path: text for path, text in (own | (files or {})).items() if text is not None}
        policy = Policy(write(tmp_path / "shop", present) / "tests/policy.toml")
        origins = {name: Extras(Project(policy)).origin(name) for name in modules.split()}
        return {name: " ".join(origin.extras) for name, origin in origins.items() if origin}

    return read


@pytest.mark.parametrize(
    ("requirement", "module"),
    [
        ("Some.Thing[fast] >=1; python_version > '3'", "some_thing.part"),
        ("thing @ https://example.invalid/thing.zip", "thing"),
        ("PyJWT", "jwt"),
        ("python-dotenv", "dotenv"),
        ("psycopg2-binary", "psycopg2.extras"),
        ("Pillow", "PIL.Image"),
        ("scikit-learn", "sklearn"),
        ("google-cloud-storage", "google.cloud.storage.Client"),
        ("flask", "werkzeug"),
        ("sqlmodel", "pydantic_core"),
    ],
)
def test_a_distribution_is_known_by_its_modules(extras_of, requirement, module):
    text = f'{HEAD}optional-dependencies.more = ["{requirement}"]'

    assert extras_of(text, f"{module} json shop other google.auth") == {module: "more"}


def test_what_every_installation_has_is_no_extras(extras_of):
    text = f"""{HEAD}dependencies = ["sqlmodel", "both"]
        [project.optional-dependencies]
        web = ["flask", "both[fast]", "pydantic", "uuid"]
        plots = ["plotter"]
        all = ["my-shop[web, plots]"]
        test = ["pytest", "checker", "my-shop[all]"]
        [dependency-groups]
        dev = ["plotter", "jinja2", {{include-group = "other"}}]
    """
    modules = "flask plotter both pydantic uuid my_shop pytest checker jinja2"

    assert extras_of(text, modules) == {"flask": "web all", "plotter": "plots all"}


def test_poetrys_tables(extras_of):
    text = """
        [tool.poetry]
        name = "shop"
        extras = {web = ["Webby"]}
        [tool.poetry.dependencies]
        python = "^3.11"
        plain = "*"
        webby = {version = "*", optional = true}
    """
    lock = """
        [[package]]
        name = "webby"
        dependencies = {plain = "*", router = "*", speed = {version = "*", optional = true}}
        extras = {fast = ["speed (>=1)"]}
    """

    found = extras_of(text, "plain webby router speed", {"poetry.lock": lock})

    assert found == {"webby": "web", "router": "web"}


def test_the_lock_file_tells_what_an_extra_brings_along(extras_of):
    text = f'{HEAD}dependencies = ["base"]\noptional-dependencies.web = ["webby[fast]"]'
    lock = """
        [[package]]
        name = "base"
        dependencies = [{name = "common"}]
        [[package]]
        name = "webby"
        dependencies = [{name = "common"}, {name = "router"}]
        optional-dependencies = {fast = [{name = "speed"}], other = [{name = "unasked"}]}
    """

    found = extras_of(text, "common router speed unasked", {"uv.lock": lock})

    assert found == {"router": "web", "speed": "web"}


def test_an_installed_distribution_tells_its_own_modules(extras_of, tmp_path, monkeypatch):
    requires = "Requires-Dist: router\nRequires-Dist: unasked; extra == 'other'\n"
    files = {
        "odd-1.dist-info/METADATA": f"Name: odd\nVersion: 1\n{requires}",
        "odd-1.dist-info/RECORD": "unlike/__init__.py,,\nspace/mine/__init__.py,,\n../bin/x.py,,",
    }
    monkeypatch.syspath_prepend(write(tmp_path / "site", files))
    text = f'{HEAD}optional-dependencies.web = ["odd"]'

    found = extras_of(text, "unlike space.mine space.theirs router unasked")

    assert found == {"unlike": "web", "space.mine": "web", "router": "web"}


@pytest.mark.parametrize(
    "text", [None, "[[", "project = 1", f"{HEAD}optional-dependencies = {{web = 'flask', x = [1]}}"]
)
def test_what_cannot_be_read_accuses_nothing(extras_of, text):
    assert extras_of(text, "flask") == {}
