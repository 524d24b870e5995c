"""Finds the processes that the tests have started, for a run that must end without teardown."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path


def _processes() -> dict[int, int]:
    """Each one's parent. Windows has no such list that is free to ask."""
    parents = {}
    if sys.platform == "linux":
        for name in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb", 0) as file:
                parents[int(name)] = int(file.read(512).rpartition(b")")[2].split()[1])
    elif os.name == "posix":
        for line in _ps("-A", "-o", "pid=", "-o", "ppid=").splitlines():
            parents[int(line.split()[0])] = int(line.split()[1])
    return parents


def _ps(*arguments: str) -> str:
    return subprocess.run(["ps", *arguments], capture_output=True, errors="replace").stdout


def _is_a_cleanup_process(pid: int) -> bool:
    if sys.platform == "linux":
        return b"cleanup_process.py" in Path(f"/proc/{pid}/cmdline").read_bytes()
    return "cleanup_process.py" in _ps("-ww", "-o", "args=", "-p", str(pid))


def inherited() -> set[int]:
    """Those that are there before any test, as after a shell's `server & exec pytest`."""
    with suppress(OSError):
        if hasattr(os, "waitid"):  # it raises if there is none, which saves reading every process
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        return {pid for pid, parent in _processes().items() if parent == os.getpid()}
    return set()


def kill(spared: Collection[int]) -> None:
    """Children and theirs. One that cleans up after the harness's own servers is left."""
    with suppress(OSError):
        parents, waiting = _processes(), [os.getpid()]
        while waiting:
            above = waiting.pop()
            for pid in [pid for pid in parents if parents[pid] == above and pid not in spared]:
                with suppress(OSError):
                    if not _is_a_cleanup_process(pid):
                        waiting.append(pid)
                        os.kill(pid, signal.SIGKILL)
