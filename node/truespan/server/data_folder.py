"""A spanserver's files. Damaged ones are set aside whole, and it starts again as a new member.

rocksdb/        the store
time.record     the time server's promises
set-aside       says why the two must go at the next start
damaged-TIME/   where they went, until the universe has every replica again
"""

import logging
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from truespan.errors import DataLoss, FailedPrecondition
from truespan.runtime.record import FileRecord, sync_folder
from truespan.runtime.rocks import RocksDisk
from truespan.spec.cache import CACHE_MIB
from truespan.truetime.ledger import decode_ledger

log = logging.getLogger(__name__)


class DataFolder:
    def __init__(
        self, path: Path, has_peers: Callable[[], bool], cache_mib: int = CACHE_MIB
    ) -> None:
        self._cache_bytes = cache_mib << 20
        self.time_record = path / "time.record"
        self._path = path
        self._store = path / "rocksdb"
        self._order = path / "set-aside"
        self._has_peers = has_peers

    def open(self) -> RocksDisk:
        self._path.mkdir(parents=True, exist_ok=True)
        if not self._order.exists():
            try:
                return self._open()
            except DataLoss as damage:
                if not self._has_peers():
                    raise DataLoss(
                        f"cannot open {self._path}, and too few zones have a copy to rebuild it "
                        f"from: restore a backup into a new universe. {damage}"
                    ) from None
                self.condemn(damage)
        self._set_aside()
        return self._open()

    def condemn(self, damage: DataLoss) -> None:
        self._order.write_text(f"{damage}\n")

    def condemn_if_fatal(self, disk: RocksDisk, error: BaseException) -> None:
        """For an error that stops the process: it would meet the same damage at every start."""
        # A peer's answer can be a DataLoss too, and then this copy is the one to keep.
        if isinstance(error, DataLoss) and disk.is_damaged and self._has_peers():
            self.condemn(error)

    def set_aside_copies(self) -> list[Path]:
        return sorted(self._path.glob("damaged-*"))

    def discard_set_aside(self) -> None:
        for folder in self.set_aside_copies():
            shutil.rmtree(folder)
            log.info("every replica has been rebuilt, so %s is deleted", folder)

    def _open(self) -> RocksDisk:
        if (ledger := FileRecord(self.time_record).read()) is not None:
            decode_ledger(ledger)
        try:
            return RocksDisk(self._store, self._cache_bytes)
        except DataLoss:
            raise
        except Exception as error:  # rocksdict raises nothing narrower.
            cause = "another server is using it" if "While lock file" in str(error) else error
            raise FailedPrecondition(f"cannot open {self._path}: {cause}") from None

    def _set_aside(self) -> None:
        """The order goes last, so after a crash this is taken up where it stopped."""
        ordered = time.gmtime(os.path.getmtime(self._order))
        folder = self._path / time.strftime("damaged-%Y%m%dT%H%M%SZ", ordered)
        folder.mkdir(exist_ok=True)
        log.error("setting the data aside in %s: %s", folder, self._order.read_text().strip())
        for part in (self.time_record, self._store, self._order):
            if part.exists():
                part.rename(folder / part.name)
                sync_folder(folder)
                sync_folder(self._path)
