"""An asyncio event loop on virtual time, whose processes can be paused and killed.

Every callback belongs to the process named by its context. The loop drops the callbacks of a dead
process and holds those of a paused one, so the code under test needs no hooks for either.
"""

import asyncio
import contextlib
import contextvars
import heapq
import itertools
import sys
import warnings
from collections import deque

CURRENT_PROCESS = contextvars.ContextVar("process", default=None)
STEP_NS = 1_000


class Process:
    def __init__(self, loop, name):
        self.name = name
        self.alive = True
        self.paused = False
        self.held = []
        self._loop = loop
        self.context = contextvars.Context()
        self.context.run(CURRENT_PROCESS.set, self)

    def spawn(self, coroutine):
        """Runs a coroutine in this process. Its failure fails the simulation."""
        task = self._loop.create_task(coroutine, context=self.context.copy())
        task.add_done_callback(self._loop.fail_with_task, context=self.context)
        return task

    def kill(self):
        self.alive = False

    def pause(self):
        self.paused = True

    def resume(self):
        self.paused = False
        self._loop.ready.extend(self.held)
        self.held = []


class SimulatedLoop(asyncio.AbstractEventLoop):
    def __init__(self):
        self.now_ns = 0
        self.ready = deque()
        self._timers = []
        self._order = itertools.count()
        self._failure = None
        self._has_ended = False
        # Held so that the collector cannot run a dead process's `finally` blocks mid-run.
        self._tasks = {}

    def run(self, coroutine, limit_s=3600):
        """Runs until the coroutine returns. It can be called again to go on from there."""
        limit_ns = self.now_ns + limit_s * 1e9
        asyncio._set_running_loop(self)
        hooks = sys.get_asyncgen_hooks()
        sys.set_asyncgen_hooks(finalizer=self._finalize)
        try:
            main = self.create_task(coroutine)
            while not main.done():
                self._step()
                if self._failure is not None:
                    raise self._failure
                assert self.now_ns < limit_ns, f"still running after {limit_s} simulated seconds"
            return main.result()
        finally:
            sys.set_asyncgen_hooks(*hooks)
            asyncio._set_running_loop(None)

    def close(self):
        """Unwinds what is still running, which by now can affect nothing."""
        self._has_ended = True
        asyncio._set_running_loop(self)
        try:
            while self._tasks:
                task, _ = self._tasks.popitem()
                task._log_destroy_pending = False
                with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                    task.get_coro().close()
        finally:
            asyncio._set_running_loop(None)

    def _finalize(self, generator):
        """Those that a crash left mid-await cannot be closed, and by the end need not be."""
        if not self._has_ended:
            with contextlib.suppress(StopIteration):
                generator.aclose().send(None)

    def _step(self):
        timers = self._timers
        if not self.ready:
            assert timers, "deadlock: nothing is left to run"
            self.now_ns = max(self.now_ns, timers[0][0])
        while timers and timers[0][0] <= self.now_ns:
            self.ready.append(heapq.heappop(timers)[2])
        handle = self.ready.popleft()
        if handle._cancelled:
            return
        process = handle._context.get(CURRENT_PROCESS)
        if process is None or (process.alive and not process.paused):
            self.now_ns += STEP_NS
            handle._run()
        elif process.alive:
            process.held.append(handle)

    def time(self):
        return self.now_ns / 1e9

    def call_soon(self, callback, *args, context=None):
        handle = asyncio.Handle(callback, args, self, context)
        self.ready.append(handle)
        return handle

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self.time() + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        heapq.heappush(self._timers, (int(when * 1e9), next(self._order), handle))
        return handle

    def _timer_handle_cancelled(self, handle):
        pass

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, *, name=None, context=None):
        task = asyncio.Task(coro, loop=self, name=name, context=context)
        self._tasks[task] = None
        task.add_done_callback(lambda done: self._tasks.pop(done, None))
        return task

    def fail_with_task(self, task):
        if not task.cancelled() and task.exception() is not None:
            self.fail(task.exception())

    def fail(self, error):
        self._failure = self._failure or error

    def call_exception_handler(self, context):
        # The collector reports these at a moment that no seed decides.
        if "never retrieved" not in context["message"] and "destroyed" not in context["message"]:
            self.fail(context.get("exception") or AssertionError(context["message"]))

    def get_debug(self):
        return False

    def is_running(self):
        return True

    def is_closed(self):
        return False
