"""Cleans up after a run from a process of its own, so that it happens even if pytest is killed.

The run writes one task a line. When it says it is done, or is gone, they are done in reverse.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

# Out of the terminal's reach, so that Ctrl-C goes to pytest alone.
DETACHED: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    DETACHED = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


@contextlib.contextmanager
def cleanup_process() -> Iterator[Callable[..., None]]:
    """Yields a function that takes a task: `run=[...]`, `kill=pid` or `remove=folder`.

    `cancel=True` takes back the tasks given so far.
    """
    command = [sys.executable, "-I", "-S", __file__]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, text=True, **DETACHED)

    def later(**task: Any) -> None:
        print(json.dumps(task), file=process.stdin, flush=True)

    try:
        yield later
    finally:
        process.communicate("null\n")  # not just a close: a forked child may hold the pipe too


def main() -> None:
    tasks: list[dict[str, Any]] = []
    for line in sys.stdin:
        if (task := json.loads(line)) is None:
            break
        tasks = [] if "cancel" in task else [*tasks, task]
    for task in reversed(tasks):
        with contextlib.suppress(OSError):
            if "run" in task:
                subprocess.run(task["run"], capture_output=True, **task.get("options", {}))
            elif "kill" in task:
                os.kill(task["kill"], signal.SIGTERM)
            else:
                _remove(task["remove"])


def _remove(folder: str) -> None:
    """On Windows a server holds its files for a moment after it has been told to stop."""
    for _ in range(20):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder):
            return
        time.sleep(0.1)


if __name__ == "__main__":
    main()
