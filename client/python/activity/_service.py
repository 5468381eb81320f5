"""What the author of a service subclasses."""

from __future__ import annotations

import asyncio
import enum
from collections.abc import Awaitable, Coroutine
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from ._context import Context
from ._intent import Intent, Notification, intent_fields
from ._object import Object
from ._worker import Job

if TYPE_CHECKING:
    from ._host import Host, Instance

T = TypeVar("T")


class StartMode(enum.IntEnum):
    """What is to happen if the host dies while the service is started."""

    STICKY_COMPATIBILITY = 0
    STICKY = 1
    NOT_STICKY = 2
    REDELIVER_INTENT = 3


class StartFlags(enum.IntFlag):
    REDELIVERY = 1
    RETRY = 2
    NO_INTENT = 4


class TrimLevel(enum.IntEnum):
    """From mild to severe. Compare with >=, since more may come."""

    RUNNING_LOW = 10
    RUNNING_CRITICAL = 15
    BACKGROUND = 40
    COMPLETE = 80


@dataclass(frozen=True)
class Start:
    id: int
    flags: StartFlags
    caller_uid: int | None  # None if nobody asked, as in a sticky restart


@dataclass(frozen=True)
class Client:
    name: str  # its unique bus name
    uid: int
    intent: Intent = field(hash=False)  # the one that on_bind got for this endpoint


@dataclass(frozen=True)
class ChannelOnly:
    """From on_bind: publishes the object on direct channels, and keeps it off the bus."""

    object: Object


@dataclass(frozen=True)
class Foreign:
    """From on_bind: publishes an object that another connection of the same user serves and guards."""

    bus_name: str
    path: str


Endpoint = Object | ChannelOnly | Foreign | None


class Application:
    """What a host's services share. A module's class of this name is made before the first of them."""

    _activity_host: Host

    @cached_property
    def context(self) -> Context:
        """For requests and bindings that last as long as the host."""
        return self._activity_host.open_context()

    def on_create(self) -> Awaitable[None] | None:
        """If it raises, so does the creation of the service, and the next one tries again."""

    def on_trim_memory(self, level: int) -> Awaitable[None] | None:
        """Unlike a service's, it also runs while the host is cached."""


class Service(Object):
    """A service of the manifest, by the same name. Each on_ method may be plain or async.

    The lifecycle callbacks of a host run one at a time, in order. Calls from clients are served meanwhile.
    """

    component: str
    application: Application
    _activity_instance: Instance

    def on_create(self) -> Awaitable[None] | None:
        """If it raises, clients get the traceback in BindingDied, and no other callback follows."""

    def on_start_command(self, intent: Intent,
                         start: Start) -> Awaitable[StartMode | None] | StartMode | None:
        """None means STICKY. Raising gives up this start."""

    def on_job(self, job: Job) -> object:
        """Does one job, and returns its result. Raising fails the attempt; see also Later and Never.

        A plain method runs on a thread of its own. An async one is a task, which is cancelled to stop it.
        It takes the place of on_start_command, and is not used in a class that defines that.
        """

    def on_bind(self, intent: Intent) -> Awaitable[Endpoint] | Endpoint:
        """What to publish for this intent; None is a null binding. By default self, if it has members."""
        return self if self._activity_members else None

    def on_rebind(self, intent: Intent) -> Awaitable[None] | None:
        """The intent has a client again, after on_unbind returned True."""

    def on_unbind(self, intent: Intent) -> Awaitable[bool | None] | bool | None:
        """The intent has lost its last client. Return True to get on_rebind for the next."""

    def on_destroy(self) -> Awaitable[None] | None:
        """After it, the service's tasks and unanswered calls are cancelled, and its context is closed."""

    def on_client_attached(self, client: Client) -> Awaitable[None] | None:
        """This and the next two are notices, which do not wait for other callbacks."""

    def on_client_detached(self, client: Client) -> Awaitable[None] | None:
        pass

    def on_trim_memory(self, level: int) -> Awaitable[None] | None:
        pass

    @cached_property
    def context(self) -> Context:
        """For requests and bindings that end with the service."""
        return self._activity_instance.open_context()

    def create_task(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """A task that ends with the service, though the host lives on. If it fails, that is logged."""
        return self._activity_instance.create_task(coroutine)

    # These three send at once, so a plain callback can use them. Await the result or ignore it.

    def stop_self(self, start_id: int = 0) -> asyncio.Future[bool]:
        """Marks the starts up to start_id as done, and stops unless one came later. 0 stops regardless."""
        instance = self._activity_instance
        if instance.ending:
            return instance.requests.answered(False)
        return instance.requests.send(instance.native.stop_self, (start_id,),
                                      lambda reply: bool(reply["stopped"]))

    def start_foreground(self, notification: Notification, id: int = 1) -> asyncio.Future[None]:
        """Needs the permission FOREGROUND_SERVICE. The same id updates the notification."""
        shown, instance = notification, self._activity_instance
        actions = [(action.label, action.target, intent_fields(action.intent))
                   for action in (shown.content, *shown.actions) if action]
        return instance.requests.send(
            instance.native.start_foreground,
            (id, shown.title, shown.text, shown.icon, shown.channel, shown.progress is not None,
             shown.progress or 0, shown.content is not None, actions), lambda _: None)

    def stop_foreground(self, *, remove_notification: bool = True) -> asyncio.Future[None]:
        instance = self._activity_instance
        if instance.ending:
            return instance.requests.answered(None)
        return instance.requests.send(instance.native.stop_foreground, (remove_notification,), lambda _: None)
