"""--update-baseline and --check-ran on 50,000 tests, against the same on 5,000."""

from functools import partial
from pathlib import Path

from . import projects
from .measure import Cost, command, compare, header, row

COUNTS = (5_000, 50_000)
TESTS_IN_A_FILE = 10
POLICY = 'format = 2\n\n[project]\nadopted = true\n\n[layers.unit]\npath = "tests"\n'
TEST = "def test_{0}():\n    assert len(str({0})) > 0\n\n\n"
# One test of each file gives an entry in the baseline, and one is skipped in the report.
FLAWED = "def test_checks_nothing():\n    str(1)\n\n\n"
SKIPPED = '@pytest.mark.skip(reason="later")\ndef test_skipped():\n    assert str(1)\n'


def run(scratch: Path) -> None:
    python = projects.environment(scratch / "environment", str(projects.ROOT / "harness"))

    def pytest(folder: Path, option: str, code: int) -> Cost:
        words = (python, "-m", "pytest", "-qq", option)
        return command(*words, cwd=folder, codes=(code,)).on_processor()

    folders = [project(scratch / str(count), count) for count in COUNTS]
    for folder in folders:
        pytest(folder, "--junitxml=report.xml", 0)
    header("Option", *(f"{count:,} tests, seconds" for count in COUNTS), "Time")
    for option, code in {"--update-baseline": 0, "--check-ran=report.xml": 1}.items():
        contenders = {folder.name: partial(pytest, folder, option, code) for folder in folders}
        few, many = compare(contenders, 3).values()
        name = option.partition("=")[0]
        row(f"`{name}`", f"{few.seconds:.1f}", f"{many.seconds:.1f}", many.time)


def project(folder: Path, count: int) -> Path:
    sound = "".join(map(TEST.format, range(TESTS_IN_A_FILE - 2)))
    for number in range(count // TESTS_IN_A_FILE):
        path = folder / f"tests/part_{number // 50}/test_{number}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"import pytest\n\n\n{sound}{FLAWED}{SKIPPED}")
    (folder / "pytest.ini").write_text("[pytest]\ntestpaths = tests\n")
    (folder / "tests/policy.toml").write_text(POLICY)
    return folder
