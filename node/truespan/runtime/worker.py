"""One thread for blocking work that is asked for often.

An executor's locks and second future cost as much CPU as the fsync that it would be given.
"""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from queue import SimpleQueue


class Worker:
    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], object], asyncio.Future[None]] | None]
        self._jobs = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def run(self, work: Callable[[], object]) -> asyncio.Future[None]:
        if not self._thread.is_alive():
            raise RuntimeError(f"the {self._thread.name} thread has been closed")
        done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._jobs.put((work, done))
        return done

    def close(self) -> None:
        """Waits for the work that it has been given."""
        self._jobs.put(None)
        self._thread.join()

    def _serve(self) -> None:
        for work, done in iter(self._jobs.get, None):
            failure = None
            try:
                if not done.cancelled():
                    work()
            except BaseException as error:
                failure = error
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                done.get_loop().call_soon_threadsafe(_settle, done, failure)


def _settle(done: asyncio.Future[None], failure: BaseException | None) -> None:
    if done.cancelled():
        return
    if failure is None:
        done.set_result(None)
    else:
        done.set_exception(failure)
