"""Why an audit could not look, and what the user can do about it."""

import re
import shlex
from collections import defaultdict
from pathlib import Path

from pytest_teststrata.ci import Pipeline, is_known
from pytest_teststrata.phrases import first_few
from pytest_teststrata.policy.files import text_of
from pytest_teststrata.report.secrets import MASK, OPEN, SECRET

from .injected_plugin.exchange import Collection
from .injected_plugin.masked_commands import masked

HOW = "teststrata audit {folder} -- PATH/TO/python -m pytest"
AS_IN_CI = "As its CI does:"
MOST_LINES = 12
MOST_SETTINGS = 12
SETTINGS = ("pyproject.toml", "pytest.toml", "pytest.ini", "tox.ini", "setup.cfg")
DJANGO_SETTINGS = r"""DJANGO_SETTINGS_MODULE["']\]?\s*[,=]\s*["']([\w.]+)"""
SETUPS = {
    "uv.lock": "uv sync",
    "poetry.lock": "poetry install",
    "pdm.lock": "pdm install",
    "Pipfile": "pipenv install --dev",
}
# What a runner sets for every job, or for its own sake.
NOT_THE_TESTS = re.compile(
    r"CI(_.*)?|GIT(HUB|LAB)_.*|RUNNER_.*|TOX.*|UV_.*|PIP_.*|.*_COLOR|PATH"
    r"|.*_VERSION|PYTEST_ADDOPTS|PYTHON|COVERAGE_.*|NOX.*|MAKE.*|PWD|VIRTUAL_ENV|POETRY_.*"
)


class Problem(Exception):
    """What kept the audit from looking, and what to do about it.

    In `do`, `{folder}` stands for DIR as the user gave it, and `{again}` for this audit's command,
    ready for more of pytest's arguments.
    """

    def __init__(self, what: str, do: str) -> None:
        super().__init__(what)
        self.what = what
        self.do = do


def of_start(output: str, code: int, started: bool, shown: str, folder: Path) -> Problem:
    """For a pytest that ended without having collected."""
    if re.search(r"No module named '?pytest'?$|Failed to spawn: `pytest`", output, re.MULTILINE):
        return Problem(
            f"No usable environment: `{shown}` has no pytest.",
            f"{_set_up(folder)}, or say how its pytest starts: {HOW}",
        )
    if started:
        return Problem(
            f"pytest stopped before it had collected the tests (exit code {code}).{tail(output)}",
            _cure(output, shown, folder),
        )
    if (
        code
        and "teststrata_injected" not in output
        and not re.search(r"\d (passed|failed)", output)
    ):
        do = f"Mend that, so that `{shown}` starts pytest, and audit again."
        return Problem(f"`{shown}` exited with {code}.{tail(output)}", do)
    return Problem(
        f"`{shown}` started no pytest that the audit could reach. "
        f"Whatever it ran was not recorded.{tail(output)}",
        f"COMMAND must keep PYTHONPATH and PYTEST_PLUGINS, which load the recorder: {HOW}",
    )


def of_collection(broken: dict[str, str], shown: str, folder: Path) -> Problem:
    by_cause = defaultdict(list)
    for path, cause in broken.items():
        by_cause[cause].append(path)
    lines = [f"Collection error: {len(broken)} of the files can't be collected."]
    for cause, paths in sorted(by_cause.items(), key=lambda pair: -len(pair[1]))[:3]:
        lines.append(f"{first_few(paths)}: {cause}")
    ignore = shlex.join(f"--ignore={path}" for path in list(broken)[:MOST_SETTINGS])
    mend = _cure("\n".join(by_cause), shown, folder)
    return Problem("\n".join(lines), f"{mend}\nOr leave out what is broken: {{again}} {ignore}")


def of_no_tests(shown: str, first: Collection) -> Problem:
    what, skipped = f"No tests: `{shown}` collected none.", first.skipped
    for path, reason in list(skipped.items())[:1]:
        return Problem(
            f"{what} {len(skipped)} of the files skip themselves, as {path} does: {reason}",
            "Install what they need, and audit again.",
        )
    found = [f["path"] for f in first.findings if f["rule"] == "uncollected-file"]
    if paths := [path for path in found or first.left_out if path not in first.files]:
        why = first.left_out.get(paths[0], "pytest does not look there by default")
        names = sorted({re.sub(r"^(test)\w+|^\w+(_tests?)", r"\1*\2", Path(p).name) for p in paths})
        tops = sorted({path.partition("/")[0] for path in paths})
        words = paths if len(paths) <= 3 else [*tops, "-o", f"python_files={' '.join(names)}"]
        return Problem(
            f"{what} There are tests in {first_few(paths)}, but {why}.",
            f"To audit them: {{again}} {shlex.join(words)}",
        )
    for path in found[:1] or first.files[:1]:
        return Problem(
            f"{what} It imported {path}, and took nothing there for a test.",
            "Name a function `test_...`, and a class `Test...`, with no `__init__`.",
        )
    return Problem(what, "Give the folder that holds the project and its tests as DIR.")


