"""Notes in one JSON file. It is safe for the threads of one process, not for several processes."""

import json
import threading
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from ..core.errors import DuplicateNoteError, NoteNotFoundError
from ..core.model import Note


class FileNoteRepository:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.RLock()

    def add(self, notes: Sequence[Note]) -> None:
        with self._lock:
            self._save([*self._load(), *notes])

    def get(self, note_id: str) -> Note | None:
        return next((note for note in self._load() if note.id == note_id), None)

    def by_title(self, title: str) -> Note | None:
        return next((note for note in self._load() if note.title == title), None)

    def update(self, note: Note) -> None:
        with self._lock:
            self._save([*self._all_but(note.id), note])

    def remove(self, note_id: str) -> None:
        with self._lock:
            self._save(self._all_but(note_id))

    def page(self, limit: int, offset: int) -> list[Note]:
        return self._load()[offset : offset + limit]

    def find(self, text: str, limit: int) -> list[Note]:
        return [note for note in self._load() if text.casefold() in note.searchable][:limit]

    def _all_but(self, note_id: str) -> list[Note]:
        if self.get(note_id) is None:
            raise NoteNotFoundError(f"there is no note {note_id!r}")
        return [note for note in self._load() if note.id != note_id]

    def _load(self) -> list[Note]:
        with self._lock:
            rows = json.loads(self._path.read_bytes()) if self._path.exists() else []
        for row in rows:
            row["created_at"] = datetime.fromisoformat(row["created_at"])
        return [Note(**row) for row in rows]

    def _save(self, notes: list[Note]) -> None:
        if not len(notes) == len({n.id for n in notes}) == len({n.title for n in notes}):
            raise DuplicateNoteError("a note with this title or id exists")
        notes.sort(key=lambda note: (-note.created_at.timestamp(), note.title))
        draft = self._path.with_name(f"{self._path.name}.draft")
        draft.write_text(json.dumps([asdict(note) for note in notes], default=str, indent=2))
        draft.replace(self._path)  # in one step, so that a crash leaves the old notes whole
