"""--check-policy in the strictest style, against bare collection of the same tests."""

from functools import partial
from pathlib import Path

from . import projects
from .measure import Cost, command, compare, header, row

HEAD = "import json\n\nimport pytest\n\nimport shop\n"
TEST = """

def test_round_trip_keeps_{0}(tmp_path):
    # GIVEN a value
    value = dict(name=shop.__name__, number={0})
    # WHEN it is written and read
    result = json.loads(json.dumps(value))
    # THEN it is the same
    assert result == value
"""


def run(scratch: Path) -> None:
    ours = projects.project(scratch, *projects.BARE, "style=pyramid", "ports=[]")
    plain = projects.environment(scratch / "plain", "pytest")
    equipped = projects.environment(scratch / "equipped", projects.wheel_of(ours))

    def pytest(python: Path, option: str, folder: Path) -> Cost:
        return command(python, "-m", "pytest", "-qq", option, cwd=folder, PYTHONPATH="src")

    header("Test files", "Seconds", "Milliseconds a file", "Against bare `--collect-only`")
    for count in (500, 5_000):
        for number in range(count):
            path = ours / f"tests/core/part_{number // 50}/test_{number}.py"
            path.parent.mkdir(exist_ok=True)
            path.write_text(HEAD + "".join(map(TEST.format, range(5))))
        bare = projects.without_harness(ours, scratch / f"bare-{count}")
        contenders = {
            "collect": partial(pytest, plain, "--collect-only", bare),
            "check": partial(pytest, equipped, "--check-policy", ours),
        }
        result = compare(contenders, 5)["check"]
        row(
            f"{count:,}",
            f"{result.seconds:.1f}",
            f"{result.seconds / count * 1e3:.1f}",
            result.time,
        )
