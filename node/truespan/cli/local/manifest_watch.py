"""Keeps a local universe in step with its manifest, as the operator does on Kubernetes."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path

from truespan.cli.local.shape import Manifest, Shape
from truespan.client.universe import UniverseClient
from truespan.errors import TruespanError, Unavailable

_POLL_S = 0.5
_CALL_TIMEOUT_S = 2


class ManifestWatch:
    def __init__(
        self,
        path: Path,
        encoding: str | None,
        manifest: Manifest,
        shape: Shape,
        say: Callable[[str], None],
    ) -> None:
        self.is_handed_over = False
        self._path = path
        self._encoding = encoding
        self._say = say
        self._seen = self._used = self._content()
        self._shape = shape
        self._policy = manifest.policy(shape)
        self._poll_at = 0.0
        self._attempts = 0

    def tend(self, endpoints: list[str], grow: Callable[[Shape], None]) -> None:
        """`grow` starts the servers that an edit adds. Those that it leaves out are drained."""
        if time.monotonic() < self._poll_at:
            return
        # Only what has stood still is read, since an editor may be half way through saving.
        seen, self._seen = self._seen, self._content()
        if self._used != self._seen == seen:
            self._used = seen
            try:
                self._adopt(Manifest.read(self._path, self._encoding), grow)
            except (TruespanError, OSError) as error:
                self._say(f"keeping the last good manifest: {error}")
        if not self.is_handed_over:
            self._hand_over(endpoints)
        self._poll_at = time.monotonic() + _POLL_S

    def _adopt(self, manifest: Manifest, grow: Callable[[Shape], None]) -> None:
        if (shape := manifest.shape.joined_to(self._shape)) != self._shape:
            grow(shape)
        self._shape, self._policy, self.is_handed_over = shape, manifest.policy(shape), False

    def _hand_over(self, endpoints: list[str]) -> None:
        self._attempts += 1
        client = UniverseClient(endpoints[self._attempts % len(endpoints)], _CALL_TIMEOUT_S)
        with contextlib.suppress(Unavailable):
            client.set_policy(self._policy)
            self.is_handed_over = True
            leaving = [name for name in self._policy.leaving if name not in self._shape.removed]
            draining = f"; draining {', '.join(leaving)}" if leaving else ""
            self._say(f"applied {self._path}{draining}")

    def _content(self) -> bytes | None:
        try:
            # A pipe can be read only once, and that was at the start.
            return self._path.read_bytes() if self._path.is_file() else None
        except OSError:
            return None
