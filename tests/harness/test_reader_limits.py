"""What the reader of commands does not see, does not claim, and does not repeat."""

import subprocess

import pytest

from pytest_teststrata.ci.runners.follow import start
from pytest_teststrata.ci.runners.model import Call, Unread
from pytest_teststrata.ci.runners.unknown import shown, unknown
from tests.support.recipes import followed, told

SECRET = "hunter2"
RULE = "tests:\n\tpytest\n"
# The Makefile beside a folder `tests`, the words after `make`, and what it starts.
TARGETS = {
    "up to date": (RULE, "tests", []),
    "phony": (".PHONY: tests\n" + RULE, "tests", [""]),
    "all phony": (".PHONY: *\n" + RULE, "tests", [""]),
    "as a prerequisite": (".PHONY: ci\nci: tests\n\tpytest a\n" + RULE, "ci", ["a"]),
    "by a pattern": ("test%:\n\tpytest", "tests", []),
    "always": (RULE, "-B tests", [""]),
    "always, from above": ("ci:\n\t$(MAKE) tests\n" + RULE, "-B ci", [""]),
    "always, by its flags": ("MAKEFLAGS += --always-make\n" + RULE, "tests", [""]),
    "two colons": ("tests::\n\tpytest", "tests", [""]),
    "forced": ("tests: FORCE\nFORCE:\n" + RULE, "tests", [""]),
    "after another": ("tests: lint\nlint:\n\t@true\n" + RULE, "tests", [""]),
    "only in order": ("tests: | lint\nlint:\n\tpytest a\n" + RULE, "tests", ["a"]),
}
TOX = "[tox]\nenvlist = py, extra\n[testenv]\ncommands = pytest {envname}\n"
NOX = "import nox, kit\n@nox.session\ndef t(s):\n    args = ['a', 'b', 'c']\n    "
TASK = "version: '3'\ntasks:\n  t: "
# The files, the command, and what is found.
NOT_MODELLED = {
    "times of files": ({"Makefile": "tests: Makefile\n" + RULE}, "make", ["unread"]),
    "computed phony": ({"Makefile": ".PHONY: $(shell ls)\n" + RULE}, "make", ["unread"]),
    "lost phony": ({"Makefile": "include all.mk\n" + RULE}, "make tests", ["unread"]),
    "made include": ({"Makefile": "-include a.mk\nt:\n\tpytest $A\na.mk:\n\tgen"}, "make", ["?"]),
    "other shell": ({"Makefile": "SHELL = fish\nt:\n\tpytest"}, "make", ["unread"]),
    "extra needs": ({"Makefile": ".EXTRA_PREREQS = u\nt:\nu:\n\tpytest"}, "make", ["unread"]),
    "just's setting": ({"justfile": "set lists\nt:\n  pytest"}, "just", ["unread"]),
    "just's attribute": ({"justfile": "[cache]\nt:\n  pytest"}, "just", ["unread"]),
    "Task's status": ({"Taskfile.yml": TASK + "{cmd: pytest, status: [x]}"}, "task t", ["unread"]),
    "tox's plugin": (
        {"tox.ini": TOX, "toxfile.py": "config.loaders.append(MemoryLoader(commands=[]))"},
        "tox",
        ["unread"],
    ),
    "tox-gh-actions": (
        {"tox.ini": TOX + "[gh-actions]\npython = 3.12: py"},
        "GITHUB_ACTIONS=true tox",
        ["py", "unread"],
    ),
    "a list that is lent": (
        {"noxfile.py": NOX + "kit.add(args); s.run('pytest', *args)"},
        "nox",
        ["?"],
    ),
    "a long while": (
        {"noxfile.py": NOX + "while args: s.run('pytest', args.pop())"},
        "nox",
        ["a", "b", "c"],
    ),
    "a pattern": (
        {"noxfile.py": NOX + "match args:\n        case []: s.run('pytest')"},
        "nox",
        ["unread"],
    ),
}
IGNORED = {
    ".env": f"PYTEST_ADDOPTS={SECRET}\nURL={SECRET}\n",
    "local/run.sh": f"pytest {SECRET}",
    "local/Makefile": f"t:\n\tpytest {SECRET}",
    "local/kit.py": "import pytest\npytest.main()",
    f"local/test_{SECRET}.py": "",
    "docs/__pycache__/conf.pyc": "",
}
TRACKED = {
    ".gitignore": ".env\nlocal\n__pycache__\n*.mk\n",
    "kept.mk": "KEPT = kept",
    "Makefile": "-include .env kept.mk\nt:\n\tpytest $(KEPT) $(URL) $(wildcard local/*)\n"
    "docs:\n\tpytest docs",
    "justfile": "set dotenv-load\nt:\n  pytest",
    "tox.ini": "[testenv]\nsetenv = file|.env\ncommands = pytest",
    "Taskfile.yml": "dotenv: [.env]\n" + TASK + "pytest",
    "pyproject.toml": "[tool.poe]\nenvfile = '.env'\ntasks.t = 'pytest'",
    "compose.yaml": "services: {app: {build: ., env_file: .env}}",
    "Dockerfile": "FROM python\nWORKDIR /app\nCOPY . .",
}
READERS = """
make t
make docs
make -C local t
just t
tox
task t
poe t
pipenv run pytest
docker compose run app pytest
uv run --env-file .env pytest
uv run --env-file link pytest
set -a; . ./.env; pytest $URL
bash local/run.sh
pytest local/test_*
python -m local.kit; pytest
""".strip().split("\n")
TELLING = {
    "Makefile": "t:\n\tpytest $(shell vault SECRET) $(A:b=SECRET)\n\t-ssh -p SECRET\n"
    "u:\n\tpytest $(A SECRET",
    "justfile": "t:\n  pytest {{`vault SECRET`}} {{shell('SECRET')}} {{x'$A-SECRET'}}",
    "Taskfile.yml": TASK + "'pytest {{printf \"SECRET\"}}'",
    "tox.ini": "[testenv]\ncommands = pytest",
    "noxfile.py": NOX
    + "s.run('pytest', kit.get('SECRET'), kit.all['SECRET']); kit.go(s, 'SECRET')",
    "pyproject.toml": '[tool.pdm.scripts]\nt = "pytest \'SECRET"',
    "drive.py": "import pytest\npytest.main()",
    "loop.sh": "bash loop.sh SECRET",
}
COMMANDS = """
docker run -e TOKEN=SECRET app
ssh -o SECRET host pytest SECRET
$TOOL SECRET
RUN="KEY=SECRET run-tests"; $RUN
./missing.sh SECRET
source missing.sh SECRET
bash loop.sh SECRET
python drive.py SECRET
python -c "import pytest; pytest.main(['SECRET'])"
python -m unittest SECRET
pytest --token=SECRET || echo SECRET
pytest $(vault read SECRET) `vault SECRET` <(echo SECRET) ${A/SECRET/b} $(KEY=SECRET vault)
vault SECRET | bash
cd $(vault SECRET); make test KEY=SECRET
pytest ) SECRET
eval 'pytest ) SECRET'
make t KEY=SECRET
make u
just t
task t KEY=SECRET
tox -x "$WHAT SECRET"
nox -s t -- SECRET
nox -s "t(key='SECRET')"
pdm run t SECRET
hatch run "pytest SECRET"
""".strip().split("\n")


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text.replace("SECRET", SECRET))


