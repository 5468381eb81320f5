"""A service's side of a job: what on_job is given, what it may raise, and how it is run."""

from __future__ import annotations

import asyncio
import enum
import inspect
import sys
import threading
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from . import _native
from ._errors import sendable, summarize
from ._intent import PROGRESS_INDETERMINATE, Intent
from ._types import microseconds

if TYPE_CHECKING:
    from ._service import Start


class Later(Exception):
    """From on_job: run the job again after so many seconds, or as after a failure. No attempt is used."""

    def __init__(self, seconds: float | None = None, reason: str = "") -> None:
        super().__init__(seconds, reason)
        self._usec = None if seconds is None else microseconds(seconds)
        self.seconds = seconds
        self.reason = reason


class Never(Exception):
    """From on_job: the job has failed, whatever attempts are left. The argument is the reason."""


class Job:
    """One attempt at a job. Any thread may use it.

    A job that has seen a request to stop is taken to have left its work undone, even if on_job then returns.
    """

    def __init__(self, native: _native.Job, id: str | None, attempt: int, intent: Intent,
                 start: Start) -> None:
        self._native = native
        self.id = id  # None if the service's manifest lacks the key "work"
        self.attempt = attempt  # counts from 1
        self.intent = intent
        self.start = start

    @property
    def stopping(self) -> bool:
        """Whether the job has been asked to stop."""
        return not self._native.sleep(0)

    def sleep(self, seconds: float) -> bool:
        """Blocks its thread. Gives True after that time, or False as soon as the job is asked to stop."""
        return self._native.sleep(microseconds(seconds))

    def fileno(self) -> int:
        """For select(). It is readable once the job is asked to stop, which then counts as seen."""
        return self._native.fileno()

    def set_progress(self, percent: float, text: str = "") -> None:
        """percent is 0 to 100, or PROGRESS_INDETERMINATE. Call it as often as you like."""
        if not (0 <= percent <= 100 or percent == PROGRESS_INDETERMINATE):
            raise ValueError(f"{percent} is not a percentage")
        self._native.set_progress(int(percent), sendable(text))


class _Outcome(enum.IntEnum):
    DONE = 0
    RETRY = 1
    LATER = 2
    NEVER = 3


class Attempt:
    """Takes the start that is open, and finishes it exactly once, on the loop."""

    def __init__(self, service: _native.Service, function: Callable[[Job], Any], intent: Intent,
                 start: Start) -> None:
        is_async = inspect.iscoroutinefunction(function)
        self.function = function
        self.loop = asyncio.get_running_loop()
        self.task: asyncio.Task[None] | None = None
        self.finished = False
        self.stopped = False
        self.native, id, attempt = service.take_job(self if is_async else None)
        self.job = Job(self.native, id, attempt, intent, start)

        try:
            if is_async:
                self.run_task(lambda: function(self.job))
            else:
                threading.Thread(target=self.run_thread, name=f"job {id}", daemon=True).start()
        except RuntimeError as error:
            self.fail(error)

    def run_task(self, begin: Callable[[], Any]) -> None:
        async def run() -> None:
            self.succeed(await begin())

        def on_done(task: asyncio.Task[None]) -> None:
            if not self.finished:
                try:
                    task.result()
                except BaseException as error:
                    self.fail(error)

        self.task = self.loop.create_task(run())
        self.task.add_done_callback(on_done)
        _running.add(self)

    def run_thread(self) -> None:
        try:
            result = self.function(self.job)
        except BaseException as error:
            self.loop.call_soon_threadsafe(self.fail, error)
            return

        # A plain decorator hides that a function is async, and its work has then yet to be done.
        if hasattr(type(result), "__await__"):
            self.loop.call_soon_threadsafe(self.run_task, lambda: result)
        else:
            self.loop.call_soon_threadsafe(self.succeed, result)

    def stop(self) -> None:
        self.stopped = True
        if self.task:
            self.task.cancel()

    def finish(self, outcome: _Outcome, reason: str = "") -> None:
        self.finished = True
        _running.discard(self)
        self.native.finish(outcome, sendable(reason) or None)

    def succeed(self, result: object) -> None:
        try:
            if result is not None:
                self.native.set_result(result)
        except Exception as error:
            print(f"The result of job {self.job.id} was dropped: {summarize(error)}", file=sys.stderr)
        self.finish(_Outcome.DONE)

    def fail(self, error: BaseException) -> None:
        if isinstance(error, Later):
            if error._usec is not None:
                self.native.set_delay(error._usec)
            self.finish(_Outcome.LATER, str(error.reason))
        elif isinstance(error, Never):
            self.finish(_Outcome.NEVER, str(error))
        elif isinstance(error, asyncio.CancelledError) and self.stopped:
            self.finish(_Outcome.DONE)  # which libactivity reports as stopped
        else:
            traceback.print_exception(error)
            self.finish(_Outcome.RETRY, summarize(error))


_running: set[Attempt] = set()  # asyncio holds its tasks only weakly
