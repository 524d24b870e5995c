"""Paired runs: the contenders take turns, and each is compared with the first of its own round."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import median
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    memory: float = 1.0  # the peak, in the system's own unit
    processor: float = 0.0  # seconds of the process and its children, in user and system mode

    def on_processor(self) -> "Cost":
        """Counted in processor time, which a busy machine disturbs less."""
        return self._replace(seconds=self.processor)


class Comparison(NamedTuple):
    seconds: float
    ratios: list[float]
    memory: float

    @property
    def time(self) -> str:
        low, high = min(self.ratios), max(self.ratios)
        return f"{median(self.ratios):.2f} ({low:.2f} to {high:.2f})"


def command(
    *words: str | Path, cwd: Path | None = None, codes: tuple[int, ...] = (0,), **env: str
) -> Cost:
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(words, cwd=cwd, env=os.environ | env, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in codes:
            log.seek(0)
            raise SystemExit(f"{words} failed:\n{log.read().decode()[-3000:]}")
    return Cost(seconds, usage.ru_maxrss, usage.ru_utime + usage.ru_stime)


def instructions(*words: str | Path, cwd: Path) -> int:
    """How many a command and its children execute, whatever else the machine is doing."""
    if not shutil.which("valgrind"):
        raise SystemExit("This benchmark counts instructions with valgrind: install that package.")
    with tempfile.TemporaryDirectory() as scratch:
        counter = ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--trace-children=yes"]
        command(
            *counter, f"--cachegrind-out-file={scratch}/%p", *words, cwd=cwd, PYTHONHASHSEED="0"
        )
        counts = [file.read_text().rpartition("summary:")[2] for file in Path(scratch).iterdir()]
        return sum(map(int, counts))


def compare(contenders: Mapping[str, Callable[[], Cost]], rounds: int) -> dict[str, Comparison]:
    """After one round that warms the caches. The order is reversed in every other round."""
    costs: dict[str, list[Cost]] = {name: [] for name in contenders}
    for number in range(rounds + 1):
        for name in list(contenders)[:: 1 if number % 2 else -1]:
            costs[name].append(contenders[name]())
    base = next(iter(costs.values()))[1:]
    return {
        name: Comparison(
            median(cost.seconds for cost in own[1:]),
            [a.seconds / b.seconds for a, b in zip(own[1:], base, strict=True)],
            median(a.memory / b.memory for a, b in zip(own[1:], base, strict=True)),
        )
        for name, own in costs.items()
    }


def header(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
