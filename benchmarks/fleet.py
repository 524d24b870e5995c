"""`fleet status` on default projects, against a loop of `copier check-update`."""

import shutil
from functools import partial
from pathlib import Path

from . import projects
from .measure import Cost, command, compare, header, row

BEHIND = (2,)  # Copier's exit code


def run(scratch: Path) -> None:
    project = projects.commit(projects.project(scratch))
    projects.commit(scratch / "template", "v1.1.0")
    fleet = [Path(shutil.copytree(project, scratch / f"r{number}")) for number in range(200)]
    header("Repositories", "The loop, seconds", "Status, seconds", "Time")
    for count, rounds in {20: 5, 200: 1}.items():
        status = partial(command, "teststrata", "fleet", "status", *fleet[:count], codes=(1,))
        contenders = {"loop": partial(_loop, fleet[:count]), "status": status}
        loop, ours = compare(contenders, rounds).values()
        row(count, f"{loop.seconds:.1f}", f"{ours.seconds:.2f}", ours.time)


def _loop(fleet: list[Path]) -> Cost:
    costs = [command("copier", "check-update", "-q", cwd=path, codes=BEHIND) for path in fleet]
    return Cost(sum(cost.seconds for cost in costs))
