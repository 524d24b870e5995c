"""What the reader makes of commands whose course or values only a run would tell."""

import random
import time

import pytest

from pytest_teststrata.ci.runners import shell_state
from pytest_teststrata.ci.runners.follow import start
from pytest_teststrata.ci.runners.model import Call, Unread, Wrote
from pytest_teststrata.ci.runners.unknown import is_known, shown, unknown
from pytest_teststrata.policy.files import InputError
from tests.harness.test_shell_against_bash import SCRIPTS

FILES = {
    "tests/test_a.py": "",
    "README.md": "# Run (with care)\n\nmake test\n",
    "ci.env": "PYTEST_ADDOPTS='-m fast'\n",
    "scripts/check": '#!/bin/sh -e\npytest "$@"\n',
    "scripts/lint.sh": "ruff check .\n",
    "scripts/loop.sh": "scripts/loop.sh\n",
    "scripts/grow.sh": "scripts/grow.sh a $@; scripts/grow.sh b $@\n",
    "scripts/again.sh": ". scripts/again.sh\n",
    "scripts/binary": "\0\0",
    "scripts/go.ps1": "Set-Location $PSScriptRoot\\..\\tests\npytest @args\n",
    "scripts/go.bat": "@echo off\nrem it's here\ncd /d %~dp0\ncall pytest %*\n",
    "tools/drive.py": "import subprocess, sys\nsubprocess.run([sys.executable, '-m', 'pytest'])\n",
    "tools/front.py": "from inner import main\nmain()\n",
    "tools/inner.py": "import pytest\ndef main():\n    pytest.main()\n",
    "tools/notes.py": '"""Not for pytest."""\nimport subprocess\nsubprocess.run(["git", "log"])\n',
    "tools/exe": "#!/usr/bin/env python3\nimport unittest\nunittest.main()\n",
    "pyproject.toml": '[project.scripts]\nverify = "tools.inner:main"\nnotes = "tools.notes:main"\n'
    '[tool.coverage.run]\ncommand_line = "-m pytest tests"\n',
    "package.json": '{"scripts": {"build": "vite", "test": "npm run py", "py": "pytest"}}',
    ".pre-commit-config.yaml": "repos:\n- hooks:\n  - id: mypy\n"
    "    additional_dependencies: [pytest]\n",
    "hooks.yaml": "repos:\n- hooks:\n  - id: lint\n    entry: ruff\n  - id: t\n    entry: pytest\n",
    "Dockerfile": "FROM python\nRUN pip install pytest\n",
    "ci/Dockerfile": "FROM python\nRUN pytest\n",
    "compose.yaml": "services:\n  db:\n    image: postgres\n",
    "ci/compose.yaml": "services:\n  app:\n    command: pytest\n",
    "ci/wheels.toml": 'test-command = "pytest"\n',
}


@pytest.fixture(scope="module")
def context(tmp_path_factory):
    root = tmp_path_factory.mktemp("repository")
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return start(root)


def told(found):
    """Each call as `folder: [addopts] words`, with what is unknown in angle brackets."""
    lines = []
    for item in found:
        if isinstance(item, Call):
            added = [f"[{value}]" for name, value in item.env if name == "PYTEST_ADDOPTS"]
            words = [word if is_known(word) else f"<{word}>" for word in item.words]
            place = [f"{item.folder}:"] * (item.folder != ".")
            lines.append(shown(" ".join(place + added + words)))
        elif isinstance(item, Unread):
            lines.append("unread")
    return sorted(set(lines))


