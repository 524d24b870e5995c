"""Any two answers meet in some project here, and each project is sound."""

import ast
import re
import sys

import pytest
from allpairspy import AllPairs

from hooks.template import parse_toml
from tests.support import actions
from tests.support.shell import run, tree
from tests.support.template import STYLES

pytestmark = pytest.mark.slow
CHOICES = {
    "style": STYLES,
    "ports": [[], ["cache", "git", "queue"], ["vector", "llm"], ["lexical", "graph", "storage"]],
    "services": [[], ["postgres"], ["valkey"]],
    "python_min": ["3.10", "3.11", "3.14"],
    "example": [True, False],
    "http_api": [True, False],
    "async_io": [False, True],
    "ci_shards": [1, 3],
    "ci_host": ["github", "gitlab"],
    "browser": [False, True],
    "package_name": ["app", "a_name_that_is_as_long_as_it_may_ever_be"],
}
INDEXES = AllPairs([list(range(len(values))) for values in CHOICES.values()])
ROWS = [{n: CHOICES[n][i] for n, i in zip(CHOICES, row, strict=True)} for row in INDEXES]


def label(row):
    features = [name for name in ("example", "http_api", "async_io", "browser") if row[name]]
    features += [row["ci_host"]]
    return "-".join([row["style"], *row["ports"], *row["services"], row["python_min"], *features])


@pytest.mark.parametrize("answers", ROWS, ids=label)
def test_the_project_is_sound(template, tmp_path, postgres_server, answers):
    project = tmp_path / "project"
    assert "The project is valid." in template.copy(project, **answers).out

    run("ruff", "check", cwd=project)
    run("ruff", "format", "--diff", cwd=project)
    if answers["ci_host"] == "github":
        actions.lint(project)
    else:
        pipelines = [project / ".gitlab-ci.yml", *project.glob(".gitlab/*.yml")]
        run("check-jsonschema", "--builtin-schema", "vendor.gitlab-ci", *pipelines)
        assert not (project / ".github").exists()
    if (compose := project / "docker-compose.test.yml").exists():
        run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", compose)
        resolved = run("docker-compose", "-f", compose, "config").out
        assert ("pgvector" in resolved) == ("vector" in answers["ports"])
        assert resolved.count("host_ip: 127.0.0.1") == resolved.count("target:") > 0
        assert "published:" not in resolved
        assert (
            resolved.count("tmpfs:") == resolved.count("healthcheck:") == resolved.count("image:")
        )
    assert unused_dependencies(project) == set()
    assert (words_of_notes(project) != []) == answers["example"]
    assert dead_links(project) == []
    assert ("async def" in sources(project)) <= answers["async_io"]

    if tuple(map(int, answers["python_min"].split("."))) <= sys.version_info[:2]:
        run("uv", "sync", "--all-extras", cwd=project)
        env = {"TEST_POSTGRES_URL": postgres_server, "TEST_TIME_SCALE": "10"}
        for words in (
            ["mypy"],
            ["pytest", "--check-policy"],
            ["pytest", "--cov", "--check-coverage"],
        ):
            run("uv", "run", "--no-sync", *words, cwd=project, **env)


def test_every_style_runs_its_whole_example_serially_in_one_of_these():
    assert {r["style"] for r in ROWS if r["example"] and r["python_min"] != "3.14"} == set(STYLES)


def unused_dependencies(project):
    settings = parse_toml((project / "pyproject.toml").read_text())["project"]
    extras = settings.get("optional-dependencies", {}).values()
    required = {re.match(r"\w+", d)[0] for d in sum(extras, settings["dependencies"])}
    imported = {
        name.partition(".")[0]
        for path, content in tree(project).items()
        if path.endswith(".py")
        for node in ast.walk(ast.parse(content))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in [getattr(node, "module", None) or node.names[0].name]
    }
    return required - imported - ({"psycopg"} if "sqlalchemy" in imported else set())


def sources(project):
    return "".join(path.read_text(encoding="utf-8") for path in project.glob("src/**/*.py"))


def words_of_notes(project):
    ours = {path: text for path, text in tree(project).items() if not path.endswith(".whl")}
    return [path for path in ours if re.search(rb"(?i)note", path.encode() + ours[path])]


def dead_links(project):
    return [
        link
        for page in project.rglob("*.md")
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
        if not (page.parent / link).exists()
    ]


def test_without_the_skeleton_nothing_of_it_is_left(generated, tmp_path):
    files = tree(generated(tmp_path, kind="library", example=False))

    assert {p for p in files if p.startswith("src/")} == {
        "src/shop/__init__.py",
        "src/shop/py.typed",
    }
    del files[".gitignore"]
    ours = b"".join(content for path, content in files.items() if ".whl" not in path).lower()
    used = re.sub(rb"(forbid_imports|modules) = .*", b"", ours)
    assert not re.search(rb"fastapi|postgres|sqlalchemy|hypothesis|compose", used)


def test_without_the_http_api_nothing_of_it_is_left(generated, tmp_path):
    files = tree(generated(tmp_path, http_api=False))

    ours = b"".join(content for path, content in files.items() if ".whl" not in path)
    used = re.sub(rb"forbid_imports = \[[^]]*\]", b"", ours.lower())
    assert not re.search(rb"fastapi|uvicorn|httpx", used)
