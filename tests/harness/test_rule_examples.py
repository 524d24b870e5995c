"""The bad and the good example in each rule's docstring, run in this process.

Each runs in the small project of tests/support/mini.py, after what stands under `Given:`. A line
`# some/path.ext` starts a file, and text before any is a unit test. What follows
`# tests/policy.toml` is merged into the policy. `$ pytest ...` runs pytest; without that, the
example ends with the run that checks the rule.
"""

import datetime
import inspect
import itertools
import json
import re
import shlex
import textwrap

import pytest
import tomllib

from pytest_teststrata.rules.registry import DECLARED
from tests.support.in_process import findings_in_process
from tests.support.shell import write
from tools.generate import declared_rules

pytestmark = pytest.mark.quick
RULES = {rule.name: rule for rule in declared_rules()}
POLICY, TEST_FILE = "tests/policy.toml", "tests/unit/test_example.py"
STEP = re.compile(r"(?m)^(?:# ([\w./-]+(?:\.\w+|/|/METADATA))|\$ (.*\bpytest\b.*))$")


def section(name, title):
    found = re.search(rf"(?m)^{title}:\n((?:    .*\n|\n)+)", inspect.getdoc(DECLARED[name]) + "\n")
    return textwrap.dedent(found[1]) if found else ""


def steps(text):
    """Each file with its text, and each command."""
    first, *rest = STEP.split(text)
    if first.strip():
        yield TEST_FILE, first
    for path, command, body in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        yield (path, body) if path else ("$", command)
        if command and body.strip():
            yield TEST_FILE, body


def merged(old, new):
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: merged(old.get(key), value) for key, value in new.items()}
    return new


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {as_toml(each)}' for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return str(value) if isinstance(value, datetime.date) else json.dumps(value)


def run_example(folder, name, title):
    assert section(name, title), f"the docstring of {name} has no `{title}:`"
    todo = [*steps(section(name, "Given")), *steps(section(name, title))]
    if todo[-1][0] != "$":
        todo.append(("$", "pytest" if RULES[name].scope == "run" else "pytest --check-policy"))
    for path, text in todo:
        if path == "$":
            words = shlex.split(text)
            variables = list(itertools.takewhile(lambda word: word != "pytest", words))
            env = dict(word.split("=", 1) for word in variables)
            result = findings_in_process(folder, *words[len(variables) + 1 :], **env)
        elif path == POLICY:
            data = merged(tomllib.loads((folder / path).read_text()), tomllib.loads(text))
            write(folder, {path: "".join(f"{key} = {as_toml(data[key])}\n" for key in data)})
        elif path.endswith("/"):
            (folder / path).mkdir(parents=True, exist_ok=True)
        else:
            write(folder, {path: text.strip("\n") + "\n"})
    return result


@pytest.mark.parametrize("name", RULES)
def test_the_bad_example_breaks_the_rule(mini, name):
    done, findings = run_example(mini.path, name, "Bad")

    assert name in {finding["rule"] for finding in findings}, done.out
    assert "the rule failed" not in done.out


@pytest.mark.parametrize("name", RULES)
def test_the_good_example_breaks_none(mini, name):
    done, findings = run_example(mini.path, name, "Good")

    assert (done.code, findings) == (0, []), done.out
