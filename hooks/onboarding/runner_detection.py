"""Tells what runs a repository's tests: pytest, Django's runner, or one for unittest."""

import posixpath
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from hooks.repository.folders import in_a_sample, named, seen_from, up_from
from hooks.repository.reading import read
from hooks.repository.requirement_lines import is_requirements_or_source
from hooks.workflow_files import is_ours

from . import switch_to_pytest
from .survey import TASK_FILES, TEST_CASE, Survey
from .switch_to_pytest import Command

# A command of another runner, with the interpreter before it, which pytest's command keeps.
OTHER_RUNNERS = re.compile(
    r"""(?:(?P<python>\b(?:python[\d.]*|coverage run|py)\b|\{envpython\}|\$[({]PYTHON[)}])"""
    r"""(?P<flags>(?: +-(?!m)\S+)*) +)?(?<![^\s"'=@:;&|(])"""
    r"""(?P<program>(?:[^\s"'=]*/)?(?:(?:manage\.py|django-admin(?:\.py)?|setup\.py) +test"""
    r"""|run_?tests\.py)|-m +(?:django +test|unittest|nose2?|green|twisted\.trial)"""
    r"""|nosetests|nose2|green|trial)"""
    r"""(?![^\s"';)])(?P<rest>(?: +(?:\$?\{\{.*?\}\}|"[^"]*"|'[^']*'|(?!\d>)[^\s"';&|<>#)])+)*)"""
)
# These are plain words too, so they count only where a command begins.
BARE = ("green", "trial", "nose2", "nosetests")
BEGINS = r"""(^|\b(run|script|commands|cmd|test) *[:=]|\b(run|sh)|[;&|])[\s@"'\[-]*$"""
PYTEST = re.compile(r"""(?m)(^|[\s"'/@])py\.?test(["' ]|$)""")
NO_COMMAND = re.compile(r"\s*(#|(- )?name:|echo |description)|.*\b(install|add) ")
LISTED = r"""(?m)^\s*(["'][\w.\[\]-]+( *[<>=~!;].*)?["'],?\s*$|[\w-]+ *= *\[.*|pytest *=.*)"""
HOLD_COMMANDS = (
    *TASK_FILES,
    "pyproject.toml",
    "setup.cfg",
    "Pipfile",
    "Taskfile.yml",
    "makefile",
    "Justfile",
)


class Runner(NamedTuple):
    kind: str  # "pytest", "django" or "unittest"
    folder: str  # from the project's root, which is ""
    words: list[str]  # the command that runs the tests there
    advice: list[str]  # the lines to show where pytest is not the runner
    selection: list[str] | None = None  # there, pytest's arguments for the same tests


def detect(survey: Survey) -> Runner:
    """Goes by the CI first, then by the task runners, then by what the tests look like."""
    pipeline = survey.pipeline
    jobs = [job for job in pipeline.jobs if not is_ours(job.path)]
    files = [path for path in (*pipeline.files, *pipeline.foreign) if not is_ours(path)]
    in_ci = {path: command_lines(pipeline.root / path) for path in files}
    local = {path: command_lines(Path(path)) for path in survey.files if holds_commands(path)}
    commands, tasks = _other_runners_commands(survey, in_ci), _other_runners_commands(survey, local)
    if any(job.calls for job in jobs) or _name_pytest({p: in_ci[p] for p in pipeline.foreign}):
        return _by_pytest(survey, [c for c in commands if not _starts_pytest(survey, c)])
    unread = " ".join(why for job in jobs for why in job.unread)
    commands += [command for command in tasks if command.program.split()[0] in unread]
    if not commands and not (_name_pytest(local) or (tasks and _is_configured(survey))):
        commands = tasks or _usual_command(survey)
    if not commands or any(_starts_pytest(survey, command) for command in commands):
        return _by_pytest(survey, [])
    return _by_another(survey, commands)


