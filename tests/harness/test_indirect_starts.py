"""Tests that start out of sight are noticed, and chores that look like them are not."""

import pytest

from pytest_teststrata.ci.runners.follow import start
from tests.harness.test_shell_reader import told

MAIN = "import pytest\ndef main():\n    pytest.main()\n"
FILES = {
    "ci/all.sh": "#!/bin/sh\npytest\n",
    "ci/lint.sh": "#!/bin/sh\nruff check\n",
    "ci/inner.py": MAIN,
    "ci/middle.py": "from .inner import main",
    "ci/notes.py": "def write(session):\n    session.run('towncrier')\n",
    "ci/job.env": "WHAT=tests\n",
    "Makefile": "WHAT ?= unit\nall:\n\tpytest $(WHAT)\ndocs:\n\tmkdocs build\n",
    "api/package.json": '{"scripts": {"test": "pytest"}}',
}
CODE = "import subprocess, sys\n"
SESSION = "import nox\nfrom ci import inner, notes\n@nox.session\ndef job(s):\n    "
HOOK = "repos:\n- repo: local\n  hooks:\n  - "
# A command, the file that decides, what it holds if tests may run, and what if none do.
PAIRS = [
    *(
        ("python ci/job.py", "ci/job.py", CODE + starts, CODE + chore)
        for starts, chore in [
            ("subprocess.run(['make', 'all'])", "subprocess.run(['make', 'docs'])"),
            ("subprocess.run(['make', sys.argv[1]])", "subprocess.run(['git', sys.argv[1]])"),
            ("run('make ci', cwd='api')", "run('make docs', cwd='api')"),
            ("sh('pytest')", "sh('pip list')"),
            ("run('make', 'all')", "run('pip', 'list')"),
            ("subprocess.run(['sh', 'ci/all.sh'])", "subprocess.run(['sh', 'ci/lint.sh'])"),
            ("run([sys.executable, HERE / 'inner.py'])", "run([sys.executable, HERE / 'job.py'])"),
            ("run([sys.executable, '-mpytest'])", "run(['pip', 'install', 'pytest'])"),
            ("a = [['pip', 'install', '.'], ['pytest']]", "a = sys.argv[1] == 'pytest'"),
            ('run(\n    """\n    pytest>log\n    """)', '"""pytest is not run"""'),
            ("import pytest as pt\npt.main()", "import pytest as pt\npt.__version__"),
            ("from pytest import (\n  ExitCode,\n  main,\n)", "from pytest import ExitCode"),
            ("from . import notes, middle", "from . import notes"),
            ("import os, middle", "import os, notes"),
            ("def test_a(): ...\nif __name__ == '__main__': test_a()", "def latest(): ..."),
            ("print 1\nrun('pytest')", "print 1\nrun('python')"),
        ]
    ),
    ("PYTHONPATH=more python -m job", "more/job.py", MAIN, ""),
    ("python manage.py ci", "manage.py", MAIN, ""),
    ("python setup.py ci", "setup.cfg", "[aliases]\nci = pytest", "[aliases]\nci = sdist"),
    ("cd ci; job", "setup.cfg", "  job = ci.middle:main", "  job = ci.notes:write"),
    ("uv run test", "pyproject.toml", 'test = "pytest:main"', ""),
    ("invoke ci", "tasks.py", "def ci(c): c.run('make all')", "def ci(c): c.run('make docs')"),
    ("invoke ci", "tasks.py", "from kit import testing", "from kit import docs"),
    ("mise ci", "mise.toml", "[tasks.ci]", "[tools]"),
    ("poetry ci", "pyproject.toml", "[tool.poe]\npoetry_command=''\ntasks.ci='pytest'", ""),
    *(
        ("npm run ci", "package.json", *(f'{{"scripts": {{"ci": "{s}"}}}}' for s in pair))
        for pair in [("ci/all.sh", "ci/lint.sh"), ("python ci/middle.py", "node_modules/.bin/tsc")]
    ),
    *(
        ("pre-commit run", ".pre-commit-config.yaml", HOOK + starts, HOOK + chore)
        for starts, chore in [
            ("entry: ci/all.sh\n    id: a", "entry: ci/lint.sh\n    id: a"),
            ("id: a\n    entry: uv run\n    args: [pytest]", "id: a\n    args: [pytest]"),
            ("{id: a, entry: pytest tests}", "{id: a, entry: mypy tests}"),
            ("id: a\n    entry: pytest", "id: a\n    entry: pytest\n    language: pygrep"),
        ]
    ),
    ("podman build .", "Containerfile", "RUN ./ci/all.sh", "RUN useradd -s /bin/bash app"),
    ("docker build -f $FILE .", "ci/Dockerfile", 'RUN ["make", "all"]', 'RUN ["make", "docs"]'),
    ("docker run -d app", "Dockerfile", "CMD ./ci/all.sh", "CMD gunicorn app"),
    ("docker run app ruff check", "Dockerfile", 'ENTRYPOINT ["ci/all.sh"]', "CMD pytest"),
    ("docker run pyinstaller", "ci/Dockerfile", "CMD pytest", "CMD cp -r dist /out"),
    ("docker run app sh job.sh", "job.sh", "make all", "make docs"),
    ("sh job.sh", "job.sh", '"${TOOL:-pytest}" a', '"${TOOL:-ruff}" a'),
    ("sh job.sh", "job.sh", 'read -a T <<< "$1"\n$T a', 'read -a T <<< "${X:-ruff}"\n$T a'),
    ("sh job.sh", "job.sh", "cp ci/all.sh /tmp/a.sh; /tmp/a.sh", "sh /tmp/install.sh"),
    ("sh job.sh", "job.sh", "echo 'import ci.inner' >a.py; python a.py", "echo >a.py; python a.py"),
    ("sh job.sh", "job.sh", "flask test", "cargo test; vulture ci; createdb test"),
    ("sh job.sh", "job.sh", "conda build recipe", "conda build --no-test recipe"),
    ("sh job.sh", "job.sh", "git submodule foreach pytest", "git add ci/all.sh"),
    ("sh job.sh", "job.sh", "docker run app sh /ci.sh", "docker run app cat /ci.sh"),
    ("sh job.sh", "job.sh", "docker exec app python -m go", "docker exec app python -m pip list"),
    ("sh job.sh", "job.sh", "pnpm -r test", "pnpm -r build"),
    *(
        ("nox", "noxfile.py", SESSION + starts, SESSION + chore)
        for starts, chore in [
            ("inner.main()", "notes.write(None)"),
            ("inner.main(s)", "notes.write(s)"),
            ("notes.write(s, 'pytest')", "notes.write(s, '1.0')"),
            ("assert s.run('pytest')", "assert s.python"),
            ("pool.map(lambda d: s.run('pytest', d), x)", "pool.map(lambda d: s.run('ls', d), x)"),
        ]
    ),
]


