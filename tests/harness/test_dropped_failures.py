"""Whether pytest's failure fails the command that starts it, held against bash and make."""

import os
import subprocess

import pytest

from pytest_teststrata.ci.runners.follow import start
from pytest_teststrata.ci.runners.model import STRICT, Call
from pytest_teststrata.ci.runners.scripts import switches
from tests.support.recipes import followed

# Only `pytest ok` passes.
FILES = {
    ".bin/pytest": '#!/bin/sh\n[ "$1" = ok ]\n',
    ".bin/tool": "#!/bin/sh\n",
    ".bin/docker": "#!/bin/sh\n",
    "log": "",
    "lax.sh": "#!/bin/bash\npytest\necho done\n",
    "strict.sh": "#!/bin/bash -e\npytest\necho done\n",
    "options.sh": "set -euo pipefail\n",
    "Makefile": "test:\n\tpytest\n",
}
# Each is run by `bash -e`, as a step of GitHub's is.
DROPPED = r"""
pytest || true
pytest || :
pytest --junitxml=out.xml || true
pytest || echo "failed with $?" >&2
pytest || exit 0
pytest || { cat log; exit 0; }
pytest || docker compose logs
pytest || pytest --lf || true
pytest && echo good || echo bad
cd . && pytest && tool || true
(pytest || exit 1) || true
{ pytest; tool; } || exit 1
pytest | tee log
pytest 2>&1 | grep -v Warning | cat
(pytest; tool) 2>&1 | tee log
set -o pipefail; pytest | tee log || true
set -o pipefail; set +o pipefail; pytest | cat
set +e; pytest; tool
set +e; pytest; exit 0
set +e; pytest; echo $?
set +e; pytest; set -e; tool || exit $?
set +e; out=$(pytest); echo "$out"
set +e; for d in a ok; do pytest $d; done
set +e; pytest; pytest ok
pytest && tool; tool
pytest &
pytest & wait
if pytest; then tool; fi
if pytest; then echo good; else echo bad; fi
if ! pytest; then echo "::warning::red"; fi
! pytest
f() { pytest; }; f || true
f() { pytest || return 0; }; f
eval pytest || true
make test || true
./strict.sh | cat
./lax.sh
bash strict.sh
sh -c 'pytest; tool'
bash -e +e -c 'pytest; tool'
pytest || rc=$?; echo "ended with $rc"
pytest && rc=0 || rc=$?; if [ $rc != 0 ]; then echo "::warning::$rc"; fi
set +e; pytest; rc=$?; echo $rc; tool
for i in 1 2 3; do pytest && break || sleep 0; done
for i in 1 2 3; do pytest && break; sleep 0; done
for i in $(seq 3); do echo "try $i"; if pytest; then break; fi; sleep 0; done; tool -i
for i in 1 2; do cd . && pytest && { echo good; break; }; done; tool
for i in 1 2; do pytest && exit 0; sleep 0; done; echo "gave up"
for ((i=0; i<3; i++)); do pytest && break; sleep 0; done
n=0; until [ $n -ge 3 ]; do pytest && break; n=$((n+1)); sleep 0; done
n=0; until pytest || [ $n -ge 3 ]; do n=$((n+1)); done
n=0; until pytest; do n=$((n+1)); [ $n = 3 ] && break; sleep 0; done
n=1; while [[ $n -le 3 ]]; do pytest && break; ((n++)); done
retry() { for i in 1 2; do "$@" && break; sleep 0; done; }; retry pytest
find . -name log -exec pytest {} \;
""".strip().split("\n")
COUNTED = r"""
pytest
pytest; tool
pytest; exit 0
pytest && tool
tool || true; pytest
true && pytest; tool
pytest || exit 1
pytest || exit
pytest || exit $?
pytest || false; tool
pytest || rc=$?; tool; exit $rc
pytest || failed=1; tool; [ -z "$failed" ]
pytest || [ $? = 5 ]; tool
pytest || test $? -eq 5
pytest || (cat log; exit 1); tool
pytest || { echo bad; exit 1; }; tool
pytest || { echo bad; false; }
pytest || touch failed; [ ! -f failed ]
pytest || echo bad > failed; [ ! -f failed ]
pytest || pytest; tool
pytest a || pytest --lf
pytest a || true; pytest --lf
pytest || true; pytest
pytest && ok=1 || true; [ -n "$ok" ]
pytest && exit 0; exit 1
pytest && rc=0 || rc=$?; exit $rc
pytest && tool; exit $?
die() { exit 1; }; pytest || die; tool
echo() { exit 1; }; pytest || echo
f() { pytest && tool; }; f; tool
f() { pytest || exit 1; }; f || true
(pytest && tool); tool
set +e; pytest
set +e; pytest; exit
set +e; pytest; rc=$?; tool; exit $rc
set +e; pytest; if [ $? -ne 0 ]; then exit 1; fi; tool
set +e; pytest; case $? in 0|5) ;; *) exit 1;; esac; tool
set +e; pytest; echo $? > rc; exit $(cat rc)
set +e; check() { [ $? = 0 ] || exit 1; }; pytest; check; tool
set +e; trap 'bad=1' ERR; pytest; [ -z "$bad" ]
set +e; (pytest || touch failed); [ ! -f failed ]
set +e; exec pytest; tool
set +e; for d in a b; do pytest $d || exit 1; done; tool
set +e; if true; then pytest; fi
set -o pipefail; pytest | tee log; tool
shopt -so pipefail; pytest | tee log
. ./options.sh; pytest | tee log
pytest | tee log; exit ${PIPESTATUS[0]}
pytest | grep -q passed
(pytest; echo $? > rc) | cat; exit $(cat rc)
out=$(pytest || echo bad); [ -z "$out" ]
tool | pytest
pytest & pid=$!; tool; wait $pid
if pytest; then tool; else exit 1; fi
if ! pytest; then cat log; exit 1; fi
if ! pytest; then bad=1; fi; [ -z "$bad" ]
if pytest; then exit 0; fi; exit 1
! pytest; [ $? = 1 ]
! pytest && exit 1; tool
for n in 1 2; do pytest && break; done
n=0; until pytest; do n=$((n+1)); [ $n = 2 ] && exit 1; done
for i in 1 2; do pytest && exit 0; sleep 0; done; exit 1
for i in 1 2; do pytest && break; [ $i = 2 ] && exit 1; sleep 0; done
for i in 1 2; do pytest && break; [ $i = 1 ]; sleep 0; done
for i in 1 2; do pytest && break; [ $i = 1 ] && sleep 0; done
for i in 1 2; do pytest && break; sleep 0; done; [ $i = 1 ]
for i in 1 2; do pytest && break; done; exit $?
for i in 1 2; do pytest && s=0 && break || s=$? && sleep 0; done; (exit $s)
for i in 1 2; do pytest && break; touch failed; done; [ ! -f failed ]
for i in 1 2; do pytest && break || pytest; done
for i in 1 2; do pytest; break; done
n=0; until [ $n -ge 3 ]; do pytest && break; n=$((n+1)); done; [ $n -lt 3 ]
n=0; until [ $n -ge 3 ]; do pytest && break; n=$((n+1)); done; ((n<3))
n=0; while [ $n -lt 3 ]; do pytest && break; ((n++)); done
for ((i=0; i<3; i++)); do pytest && break; sleep 0; done; [ $i != 3 ]
i=0; for ((; i<3; i++)); do pytest && break; sleep 0; done; [ $i != 3 ]
retry() { for i in 1 2; do "$@" && return 0; sleep 0; done; return 1; }; retry pytest
pytest || rc=$?; echo $rc > rc; exit $(cat rc)
pytest || rc=$?; if [ -z "$rc" ]; then exit 0; fi; exit 1
pytest || rc=$?; exit ${other:-$rc}
trap 'exit $rc' EXIT; pytest || rc=$?
export rc; pytest || rc=$?; sh -c 'exit $rc'
./strict.sh; tool
bash -e lax.sh
bash --noprofile -eo pipefail -c 'pytest | cat; tool'
env SHELLOPTS=errexit bash lax.sh
make test; tool
""".strip().split("\n")
# The Makefile, the words after `make`, and whether it ends well.
RECIPES = [
    ("t:\n\tpytest\n\ttool", "", False),
    ("t:\n\t-pytest", "", True),
    ("t:\n\t@ -pytest", "", True),
    ("Q = -\nt:\n\t$(Q)pytest", "", True),
    ("t:\n\t-tool\n\tpytest", "", False),
    ("t:\n\t-pytest a\n\tpytest --lf", "", False),
    ("t:\n\t-$(MAKE) u\nu:\n\tpytest", "", True),
    ("t:\n\tpytest", "-si", True),
    ("t:\n\tpytest", "-k", False),
    ("MAKEFLAGS += --ignore-errors\nt:\n\tpytest", "", True),
    (".IGNORE:\nt:\n\tpytest", "", True),
    (".IGNORE: t\nt:\n\tpytest", "", True),
    (".IGNORE: t\nt: u\n\ttool\nu:\n\tpytest", "", False),
    ("t:\n\tpytest; tool", "", True),
    ("t:\n\tpytest; rc=$$?; tool; exit $$rc", "", False),
    ("t:\n\tpytest | tee log", "", True),
    ("SHELL := /usr/bin/env bash -o pipefail\nt:\n\tpytest | tee log", "", False),
    ("SHELL := $(shell which bash)\nt:\n\tpytest | tee log", "", True),
    (".ONESHELL:\nt:\n\tpytest\n\ttool", "", True),
    (".ONESHELL:\n.SHELLFLAGS = -ec\nt:\n\ttool\n\t-pytest\n\ttool", "", False),
    (".POSIX:\nt:\n\tpytest; tool", "", False),
]
NOX = "import contextlib, nox\n@nox.session\ndef t(session):\n    "
RUN = "session.run('pytest')"
TRY = f"{NOX}try:\n        {RUN}\n    except nox.command.CommandFailed:\n        "
TOX = "[tox]\nskipsdist = true\n[testenv]\nallowlist_externals = *\n"
TASK = "version: '3'\ntasks:\n  u: {cmds: [pytest]}\n  t: "
POE = "[tool.poe.tasks]\nu = 'pytest'\nt = "
HATCH = "[envs.default.scripts]\nu = 'pytest'\nt = "
RUNNERS = {
    "tox -e py": "tox.ini",
    "nox -s t": "noxfile.py",
    "just t": "justfile",
    "task t": "Taskfile.yml",
    "poe t": "pyproject.toml",
    "hatch run t": "hatch.toml",
}
# The command, its file, and whether it ends well.
TASKS = [
    ("tox -e py", TOX + "commands = - pytest", True),
    ("tox -e py", TOX + "commands = -pytest", True),
    ("tox -e py", TOX + "commands = pytest\nignore_outcome = True", True),
    ("tox -e py", TOX + "commands = pytest\nignore_outcome =\n  dev: true", False),
    ("tox -e py", TOX + "ignore_errors = true\ncommands =\n  pytest\n  - tool", False),
    ("nox -s t", NOX + "session.run('pytest', success_codes=[0, 1])", True),
    ("nox -s t", NOX + "session.run('pytest', success_codes=[0, 5])", False),
    ("nox -s t", TRY + "session.warn('red')", True),
    ("nox -s t", TRY + "session.error('red')", False),
    ("nox -s t", TRY + "session.run('pytest', '--lf')", False),
    ("nox -s t", f"{NOX}try:\n        {RUN}\n    finally:\n        print()", False),
    ("nox -s t", f"{NOX}with contextlib.suppress(Exception):\n        {RUN}", True),
    ("just t", "t:\n  -pytest\n", True),
    ("just t", "t:\n  @-pytest\n", True),
    ("just t", "t:\n  -tool\n  @pytest\n  tool\n", False),
    ("just t", "t:\n  pytest | cat\n", True),
    ("just t", "set shell := ['bash', '-o', 'pipefail', '-c']\nt:\n  pytest | cat\n", False),
    ("just t", "t:\n  #!/usr/bin/env bash\n  pytest\n  tool\n", True),
    ("just t", "t:\n  #!/usr/bin/env bash\n  set -e\n  pytest\n  tool\n", False),
    ("just t", "[script]\nt:\n  pytest\n  tool\n", False),
    ("task t", TASK + "{cmds: [{cmd: pytest, ignore_error: true}]}", True),
    ("task t", TASK + "{cmds: [{task: u}], ignore_error: true}", True),
    ("task t", TASK + "{deps: [u], cmds: [tool], ignore_error: true}", False),
    ("task t", TASK + "{cmds: [{defer: pytest}]}", True),
    ("task t", TASK + "{cmds: [pytest; tool]}", False),
    ("task t", TASK + "{cmds: [pytest | cat]}", True),
    ("task t", TASK + "{cmds: [pytest | cat], set: [pipefail]}", False),
    ("poe t", POE + "{sequence = ['u'], ignore_fail = true}", True),
    ("poe t", POE + "{sequence = ['u'], ignore_fail = 'return_zero'}", True),
    ("poe t", POE + "{sequence = ['u'], ignore_fail = 'return_non_zero'}", False),
    ("poe t", POE + "{cmd = 'pytest', ignore_fail = [1]}", True),
    ("poe t", POE + "{cmd = 'pytest', ignore_fail = [5]}", False),
    ("poe t", POE + "{shell = 'pytest; tool'}", True),
    ("hatch run t", HATCH + "['- u', 'tool']", True),
    ("hatch run t", HATCH + "['- tool', 'u']", False),
]


