"""Names what still speaks of the copy once all that could be rewritten is."""

import re
from pathlib import Path

from hooks.messages import Fault

from . import imports, loaders

NAMED = re.compile(r"(?<!\w)(teststrata)?_harness\b")
RUN = re.compile(r"^[^#]*(?<!\w)_harness[./\\](entry|gate|golden)\b")
PROSE_OR_SETTINGS = (".md", ".rst", ".txt", ".toml", ".cfg", ".in", ".json", "ignore", "flake8")
INSTEAD = (
    "The package has `from pytest_teststrata import Golden, scratch_postgres` and "
    "`python -m pytest_teststrata.gate`, and needs no loader"
)


def find(path: str, text: str, copy: str) -> tuple[list[Fault], list[str]]:
    """A fault for each line that will fail without the copy, and notes on the others."""
    lines = dict(enumerate(text.split("\n"), 1))
    named = {number for number, line in lines.items() if NAMED.search(line)}
    failing = {n for n in named if RUN.search(lines[n]) and not path.endswith(PROSE_OR_SETTINGS)}
    for number, name in imports.of_the_copy(path, text, copy) if path.endswith(".py") else ():
        kept = Path(copy, name.partition(".")[0])
        if not name or not (kept.is_dir() or kept.with_suffix(".py").is_file()):
            failing.add(number)
    faults = [Fault(path, n, f"needs {copy}, which is gone. {INSTEAD}") for n in sorted(failing)]
    places = ", ".join(f"{path}:{number}" for number in sorted(named - failing))
    notes = [f"Note: The folder _harness is gone, but still named in {places}."] if places else []
    if loaders.HEADER.search(text):
        notes.append(f"Note: {path} still has the comments that hide it from your tools.")
    return faults, notes
