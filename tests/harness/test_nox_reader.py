"""Which pytest calls a nox command line leads to."""

from textwrap import indent

import pytest

from tests.harness.test_tox_reader import follow, told

SESSIONS = """
    import nox
    from nox_poetry import session

    @nox.session(python=["3.11", "3.12"], tags=["ci"])
    def tests(session):
        session.run("pytest", session.python, *session.posargs)

    @session(name="db", default=False, requires=["tests-{python}"], python="3.12")
    @nox.parametrize("engine, n", [("pg", 1), nox.param("lite", 2, id="small", tags=["fast"])])
    def database(s, engine, n):
        s.run("pytest", f"{engine}{n}")

    @nox.session(python=nox.project.python_versions(), default=False)
    def every(session):
        session.run("pytest", "every", *["new"] if session.python == "3.13" else [])

    @nox.session
    def lint(session):
        session.run("ruff", "check")

    @nox.session(default=False)
    def chain(session):
        session.notify("chain")
        session.notify("tests-3.11", posargs=["x"])
"""


@pytest.mark.parametrize(
    ("line", "calls"),
    [
        ("nox", ["3.11", "3.12"]),
        ("nox -s lint", []),
        ("nox -e lint tests-3.11 -- -k 'a b'", ["3.11 -k 'a b'"]),
        ("nox -db uv --session=tests -p 3.12", ["3.12"]),
        ("nox -Rs tests --force-python 3.9", ["3.9"]),
        ("NOXSESSION=lint,tests-3.11 nox", ["3.11"]),
        ("nox -s db", ["3.12", "lite2", "pg1"]),
        ("""nox -s 'db(n=1, engine="pg")'""", ["3.12", "pg1"]),
        ("nox -s 'db-3.12(small)' --no-dependencies", ["lite2"]),
        ("nox -s lint -t ci", ["3.11", "3.12"]),
        ("nox -s tests -s lint", []),
        ("nox -t ci", ["3.11", "3.12"]),
        ("nox -t fast", ["3.12", "lite2"]),
        ("nox -k 'db and not small'", ["3.12", "pg1"]),
        ("nox -s every-3.13", ["every new"]),
        ("nox -s every", ["every", "every new"]),
        ("nox -s chain", ["3.11 x"]),
        ("nox --list", []),
        ("nox --install-only", []),
        ("nox -s li$X", []),
        ("nox -s 'db($X)'", ["3.12", "?"]),
        ("nox -s $X", ["?"]),
        ("nox -t $X", ["?"]),
        ("nox -s absent", ["?"]),
        ("nox -f absent.py", ["?"]),
    ],
)
def test_the_command_line_chooses_the_sessions(tmp_path, line, calls):
    assert told(tmp_path, {"noxfile.py": SESSIONS}, line) == calls


def test_the_file_chooses_when_the_command_line_does_not(tmp_path):
    files = {"ci/n.py": f"{SESSIONS}\n    nox.options.sessions = ['lint', 'tests-3.11']"}

    assert told(tmp_path, files, "nox -f ci/n.py") == ["ci: 3.11"]
    assert told(tmp_path, files, "nox -f ci/n.py -s tests-3.12") == ["ci: 3.12"]


HEAD = """
import contextlib, os, subprocess, sys
from pathlib import Path
import nox, tools

HERE = Path(__file__).parent.resolve()
SUITES = {"a": ["-m", "a"], "b": []}

def check(session, *paths, mark=None, **more):
    session.run("pytest", *paths, *(["-m", mark] if mark else []), **more)

@contextlib.contextmanager
def inside(folder):
    before = os.getcwd()
    os.chdir(folder)
    yield
    os.chdir(before)

@nox.session
def tests(s):
"""
MANY = "".join(f"if tools.on({n}):\n    a.append('-{n}')\n" for n in range(20))


def noxfile(body):
    return {"noxfile.py": HEAD + indent(body, "    ")}