@pytest.fixture
def root(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    return tmp_path


def ends_well(root, *words):
    env = {"PATH": f"{root / '.bin'}:{os.environ['PATH']}"}
    return subprocess.run(words, cwd=root, env=env, capture_output=True).returncode == 0


def forgiven(found):
    """One answer for all the calls that fail."""
    (answer,) = {bool(c.forgiven) for c in found if isinstance(c, Call) and c.words != ("ok",)}
    return answer


@pytest.mark.parametrize("script", DROPPED + COUNTED)
def test_a_call_is_forgiven_where_bash_ends_well(root, script):
    found = start(root).script(script, options=frozenset({"errexit"}))

    assert forgiven(found) == ends_well(root, "bash", "-ec", script) == (script in DROPPED)


@pytest.mark.parametrize(("makefile", "words", "dropped"), RECIPES)
def test_a_call_is_forgiven_where_make_ends_well(root, makefile, words, dropped):
    found = followed(root, {"Makefile": makefile}, f"make {words}")

    assert forgiven(found) == ends_well(root, "make", *words.split()) == dropped


@pytest.mark.parametrize(("command", "text", "dropped"), TASKS)
def test_a_runner_can_be_told_to_drop_a_failure(tmp_path, command, text, dropped):
    assert forgiven(followed(tmp_path, {RUNNERS[command]: text}, command)) == dropped


@pytest.mark.parametrize(
    "script",
    [
        "set +e; if [ -f x ]; then set -e; fi; pytest; tool",
        "set +e; set $FLAGS; pytest; tool",
        "if [ -f x ]; then pytest || true; else pytest; fi",
        "pytest || $HANDLER",
        "while true; do pytest && break; sleep 1; done",
        'while [ -z "$ok" ]; do pytest && ok=1; n=$((n+1)); done',
        "pytest || rc=$?; . ./options.sh",
        "set -a; pytest || rc=$?; tool",
        "pytest --junitxml=out.xml || true\njudge out.xml",
        "pytest || python report.py",
        'pytest || echo "red=1" >> "$GITHUB_OUTPUT"',
        'pytest || echo "red=1" | tee -a $GITHUB_ENV',
        "set +e; pytest; echo code=$? >> $GITHUB_OUTPUT",
        "$env:A = 1\npytest || echo red",
    ],
)
def test_a_failure_that_may_count_is_not_forgiven(root, script):
    assert not forgiven(start(root).script(script))


def test_the_reason_is_the_nearest_cause(root):
    (call,) = start(root).script("(pytest --token=abc || echo $TOKEN) || true")

    assert call.forgiven == "`|| echo` drops its exit code"


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("bash -l {0}", set()),
        ("/bin/bash -el {0}", {"errexit"}),
        ("bash --noprofile --norc -eo pipefail {0}", STRICT),
        ("fish {0}", STRICT),
    ],
)
def test_a_command_line_gives_its_shell_options(command, options):
    assert switches(command.split()) == options
