"""One bind to one service: Binding is its state, as _native reports it, and Proxy what a client holds."""

from __future__ import annotations

import asyncio
import collections
import enum
import errno
import functools
import weakref
from collections.abc import Callable, Coroutine, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from . import _native
from ._errors import BindingDied, Disconnected, Error, NullBinding, is_dotted_name
from ._object import Object
from ._types import Variant

T = TypeVar("T")

DEFAULT_TIMEOUT = 25.0
_DRIVER = "org.freedesktop.DBus"
_PROPERTIES = f"{_DRIVER}.Properties"
_NO_RECIPIENT = (f"{_DRIVER}.Error.ServiceUnknown", f"{_DRIVER}.Error.NameHasNoOwner")


class State(enum.Enum):
    WAITING = "waiting"
    CONNECTED = "connected"
    NULL = "null"
    DEAD = "dead"
    UNBOUND = "unbound"


@dataclass(frozen=True)
class Change:
    """WAITING stands for ServiceDisconnected. That and DEAD have a reason."""

    state: State
    reason: str = ""


@dataclass(frozen=True)
class Signal:
    interface: str
    name: str
    args: tuple[Any, ...]


class Stream(Generic[T]):
    """What has happened since it was made, for `async for`. It lasts until it is dropped or unbound."""

    def __init__(self, binding: Binding) -> None:
        self._binding = binding
        self._items: collections.deque[T] = collections.deque()
        self._arrived = asyncio.Event()
        self._ended = False
        self._error: Error | None = None

    def _put(self, item: T) -> None:
        self._items.append(item)
        self._arrived.set()

    def _end(self, error: Error | None) -> None:
        if not self._ended:
            self._ended, self._error = True, error
            self._arrived.set()

    def __aiter__(self) -> Stream[T]:
        return self

    async def __anext__(self) -> T:
        while not self._items:
            if self._ended:
                raise self._error or StopAsyncIteration
            self._arrived.clear()
            self._binding.awaited.append(self)
            try:
                await self._arrived.wait()
            finally:
                self._binding.awaited.remove(self)
        return self._items.popleft()


class _Undelivered(Exception):
    """The call certainly reached no service."""


class _Reply(asyncio.Future[_native.Message]):
    def replied(self, message: _native.Message) -> None:
        if not self.done():
            self.set_result(message)

    def fail(self, error: Exception) -> None:
        if not self.done():
            self.set_exception(error)

    def failed(self, name: str, text: str, sender: str | None) -> None:
        if sender == _DRIVER and name in _NO_RECIPIENT:
            self.fail(_Undelivered())
        elif name == Disconnected.name or (sender in (_DRIVER, None) and name == f"{_DRIVER}.Error.NoReply"):
            self.fail(Disconnected(text))
        else:
            self.fail(Error(name, text))


class Binding:
    native: _native.Connection

    def __init__(self, forget: Callable[[Binding], None]) -> None:
        self.forget = forget
        self.state = State.WAITING
        self.component: str | None = None
        self.failure: Callable[[], Error] | None = None  # why it cannot be called, unless that may yet change
        self.generation = 0  # counts the times it has connected
        self.members: dict[tuple[str, str], list[tuple[str, str]]] | None = None
        self.changed = asyncio.Event()
        self.replies: dict[_Reply, _native.Call] = {}
        self.changes: weakref.WeakSet[Stream[Change]] = weakref.WeakSet()
        self.listeners: weakref.WeakKeyDictionary[Stream[Signal], tuple[tuple[str, ...], bool]]
        self.listeners = weakref.WeakKeyDictionary()
        self.awaited: list[Stream[Any]] = []  # or a stream could be collected, with the task that waits on it

    def _enter(self, state: State, reason: str = "", failure: Callable[[], Error] | None = None) -> None:
        self.state, self.failure, self.members = state, failure, None
        self.changed.set()
        # Across a restart the bus or the channel answers for a call, and only they know whether it arrived.
        if failure:
            for reply in self.replies:
                reply.fail(Disconnected(failure().message))
        for stream in self.changes:
            if state is not State.UNBOUND:
                stream._put(Change(state, reason))
        self.end_streams()

    def end_streams(self) -> None:
        if self.state in (State.DEAD, State.UNBOUND):
            for stream in self.changes:
                stream._end(None)
            for listener in self.listeners:
                listener._end(self.failure() if self.failure and self.state is State.DEAD else None)

    def accepted(self, component: str) -> None:
        self.component = component
        self.changed.set()

    def refused(self, name: str, text: str) -> None:
        self._enter(State.DEAD, text, lambda: Error(name, text))

    def connected(self) -> None:
        self.generation += 1
        self._enter(State.CONNECTED)

    def disconnected(self, reason: str) -> None:
        self._enter(State.WAITING, reason)

    def binding_died(self, reason: str) -> None:
        self._enter(State.DEAD, reason, lambda: BindingDied(reason))

    def null_binding(self) -> None:
        self._enter(State.NULL, "", lambda: NullBinding(f"{self.component} gave a null binding"))

    def signal(self, interface: str, name: str, message: _native.Message) -> None:
        for stream, (names, variants) in self.listeners.items():
            if not names or name in names or f"{interface}.{name}" in names:
                stream._put(Signal(interface, name, message.read(-variants)))

    def unbind(self) -> None:
        if self.state is not State.UNBOUND:
            self.forget(self)
            self.native.unbind()
            self._enter(State.UNBOUND, "", lambda: Disconnected("The proxy was unbound"))

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            if self.failure:
                raise self.failure()
            self.changed.clear()
            await self.changed.wait()

    async def call(self, interface: str, name: str, signature: str, args: Sequence[Any]) -> _native.Message:
        """A service can be dead before the daemon says so. What did not reach it goes to its successor."""
        tried = 0
        while True:
            await self.until(lambda: self.state is State.CONNECTED and self.generation > tried)
            tried, reply = self.generation, _Reply()
            try:
                self.replies[reply] = self.native.call(interface, name, signature, args, reply)
                return await reply
            except _Undelivered:
                pass
            except OSError as error:
                if error.errno not in (errno.ENOTCONN, errno.ECONNRESET, errno.EPIPE):
                    raise
            finally:
                self.replies.pop(reply, None)

    async def find(self, kind: str, member: str) -> tuple[str, str, str]:
        """The interface, name and signature of a "method" or "property", by introspection."""
        while (members := self.members) is None:
            await self.until(lambda: self.state is State.CONNECTED)
            asked = self.generation
            try:
                reply = await self.call(f"{_DRIVER}.Introspectable", "Introspect", "", ())
            except Disconnected:
                await self.until(lambda: self.generation > asked)
            else:
                self.members = _parse_introspection(reply.read(0)[0])

        interface, _, name = member.rpartition(".")
        found = [each for each in members.get((kind, name), []) if interface in ("", each[0])]
        # A service's own Get or Ping wins over the standard one.
        found = [each for each in found if not each[0].startswith(f"{_DRIVER}.")] or found
        if not found:
            raise Error(f"{_DRIVER}.Error.Unknown{kind.title()}", f"{self.component} has no {kind} {member}")
        if len(found) > 1:
            raise ValueError(f"say which is meant: {' or '.join(f'{each[0]}.{name}' for each in found)}")
        return found[0][0], name, found[0][1]


