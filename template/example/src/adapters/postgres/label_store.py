"""Labels in PostgreSQL: one JSONB object for each note."""

import sqlalchemy as sa
from psycopg.errors import ForeignKeyViolation
from sqlalchemy.dialects.postgresql import JSONB, insert
from sqlalchemy.exc import IntegrityError

from ...core.errors import NoteNotFoundError
from ...core.ports.label_store import Labels
from .database import Sessions, metadata
from .repository import table as notes

table = sa.Table(
    "labels",
    metadata,
    sa.Column("note_id", sa.Text, sa.ForeignKey(notes.c.id, ondelete="CASCADE"), primary_key=True),
    sa.Column("pairs", JSONB, nullable=False),
    sa.Index("ix_labels_pairs", "pairs", postgresql_using="gin"),
)


class PostgresLabelStore:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    async def merge(self, note_id: str, labels: Labels) -> Labels:
        # One statement, so that of two requests at once neither loses the other's labels.
        new = insert(table).values(note_id=note_id, pairs=labels)
        upsert = new.on_conflict_do_update(
            index_elements=[table.c.note_id],
            set_={"pairs": table.c.pairs.concat(new.excluded.pairs)},
        )
        async with self._sessions() as session:
            try:
                [(merged,)] = await session.execute(upsert.returning(table.c.pairs))
                await session.commit()
            except IntegrityError as error:
                await session.rollback()
                if isinstance(error.orig, ForeignKeyViolation):
                    raise NoteNotFoundError(f"there is no note {note_id!r}") from error
                raise
        return dict(merged)

    async def having(self, labels: Labels, limit: int) -> dict[str, Labels]:
        query = (
            sa.select(table.c.note_id, table.c.pairs)
            .where(table.c.pairs.contains(labels))
            .order_by(table.c.note_id.collate("C"))
            .limit(limit)
        )
        async with self._sessions() as session:
            return {row.note_id: row.pairs for row in await session.execute(query)}
