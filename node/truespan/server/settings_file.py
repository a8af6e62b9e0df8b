"""The settings of a running process, which follow their file."""

import asyncio
import logging
from pathlib import Path

from truespan.errors import TruespanError
from truespan.spec.settings import read_settings

log = logging.getLogger(__name__)

_POLL_S = 1.0


class SettingsFile:
    """A file that is bad at the start is an error. One that goes bad later changes nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._complaint = ""
        self.current = read_settings(path)

    async def watch(self) -> None:
        # Reading it each time also follows the symbolic links that a ConfigMap's volume swaps.
        while True:
            await asyncio.sleep(_POLL_S)
            self.refresh()

    def refresh(self) -> None:
        try:
            settings = read_settings(self._path)
        except TruespanError as error:
            self._complain(str(error))
            return
        if settings.universe != self.current.universe:
            self._complain(f"{self._path} now names another universe, {settings.universe!r}")
            return
        self._complaint = ""
        if settings != self.current:
            log.info("the settings changed: %s", settings)
            if settings.time != self.current.time:
                log.warning("the new time settings take effect when this process restarts")
            self.current = settings

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.warning("keeping the last good settings: %s", complaint)
        self._complaint = complaint