def as_in_ci(pipeline: Pipeline, folder: Path) -> str:
    """How to audit it as its CI starts pytest, if that may be what is missing here."""
    calls = [call for job in pipeline.jobs for call in job.calls if is_known(call.folder)]
    places = [(pipeline.root / call.folder).resolve() for call in calls]
    below = sorted(place for place in places if folder in place.parents and place.is_dir())
    if below and folder not in places:
        inner = shlex.quote(below[0].relative_to(folder).as_posix())
        return f"Its CI starts pytest further in: teststrata audit {{folder}}/{inner}"
    for call in (call for call, place in zip(calls, places, strict=True) if place == folder):
        settings = [
            f"{name}={value if _is_harmless(name, value) else MASK}"
            for name, value in call.env
            if is_known(value) and value.isprintable() and not NOT_THE_TESTS.fullmatch(name)
        ]
        if 0 < len(settings) <= MOST_SETTINGS:
            return f"{AS_IN_CI} teststrata audit {{folder}} -- {shlex.join(settings)} pytest"
    return ""


def may_mend(hint: str, problem: Problem) -> bool:
    """Whether to try a hint first. For the CI's variables, only if the error names one."""
    names = re.findall(r" '?(\w+)=", hint.replace("PYTHONPATH=", "ModuleNotFoundError="))
    named = re.search(rf"(?i)\b({'|'.join(names)})\b", problem.what)
    return bool(named or not hint.startswith(AS_IN_CI))


def _is_harmless(name: str, value: str) -> bool:
    """Whether a setting of the CI is a switch or a name, and so no password."""
    is_a_word = re.fullmatch(r"\d{0,3}|[A-Za-z_./]{1,24}", value)
    return name in OPEN or bool(is_a_word and not re.search(SECRET, f"_{name}"))


def of_django(folder: Path) -> str:
    """How to audit a site whose tests only Django's own runner knows."""
    named = re.search(DJANGO_SETTINGS, text_of(folder / "manage.py"))
    if not named or any(
        re.search(r"(?i)django_settings_module|--ds\b", text_of(folder / name)) for name in SETTINGS
    ):
        return ""
    words = shlex.join([f"--ds={named[1]}", "-o", "python_files=test*.py"])
    return f"For Django, install pytest and pytest-django: {{again}} {words}"


def tail(output: str) -> str:
    """The lines that most likely hold the cause, each on a new line.

    A traceback's lines of source are left out, as are the values in a command: they may be secret.
    """
    command = re.compile(r"(unrecognized arguments: |^(?:\+ )?(?=[^:]*\bpytest -|\w+=))(.*)")
    lines = [
        command.sub(lambda m: m[1] + " ".join(masked(m[2].split(), Path())), line.rstrip())
        for line in output.splitlines()
        if line.strip() and not re.match(r"    |E {6}|>", line)
    ]
    errors = [n for n, line in enumerate(lines) if re.match(r"E   |ERROR: |\S*: error: ", line)]
    end = min(errors[-1] + 3, len(lines)) if errors else len(lines)
    return "".join(f"\n{line}" for line in lines[max(end - MOST_LINES, 0) : end])


def _cure(causes: str, shown: str, folder: Path) -> str:
    if "unrecognized arguments" in causes:
        return f"An option is mistyped, or its plugin is missing. {_set_up(folder)}."
    if "file or directory not found" in causes:
        return "Paths in COMMAND count from DIR."
    for name in re.findall(r"No module named '(\w+)", causes)[:1]:
        for found in [*folder.glob(f"*/{name}/*.py"), *folder.glob(f"*/{name}.py")][:1]:
            setting = shlex.quote(f"PYTHONPATH={found.relative_to(folder).parts[0]}")
            return f"{_set_up(folder)}, or: teststrata audit {{folder}} -- {setting} pytest"
    if re.search("No module named|Missing required plugins", causes):
        return f"Something is not installed. {_set_up(folder)}."
    # A script may drop the option, and run the tests.
    start = shown if re.search(r"\bpytest( |$)", shown) else "pytest"
    return f"`{start} --collect-only` shows the whole error."


def _set_up(folder: Path) -> str:
    command = next((c for file, c in SETUPS.items() if (folder / file).is_file()), "")
    return f"Install the project and its test dependencies{f' (`{command}`)' * bool(command)}"
