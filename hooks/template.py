"""Renders files and projects from the checkout of the template that Copier is running."""

import os
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from pytest_teststrata.policy import files

if TYPE_CHECKING:
    import jinja2

ROOT = Path(__file__).resolve().parent.parent
NO_TOML_PARSER = "Copier runs on Python 3.10, which has no TOML parser"


def previous_version() -> str:
    """During an update, the version of the template that the project comes from."""
    return os.environ["VERSION_FROM"]


def render_project(source: Path, scratch: Path, answers: Mapping[str, Any], file: Path) -> Path:
    """Has Copier make a project in `scratch`, without hooks. `file` names its answers file."""
    project, data = scratch / "project", scratch / "answers.yml"
    given = {name: value for name, value in answers.items() if name[0] != "_"}
    if given.get("existing_project"):  # it stores a style that does nothing, but refuses one
        given.pop("style", None)
    data.write_text(yaml.safe_dump(given))
    command = [sys.executable, "-m", "copier", "copy", "--quiet", "--defaults", "--skip-tasks"]
    command += ["--trust", "--data-file", str(data), "--answers-file", str(file)]
    command += ["--vcs-ref", "HEAD"]
    subprocess.run([*command, source, project], cwd=scratch, capture_output=True, check=True)
    return project


def render(name: str, values: Mapping[str, Any], **settings: object) -> bytes:
    """One of the template's files, as Copier renders it."""
    file = environment().get_template(name)
    return file.render(values, _copier_conf={"src_path": ROOT, **settings}).encode()


def pin(answers: Mapping[str, Any], commit: str) -> str:
    """The requirement for the harness of that commit, which `_commit` describes."""
    macros: Any = environment().get_template("template/harness/pin.jinja").module
    return str(macros.pin(answers["harness_requirement"], answers, commit))


@cache
def environment() -> "jinja2.Environment":
    """Jinja, set up as copier.yml sets it up."""
    import jinja2  # only here: validating a new project does without it

    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(ROOT),
        extensions=["jinja2_ansible_filters.AnsibleCoreFiltersExtension"],
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def parse_toml(text: str) -> dict[str, Any] | None:
    """The text's tables; None on Python 3.10, where Copier's interpreter has no TOML parser."""
    try:
        return files.parse_toml(text)
    except files.SetupError:
        return None


def has_toml_parser() -> bool:
    return parse_toml("") is not None
