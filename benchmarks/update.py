"""`copier update` with no change of an answer, against the same update without the hooks."""

import shutil
from functools import partial
from pathlib import Path

from . import projects
from .measure import Cost, command, compare, header, row

UPDATE = ("copier", "update", "--trust", "--defaults", "--quiet")


def run(scratch: Path) -> None:
    bare, ours = (_released(scratch / name, name == "ours") for name in ("bare", "ours"))

    def time(project: Path, tag: str) -> Cost:
        copy = scratch / "copy"
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(project, copy)
        return command(*UPDATE, f"--vcs-ref={tag}", cwd=copy).on_processor()

    header("The release", "CPU seconds", "CPU time")
    for tag, title in (("v1.1.0", "changes three files"), ("v1.2.0", "also drops one")):
        contenders = {"bare": partial(time, bare, tag), "ours": partial(time, ours, tag)}
        result = compare(contenders, 5)["ours"]
        row(title, f"{result.seconds:.1f}", result.time)


def _released(scratch: Path, hooks: bool) -> Path:
    """The default project with some edits, whose template has two later versions."""
    project, template = projects.project(scratch), scratch / "template"
    for path in ("src/shop/core/errors.py", "tests/unit/test_model.py", "pyproject.toml"):
        _append(project / path, "# Ours.\n")
    if not hooks:
        _replace(template / "copier.yml", 'when: "true"', 'when: "false"')
        _replace(template / "copier.yml", "_copier_operation == 'update' and", "false and")
    _append(template / "harness/src/pytest_teststrata/run/timing.py", "# Improved.\n")
    _replace(template / "template/example/src/core/errors.py.jinja", "The base of", "Base of")
    _replace(
        template / "template/project/.github/workflows/ci.yml.jinja", "name: CI", "name: Tests"
    )
    projects.commit(template, "v1.1.0")
    _replace(template / "template/parts/clock.yml", "tests/test_fake_clock.py ", "# ")
    projects.commit(template, "v1.2.0")
    return projects.commit(project)


def _append(file: Path, text: str) -> None:
    file.write_text(file.read_text() + text)


def _replace(file: Path, old: str, new: str) -> None:
    text = file.read_text()
    if old not in text:
        raise SystemExit(f"{file} no longer has {old!r}")
    file.write_text(text.replace(old, new))
