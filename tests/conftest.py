import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.support")

from pytest_teststrata.policy import hosts  # noqa: E402
from pytest_teststrata.services.postgres.server import EmbeddedPostgres  # noqa: E402
from tests.support.mini import Mini  # noqa: E402
from tests.support.scratch import DISK, use_memory  # noqa: E402
from tests.support.shell import ROOT  # noqa: E402
from tests.support.template import Repository, Template  # noqa: E402

use_memory()

GIT_SETTINGS = """
[user]
name = Tests
email = tests@example.invalid
[init]
defaultBranch = main
[core]
fsync = none
compression = 0
[maintenance]
auto = false
"""
SLOW_FIXTURES = {"template", "own_template", "released", "postgres_server"}
# These hold the tests of 20 s and more. They start first, so that the run does not end on one.
LONGEST = {"test_styles", "test_docs", "test_newest_python", "test_shards", "test_gitlab_update"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Unless it is marked `quick`, a test is slow if it runs Copier or PostgreSQL.

    So is one with `mini`, which starts a process for each run, but for each module's first.
    """
    sampled = set()
    for item in items:
        if item.get_closest_marker("quick") or item.get_closest_marker("slow"):
            continue
        fixtures = set(item.fixturenames)
        if fixtures & SLOW_FIXTURES or ("mini" in fixtures and item.path in sampled):
            item.add_marker("slow")
        elif "mini" in fixtures:
            sampled.add(item.path)
    items.sort(key=lambda item: item.path.stem not in LONGEST)


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since tests also wait: for servers, and for time limits."""
    return (yield) + 1


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory, worker_id):
    """The folder that all workers of this run have in common."""
    own = tmp_path_factory.getbasetemp()
    return own if worker_id == "master" else own.parent


@pytest.fixture(scope="session")
def made_once(common_folder, tmp_path_factory):
    """Gives the folder of that name, which `make(folder)` fills unless some worker has done so."""

    def folder(name, make):
        if not (common_folder / name).exists():
            make(draft := tmp_path_factory.mktemp("draft"))
            with contextlib.suppress(OSError):  # another worker was quicker
                draft.rename(common_folder / name)
        return common_folder / name

    return folder


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory, common_folder):
    """Nothing that a test starts sees the settings of the user, of CI or of this run."""
    home = tmp_path_factory.mktemp("home")
    (home / "gitconfig").write_text(GIT_SETTINGS)
    (home / "copier.yml").write_text("{}")
    foreign = ("GIT_", "GITHUB_", "PYTEST_XDIST", "PYTEST_ADDOPTS", "TEST_", "LLM_", "COVERAGE_")
    exact = set(hosts.GENERIC).union(*hosts.OF_HOSTS, ["VIRTUAL_ENV", "PYTHONDONTWRITEBYTECODE"])
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory(dir=DISK) as disk:
        for name in list(os.environ):
            if name.startswith(foreign) or name in exact:
                patch.delenv(name)
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        patch.setenv("GIT_CONFIG_GLOBAL", str(home / "gitconfig"))
        patch.setenv("GIT_CONFIG_NOSYSTEM", "1")
        patch.setenv("COPIER_SETTINGS_PATH", str(home / "copier.yml"))
        patch.setenv("COPIER_CACHE_DIR", str(home / "cache"))
        patch.setenv("COLUMNS", "200")
        patch.setenv("PROMPT_TOOLKIT_NO_CPR", "1")  # pexpect never reports the cursor's position
        # All generated projects share one environment, which `uv sync` makes exact for each.
        # On the disk uv can link its files, which keep their times, and so their bytecode.
        patch.setenv("UV_PROJECT_ENVIRONMENT", str(Path(disk, "environment")))
        patch.setenv("UV_PYTHON", sys.executable)
        # Bytecode that is kept elsewhere outlives a package's removal from it.
        patch.setenv("PYTHONPYCACHEPREFIX", str(common_folder / "bytecode"))
        patch.setenv("PYTHONPATH", str(ROOT / "tests/support/startup"))
        patch.setenv("HYPOTHESIS_STORAGE_DIRECTORY", str(home / "hypothesis"))
        patch.setenv("MYPY_CACHE_DIR", str(home / "mypy"))
        patch.setenv("PRE_COMMIT_HOME", str(home / "pre-commit"))
        yield


@pytest.fixture(scope="session")
def template(made_once):
    """Shared, so leave it as it is."""
    return Repository(made_once("template", Template))


@pytest.fixture
def own_template(tmp_path):
    return Template(tmp_path / "template")


@pytest.fixture(scope="session")
def generated(template, made_once):
    """Gives a copy of a committed project named `shop`, rendered once for each set of answers."""

    def copy(folder, *options, source=template, **answers):
        key = hashlib.sha256(repr((source.path, options, sorted(answers.items()))).encode())
        made = made_once(key.hexdigest(), lambda f: source.project(f / "shop", *options, **answers))
        return Path(shutil.copytree(made / "shop", folder / "shop"))

    return copy


@pytest.fixture
def mini(tmp_path):
    return Mini(tmp_path / "mini")


@pytest.fixture(scope="session")
def postgres_server():
    """A running server. Where starting one is not the point, sharing it saves seconds a run."""
    with EmbeddedPostgres().start() as url:
        yield url
