"""Where nothing is unknown, the reader finds exactly the calls that bash makes.

What it does not model is unknown, and gives no call that bash does not make.
"""

import os
import subprocess

import pytest

from pytest_teststrata.ci.runners.follow import start
from pytest_teststrata.ci.runners.model import Call, Wrote
from pytest_teststrata.ci.runners.unknown import is_known

STAND_IN = """#!/bin/sh
printf '%s\\037' "$(pwd -P)" "${PYTEST_ADDOPTS-}" "$@" >> "$CALLS"
printf '\\036' >> "$CALLS"
"""
FILES = {
    "tests/test_a.py": "",
    "tests/test_b.py": "",
    "list": "tests/test_a.py\n",
    "early.sh": "export PYTEST_ADDOPTS=-x\n",
    "tests/.hidden.py": "",
    "tests/unit/deep/test_c.py": "",
    "my tests/test_d.py": "",
    "scripts/test.sh": '#!/usr/bin/env bash\nset -eu\ncd "$(dirname "$0")/.."\npytest "$@"',
    "scripts/here": '#!/bin/bash\nD="$( cd -- "$( dirname -- "${BASH_SOURCE[0]}" )" &> /dev/null'
    ' && pwd )"\n. "$D/lib.sh"\ncd "${D%/*}/tests"\nrun $FLAGS',
    "scripts/lib.sh": 'FLAGS="-x -q"\nrun() { pytest "$(basename "${0}")" "$@"; }\nreturn\nFLAGS=',
    "scripts/options.sh": """
        args=()
        while [[ $# -gt 0 ]]; do
          case "$1" in
            --fast|-f) args+=(-m "not slow"); shift ;;
            --only=*) args+=(-k "${1#*=}"); shift ;;
            --) shift; break ;;
            *) echo "unknown $1" >&2; exit 2 ;;
          esac
        done
        pytest "${args[@]}" "$@"
    """,
}
SCRIPTS = r"""
pytest -m 'not slow' -k "a or b" c\ d "" 'it'\''s' "a\"b\$c\d" $'x\ty' a#b # comment
---
pytest \
  tests \
  -x; pytest two
---
A="x  y"; pytest $A "$A" a${A}b "${A}"z ''$A
---
E=; pytest $E "$E" ${E:-d e} "${E:-d e}" ${E-no} ${E:+no} ${E+yes} ${E:="z z"} $E
---
pytest ${NOBODY:-tests} "${NOBODY-a b}" ${NOBODY:-"c d"} $PYTEST_ADDOPTS
---
F=a/b/c.tar.gz; pytest ${F%.*} ${F%%.*} ${F#*/} ${F##*/} ${F/a/X} ${F//a/X} ${F^^} ${F:2:3} ${#F}
---
V=3.12; pytest py${V//./} ${V/#3/x} ${V/%2/y} ${V: -2} "${V%"2"}" $((1 + 2 * 3))
---
a=(one "two three"); a+=(four); pytest "${a[@]}" ${a[@]} "${a[*]}" "${a[1]}" ${#a[@]}
pytest "x${a[@]}y" $a
---
a=(); pytest "${a[@]}" ${a[@]+"${a[@]}"} end
a=(p q); pytest ${a[@]+"${a[@]}"} "${a[@]/#/--ignore=}"
---
S=a; S+=" b"; pytest $S
---
set -- a "b c" d; pytest "$@" $* "$*" $# "${@:2}"; shift 2; pytest "$1" "$2" "$@"
---
pytest tests/test_*.py "tests/*.py" tests/*/ tests/none*
pytest */test_[d].py tests/* tests/**/*.py ./tests/test_?.py
---
shopt -s globstar; pytest tests/**/test_*.py; set -f; pytest tests/*
---
P='tests/test_*'; pytest $P "$P" "$PWD"/tests/test_a*
---
X=q; pytest tests/{a,b}_{1..2} {$X,"y z"} "{a,b}" {a} a{,b} {x,{y,z}}
---
cd tests; pytest; cd unit && pytest; cd -; pytest; (cd ..; pytest); pytest "$PWD" $(pwd) `pwd`
---
pushd tests >/dev/null; pushd unit; popd; pytest a; popd; pytest b
---
true && pytest a || true; false && pytest b; false || pytest c; ! true || pytest d
---
X=1; if [ "$X" = 2 ]; then pytest a; elif test $X -ge 1 -a -n "$X"; then pytest b; else pytest c; fi
---
X=py312; [[ $X == py3* && ! ( -z $X || $X = "py3*" ) ]] && pytest a; [[ $X != py* ]] && pytest b
---
case unit in (a|u*) pytest a ;& b) pytest b ;; *) pytest c ;; esac
---
for d in a "b c" tests/test_*; do [ "$d" = a ] && continue; pytest "$d"; done
---
for i in 1 2; do for j in a b; do pytest $i$j; [ $i = 2 ] && break 2; done; done
---
i=0; until [ $i -eq 3 ]; do i=$((i+1)); pytest $i; done; (( i > 2 )) && pytest more
---
X=out; f() { local X=in Y; pytest $X "$Y" "$@"; return 1; pytest no; }; f a || pytest $X "$@"
---
function pytest { command pytest -x "$@"; }; pytest a
---
PYTEST_ADDOPTS=-a pytest 1; pytest 2; PYTEST_ADDOPTS=-b; pytest 3; export PYTEST_ADDOPTS; pytest 4
---
export PYTEST_ADDOPTS="$PYTEST_ADDOPTS -x"; bash -c 'pytest 1'; unset PYTEST_ADDOPTS; pytest 2
---
set -a; PYTEST_ADDOPTS=-q; set +a
env -u PYTEST_ADDOPTS pytest 1; env PYTEST_ADDOPTS=-x nice -n 1 pytest 2; pytest 3
---
cat > /dev/null <<EOF
pytest no
$(pytest yes)
EOF
cat <<-'EOF' | bash -s one
	pytest "$1"
	EOF
---
pytest a 2>&1 >/dev/null | cat; { pytest b; } 2>/dev/null; X=$(pytest c); pytest d & wait
---
C='pytest -m "not slow"'; eval "$C" x; $C
---
bash -eo pipefail -c 'pytest "$0" "$@"' a b c; sh -ec "cd tests && pytest"
---
cd tests/unit; ../../scripts/test.sh -k "a b"; bash ../../scripts/test.sh; pytest after
---
scripts/here
---
bash scripts/options.sh -f --only="a b" -- tests; bash scripts/options.sh --wrong
---
IFS=,; L=a,b; pytest $L; set -- x y; pytest "$*"
---
pytest $(printf '%s-%s ' a b c d) "$(echo -n x y)" $(dirname a/b/c) $(basename a/b.py .py)
---
pytest py$(echo 3.1.2 | tr -d .) $(echo a-b | tr - _) $(echo a.b.c | sed 's/\.//')
pytest $(echo pypy-3.10 | cut -d- -f2) $(cut -d . -f 1 <<< 3.12)
---
(exit 1) || pytest a; exec pytest b; pytest no
---
time pytest a; exit 0; pytest no
---
a=(x y); a=z; X=1+2; pytest "${a[@]}" $((X * 2)) $(echo b >&1)
""".strip().split("\n---\n")
NOT_MODELLED = r"""
add() { local -n list=$1; list+=("$2"); }; paths=(a); add paths b; pytest "${paths[@]}"
paths=(); declare -n list=paths; list+=(a); for p in "${paths[@]}"; do pytest $p; done
declare -l X=ABC; pytest $X
declare -i n; n=2*3; pytest $n
declare -A m; m+=(k v); pytest "${m[@]}"
declare -a a='(x y)'; pytest "${a[@]}"
export PYTEST_ADDOPTS=-x; declare +x PYTEST_ADDOPTS; pytest
f() { pytest a; }; export -f f; bash -c f
shopt -s expand_aliases; alias t='pytest -m a'; eval t
hash -p .bin/pytest t; t a
shopt -s nullglob; pytest none* a
shopt -s dotglob; pytest tests/*.py
shopt -s extglob; P='tests/@(test_a|test_b).py'; pytest $P
GLOBIGNORE=tests/test_a.py; pytest tests/test_*
CDPATH=tests; cd unit; pytest
pushd -n tests; pytest
set -k; pytest PYTEST_ADDOPTS=-x
BASH_ENV=early.sh bash -c pytest
pytest $(< list)
pytest tests/test_{a..b}.py
pytest {1..5..2}
pytest tests/test_[[:alpha:]].py
pytest ~+/tests
pytest $'\x41'
pytest $[1+2]
pytest $(basename -s .py a/b.py)
pytest $(realpath --relative-to=. tests)
i=0; : $((i++)); pytest $i
a=(x y); printf -v 'a[0]' b; pytest "${a[@]}"
X=a; read "$(echo X | sort)" <<< b; pytest $X
X=a; declare "$(echo X | sort)=b"; pytest $X
X=a; eval "$(echo X=b | sort)"; pytest $X
X=a; . /dev/stdin <<< X=b; pytest $X
X=a; trap 'pytest $X' EXIT; X=b
""".strip().split("\n")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("repository").resolve()
    for name, text in {**FILES, ".bin/pytest": STAND_IN}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
        (root / name).chmod(0o755)
    return root


