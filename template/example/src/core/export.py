"""Writes notes out, through a registry with one handler for each format."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from enum import Enum

from .errors import UnknownFormatError
from .model import Note

Row = dict[str, str]
Exporter = Callable[[list[Row]], str]
EXPORTERS: dict[str, Exporter] = {}


class Column(Enum):
    """One for each field of a note. A test keeps the two in step."""

    ID = "id"
    TITLE = "title"
    BODY = "body"
    AUTHOR = "author"
    CREATED_AT = "created_at"


def exporter(name: str) -> Callable[[Exporter], Exporter]:
    def register(function: Exporter) -> Exporter:
        EXPORTERS[name] = function
        return function

    return register


def export(notes: Sequence[Note], name: str) -> str:
    if name not in EXPORTERS:
        raise UnknownFormatError(f"no format {name!r}; choose from {', '.join(sorted(EXPORTERS))}")
    rows = [{c.value: str(getattr(note, c.value)) for c in Column} for note in notes]
    return EXPORTERS[name](rows)


@exporter("json")
def as_json(rows: list[Row]) -> str:
    return json.dumps(rows)


@exporter("csv")
def as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [column.value for column in Column])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
