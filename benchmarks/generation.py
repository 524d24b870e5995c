"""`copier copy` of the default project, against no validation and against a one-file template."""

import tempfile
from functools import cache, partial
from pathlib import Path

from . import projects
from .measure import Cost, command, compare, header, instructions, row


def run(scratch: Path) -> None:
    ours, tiny = projects.template(scratch), scratch / "tiny"
    tiny.mkdir()
    (tiny / "copier.yml").write_text("name: shop\n")
    (tiny / "README.md.jinja").write_text("# {{ name }}\n")
    projects.commit(tiny, "v1.0.0")

    # What Copier itself costs for this many files, with no question, no Jinja and no hook.
    plain = scratch / "plain"
    command(*projects.COPY, "--skip-tasks", ours, plain)
    projects.commit(plain, "v1.0.0")

    copies: dict[str, list[str | Path]] = {
        "package": ["--data=harness=package", ours],
        "vendored": [ours],
        "the same files, with no Jinja or hook": [plain],
        "one file": [tiny],
        "`--skip-tasks`": ["--skip-tasks", ours],
    }

    def words(name: str) -> list[str | Path]:
        return [*projects.COPY, *copies[name], Path(tempfile.mkdtemp(dir=scratch), "shop")]

    def time(name: str) -> Cost:
        return command(*words(name)).on_processor()

    @cache
    def count(name: str) -> int:
        return instructions(*words(name), cwd=scratch)

    header("Copy", "Against", "Instructions", "CPU seconds", "CPU time")
    package, vendored, files, one, skipping = copies
    for name, base in ((package, one), (vendored, one), (files, one), (vendored, skipping)):
        result = compare({base: partial(time, base), name: partial(time, name)}, 21)[name]
        row(name, base, f"{count(name) / count(base):.2f}", f"{result.seconds:.2f}", result.time)