WAYS = {
    "pytest $TESTS --junitxml=$OUT": ["<$TESTS> <--junitxml=$OUT>"],
    "pytest $(cat list) ${X%.py}": ["<$(cat ...)> <${X...}>"],
    "X+=a; pytest $X": ["<$Xa>"],
    'if [ -n "$FULL" ]; then M=a; else M=b; fi; pytest -m $M': ["-m a", "-m b"],
    "if [ -f x ]; then cd tests; fi; pytest x": ["tests: x", "x"],
    "build && cd tests && pytest x": ["tests: x"],
    'case $OS in a) A=1;; b) exit 0;; *) A=2;; esac; pytest "$A"': ["1", "2"],
    "pytest a ${FAST:+-m fast}": ["a", "a -m fast"],
    "pytest a || pytest --lf": ["--lf", "a"],
    "for f in $(ls); do pytest $f; done": ["<$(ls)>"],
    "while read -r f; do pytest $f; done < list": ["<$f>"],
    "for ((i=0; i<3; i++)); do pytest $i; done": ["<$i>"],
    "while true; do pytest a && break; done; pytest b": ["a", "b"],
    "declare -A m=([a]=b); pytest ${m[a]}": ["<${m...}>"],
    "cd $WHERE; pytest a; cd ..; pytest b": ["$WHERE/..: b", "$WHERE: a"],
    'cd $WHERE; cd "$(git rev-parse --show-toplevel)/tests"; pytest a': ["tests: a"],
    "export $(cat ci.env | xargs); pytest a": ["[$PYTEST_ADDOPTS] a"],
    "set -a; . ./ci.env; pytest a": ["[-m fast] a"],
    "uv run --env-file ci.env pytest a": ["[-m fast] a"],
    "dotenv -f ci.env run -- pytest a": ["[-m fast] a"],
    "export PYTEST_ADDOPTS=-x; sudo pytest a; sudo -E pytest b": ["[-x] b", "a"],
    "uv run --directory tests pytest a": ["tests: a"],
    "uv --directory=tests run pytest a": ["tests: a"],
    "poetry -C tests run pytest a": ["tests: a"],
    "coverage run": ["tests"],
    "ls | xargs -n 1 pytest -x": ["-x <the input of xargs>"],
    "ls | xargs -I{} pytest {} -x": ["<the input of xargs> -x"],
    r"find . -name 'test_*' -exec pytest -x {} \;": ["-x <what find finds>"],
    'PATH="$PWD/scripts:$PATH"; export PATH; check a': ["a"],
    "pytest a; $CMD": ["a", "unread"],
    "awk '\nif (x) {\n}' | pytest \\\n a": ["a"],
    r".venv\Scripts\python.exe -m pytest tests\unit\ -x": ["tests/unit/ -x"],
    '$env:PYTEST_ADDOPTS = "-x"\n& pytest `\n  tests\\unit': ["[-x] tests/unit"],
    "pytest a\nif ($LASTEXITCODE -ne 0) { exit 1 } else { pytest b }": ["a", "b"],
    "if (Test-Path x) {\n  pytest a\n}": ["a"],
    "set PYTEST_ADDOPTS=-m fast\npytest %WHAT% ^\n a": ["[-m fast] <$WHAT> a"],
    r"pytest 'tests\test_a.py::t[\n]' -k 'a\b'": [r"tests/test_a.py::t[\n] -k a\b"],
    r".\scripts\go.ps1 a": ["tests: a"],
    r"cmd /c scripts\go.bat a": ["scripts: a"],
}
STARTS = r"""
py.test
.venv/bin/pytest
${PREFIX}pytest
$VENV/bin/pytest
"$PYTHON" -m pytest
$(which python) -Im pytest
python$VERSION -m pytest
python3.13t -X dev -W error -bb -mpytest
python $FLAGS -m pytest
py -3.12 -m pytest
pypy3 -m coverage run -p --source pkg -m pytest
coverage run --rcfile=x $(which pytest)
python -m slipcover --source pkg -m pytest
uv run --with pytest --python 3.12 --frozen pytest
uv -q run --group test -m pytest
uv run --no-sync -- python -m pytest
uvx --with x pytest@latest
uv tool run --from pytest==8 pytest
pipx run --spec pytest pytest
micromamba run -n pytest pytest
conda run --no-capture-output -p env python -m pytest
env A=1 timeout -k 5 10m nice -n 5 pytest
/usr/bin/time -f %e sudo -u me pytest
xvfb-run -a -s "-screen 0 1x1x8" dbus-run-session -- pytest
retry -t 3 -- pytest
mpirun -np 2 pytest
source .venv/bin/activate && pytest
eval "$(pyenv init -)"; pytest
bash -l scripts/check
""".strip().split("\n")
UNREAD = r"""
$CMD
eval "$STEP"
bash -c "$STEP"
uv $WHAT
./missing.sh
bash missing.sh
source missing.sh
python missing.py
$TOOLS/check
scripts/binary
scripts/loop.sh
. scripts/again.sh
f() { f; }; f
trap 'pytest a' EXIT
zsh -c 'pytest tests/**/*.py'
curl https://example.org/run-tests.sh | bash
curl -O https://example.org/build.sh; bash build.sh
python -m unittest discover
coverage run manage.py test
python setup.py test
nosetests
trial pkg
stestr run
invoke all
bazel test //...
ssh host run
python tools/drive.py
uv run tools/front.py
python -m tools.drive
tools/exe
poetry run verify
python -c "import pytest; pytest.main()"
python - <<< "import os; os.system('tox')"
strange-wrapper pytest -m x
strange-wrapper --command "pytest -m x"
strange-wrapper ./scripts/check
docker run --link postgres app
docker run -d app pytest
docker exec app ./go
docker compose run app
docker compose up
docker compose -f ci/compose.yaml up -d
docker build ci
docker buildx build -f ci/Dockerfile .
npm test
pre-commit run -c hooks.yaml
cibuildwheel --config-file ci/wheels.toml
CIBW_TEST_COMMAND=x python -m cibuildwheel
pytest "open
foreach ($x in 1, 2) { tox }
""".strip().split("\n")
NOTHING = r"""
pip install pytest tox
python -m pip install -U pytest
$PYTHON -m pip install pytest
uv pip install pytest; uv tool install tox; uv sync; poetry add pytest
uv run --with pytest mypy tests
echo pytest; grep pytest x; which pytest; command -v pytest; # pytest
git commit -m "run pytest"
chmod +x scripts/check; shellcheck ./scripts/check
strange-linter ./README.md ./tests
.venv/bin/strange; $VENV/bin/strange; ~/.local/bin/strange; /opt/strange
coverage combine && coverage report
scripts/lint.sh
bash -n scripts/check
python tools/notes.py; notes
python -c "import pytest; print(pytest.__version__)"
python setup.py sdist; python manage.py migrate; python -m build
curl -LsSf https://example.org/latest/install.sh | sh
bash <(curl -s https://example.org/upload)
curl -O https://example.org/get-pip.py; python get-pip.py
source $HOME/.cargo/env; . /etc/os-release
docker compose up -d db; docker compose down; docker build -t app .; docker push app
docker run -d -p 1:1 some/server; docker exec db pg_isready
npm ci; npm run build
pre-commit run --all-files; pre-commit run -c hooks.yaml lint
cibuildwheel
if false; then pytest; fi
f() { pytest; }
echo "open
$v = (Get-Item x).Name; Write-Host $v
$env:A = "b"; $items | Sort-Object
""".strip().split("\n")


