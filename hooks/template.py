"""The checkout of the template that Copier is running."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pytest_teststrata.policy import files

if TYPE_CHECKING:
    import jinja2

ROOT = Path(__file__).resolve().parent.parent


def render(name: str, values: Mapping[str, Any], **settings: object) -> bytes:
    """One of the template's files, as Copier renders it."""
    file = _environment().get_template(name)
    return file.render(values, _copier_conf={"src_path": ROOT, **settings}).encode()


def pin(answers: Mapping[str, Any], commit: str) -> str:
    """The requirement for the harness of that commit, which `_commit` describes."""
    macros: Any = _environment().get_template("template/harness/pin.jinja").module
    return str(macros.pin(answers["harness_requirement"], answers, commit))


@cache
def _environment() -> "jinja2.Environment":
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
    """None on Python 3.10, where Copier's interpreter has no TOML parser."""
    try:
        return files.parse_toml(text)
    except files.SetupError:
        return None
