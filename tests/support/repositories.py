"""Small repositories, in the shapes that onboarding meets."""

TESTS = """
import os, sqlite3, pytest

def test_passes(): assert os.sep
def test_fails(): assert not os.sep
def test_skips(): pytest.skip("not here")
def test_uses_a_database(): sqlite3.connect(":memory:").close()
def test_spawns(): assert os.system("exit 0") == 0

@pytest.mark.parametrize("n", [1, 2])
def test_parameters(n): assert n
"""
MARKED = """
import pytest

@pytest.mark.slow
def test_slow(): assert pytest
@pytest.mark.integration
def test_integration(): assert pytest
"""
PROJECT = '[project]\nname = "lib"\nversion = "1"\n'
LIBRARY = {"lib/__init__.py": "def double(n):\n    return 2 * n\n"}
FLAT = {**LIBRARY, "pyproject.toml": PROJECT, "tests/test_lib.py": TESTS}
NAMED = {**LIBRARY, "checks/check_lib.py": TESTS, "checks/test_not_collected.py": "1 / 0"}
INI = "python_files = check_*.py\ntestpaths = checks\n"
OWN_MARKERS = "[pytest]\nmarkers =\n  slow: long\n  integration: wired\n"
HOOKS = """
import pytest

pytest_plugins = ["tests.plugin"]

def pytest_addoption(parser):
    parser.addoption("--suite", default="all")
    parser.addoption("--run-slow", action="store_true")

def pytest_configure(config):
    config.addinivalue_line("markers", "slow: long")
    config.addinivalue_line("markers", "integration: wired")

def pytest_collection_modifyitems(config, items):
    for item in items:
        if "slow" in item.keywords or "integration" in item.keywords:
            item.add_marker(pytest.mark.skip)
"""


def windows(text):
    return text.replace("\n", "\r\n").encode("utf-8-sig")


# For each: its files, and the arguments that its team gives pytest.
SHAPES = {
    "flat": (FLAT, []),
    "test": ({**LIBRARY, "setup.py": "", "test/test_lib.py": TESTS}, []),
    "layers": (
        {**FLAT, "tests/unit/test_a.py": TESTS, "tests/integration/test_b.py": TESTS},
        [],
    ),
    "in-package": (
        {
            **LIBRARY,
            "lib/tests/__init__.py": "",
            "lib/tests/test_a.py": TESTS,
            "lib/b_test.py": TESTS,
        },
        [],
    ),
    "monorepo": (
        {
            "pytest.ini": "[pytest]\naddopts = --import-mode=importlib",
            **{f"packages/{n}/pyproject.toml": PROJECT.replace("lib", n) for n in "ab"},
            **{f"packages/{n}/tests/test_it.py": TESTS for n in "ab"},
            **{f"packages/{n}/tests/conftest.py": "" for n in "ab"},
        },
        [],
    ),
    "ini_options": (
        {
            **NAMED,
            "pyproject.toml": '[tool.pytest.ini_options]\npython_files = "check_*.py"\n',
        },
        [],
    ),
    "tool.pytest": (
        {**NAMED, "pyproject.toml": '[tool.pytest]\npython_files = ["check_*.py"]\nstrict = true'},
        [],
    ),
    "pytest.ini": ({**NAMED, "pytest.ini": f"[pytest]\n{INI}"}, []),
    "tox.ini": ({**NAMED, "tox.ini": f"[testenv]\ndeps = mock\n[pytest]\n{INI}"}, []),
    "setup.cfg": ({**NAMED, "setup.cfg": f"[tool:pytest]\n{INI}"}, []),
    "tests/pytest.ini": (
        {**LIBRARY, "tests/pytest.ini": "[pytest]\npython_files = c_*.py", "tests/c_a.py": TESTS},
        ["tests"],
    ),
    "poetry": (
        {**FLAT, "pyproject.toml": "[tool.poetry.group.test.dependencies]\npytest = '*'"},
        [],
    ),
    "own-hooks": (
        {
            **FLAT,
            "conftest.py": HOOKS,
            "tests/__init__.py": "",
            "tests/plugin.py": "import pytest\n@pytest.fixture\ndef golden(): return 1",
            "tests/test_marked.py": f"{MARKED}def test_plugin(golden): assert golden == 1",
        },
        ["--suite", "theirs"],
    ),
    "own-markers": (
        {**FLAT, "pytest.ini": OWN_MARKERS, "tests/integration/test_marked.py": MARKED},
        ["--strict-markers", "-m", "not integration"],
    ),
    "dash-m": (
        {**FLAT, "pytest.ini": f"{OWN_MARKERS}addopts = -m 'not slow'", "tests/test_m.py": MARKED},
        ["-k", "not integration"],
    ),
    "cov": ({**FLAT, "pytest.ini": "[pytest]\naddopts = --cov=. --cov-fail-under=80"}, []),
    "warnings": ({**FLAT, "pytest.ini": "[pytest]\nfilterwarnings = error"}, ["-W", "error"]),
    "doctests": (
        {**FLAT, "pytest.ini": "[pytest]\naddopts = --doctest-modules", "lib/a.py": "'>>> 1\\n1'"},
        [],
    ),
    "windows": (
        {
            "pyproject.toml": PROJECT.replace("\n", "\r\n").encode(),
            "tests/conftest.py": windows("import pytest\n# café"),
            "tests/test_lib.py": windows(TESTS),
        },
        [],
    ),
}
