"""`copier copy` of the default project, against no validation and against a one-file template."""

import tempfile
from functools import partial
from pathlib import Path

from . import projects
from .measure import Cost, command, compare, header, row


def run(scratch: Path) -> None:
    ours, tiny = projects.template(scratch), scratch / "tiny"
    tiny.mkdir()
    (tiny / "copier.yml").write_text("name: shop\n")
    (tiny / "README.md.jinja").write_text("# {{ name }}\n")
    projects.commit(tiny, "v1.0.0")

    def copy(*words: str | Path) -> Cost:
        return command(*projects.COPY, *words, Path(tempfile.mkdtemp(dir=scratch), "shop"))

    header("Against", "Its seconds", "Our seconds", "Time")
    bases = {"`--skip-tasks`": partial(copy, "--skip-tasks", ours), "one file": partial(copy, tiny)}
    for name, base in bases.items():
        theirs, result = compare({name: base, "ours": partial(copy, ours)}, 15).values()
        row(name, f"{theirs.seconds:.2f}", f"{result.seconds:.2f}", result.time)
