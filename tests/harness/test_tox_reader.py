"""Which pytest calls a tox command line leads to."""

import re
import shlex
from textwrap import dedent

import pytest

from pytest_teststrata.ci.runners.follow import start
from pytest_teststrata.ci.runners.model import Unread
from pytest_teststrata.ci.runners.unknown import shown, unknown


def follow(root, files, line, folder="."):
    """What is found. In the line, `$X` is unknown, and `X=1` before the program is the job's."""
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(dedent(text), encoding="utf-8")
    words = [re.sub(r"\$\w+", lambda m: unknown(m[0]), word) for word in shlex.split(line)]
    env = {}
    while "=" in words[0]:
        env.update([words.pop(0).split("=", 1)])
    return list(start(root).inside(folder).setting(env).command(words))


def told(root, files, line, folder="."):
    """Each call as `[PYTEST_ADDOPTS] folder: arguments`, and `?` for what is not read."""
    lines = []
    for found in follow(root, files, line, folder):
        if isinstance(found, Unread):
            lines.append("?")
            continue
        more = dict(found.env).get("PYTEST_ADDOPTS")
        start_ = f"[{more}] " * bool(more) + f"{found.folder}: " * (found.folder != ".")
        words = (f"'{word}'" if " " in word else word for word in found.words)
        lines.append(shown(start_ + " ".join(words)).replace(root.as_posix(), "ROOT"))
    return sorted(set(lines))


INI = """
    [tox]
    envlist =
        py3{9-11}-{unit, db}  # the usual ones
        lint
    labels =
        quick = py39-unit, lint
    [testenv]
    commands =
        unit: pytest unit {posargs}
        db-!py39: pytest db {posargs:-m "not slow"}
    [testenv:lint]
    commands = ruff check
    [testenv:{smoke,soak}-web]
    labels = web
    commands = pytest web/{envname}
"""
DB = "db -m 'not slow'"


@pytest.mark.parametrize(
    ("line", "calls"),
    [
        ("tox", [DB, "unit"]),
        ("tox p -p auto", [DB, "unit"]),
        ("tox run-parallel -e py310-db", [DB]),
        ("tox -vv r -e py39-db,lint", []),
        ("tox -vre py39-unit -- -k 'a or b'", ["unit -k 'a or b'"]),
        ("tox -epy312-db -- x", ["db x"]),
        ("tox --installpkg a.whl -e py3{9,10}-unit --skip-pkg-install", ["unit"]),
        ("tox -e ALL", [DB, "unit", "web/smoke-web", "web/soak-web"]),
        ("TOXENV=soak-web tox", ["web/soak-web"]),
        ("TOX_ENV=soak-web tox run", ["web/soak-web"]),
        ("TOXENV=soak-web tox -e lint", []),
        ("TOX_SKIP_ENV=.*db tox", ["unit"]),
        ("tox -f py39", ["unit"]),
        ("tox -f py310 db -f smoke", [DB, "web/smoke-web"]),
        ("tox -m quick", ["unit"]),
        ("tox -m web", ["web/smoke-web", "web/soak-web"]),
        ("tox -e lint -x 'testenv:lint.commands=pytest x'", ["x"]),
        ("tox -e py39-unit -x 'testenv.commands+=pytest x'", ["unit", "x"]),
        ("tox exec -e lint -- pytest x", ["x"]),
        *[(f"tox {idle}", []) for idle in "list config devenv --notest --version -av".split()],
        ("tox -e py$X-unit", ["unit"]),
        ("tox -f py$X unit", ["unit"]),
        ("tox -e py39-unit $MORE", ["unit $MORE"]),
        ("tox -e $X-web", ["web/$X-web"]),
        ("tox -e py$X-db", ["?"]),
        ("tox -e py310-$X", ["?"]),
        ("tox -e $X", ["?"]),
        ("tox -m $X", ["?"]),
        ("tox $X", ["?"]),
        ("tox -c $X", ["?"]),
        ("tox -x $X", ["?"]),
        ("tox -e from-a-plugin", ["?"]),
    ],
)
def test_the_command_line_chooses_the_environments(tmp_path, line, calls):
    assert told(tmp_path, {"tox.ini": INI}, line) == calls