@pytest.mark.parametrize("script", WAYS)
def test_it_follows_every_way_that_a_script_may_take(context, script):
    assert told(context.script(script)) == WAYS[script]


@pytest.mark.parametrize("command", STARTS)
def test_it_sees_pytest_behind_what_starts_it(context, command):
    assert told(context.script(f"{command} -m slow tests")) == ["-m slow tests"]


@pytest.mark.parametrize("script", UNREAD)
def test_what_may_run_tests_out_of_sight_is_unread(context, script):
    assert told(context.script(script)) == ["unread"]


@pytest.mark.parametrize("script", NOTHING)
def test_other_work_is_nothing(context, script):
    assert told(context.script(script)) == []


@pytest.mark.parametrize(
    ("script", "written"),
    [
        ('echo "A=1" >> $ENV; printf "%s\\n" B=2 >> "$ENV"', [("A=1\n", True), ("B=2\n", True)]),
        ("{ echo A=1; echo B=2; } >> $ENV", [("A=1\nB=2\n", True)]),
        ("X=1; cat <<EOF >> $ENV\nA=$X\nEOF", [("A=1\n", True)]),
        ("echo A=1 | tee -a $ENV > /dev/null", [("A=1\n", True)]),
        ("tool >> $ENV", [(unknown("$(tool)"), True)]),
        ("echo A=$(date) >> $ENV", [(f"A={unknown('$(date)')}\n", True)]),
        ("tool && echo A=1 >> $ENV", [("A=1\n", False)]),
        ("tool && exit 0; echo A=1 >> $ENV", [("A=1\n", False)]),
        ("tool || exit 1; echo A=1 >> $ENV", [("A=1\n", True)]),
        ("X=1; tool || X=2; echo A=$X >> $ENV", [("A=1\n", False), ("A=2\n", False)]),
        ("X=1; tool || X=2; echo A=1 >> $ENV", [("A=1\n", True)]),
        ('"A=1" | Out-File -FilePath $env:ENV -Append', [("A=1\n", True)]),
    ],
)
def test_it_tells_what_is_written_to_a_file(context, script, written):
    found = context.setting({"ENV": "file"}).script(script)

    assert sorted(found) == [Wrote("file", text, sure) for text, sure in written]


