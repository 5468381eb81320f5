"""A client's side of a job."""

from __future__ import annotations

import asyncio
import contextlib
import enum
from collections.abc import AsyncGenerator, Callable, Generator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from ._errors import Error

if TYPE_CHECKING:
    from ._context import Context


class JobState(enum.Enum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass(frozen=True, kw_only=True)
class JobInfo:
    """A job at one moment. docs/jobs.md explains the fields. Times are microseconds since 1970."""

    id: str
    component: str
    state: JobState
    attempts: int = 0
    waiting_for: tuple[str, ...] = ()
    progress: int | None = None
    progress_text: str = ""
    result: Any = None
    error: str | None = None
    submitted_usec: int | None = None
    started_usec: int | None = None
    finished_usec: int | None = None
    due_usec: int | None = None

    @property
    def finished(self) -> bool:
        return self.state in (JobState.DONE, JobState.FAILED, JobState.CANCELLED)


def _info(reply: dict[str, Any]) -> JobInfo:
    job = reply["job"]
    job.update(state=JobState(job["state"]), waiting_for=tuple(job.get("waiting_for", ())))
    return JobInfo(**{field.name: job[field.name] for field in fields(JobInfo) if field.name in job})


class JobError(Error):
    """The job has ended without being done. message says why, and info is the job."""

    name = "org.activityd.Error.JobError"

    def __init__(self, info: JobInfo) -> None:
        super().__init__(self.name, info.error or info.state.value)
        self.args = (info,)
        self.info = info


class JobFailed(JobError):
    name = "org.activityd.Error.JobFailed"


class JobCancelled(JobError):
    name = "org.activityd.Error.JobCancelled"


class Watch:
    """Holds the latest news of a job, so that a slow reader skips changes but never the last."""

    def __init__(self, context: Context, id: str) -> None:
        self.news: Error | JobInfo | None = None
        self.arrived = asyncio.Event()
        self.context = context  # which must outlive the native watch
        self.native = context._native.watch_job(id, self)
        self.context._watches.add(self)

    def changed(self, outcome: Error | dict[str, Any]) -> None:
        self.news = outcome if isinstance(outcome, Error) else _info(outcome)
        self.arrived.set()
        if isinstance(self.news, Error) or self.news.finished:
            self.close()

    async def next(self) -> JobInfo:
        await self.arrived.wait()
        self.arrived.clear()
        if isinstance(self.news, Error):
            raise self.news
        assert self.news
        return self.news

    def close(self) -> None:
        if self in self.context._watches:
            self.context._watches.remove(self)
            self.native.close()


class JobHandle:
    """A job, by its id. Awaiting it gives the result, or raises JobFailed or JobCancelled.

    A wait outlasts restarts of the daemon. To cancel the wait, as a timeout does, leaves the job alone.
    """

    def __init__(self, context: Context, id: str, existing: bool = False) -> None:
        self._context = context
        self.id = id
        self.existing = existing  # unique found this job, so none was submitted

    def __repr__(self) -> str:
        return f"<JobHandle {self.id}>"

    def __await__(self) -> Generator[Any, None, Any]:
        return self.result().__await__()

    async def result(self) -> Any:
        async with contextlib.aclosing(self.changes()) as changes:
            async for info in changes:
                pass
        if info.state is JobState.DONE:
            return info.result
        raise JobFailed(info) if info.state is JobState.FAILED else JobCancelled(info)

    async def changes(self) -> AsyncGenerator[JobInfo, None]:
        """The job as it is now, and after each change, up to its final state."""
        with contextlib.closing(Watch(self._context, self.id)) as watch:
            while not (info := await watch.next()).finished:
                yield info
        yield info

    def _ask(self, function: Callable[..., None]) -> asyncio.Future[JobInfo]:
        return self._context._requests.send(function, (self.id,), _info)

    def info(self) -> asyncio.Future[JobInfo]:
        return self._ask(self._context._native.get_job)

    def cancel(self) -> asyncio.Future[JobInfo]:
        """A running job is asked to stop, and is still running in the answer."""
        return self._ask(self._context._native.cancel_job)

    def retry(self) -> asyncio.Future[JobInfo]:
        """Ends a waiting job's delay, or makes a failed or cancelled job wait again."""
        return self._ask(self._context._native.retry_job)
