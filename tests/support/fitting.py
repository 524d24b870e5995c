"""A small onboarded repository around the real harness, for `--fit-policy`."""

import textwrap

from hooks.template import parse_toml

POLICY = """\
# Ours to edit.
format = 2

[project]
adopted = true  # since spring

[layers.tests]
path = "tests"
marks = ["integration"]

[markers.integration]
allow = ["loopback", "database", "subprocess", "files"]

[markers.online]
allow = ["network"]

[rules]
no-assertion = "off"
"""
HEAD = "import functools, os, pathlib, socket, sqlite3, sys, threading, pytest\n"
BODIES = {
    "nothing": "assert os.sep",
    "subprocess": "assert os.system('exit 0') == 0",
    "database": "sqlite3.connect(':memory:').close()",
    "files": "out = pathlib.Path('out.txt'); out.write_text('a'); out.read_text(); out.unlink()",
    "loopback": "socket.create_server(('127.0.0.1', 0)).close()",
}


def module(*kinds, more=""):
    """A test file with a test for each kind of I/O."""
    tests = "".join(f"def test_{n}(): {BODIES[kind]}\n" for n, kind in enumerate(kinds))
    return HEAD + tests + textwrap.dedent(more)


def onboarded(mini, files, policy=POLICY):
    gone = dict.fromkeys([".github/workflows/ci.yml"])
    return mini.write({"tests/policy.toml": policy, ".gitignore": "__pycache__", **gone, **files})


def enforce(mini):
    return mini.write({"tests/baseline.txt": ""})


def policy_text(mini):
    return (mini.path / "tests/policy.toml").read_text(encoding="utf-8")


def allow_of(mini):
    return parse_toml(policy_text(mini)).get("allow", {})
