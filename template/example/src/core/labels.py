"""What can be done with the labels of notes."""

from .errors import InvalidNoteError
from .model import tidy
from .ports.label_store import Labels, LabelStore
from .service import MAX_PAGE

MAX_LABEL = 40


class LabelService:
    def __init__(self, store: LabelStore) -> None:
        self._store = store

    async def label(self, note_id: str, labels: Labels) -> Labels:
        """Only the store can tell whether the note exists: it may be removed at any moment."""
        return await self._store.merge(tidy(note_id), _valid(labels))

    async def find(self, name: str, value: str) -> dict[str, Labels]:
        return await self._store.having(_valid({name: value}), MAX_PAGE)


def _valid(labels: Labels) -> Labels:
    tidied = {tidy(name): tidy(value) for name, value in labels.items()}
    if not all(1 <= len(text) <= MAX_LABEL for text in [*tidied, *tidied.values()]):
        raise InvalidNoteError(f"a label's name and value have 1 to {MAX_LABEL} characters")
    return tidied
