"""The files of the answer `habits`: settings for pre-commit, Dependabot, editors and agents."""

import json
import os
import re
import shlex
from pathlib import Path

from . import worktree
from .answers import Answers
from .project import tree

PRE_COMMIT, DEPENDABOT = ".pre-commit-config.yaml", ".github/dependabot.yml"
ALL = (PRE_COMMIT, DEPENDABOT, ".vscode/settings.json", "AGENTS.md")


def the_teams(answers: Answers) -> list[str]:
    """Those that a generated project has, though not from the template."""
    return [p for p in ALL if p not in answers.values.get("habits", ALL) and os.path.lexists(p)]


def fit_to_subfolder(answers: Answers) -> list[str]:
    """Points new hooks at the project, since pre-commit starts them at the repository's root."""
    prefix, text = worktree.prefix(), tree.read(Path(), [PRE_COMMIT]).get(PRE_COMMIT, "")
    ours = PRE_COMMIT in answers.values.get("habits", ()) and "--directory" not in text
    if not (prefix and ours and PRE_COMMIT in worktree.untracked()):
        return []

    def pointed(entry: re.Match[str]) -> str:
        option = "--project" if "ruff" in entry[1] else "--directory"  # it gets paths from the root
        command = f"uv run {option} {shlex.quote(f'./{prefix}')} {entry[1]}"
        return f"entry: {json.dumps(command, ensure_ascii=False)}"

    files = f"files: {json.dumps(f'^{re.escape(prefix)}', ensure_ascii=False)}\n"
    tree.write(Path(PRE_COMMIT), re.sub(r"entry: (?:uv run )?(.*)", pointed, text) + files)
    return [f"{PRE_COMMIT} names {prefix}, the project's folder in this git repository."]