@pytest.mark.parametrize(
    ("body", "calls"),
    [
        ("check(s, *(s.posargs or ['a']), mark='m')", ["a -m m"]),
        (
            "a = ['a'] + ['b']\na.append('c')\na.extend(['d'])\na += ['e']\ncheck(s, *a)",
            ["a b c d e"],
        ),
        ("check(s, *'a {} {x}'.format(1, x='%s!' % 2).split())", ["a 1 2!"]),
        ("for name, more in SUITES.items():\n    check(s, name, *more)", ["a -m a", "b"]),
        ("check(s, *[f'--ignore={n}' for n in SUITES if n != 'a'])", ["--ignore=b"]),
        ("check(s, str(HERE / 'a'), os.path.join('b', 'c'))", ["ROOT/a b/c"]),
        ("check(s, 'a' if sys.platform == 'win32' else 'b')", ["a", "b"]),
        ("on = tools.on()\ncheck(s, 'a' if on else 'b', 'c' if on else 'd')", ["a c", "b d"]),
        ("if s.posargs or s.interactive:\n    check(s, 'a')", []),
        ("if tools.on():\n    s.skip()\n    check(s, 'a')\ncheck(s, 'b')", ["b"]),
        ("try:\n    check(s, 'a')\nexcept OSError:\n    check(s, 'b')", ["a", "b"]),
        ("while True:\n    check(s, 'a')", ["a"]),
        ("match 'b':\n    case 'a': check(s, 'a')\n    case _: check(s, 'c')", ["c"]),
        (
            "check(s, *tools.paths(), f'-n{os.cpu_count()}')",
            ["tools.paths(...) -nos.cpu_count(...)"],
        ),
        ("check(s, os.environ['A'], os.getenv('B', 'b'), os.environ.get('C'))", ["x b $C"]),
        ("s.env['PYTEST_ADDOPTS'] = '-q'\ncheck(s)", ["[-q] "]),
        ("check(s, env={**os.environ, 'PYTEST_ADDOPTS': '-x'})", ["[-x] "]),
        ("check(s, env=tools.ENV)", ["[tools.ENV] "]),
        ("with s.chdir('sub'):\n    check(s, 'a')\ncheck(s, 'b')", ["b", "sub: a"]),
        ("with inside('sub'):\n    check(s, 'a')\ncheck(s, 'b')", ["b", "sub: a"]),
        ("s.cd(HERE / 'sub')\ns.run_always('pytest')", ["sub: "]),
        ("s.install('pytest')\ns.log(tools.version())\nprint(s)", []),
        ("subprocess.run(['git', 'status'])", []),
        (f"a = []\n{MANY}s.run('ruff', *a)", []),
        ("subprocess.check_call(['pytest'])", ["?"]),
        ("tools.run_tests(session=s)", ["?"]),
        ("tools.Runner().go([s.run])", ["?"]),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_session_is_followed_without_being_run(tmp_path, body, calls):
    assert told(tmp_path, noxfile(body), "A=x nox") == calls


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("def (", "is not Python"),
        ("tests(s)", "too deeply"),
        ("a = 'a'\nfor _ in range(99):\n    a += a", "too large"),
        ("a = [1]\nfor _ in range(99):\n    a.extend(a)", "too large"),
        ("[1 for a in range(9999) for b in range(9999)]", "too many steps"),
        (f"a = []\n{MANY}check(s, *a)", "too many ways"),
        ("s.run('nox')", "calls itself"),
        ("tools.go(s)", "hands the session to `tools.go` (through nox -s tests)"),
    ],
    ids=range(8),
)
def test_what_can_not_be_followed_gets_its_cause(tmp_path, monkeypatch, body, cause):
    monkeypatch.setattr("pytest_teststrata.ci.runners.nox.MAX_STEPS", 50_000)

    assert cause in follow(tmp_path, noxfile(body), "nox")[-1].text()


@pytest.mark.parametrize(
    ("ending", "tools"),
    [
        ("", "@nox.session\ndef more(session): ..."),
        ("@tools.session\ndef more(session): ...", ""),
    ],
)
def test_sessions_that_other_code_declares_are_not_read(tmp_path, ending, tools):
    files = {"noxfile.py": f"{HEAD}    check(s, 'a')\n{ending}", "tools.py": tools}

    assert told(tmp_path, files, "nox") == ["?", "a"]
    assert told(tmp_path, files, "nox -s tests") == ["a"]