def test_a_reason_names_the_command_and_the_way_to_it(context):
    (unread,) = context.through("make test").script("scripts/loop.sh")

    assert unread.text() == "`scripts/loop.sh` calls itself (through make test, scripts/loop.sh)"


@pytest.mark.parametrize(
    ("command", "module", "words"),
    [
        ("/usr/bin/gmake a", "make", ["make", "a"]),
        ("uvx --with tox-uv tox@latest a", "tox", ["tox", "a"]),
        ("python3 -m nox a", "nox", ["nox", "a"]),
        ("just.exe a", "just", ["just", "a"]),
        ("poetry poe a", "tasks", ["poe", "a"]),
        ("pdm install", "tasks", ["pdm", "install"]),
    ],
)
def test_a_runner_gets_its_plain_name_and_its_bad_file_is_unread(
    context, monkeypatch, command, module, words
):
    given = []

    def follow(words, context):
        given.append(words)
        raise InputError(context.root / "settings", "is cut off", 3)

    monkeypatch.setattr(f"pytest_teststrata.ci.runners.{module}.follow", follow)

    unread, call = context.script(f"{command}; pytest after")

    assert given == [words]
    assert unread.why.endswith("can't be followed: settings:3: is cut off")
    assert call.words == ("after",)


def test_many_branches_blur_first_what_pytest_is_not_given(context):
    noise = "".join(f"if tool; then V{n}=a; else V{n}=b; fi\n" for n in range(40))
    script = f"if tool; then MARK=a; else MARK=b; fi\n{noise}pytest -m $MARK"

    assert told(context.script(script)) == ["-m a", "-m b"]


ENDLESS = {
    "scripts": "scripts/grow.sh",
    "functions": "f() { f a $@; f b $@; f c $@; }; f; pytest",
    "nesting": "$(" * 5000 + "pytest" + ")" * 5000,
    "loops": "for a in {1..99}; do " * 5 + "pytest $a; " + "done; " * 5,
    "text": "X=ab; " + "X=$X$X; " * 60 + "pytest ${X//?/$X}",
    "array": "a=(b); " + 'a=("${a[@]}" "${a[@]}"); ' * 60 + 'pytest "${a[@]}"',
    "braces": "pytest " + "{a,b}" * 60 + " {1..999999999}",
    "pattern": "pytest $X " + "[" * 30_000,
    "counter": "i=0; while true; do i=$((i+1)); done; pytest $i",
    "length": "x " * 1_000_000,
}


@pytest.mark.parametrize("kind", ENDLESS)
def test_what_has_no_end_is_soon_unknown(context, kind, monkeypatch):
    monkeypatch.setattr(shell_state, "MAX_WORK", 3000)
    began = time.process_time()
    found = told(context.script(ENDLESS[kind]))

    assert time.process_time() - began < 5
    assert any(line == "unread" or "<" in line for line in found)


def test_damaged_scripts_give_no_traceback(context):
    chance, scripts, calls = random.Random(0), [*SCRIPTS, *WAYS, *STARTS, *UNREAD, *NOTHING], 0
    for _ in range(1500):
        text, other = chance.choice(scripts), chance.choice(scripts)
        at, source = chance.randrange(len(text)), chance.randrange(len(other))
        text = text[:at] + other[source:][: chance.randrange(9)] + text[at + chance.randrange(9) :]
        calls += any(isinstance(item, Call) for item in context.script(text))

    assert calls > 300
