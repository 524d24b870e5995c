"""Gives a repository another template source."""

import shlex
from pathlib import Path
from typing import Any

import yaml

from .. import git, sources, template
from ..errors import Refusal
from .repositories import Repository


def repoint_command(repository: Repository) -> str:
    """The command that stores a source: our own if we have one, or else one to fill in."""
    try:
        lead, source = (
            "to mend it",
            shlex.quote(template.choose_for_fleet(None, None, False).location),
        )
    except Refusal:
        lead, source = "to mend it, with your template for URL", "URL --trust"
    return f"{lead}: teststrata fleet update --template {source} --write {repository.argument}"


def repoint(file: Path, answers: dict[str, Any], source: str, base: str | None) -> str:
    """Store the source, with a version that it has. Returns that version."""
    clone = sources.clone(source, trees=True)
    recorded = str(answers.get("_commit", ""))
    commit = sources.commit_of(clone, base or recorded)
    if not commit:
        which = f"version {base or recorded!r}" if base or recorded else "version to update from"
        raise Refusal(f"{source} has no {which}; name the one that it was made from with --from")
    if not git.ask("ls-tree", commit, "template/questions.yml", cwd=clone):
        raise Refusal(f"{source} is not a teststrata template")
    if commit != sources.commit_of(clone, recorded):
        recorded = git.git("describe", "--tags", "--always", commit, cwd=clone)
    if (source, recorded) != (answers.get("_src_path"), answers.get("_commit")):
        values = yaml.safe_load(template.read_text(file))
        values |= {"_src_path": source, "_commit": recorded}
        file.write_text(yaml.safe_dump(values), encoding="utf-8")  # Copier writes it anew
    return recorded
