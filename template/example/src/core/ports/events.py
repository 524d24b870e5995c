from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Event:
    name: str
    note_id: str


class Events(Protocol):
    async def publish(self, event: Event) -> None:
        """Tell the listeners. They hear events in the order of publication."""