def _by_pytest(survey: Survey, beside: list[Command]) -> Runner:
    """Notes what pytest will miss. It starts in the one folder with all tests, if there is one."""
    notes = [
        f"Nothing is enforced in `{c.program}` ({c.file}): it is not pytest." for c in beside[:1]
    ]
    survey.notes += [
        n for n in notes + switch_to_pytest.uncollected(survey) if n not in survey.notes
    ]
    holding = [
        place
        for place in survey.run_folders
        if not Path(place.folder, "__init__.py").exists()
        if survey.test_files and all(p.startswith(f"{place.folder}/") for p in survey.test_files)
    ]
    if holding and not survey.config.path:
        return Runner("pytest", holding[0].folder, ["pytest"], [])
    # Without its folder as an argument, pytest would not find settings that lie among the tests.
    return Runner("pytest", "", ["pytest", *filter(None, [survey.config.folder])], [])


def _by_another(survey: Survey, commands: list[Command]) -> Runner:
    """The runner of the first command, with the advice on how to hand over to pytest."""
    first = commands[0]
    kind = "django" if _is_django(survey, first) else "unittest"
    program, arguments = first.program.split(), first.arguments
    folder = posixpath.dirname(survey.tests_dir)
    if program[0] == "manage.py":
        folder = posixpath.dirname(_script(survey, first))
    elif not any(place.folder == folder for place in survey.run_folders):
        folder = ""
    if program[0] == "setup.py":  # setuptools no longer has that command
        program, arguments = ["-m", "unittest"], _discover_arguments(survey, folder)
    elif len(program) == 1 and program[0].endswith(".py"):
        program = [seen_from(folder, _script(survey, first))]
    python = ["python"] if program[0] == "-m" or program[0].endswith(".py") else []
    first = first._replace(arguments=arguments)
    script = read(_script(survey, first))
    advice = switch_to_pytest.advice(survey, kind, folder, [first, *commands[1:]], script)
    selection = switch_to_pytest.selection(first, folder, "")
    return Runner(kind, folder, [*python, *program, *arguments], advice, selection)


def _other_runners_commands(survey: Survey, lines: dict[str, list[str]]) -> list[Command]:
    found = []
    for path, line in ((file, line) for file in lines for line in lines[file]):
        for match in OTHER_RUNNERS.finditer(line):
            program = " ".join(match["program"].rpartition("/")[2].split())
            before = line[: match.start()]
            if program in BARE and not re.search(BEGINS, before):
                continue
            try:
                words = shlex.split(re.sub(r"\S*[{$]+ ?.*?(\}+|\)|\s|$)\S*", "", match["rest"]))
            except ValueError:
                continue
            python = (match["python"] or "") + (match["flags"] or "")
            printable, text = survey.printable.arguments(words), match[0]
            if printable != words:
                text = f"{text.removesuffix(match['rest'])} ..."
            command = Command(path, text, python, match["program"], program, printable)
            script = not python and program.endswith(".py")
            if not (script and "/" not in match["program"] and not before.endswith("run ")):
                found.append(command)
    return [c for c in found if not c.program.split()[0].endswith(".py") or _script(survey, c)]


def _usual_command(survey: Survey) -> list[Command]:
    """The usual command, for tests that no file runs and that show no sign of pytest."""
    tests = [read(path) for path in survey.test_files]
    wanted = "\n".join(read(path) for path in survey.files if _lists_requirements(path))
    own = "\n".join(map(read, named(survey.files, "conftest.py")))
    own += "".join(str(place.config.values) for place in survey.run_folders)
    if re.search(r"(?i)pytest[-_]django|django_settings|django\.setup|--ds\b", wanted + own):
        return []
    imported = any(re.search(r"(?m)^\s*(import|from) pytest\b", text) for text in [*tests, own])
    cases = [text for text in tests if TEST_CASE.search(text)]
    functions = any(re.search("(?m)^def test_", text) for text in tests)
    plain = not (imported or functions or _is_configured(survey) or "pytest" in wanted.lower())
    for program in ("manage.py test", "runtests.py"):
        command = Command("", "", "python", program, program, [])
        needs_django = not imported and any("django.test" in text for text in cases)
        if _is_django(survey, command) and (plain or needs_django):
            return [command]
    folder = posixpath.dirname(survey.tests_dir)
    command = Command("", "", "python", "", "-m unittest", _discover_arguments(survey, folder))
    return [command] if plain and any("unittest" in text for text in tests) and cases else []


