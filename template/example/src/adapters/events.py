import json
import logging
from dataclasses import asdict

from ..core.ports.events import Event

logger = logging.getLogger(__name__)


class LoggedEvents:
    """Publishes each event as one line of JSON in the log."""

    async def publish(self, event: Event) -> None:
        logger.info(json.dumps(asdict(event)))
