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

    # What Copier itself costs for this many files, with no question, no Jinja and no hook.
    plain = scratch / "plain"
    command(*projects.COPY, "--skip-tasks", ours, plain)
    projects.commit(plain, "v1.0.0")

    def copy(*words: str | Path) -> Cost:
        return command(
            *projects.COPY, *words, Path(tempfile.mkdtemp(dir=scratch), "shop")
        ).on_processor()

    header("Copy", "Against", "CPU seconds", "CPU time")
    copies = {
        "vendored": partial(copy, ours),
        "package": partial(copy, "--data=harness=package", ours),
        "`--skip-tasks`": partial(copy, "--skip-tasks", ours),
        "one file": partial(copy, tiny),
        "the vendored project, with no Jinja or hook": partial(copy, plain),
    }
    vendored, package, skipping, one, files = copies
    for name, base in ((package, one), (vendored, one), (files, one), (vendored, skipping)):
        result = compare({base: copies[base], name: copies[name]}, 15)[name]
        row(name, base, f"{result.seconds:.2f}", result.time)
