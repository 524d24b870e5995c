import pytest

COV = {"plugins": ["pytest_cov"]}


@pytest.fixture
def measured(mini):
    """Each layer covers one of two functions, in a job of its own."""
    mini.write(
        {
            ".coveragerc": "[run]\nsource = src\nrelative_files = true",
            "src/shop/core.py": "def a():\n    return 1\ndef b():\n    return 2",
            "src/shop/extra/unused.py": "x = 1\ny = 2\nz = 3\nw = 4",
            "tests/unit/test_a.py": "from shop.core import a\ndef test_a(): assert a()",
            "tests/integration/test_b.py": "from shop.core import b\ndef test_b(): assert b()",
        }
    )
    for layer in ("unit", "integration"):
        mini.pytest("-m", layer, "--cov", COVERAGE_FILE=f".coverage.{layer}", code=0, **COV)
    return mini


def test_floors_hold_on_the_combined_data(measured):
    measured.policy('[coverage.floors]\n"src/shop/core.py" = 100\n"src/shop" = 50\n')
    assert "src/shop: 50.0% covered" in measured.pytest("--check-coverage", code=0).out

    (measured.path / ".coverage.unit").unlink()
    assert measured.pytest("--check-coverage", code=1).rules == ["coverage-floor"] * 2
    assert measured.pytest("--cov", "--check-coverage", code=0, **COV).findings == []


def test_exempt_files_do_not_count_and_an_area_must_match_a_file(measured):
    measured.policy(
        '[coverage]\nexempt = ["src/shop/extra"]\n[coverage.floors]\n"src/shop" = 100\n'
    )
    measured.policy('"src/shop/croe" = 10  # expect: coverage-area\n')

    assert measured.pytest("--check-coverage", code=1).places == measured.expected()


def test_without_data_the_check_can_not_pass(mini):
    mini.policy('[coverage.floors]\n"src/shop" = 0\n')

    assert "there is no coverage data" in mini.pytest("--check-coverage", code=4).out


def test_a_planned_floor_waits_for_its_file(measured):
    measured.policy('[planned]\npaths = ["src/shop/later.py"]\n')
    measured.policy('[coverage.floors]\n"src/shop/later.py" = 90\n')
    assert "later.py: planned, floor 90%" in measured.pytest("--check-coverage", code=0).out

    measured.write({"src/shop/later.py": "x = 1"})
    assert measured.pytest("--check-coverage", code=1).rules == ["coverage-floor"]