def _parse_introspection(text: str) -> dict[tuple[str, str], list[tuple[str, str]]]:
    from xml.etree import ElementTree  # which hosts that call nobody need not load

    members: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for interface in ElementTree.fromstring(text).findall("interface"):
        for member in interface:
            inputs = [arg for arg in member.findall("arg") if arg.get("direction", "in") == "in"]
            signature = "".join(each.get("type", "") for each in (member, *inputs))
            members.setdefault((member.tag, member.get("name", "")), []).append(
                (interface.get("name", ""), signature))
    return members


class Proxy:
    """A bound service, through all its restarts. `await proxy.Name(...)` is `await proxy.call("Name", ...)`.

    A member is "Name", or "org.example.Interface.Name" where that is needed to tell which.
    """

    def __init__(self, binding: Binding, wait: bool) -> None:
        self._binding = binding
        self._wait = wait

    async def __aenter__(self) -> Proxy:
        binding = self._binding
        try:
            await binding.until(lambda: binding.generation or binding.state is State.NULL
                                or (binding.component and not self._wait))
        except BaseException:
            self.unbind()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.unbind()

    def __await__(self) -> Generator[Any, None, Proxy]:
        return self.__aenter__().__await__()

    def unbind(self) -> None:
        self._binding.unbind()

    @property
    def state(self) -> State:
        return self._binding.state

    @property
    def component(self) -> str | None:
        """None until the daemon has accepted the bind."""
        return self._binding.component

    @property
    def local(self) -> Object | None:
        """The published object itself, while the service is connected and lives in this host."""
        endpoint = self._binding.native.local()
        published: Object | None = endpoint and endpoint.object
        return published

    async def wait_connected(self) -> None:
        await self._binding.until(lambda: self.state is State.CONNECTED)

    def changes(self) -> Stream[Change]:
        """The connection's callbacks."""
        stream: Stream[Change] = Stream(self._binding)
        self._binding.changes.add(stream)
        self._binding.end_streams()
        return stream

    def signals(self, *members: str, variants: bool = False) -> Stream[Signal]:
        """The signals of these names, or all. If the binding dies, the stream raises BindingDied."""
        stream: Stream[Signal] = Stream(self._binding)
        self._binding.listeners[stream] = (members, variants)
        self._binding.end_streams()
        return stream

    async def call(self, member: str, /, *args: Any, signature: str | None = None, variants: bool = False,
                   timeout: float | None = DEFAULT_TIMEOUT) -> Any:
        """Returns None, the one result or a tuple. While the service restarts, it waits.

        The types come from introspection, unless member has its interface and a signature is given.
        With variants, those in the results keep their types, as Variant.
        """
        async with asyncio.timeout(timeout):
            interface, _, name = member.rpartition(".")
            if signature is None or not is_dotted_name(interface):
                interface, name, declared = await self._binding.find("method", member)
                signature = declared if signature is None else signature
            results = (await self._binding.call(interface, name, signature, args)).read(-variants)
        return results if len(results) > 1 else results[0] if results else None

    async def get(self, member: str, /, *, timeout: float | None = DEFAULT_TIMEOUT) -> Any:
        """Reads a property."""
        async with asyncio.timeout(timeout):
            interface, name, _ = await self._binding.find("property", member)
            return (await self._binding.call(_PROPERTIES, "Get", "ss", (interface, name))).read(0)[0]

    async def set(self, member: str, value: Any, /, *, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Writes a property."""
        async with asyncio.timeout(timeout):
            interface, name, signature = await self._binding.find("property", member)
            await self._binding.call(_PROPERTIES, "Set", "ssv", (interface, name, Variant(signature, value)))

    def __getattr__(self, name: str) -> Callable[..., Coroutine[Any, Any, Any]]:
        if not name[:1].isupper():
            raise AttributeError(f"a proxy has no attribute {name!r}; D-Bus methods begin with a capital")
        return functools.partial(self.call, name)