@pytest.mark.parametrize(("makefile", "words", "calls"), TARGETS.values(), ids=list(TARGETS))
def test_a_target_that_is_up_to_date_runs_nothing(tmp_path, makefile, words, calls):
    files = {"Makefile": makefile, "tests/test_a.py": ""}

    assert told(tmp_path, files, f"make {words}") == calls
    real = subprocess.run(
        ["make", "-n", *words.split()], cwd=tmp_path, capture_output=True, text=True
    )
    lines = real.stdout.splitlines()
    assert [line[len("pytest ") :] for line in lines if line.startswith("pytest")] == calls


@pytest.mark.parametrize(
    ("files", "command", "found"), NOT_MODELLED.values(), ids=list(NOT_MODELLED)
)
def test_what_a_runner_may_do_otherwise_is_not_guessed(tmp_path, files, command, found):
    assert told(tmp_path, {"tests/test_a.py": "", **files}, command) == found


def test_an_empty_folder_is_not_in_a_checkout(tmp_path):
    (tmp_path / "tests/empty").mkdir(parents=True)

    assert told(tmp_path, {"Makefile": RULE}, "make") == [""]


def test_a_link_that_leaves_the_repository_is_not_read(tmp_path):
    write(tmp_path, {"outside.sh": "pytest", "repository/README.md": ""})
    (tmp_path / "repository/run.sh").symlink_to("../outside.sh")

    (found,) = followed(tmp_path / "repository", {}, "bash run.sh")

    assert found.why == "`run.sh` runs a script that is not in the repository"


