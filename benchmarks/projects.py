"""Templates, projects and environments to measure."""

import shutil
from pathlib import Path

from .measure import command

ROOT = Path(__file__).resolve().parent.parent
GIT = ("git", "-c", "user.name=Benchmark", "-c", "user.email=benchmark@example.invalid")
COPY = ("copier", "copy", "--trust", "--defaults", "--quiet")
# The harness alone, with every rule of the style.
BARE = ("kind=library", "example=false", "whole_style=true", "async_tests=false")


def commit(folder: Path, tag: str = "") -> Path:
    for words in ("init", "add --all", "commit --allow-empty --message=Work"):
        command(*GIT, *words.split(), cwd=folder)
    if tag:
        command(*GIT, "tag", tag, cwd=folder)
    return folder


def template(scratch: Path) -> Path:
    """This checkout as it is now, released."""
    folder = scratch / "template"
    for name in ("harness", "hooks", "template"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "copier.yml", folder)
    return commit(folder, "v1.0.0")


def project(scratch: Path, *answers: str) -> Path:
    command(*COPY, *(f"--data={answer}" for answer in answers), template(scratch), scratch / "shop")
    # Bare pytest would look for doctests in every test file, which would flatter the harness.
    settings = scratch / "shop/pyproject.toml"
    settings.write_text(settings.read_text().replace(', "--doctest-modules"', ""))
    return scratch / "shop"


def wheel_of(project: Path) -> str:
    return str(next(project.glob(".teststrata/*.whl")))


def without_harness(project: Path, copy: Path) -> Path:
    """The same tests, for a pytest that lacks the plugin."""
    settings = Path(shutil.copytree(project, copy), "pyproject.toml")
    settings.write_text(settings.read_text().replace("required_plugins", "# required_plugins"))
    return copy


def environment(folder: Path, *packages: str) -> Path:
    """Its Python."""
    command("uv", "venv", folder)
    command("uv", "pip", "install", "--compile-bytecode", "--python", folder, *packages)
    return folder / "bin/python"