@pytest.mark.parametrize(
    ("section", "line", "calls"),
    [
        ("commands = pytest a \\\n  b  # why\n  # pytest no\n  - pytest c", "tox", ["a b", "c"]),
        ("commands = -pytest a\n  ! pytest b\n  !py: pytest c", "tox", ["a", "b"]),
        ("commands = pytest \\\n  x: -x \\\n  py: -v \\\n  end", "tox", ["-v end"]),
        ("commands =\n  x: pytest a \\\n  b\n  pytest c", "tox", ["c"]),
        ("commands =\n  linux: pytest a\n  win32: pytest b", "tox", ["a", "b"]),
        ("commands_pre = pytest a\ncommands_post = pytest b", "tox", ["a", "b"]),
        ("commands = {envbindir}{/}pytest {toxinidir}/a {tty:-s:-q}", "tox", ["ROOT/a -q"]),
        ("commands = {envpython} -m pytest {env_tmp_dir}", "tox", ["ROOT/.tox/py/tmp"]),
        ("commands = pytest {envsitepackagesdir}/a", "tox", ["{envsitepackagesdir}/a"]),
        ("commands = pytest [] \\{a\\} b::c[d]", "tox -- x", ["x {a} b::c[d]"]),
        ("commands = pytest {posargs:{env:A:{env:B:b}}}", "tox", ["b"]),
        ("commands = pytest {env:A:a} {env:B} {env:CI:no}", "A=x tox", ["x $B $CI"]),
        ("setenv = A = {env:A:a}/{env:B}\n  B = b\ncommands = pytest {env:A}", "tox", ["a/b"]),
        ("commands = {[more]run}\n[more]\nrun = pytest a\n  x: pytest b", "tox", ["a"]),
        ("commands = pytest a\n[testenv:x]\ncommands = {[testenv]commands} b", "tox -e x", ["a b"]),
        ("commands = pytest a\n[testenv:x]\ncommands = y: pytest b", "tox -e x", ["a"]),
        ("commands = pytest a\n[testenv:x]\ncommands =", "tox -e x", []),
        ("commands = {[testenv:x]a}\n[testenv:x]\na = pytest {envname}", "tox", ["py"]),
        ("commands = pytest {[more]a}\n[more]\na = x: -x", "tox", [""]),
        ("[testenv:x]\nbase = more\n[more]\ncommands = pytest b", "tox -e x", ["b"]),
        ("[gh]\npython = 3.12 = x\n[testenv:x]\ncommands = pytest b", "tox", ["b"]),
        ("changedir = sub\ncommands = pytest {posargs}", "tox -- sub/a.env b", ["sub: a.env b"]),
        ("commands = pytest", "tox --root sub", ["sub: "]),
        ("commands = pytest", "PYTEST_ADDOPTS=-x tox", [""]),
        ("passenv = A, PYTEST_*\ncommands = pytest", "PYTEST_ADDOPTS=-x tox", ["[-x] "]),
        ("set_env = py: PYTEST_ADDOPTS = -q\ncommands = pytest", "tox", ["[-q] "]),
        ("setenv = file|sub{/}a.env\ncommands = pytest", "tox", ["[-k a] "]),
        ("setenv = file|made.env\ncommands = pytest", "tox", ["[made.env] "]),
        ("setenv = {[a]env}\ncommands = pytest {env:A}\n[a]\nenv = A = b", "tox", ["b"]),
        ("commands = pytest a\n  cov: pytest b", "tox -e py-$X", ["?", "a"]),
        ("commands = ruff check\n[testenv:x]\ncommands = mypy", "tox -e $X", []),
    ],
)
def test_an_environment_gets_its_commands(tmp_path, section, line, calls):
    files = {"tox.ini": f"[testenv]\n{section}", "sub/a.env": "# no=1\nPYTEST_ADDOPTS=-k a"}

    assert told(tmp_path / "with space", files, line) == [
        re.sub(r"ROOT\S*", r"'\g<0>'", call) for call in calls
    ]


TOML = """
    env_list = ["lint", { product = [{ prefix = "3.", start = 10, stop = 11 }, ["a", "b"]] }]
    [env_run_base]
    pass_env = ["PYTEST_*"]
    commands = [["pytest", { replace = "posargs", default = ["{env_name}"], extend = true }]]
    [env.lint]
    commands = [["-", "ruff", "check"]]
    [env."3.9"]
    change_dir = "sub"
    set_env = { PYTEST_ADDOPTS = { replace = "env", name = "A", default = "-q" } }
    [env.same]
    commands = [{ replace = "ref", of = ["env_run_base", "commands"], extend = true }]
    [env.other]
    commands = { replace = "ref", env = "3.9", key = "commands" }
    [env.either]
    commands = [["pytest", { replace = "if", condition = "env.A == 'x'", then = "a", else = "b" }]]
    [env_base.min]
    factors = [["x", "y"]]
    commands = [["pytest", "least"]]
"""


