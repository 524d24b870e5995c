"""Seeded random policies. The oracle is plain pytest, with every implied mark spelt out."""

import json
import random
import re
import sys

import pytest

from tests.support.shell import run, write

NAMES = [f"m{number}" for number in range(7)]
TEST = """
import pytest
pytestmark = {0}

class TestIt:
    pytestmark = {1}

    @pytest.mark.parametrize("n", [pytest.param(0, marks={2}), pytest.param(1, marks={3})])
    def test_it(self, n): pass
"""


def closure(marks, implies):
    return set(marks).union(*(closure(implies[name], implies) for name in marks))


def expression(rng, depth):
    if not depth:
        return rng.choice(["", "not "]) + rng.choice([*NAMES, "unit", "integration"])
    left, right = expression(rng, depth - 1), expression(rng, rng.randrange(depth))
    return f"{rng.choice(['', 'not '])}({left} {rng.choice(['and', 'or'])} {right})"


def source(places):
    lists = (", ".join(f"pytest.mark.{name}" for name in sorted(marks)) for marks in places)
    return TEST.format(*(f"[{marks}]" for marks in lists))


def collected(output):
    return sorted(re.findall(r"^tests/\S+::\S+$", output, re.MULTILINE))


@pytest.mark.parametrize("seed", range(5))
def test_dash_m_and_suites_select_what_pytest_would(mini, tmp_path, seed):
    rng = random.Random(seed)
    order = rng.sample(NAMES, len(NAMES))
    implies = {n: [m for m in order[i + 1 :] if rng.random() < 0.3] for i, n in enumerate(order)}
    for name in NAMES:
        mini.policy(f"[markers.{name}]\nimplies = {json.dumps(implies[name])}\n")
    plain = write(tmp_path / "plain", {"pytest.ini": "[pytest]\nfilterwarnings = ignore"})
    for number in range(25):
        layer = rng.choice(["unit", "integration"])
        path = f"tests/{layer}/test_{number}.py"
        places = [rng.sample(NAMES, rng.choice([0, 0, 1])) for _ in range(4)]
        mini.write({path: source(places)})
        write(plain, {path: source([closure(marks, implies) | {layer} for marks in places])})

    sizes = set()
    for number in range(3):
        select = expression(rng, number)
        mini.policy(f'[suites.s{number}]\nselect = "{select}"\n')
        words = [sys.executable, "-m", "pytest", "--co", "-q", "-m", select]
        expected = collected(
            run(*words, cwd=plain, code=None, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1).out
        )

        assert collected(mini.pytest("--co", "-q", "-m", select).out) == expected, select
        assert collected(mini.pytest("--co", "-q", "--suite", f"s{number}").out) == expected, select
        sizes.add(len(expected))
    assert sizes - {0, 50}, "every expression was trivial"