def made_by_bash(root, log, script):
    env = {"PATH": f"{root / '.bin'}:{os.environ['PATH']}", "CALLS": str(log), "LC_ALL": "C"}
    subprocess.run(["bash", "-c", script], cwd=root, env=env, capture_output=True, check=False)
    made = [tuple(call.split("\x1f")[:-1]) for call in log.read_text().split("\x1e")[:-1]]
    return list(dict.fromkeys(made))


def as_logged(root, call):
    return (str(root / call.folder), dict(call.env).get("PYTEST_ADDOPTS", ""), *call.words)


@pytest.mark.parametrize("script", SCRIPTS, ids=range(len(SCRIPTS)))
def test_it_finds_the_calls_that_bash_makes(root, tmp_path, script):
    calls = [item for item in start(root).script(script) if not isinstance(item, Wrote)]

    made = made_by_bash(root, tmp_path / "calls", script)
    assert [as_logged(root, call) for call in calls] == made


@pytest.mark.parametrize("script", NOT_MODELLED)
def test_what_is_not_modelled_is_unknown(root, tmp_path, script):
    found = [item for item in start(root).script(script) if not isinstance(item, Wrote)]

    calls = [as_logged(root, item) for item in found if isinstance(item, Call)]
    assert made_by_bash(root, tmp_path / "calls", script)
    assert found
    assert [call for call in calls if is_known("".join(call))] == []
