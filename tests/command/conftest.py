import pytest

from tests.support.shell import append, commit, replace
from tests.support.template import HARNESS, Template


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A template with three releases, and small projects made from the first and the last."""
    folder = tmp_path_factory.mktemp("released")
    template = Template(folder / "template")
    template.project(folder / "old", example=False, services=[])
    append(template.path / HARNESS / "run/timing.py", "# Improved.\n")
    template.release("v1.1.0")
    replace(template.path / "template/project/pyproject.toml.jinja", '"0.1.0"', '"0.2.0"')
    template.release("v1.2.0")
    template.project(folder / "new", example=False, services=[], style="pyramid", ports=[])
    commit(template.path, "Not released")
    return folder