@pytest.fixture(scope="module")
def checkouts(tmp_path_factory):
    """A working copy, and the same without the files that git ignores."""
    roots = [tmp_path_factory.mktemp(name) for name in ("working", "fresh")]
    for root, extra in zip(roots, (IGNORED, {}), strict=True):
        write(root, TRACKED | extra)
        (root / "link").symlink_to(".env")
        for words in (["init", "-q"], ["add", "--force", "kept.mk"]):
            subprocess.run(["git", *words], cwd=root, check=True)
    return roots


@pytest.mark.parametrize("script", READERS)
def test_ignored_files_and_our_environment_change_nothing(checkouts, monkeypatch, script):
    monkeypatch.setenv("URL", SECRET)

    working, fresh = (repr([*start(r).script(script)]).replace(str(r), "") for r in checkouts)

    assert working == fresh != "[]"
    assert SECRET not in working


def test_a_tracked_file_is_read_though_a_pattern_ignores_it(checkouts):
    assert told(checkouts[0], {}, "make t") == ["kept"]


@pytest.mark.parametrize("script", COMMANDS)
def test_no_text_for_a_message_holds_an_argument(tmp_path, script):
    write(tmp_path, TELLING)

    texts = []
    for found in start(tmp_path).script(script.replace("SECRET", SECRET)):
        if isinstance(found, Unread):
            texts.append(found.text())
        elif isinstance(found, Call):
            stand_ins = [word for word in found.words if shown(word) != word]
            texts += map(shown, [found.forgiven, found.folder, *found.via, *stand_ins])

    assert texts
    assert SECRET not in " ".join(texts)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("$TESTS", "$TESTS"),
        ("${{ matrix.test-path }}", "${{ matrix.test-path }}"),
        ("${{ secrets.KEY || 'abc' }}", "${{ secrets.KEY ... }}"),
        ("${KEY-abc}", "${KEY...}"),
        ("$(shell vault abc)", "$(shell vault ...)"),
        ("kit.get('abc')", "kit.get(...)"),
        ("the input of xargs", "the input of xargs"),
    ],
)
def test_what_is_unknown_is_shown_by_its_name(spelling, name):
    assert shown(unknown(spelling)) == name


@pytest.mark.parametrize(
    ("script", "named"),
    [
        ("docker compose run -e KEY=abc app pytest -x", "`docker compose run ... pytest` "),
        ("python manage.py test --key abc", "`manage.py test` "),
        ("python drive.py abc", "`python drive.py` "),
    ],
)
def test_a_reason_names_the_program(tmp_path, script, named):
    write(tmp_path, TELLING)

    (unread,) = start(tmp_path).script(script)

    assert unread.why.startswith(named)