@pytest.mark.parametrize(
    ("line", "calls"),
    [
        ("tox", ["3.10-a", "3.10-b", "3.11-a", "3.11-b"]),
        ("PYTEST_ADDOPTS=-x tox -e 3.12 -- -k 'a b' {c}", ["[-x] -k 'a b' {c}"]),
        ("tox -e 3.9", ["[-q] sub: 3.9"]),
        ("tox -e same,other", ["3.9", "same"]),
        ("tox -e either", ["a", "b"]),
        ("A=x tox -e either", ["a"]),
        ("tox -e min-$X", ["least"]),
        ("tox -e lint -x 'env.lint.commands=pytest x'", ["x"]),
    ],
)
def test_toml_is_read_with_its_tables(tmp_path, line, calls):
    assert told(tmp_path, {"tox.toml": TOML}, line) == calls


SMALL = "[testenv]\ncommands = pytest a\n"
NATIVE = "[tool.tox.env_run_base]\ncommands = [['pytest', 'b']]\n"


@pytest.mark.parametrize(
    ("files", "line", "folder", "calls"),
    [
        ({"setup.cfg": f"[tox:tox]\n{SMALL}"}, "tox", ".", ["a"]),
        ({"pyproject.toml": f"[tool.tox]\nlegacy_tox_ini = '''\n{SMALL}'''"}, "tox", ".", ["a"]),
        ({"setup.cfg": SMALL, "pyproject.toml": NATIVE}, "tox", ".", ["b"]),
        ({"tox.ini": SMALL, "pyproject.toml": NATIVE}, "tox", ".", ["a"]),
        ({"tox.ini": SMALL, "sub/pyproject.toml": ""}, "tox", "sub", ["a"]),
        ({"sub/ci.ini": SMALL}, "tox -c sub/ci.ini", ".", ["sub: a"]),
        ({"sub/pyproject.toml": NATIVE}, "tox --conf=sub", ".", ["sub: b"]),
        ({"tox.ini": SMALL}, "tox", "cloned", ["?"]),
    ],
)
def test_it_takes_the_file_that_tox_would(tmp_path, files, line, folder, calls):
    assert told(tmp_path, files, line, folder) == calls


DOUBLING = "".join(f"k{n} = {{[a]k{n + 1}}}{{[a]k{n + 1}}}\n" for n in range(40))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("other.ini", SMALL, "is not in the repository"),
        ("tox.ini", "commands = pytest", "invalid INI in tox.ini"),
        ("tox.ini", "\0", "NUL"),
        ("tox.toml", "env_list = [", "invalid TOML in tox.toml"),
        ("tox.ini", "[tox]\nenvlist = " + "{1-99}" * 9, "more than 2,000"),
        ("tox.ini", "[testenv]\ncommands = {[testenv]commands}", "without end"),
        ("tox.ini", f"[testenv]\ncommands = {{[a]k0}}\n[a]\n{DOUBLING}", "without end"),
        ("tox.ini", "[testenv]\ncommands = tox", "calls itself"),
    ],
    ids=range(8),
)
def test_what_can_not_be_followed_gets_its_cause(tmp_path, name, text, cause):
    (found,) = follow(tmp_path, {name: text}, "tox")

    assert cause in found.text()


def test_a_supported_version_is_no_pypy(tmp_path):
    (tmp_path / "tox.ini").write_text(f"{SMALL}[testenv:pypy3-tests]\ncommands = pytest b")
    version = unknown("fromJson(needs.build.outputs.supported-python-versions)")

    (call,) = start(tmp_path).command(["tox", "-e", f"{version}-tests"])

    assert call.words == ("a",)
    assert told(tmp_path, {}, "tox -e $X-tests") == ["?"]


def test_a_call_tells_the_way_to_it(tmp_path):
    (call,) = follow(tmp_path, {"tox.ini": INI}, "tox -e py$X-unit")

    assert call.via[0] == "tox -e py$X-unit"
