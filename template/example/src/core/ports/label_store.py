from typing import Protocol

Labels = dict[str, str]


class LabelStore(Protocol):
    """Stores each note's labels, such as course=starter. They go when the note does."""

    async def merge(self, note_id: str, labels: Labels) -> Labels:
        """Set these, keep the others, and return them all. Raises NoteNotFoundError."""

    async def having(self, labels: Labels, limit: int) -> dict[str, Labels]:
        """All the labels of the notes that have these, in the order of the notes' ids."""