def _is_configured(survey: Survey) -> bool:
    return bool(survey.config.path) or any(place.config.path for place in survey.run_folders)


def _discover_arguments(survey: Survey, folder: str) -> list[str]:
    """unittest's arguments. It enters no folder that is not a package, unless it starts there."""
    top = posixpath.commonpath([posixpath.dirname(path) for path in survey.test_files] or [""])
    below = [up for up in up_from(top) if len(up) > len(folder)]
    loose = [up for up in below if not Path(up, "__init__.py").is_file()]
    return ["discover", *(["-s", seen_from(folder, loose[0])] if loose else [])]


def _script(survey: Survey, command: Command) -> str:
    """The file that a command starts: the one that its path names, or the outermost namesake."""
    name = command.program.split()[0]
    written = posixpath.normpath(command.written.partition(" ")[0])
    paths = [path for path in named(survey.files, name) if not in_a_sample(path)]
    return min(paths, key=lambda p: (not p.endswith(written), p.count("/")), default="")


def _is_django(survey: Survey, command: Command) -> bool:
    script = read(_script(survey, command))
    return "django" in command.program or bool(
        re.search(r"(import|from) \w*django|DJANGO_", script)
    )


def _starts_pytest(survey: Survey, command: Command) -> bool:
    """Whether a command such as `runtests.py` only hands over to pytest."""
    texts = [read(_script(survey, command))]
    if command.program.startswith("setup.py"):
        texts += re.findall(r"(?m)^test *=.*", read("setup.cfg"))
    elif _is_django(survey, command):
        texts += switch_to_pytest.own_runners(survey)
    return "pytest" in "".join(texts).lower()


def _name_pytest(lines: dict[str, list[str]]) -> bool:
    return any(PYTEST.search(line) for path in lines for line in lines[path])


def command_lines(path: Path) -> list[str]:
    """The lines of a file that may be commands, without its lists of what to install."""
    text = re.sub(r"\s*\\\r?\n\s*", " ", read(path))
    if path.suffix in (".ini", ".cfg"):
        text = "\n".join(re.findall(r"(?m)^commands\w* *=.*(?:\n[ \t].*|\n\r?$)*", text))
    elif path.suffix in (".py", ".toml") or path.name == "Pipfile":
        text = re.sub(r"""(?:run\(|commands = \[+)\s*(["'][^()\]]*)""", _as_words, text)
        text = re.sub(LISTED, "", text)
    return [line for line in text.splitlines() if not NO_COMMAND.match(line)]


def _as_words(match: re.Match[str]) -> str:
    return "run " + " ".join(re.findall(r"""["']([^"']*)["']""", match[1])) + " ;"


def holds_commands(path: str) -> bool:
    """Whether a file is a task runner's, or a script near the top of the repository."""
    *folders, name = path.split("/")
    script = name.endswith(".sh") or (folders[-1:] in (["scripts"], ["script"]) and "." not in name)
    return (name in HOLD_COMMANDS or script) and len(folders) < 3 and not in_a_sample(path)


def _lists_requirements(path: str) -> bool:
    manifest = re.search(r"(^|/)(pyproject\.toml|setup\.(py|cfg)|Pipfile|tox\.\w+)$", path)
    return bool(manifest or is_requirements_or_source(path)) and not in_a_sample(path)