def follow(root, command, files):
    for name, text in {**FILES, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    return told(start(root).script(command))


@pytest.mark.parametrize(("command", "file", "starts", "chore"), PAIRS, ids=range(len(PAIRS)))
def test_it_tells_tests_from_chores(tmp_path, command, file, starts, chore):
    assert follow(tmp_path, command, {file: starts})
    assert follow(tmp_path, command, {file: chore}) == []


def test_a_helper_that_starts_no_tests_may_change_how_a_session_does(tmp_path):
    files = {"noxfile.py": SESSION + "notes.write(s); s.run('pytest', 'a')"}

    assert follow(tmp_path, "nox", files) == ["a", "unread"]


def test_variables_exported_from_a_file_replace_defaults(tmp_path):
    assert follow(tmp_path, "export $(cat ci/job.env); make", {}) == ["<$WHAT>"]


@pytest.mark.parametrize(
    ("command", "file", "text", "found"),
    [
        ("sh job.sh", "job.sh", "pytest a", ["a"]),
        ("make -f job.mk", "job.mk", "all:\n\tpytest a", ["a"]),
        ("docker build .", "Dockerfile", "FROM python\nRUN pytest", ["unread"]),
    ],
)
def test_a_comment_in_a_legacy_encoding_hides_nothing(tmp_path, command, file, text, found):
    (tmp_path / file).write_bytes(f"# café\n{text}\n".encode("cp1252"))

    assert follow(tmp_path, command, {}) == found
