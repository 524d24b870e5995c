"""Notes in PostgreSQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields

import sqlalchemy as sa
from psycopg.errors import UniqueViolation
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from ...core.errors import DuplicateNoteError, NoteNotFoundError
from ...core.model import Note
from .database import Sessions, metadata

table = sa.Table(
    "notes",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    # The collation, and the case folding of `searchable`, keep the server's locale out of it.
    sa.Column("title", sa.Text(collation="C"), nullable=False, unique=True),
    sa.Column("body", sa.Text, nullable=False),
    sa.Column("author", sa.Text, nullable=False),
    sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, index=True),
    sa.Column("searchable", sa.Text, nullable=False),
)


class PostgresNoteRepository:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    def add(self, notes: Sequence[Note]) -> None:
        with self._transaction() as session:
            for note in notes:
                session.execute(sa.insert(table).values(_row(note)))

    def get(self, note_id: str) -> Note | None:
        return next(iter(self._select(table.c.id == note_id, limit=1)), None)

    def by_title(self, title: str) -> Note | None:
        return next(iter(self._select(table.c.title == title, limit=1)), None)

    def update(self, note: Note) -> None:
        self._change(sa.update(table).values(_row(note)), note.id)

    def remove(self, note_id: str) -> None:
        self._change(sa.delete(table), note_id)

    def page(self, limit: int, offset: int) -> list[Note]:
        return self._select(sa.true(), limit, offset)

    def find(self, text: str, limit: int) -> list[Note]:
        return self._select(table.c.searchable.contains(text.casefold(), autoescape=True), limit)

    def _select(self, where: sa.ColumnElement[bool], limit: int, offset: int = 0) -> list[Note]:
        query = (
            sa.select(*(table.c[field.name] for field in fields(Note)))
            .where(where)
            .order_by(table.c.created_at.desc(), table.c.title)
            .limit(limit)
            .offset(sa.literal(offset, sa.BigInteger))
        )
        with self._sessions() as session:
            return [Note(*row) for row in session.execute(query)]

    def _change(self, statement: sa.Update | sa.Delete, note_id: str) -> None:
        with self._transaction() as session:
            changed = session.execute(statement.where(table.c.id == note_id).returning(table.c.id))
            if not list(changed):
                raise NoteNotFoundError(f"there is no note {note_id!r}")

    @contextmanager
    def _transaction(self) -> Iterator[Session]:
        with self._sessions() as session:
            try:
                yield session
                session.commit()
            except IntegrityError as error:
                session.rollback()
                if isinstance(error.orig, UniqueViolation):
                    raise DuplicateNoteError("a note with this title or id exists") from error
                raise


def _row(note: Note) -> dict[str, object]:
    return {**asdict(note), "searchable": note.searchable}
