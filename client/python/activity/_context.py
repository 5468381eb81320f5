"""A client's way to the daemon."""

from __future__ import annotations

import asyncio
import enum
import errno
import weakref
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

from . import _native
from ._errors import Disconnected, Error
from ._intent import Intent, intent_fields
from ._jobs import JobHandle, Watch
from ._proxy import Binding, Proxy
from ._types import microseconds

T = TypeVar("T")


class BindFlags(enum.IntFlag):
    NONE = 0
    AUTO_CREATE = 0x1
    NOT_FOREGROUND = 0x4
    ABOVE_CLIENT = 0x8
    ALLOW_OOM_MANAGEMENT = 0x10
    WAIVE_PRIORITY = 0x20
    IMPORTANT = 0x40
    NOT_PERCEPTIBLE = 0x100


class Started(NamedTuple):
    component: str
    start_id: int


class Address(NamedTuple):
    component: str
    bus_name: str  # empty if the endpoint is on channels only
    path: str


class Match(NamedTuple):
    component: str
    priority: int


class Requests:
    """Futures for what the daemon has yet to answer."""

    def __init__(self) -> None:
        self.pending: set[asyncio.Future[Any]] = set()

    def send(self, function: Callable[..., None], arguments: tuple[Any, ...],
             convert: Callable[[dict[str, Any]], T]) -> asyncio.Future[T]:
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()

        def done(outcome: Error | dict[str, Any]) -> None:
            self.pending.discard(future)
            if future.done():
                return
            if isinstance(outcome, Error):
                future.set_exception(outcome)
            else:
                future.set_result(convert(outcome))

        function(*arguments, done)
        self.pending.add(future)
        return future

    def answered(self, result: T) -> asyncio.Future[T]:
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        future.set_result(result)
        return future

    def abandon(self) -> None:
        while self.pending:
            if not (future := self.pending.pop()).done():
                future.set_exception(Disconnected("The context was closed"))


class Context:
    """Starts, stops and binds services. It belongs to the running asyncio loop, and owns its bindings.

    A target is "package/Name", or "package" to choose a service by the intent. The default bus is the system
    bus, unless $ACTIVITYD_BUS is "session". Requests are sent at once, whether or not they are awaited.
    """

    _release: Callable[[], object]

    def __init__(self, bus: Literal["system", "session"] | None = None) -> None:
        loop, native_loop = asyncio.get_running_loop(), _native.Loop()
        native = _native.Context(native_loop, (None, "system", "session").index(bus))
        self._adopt(native)
        loop.add_reader(native_loop.fileno(), native_loop.dispatch)

        def release() -> None:
            native.close()
            loop.remove_reader(native_loop.fileno())

        # One that is dropped unclosed goes too, once it has no binding and its requests have their answers.
        self._release = finalizer = weakref.finalize(self._requests, release)
        finalizer.atexit = False

    @classmethod
    def _borrow(cls, get: Callable[[], _native.Context]) -> Context:
        """The context of a host or a service, which runs on the host's loop."""
        context = cls.__new__(cls)
        try:
            context._adopt(get())
        except OSError as error:
            if error.errno != errno.ENOTSUP:
                raise
            raise Error("org.freedesktop.DBus.Error.AccessDenied",
                        "An isolated host cannot reach the manager") from None
        return context

    def _adopt(self, native: _native.Context) -> None:
        self._handle: _native.Context | None = native
        self._release = native.close
        self._requests = Requests()
        self._bindings: set[Binding] = set()
        self._watches: set[Watch] = set()

    @property
    def _native(self) -> _native.Context:
        if not self._handle:
            raise Disconnected("The context is closed")
        return self._handle

    def _forget(self, binding: Binding) -> None:
        """By holding this method, a binding keeps alive the native context that it lives in."""
        self._bindings.remove(binding)

    def close(self) -> None:
        """Unbinds what is still bound, and fails the requests and the waits that are open."""
        if self._handle:
            for binding in list(self._bindings):
                binding.unbind()
            for watch in list(self._watches):
                watch.changed(Disconnected("The context was closed"))
            self._release()
            self._handle = None
            self._requests.abandon()

    async def __aenter__(self) -> Context:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    def start(self, target: str, intent: Intent | None = None, *,
              foreground: bool = False) -> asyncio.Future[Started]:
        """Done once the start is recorded; it does not wait for the service."""
        return self._requests.send(self._native.start, (target, intent_fields(intent), foreground),
                                   lambda reply: Started(reply["component"], reply["start_id"]))

    def submit(self, target: str, intent: Intent | None = None, *, unique: str | None = None,
               after: float = 0, foreground: bool = False) -> asyncio.Future[JobHandle]:
        """Done once the job is recorded. If you have an unfinished job with the key unique, gives that."""
        return self._requests.send(
            self._native.submit, (target, intent_fields(intent), unique, microseconds(after), foreground),
            lambda reply: JobHandle(self, reply["job_id"], reply["existing"]))

    def job(self, id: str) -> JobHandle:
        """The job of that id, which another process may have submitted. This asks the daemon nothing."""
        return JobHandle(self, id)

    def stop(self, target: str, intent: Intent | None = None) -> asyncio.Future[bool]:
        """Gives whether it had been started."""
        return self._requests.send(self._native.stop, (target, intent_fields(intent)),
                                   lambda reply: bool(reply["stopped"]))

    def peek(self, target: str, intent: Intent | None = None) -> asyncio.Future[Address | None]:
        """Gives what is published for the intent now. It starts nothing, and grants no access."""
        def convert(reply: dict[str, Any]) -> Address | None:
            address = Address(reply["component"], reply["bus_name"], reply["path"])
            return None if address.path == "/" else address

        return self._requests.send(self._native.peek, (target, intent_fields(intent)), convert)

    def resolve(self, intent: Intent) -> asyncio.Future[list[Match]]:
        """Gives the services of all packages whose filters match, best first."""
        return self._requests.send(self._native.resolve, (intent_fields(intent),),
                                   lambda reply: [Match(*match) for match in reply["matches"]])

    def set_importance(self, importance: int) -> asyncio.Future[None]:
        """What a client that is not a host lends to what it binds: from 0, the default and most, to 999."""
        return self._requests.send(self._native.set_importance, (importance,), lambda _: None)

    def bind(self, target: str, intent: Intent | None = None, *, flags: BindFlags = BindFlags.AUTO_CREATE,
             channel: bool = False, label: str | None = None, instance: str | None = None,
             wait: bool = True) -> Proxy:
        """Binds at once. Enter or await the proxy to learn of a refusal and, with wait, to connect."""
        binding = Binding(self._forget)
        binding.native = self._native.bind(target, intent_fields(intent), flags, channel, label, instance,
                                           binding)
        self._bindings.add(binding)
        return Proxy(binding, wait)
