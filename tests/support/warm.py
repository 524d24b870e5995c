"""Runs a Python command in a fork of a process that has already imported its modules.

Imports are most of the time of a short run. The command still has a process of its own, with its
own folder, environment, output and exit. Only Linux does this.
"""

import atexit
import functools
import itertools
import json
import os
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

WORKS = sys.platform == "linux"
TOOLS = {
    "copier": ("copier.__main__", "jinja2_ansible_filters"),
    "teststrata": ("copier", "jinja2_ansible_filters", "rich.console", "teststrata.cli"),
    "check-jsonschema": ("check_jsonschema",),
}
# Python reads these as it starts, so each set of values needs a server of its own.
READ_AT_START = ("PYTHON", "LANG", "LC_", "TZ", "COVERAGE_PROCESS")
# Forks share their server's hash seed. Two servers take turns, so that the order of a set still
# differs between a run that records something and the run that reads it.
_turns = itertools.cycle((0, 1))


def run_python(modules, words, cwd, env, timeout):
    """The exit code and output of `python *words`, in a process that has imported `modules`."""
    settings = frozenset(item for item in env.items() if item[0].startswith(READ_AT_START))
    return _run(_server(modules, settings, next(_turns)), words, cwd, env, timeout)


def run_tool(words, cwd, env, timeout):
    """The same for one of TOOLS. Copier copies the whole environment when it is imported."""
    settings = frozenset(item for item in env.items() if item[0] != "PYTEST_CURRENT_TEST")
    server = _server(TOOLS[words[0]], settings, next(_turns))
    script = str(Path(sys.executable).with_name(words[0]))
    return _run(server, [script, *words[1:]], cwd, env, timeout)


def _run(channel, words, cwd, env, timeout):
    request = json.dumps([words, os.path.abspath(cwd or "."), env]).encode()
    ours, theirs = os.pipe()
    with open(ours, "rb", buffering=0) as output:
        socket.send_fds(channel, [request], [theirs])
        os.close(theirs)
        child, out = int(channel.recv(32)), b""
        try:
            while part := _read(output, timeout):
                out += part
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
        finally:
            code = int(channel.recv(32))
    return code, out


def _read(output, timeout):
    assert select.select([output], [], [], timeout)[0], f"No output for {timeout} s."
    return output.read(2**16)


@functools.cache
def _server(modules, settings, turn):
    env = {name: value for name, value in os.environ.items() if not name.startswith(READ_AT_START)}
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    script = Path(__file__).with_name("fork_server.py")
    with theirs:
        server = subprocess.Popen(
            [sys.executable, script, str(theirs.fileno()), *modules],
            env=env | dict(settings),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
        )
    atexit.register(server.communicate)
    atexit.register(ours.close)
    return ours
