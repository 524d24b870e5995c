"""`teststrata fleet status`: as a table, as JSON, or as a page."""

import argparse
import json
import tempfile
from collections import Counter
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from rich import box
from rich.table import Table

from . import repositories
from .repositories import plain
from .status import Status, examine
from .versions import Versions

# From the most pressing to the least, with each state's colour on a terminal.
STATES = {
    "error": "red",
    "conflicts": "red",
    "behind": "yellow",
    "edited": "yellow",
    "not adopted": "dim",
    "current": "green",
}


def run(arguments: argparse.Namespace) -> int:
    listed = repositories.listed(arguments.repositories)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        versions = Versions(Path(scratch))
        rows = repositories.for_each(
            listed, lambda r: examine(r, versions), arguments.jobs, "Reading"
        )
    if arguments.json:
        print(json.dumps([{**asdict(row), "state": row.state} for row in rows], indent=2))
    else:
        _print_table(rows)
    if arguments.html:
        arguments.html.write_text(_page(rows), encoding="utf-8", errors="replace")
    states = {row.state for row in rows}
    return 2 if "error" in states else 0 if states == {"current"} else 1


def lag(row: Status) -> str:
    unit = (row.behind_unit or "").removesuffix("s" if row.behind == 1 else "")
    return f"{row.behind} {unit}" if row.behind else ""


def _counts(rows: list[Status]) -> dict[str, int]:
    counts = Counter(row.state for row in rows)
    return {state: counts[state] for state in STATES if counts[state]}


def _print_table(rows: list[Status]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in "repository state style version behind edited conflicts baseline waivers".split():
        table.add_column(title, overflow="fold")
    for row in rows:
        style = "existing" if row.existing_project else row.style
        counts = [len(row.edited_harness_files), len(row.conflicts), row.baseline, row.waivers]
        cells = [plain(cell or "") for cell in (style, row.version, lag(row), *counts)]
        table.add_row(plain(row.repository), plain(row.state, STATES[row.state]), *cells)
    console = repositories.console()
    console.print(table)
    for row in rows:
        if row.error:
            console.print(plain(f"{row.repository}: {row.error}", "red"))
    console.print(plain(", ".join(f"{count} {state}" for state, count in _counts(rows).items())))


def _page(rows: list[Status]) -> str:
    import jinja2

    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    order = list(STATES)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(source).render(
        rows=sorted(rows, key=lambda row: (order.index(row.state), -(row.behind or 0))),
        counts=_counts(rows),
        furthest=max((row.behind or 0 for row in rows), default=0) or 1,
        lag=lag,
        now=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )
