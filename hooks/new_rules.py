"""An update turns no project red: what is new to it arrives in its policy as "warn"."""

import re
from pathlib import Path

from pytest_teststrata.policy.rules import ON_REQUEST, RULES, WARN_BY_DEFAULT

from . import git, renders, template
from .project import toml, tree

# Keys of the policy whose value is the level of a demand.
DEMANDS = ("unlisted_imports",)


def names() -> list[str]:
    """The rules and demands that the previous version's harness did not know."""
    candidates = sorted({*RULES, *DEMANDS} - {*ON_REQUEST, *WARN_BY_DEFAULT})
    patterns = [f"-e{name}" for name in candidates]
    version, places = renders.previous_version(), ("harness", "template")
    known = git.run("grep", "-ohwIF", *patterns, version, "--", *places, cwd=template.ROOT).split()
    return [name for name in candidates if name.encode() not in known]


def softened(policy: str, name: str) -> str:
    """The policy's text with that rule or demand at "warn", unless it has chosen a level."""
    if name in DEMANDS:
        return re.sub(rf'(?m)^({name} = )"error"', r'\1"warn"', policy)
    found, line = toml.read(policy), f'{name} = "warn"\n'
    if any(name in row.text for row in found if "rules" in (row.table[1:-1], row.key[:5])):
        return policy
    rows = [row.above + row.text for row in found]
    table = [n for n, row in enumerate(found) if row.table == "[rules]"]
    if not table:
        return f"{policy.rstrip()}\n\n[rules]\n{line}"
    rows[table[-1]] = f"{rows[table[-1]].rstrip()}\n{line}"
    return "".join(rows)


def soften(path: str, new: list[str]) -> list[str]:
    """Returns what the user should be told."""
    notes = []
    for name in new:
        policy = tree.read(Path(), [path]).get(path, "").replace("\r", "\n")
        if not policy or (text := softened(policy, name)) == policy:
            continue
        if _parses(policy) and not _parses(text):  # as where `rules` is an inline table
            notes.append(f'Note: {name} is new, and an error. To put it off, set it to "warn".')
            continue
        tree.write(Path(path), text)
        notes.append(
            f'Note: {name} is new, so {path} has it as "warn". Make it "error" to enforce it.'
        )
    return notes


def _parses(text: str) -> bool:
    try:
        template.parse_toml(text)
    except ValueError:
        return False
    return True
