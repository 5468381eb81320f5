"""The delegates of _native's host, services and endpoints: they run what the package's author wrote.

libactivity speaks the protocol, orders the callbacks and checks the callers. Each lifecycle callback that
arrives here ends with exactly one native.finish(), unless it is a start that is taken as a job.
"""

from __future__ import annotations

import asyncio
import errno
import functools
import importlib
import traceback
from collections.abc import Awaitable, Callable, Coroutine
from types import ModuleType
from typing import Any, TypeVar

from . import _native
from ._context import Context, Requests
from ._errors import Disconnected, Error, describe, explain
from ._intent import Intent
from ._object import Member, Object, caller
from ._service import Application, ChannelOnly, Client, Foreign, Service, Start, StartFlags, StartMode
from ._worker import Attempt

T = TypeVar("T")


def _ignore(_result: object) -> int:
    return 0


class Tasks:
    """Runs functions that may or may not be async, and keeps the tasks of those that are."""

    def __init__(self) -> None:
        self.running: set[asyncio.Future[Any]] = set()

    def run(self, function: Callable[[], Any], succeed: Callable[[Any], object] = _ignore,
            fail: Callable[[BaseException], object] = traceback.print_exception) -> None:
        """fail() also gets what succeed() raises."""
        try:
            result = function()
            if hasattr(type(result), "__await__"):
                self.watch(asyncio.ensure_future(result), succeed, fail)
            else:
                succeed(result)
        except (Exception, asyncio.CancelledError) as error:
            fail(error)

    def watch(self, task: asyncio.Future[Any], succeed: Callable[[Any], object],
              fail: Callable[[BaseException], object]) -> None:
        def on_done(task: asyncio.Future[Any]) -> None:
            self.running.discard(task)
            try:
                succeed(task.result())
            except (Exception, asyncio.CancelledError) as error:
                fail(error)

        self.running.add(task)
        task.add_done_callback(on_done)


def _log_unless_cancelled(error: BaseException) -> None:
    if not isinstance(error, asyncio.CancelledError):
        traceback.print_exception(error)


class Host:
    def __init__(self, loop: _native.Loop, module: str) -> None:
        self.module_name = module
        self.application: Application | None = None
        self.instances: list[Instance] = []
        self.tasks = Tasks()
        self.native = _native.Host(loop, self)

    def open_context(self) -> Context:
        return Context._borrow(self.native.context)

    def new_service(self, native: _native.Service, name: str, component: str) -> Instance:
        return Instance(self, native, name, component)

    def trim_memory(self, level: int) -> None:
        for instance in self.instances:
            instance.notify("on_trim_memory", level)
        if self.application:
            self.tasks.run(functools.partial(self.application.on_trim_memory, level))

    def create_application(self, module: ModuleType) -> Awaitable[None] | None:
        kind = getattr(module, "Application", None)
        if not (isinstance(kind, type) and issubclass(kind, Application)):
            kind = Application
        application = kind.__new__(kind)
        application._activity_host = self
        kind.__init__(application)

        async def finish(creating: Awaitable[None]) -> None:
            await creating
            self.application = application

        if (creating := application.on_create()) is not None:
            return finish(creating)
        self.application = application
        return None


class Instance:
    """One life of a service."""

    service: Service

    def __init__(self, host: Host, native: _native.Service, name: str, component: str) -> None:
        self.host = host
        self.native = native
        self.name = name
        self.component = component
        self.tasks = Tasks()
        self.requests = Requests()
        self.context: Context | None = None
        self.ending = False
        self.ended = False

    def open_context(self) -> Context:
        self.context = Context._borrow(self.native.context)
        return self.context

    def create_task(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(coroutine)
        self.tasks.watch(task, _ignore, _log_unless_cancelled)
        if self.ended:
            task.cancel()
        return task

    def notify(self, method: str, argument: object) -> None:
        self.tasks.run(lambda: getattr(self.service, method)(argument), fail=_log_unless_cancelled)

    def _callback(self, function: Callable[[], Any], answer: Callable[[Any], int] = _ignore) -> None:
        self.host.tasks.run(function, lambda result: self.native.finish(False, answer(result)),
                            lambda error: self.native.finish(False, -errno.EIO, *explain(error)))

    def _end(self, error: BaseException | None) -> None:
        """Answers a destroy, or a create that failed, once the service's tasks have cleaned up."""
        def finish(_: object = None) -> None:
            if self.context:
                self.context.close()
            if error is None:
                self.native.finish(True, 0)
            else:
                self.native.finish(True, -errno.EIO, *explain(error))

        self.ending = self.ended = True
        if self in self.host.instances:
            self.host.instances.remove(self)
        for task in self.tasks.running:
            task.cancel()
        if unfinished := self.tasks.running | self.requests.pending:
            self.host.tasks.run(lambda: asyncio.wait(unfinished), finish, finish)
        else:
            finish()

    def create(self) -> None:
        def created(_: object) -> None:
            self.host.instances.append(self)
            self.native.finish(False, 0)

        def prepare() -> Awaitable[None] | None:
            module = importlib.import_module(self.host.module_name)
            return None if self.host.application else self.host.create_application(module)

        run = self.host.tasks.run
        run(prepare, lambda _: run(self._construct, created, self._end), self._end)

    def _construct(self) -> Awaitable[None] | None:
        kind = getattr(importlib.import_module(self.host.module_name), self.name, None)
        if not (isinstance(kind, type) and issubclass(kind, Service)):
            raise Error("org.activityd.Error.NoSuchService", f"The module {self.host.module_name} has no "
                        f"subclass of activity.Service named {self.name}")
        assert self.host.application

        # Before __init__, so that it can use them, and need not call its base's.
        service = self.service = kind.__new__(kind)
        service.component = self.component
        service.application = self.host.application
        service._activity_instance = self
        kind.__init__(service)
        return service.on_create()

    def _defines(self, method: str) -> bool:
        return getattr(getattr(self.service, method), "__func__", None) is not getattr(Service, method)

    def start(self, fields: dict[str, Any], start_id: int, flags: int, uid: int) -> None:
        start = Start(start_id, StartFlags(flags), None if uid < 0 else uid)
        if self._defines("on_job") and not self._defines("on_start_command"):
            try:
                Attempt(self.native, self.service.on_job, Intent(**fields), start)
            except OSError as error:
                self.native.finish(False, -errno.EIO, *explain(error))
            return
        self._callback(lambda: self.service.on_start_command(Intent(**fields), start),
                       lambda mode: StartMode.STICKY if mode is None else StartMode(mode))

    def bind(self, fields: dict[str, Any], native: _native.Endpoint) -> None:
        endpoint = PublishedEndpoint(self, native, Intent(**fields))
        self._callback(lambda: self.service.on_bind(endpoint.intent), endpoint.publish)

    def rebind(self, fields: dict[str, Any], native: _native.Endpoint) -> None:
        self._callback(lambda: self.service.on_rebind(Intent(**fields)))

    def unbind(self, fields: dict[str, Any], native: _native.Endpoint) -> None:
        self._callback(lambda: self.service.on_unbind(Intent(**fields)), bool)

    def destroy(self) -> None:
        self.ending = True
        self.host.tasks.run(self.service.on_destroy, lambda _: self._end(None), self._end)


class PublishedEndpoint:
    """What on_bind returned for one intent."""

    def __init__(self, instance: Instance, native: _native.Endpoint, intent: Intent) -> None:
        self.instance = instance
        self.native = native
        self.intent = intent
        self.object: Object | None = None
        native.set_delegate(self)

    def publish(self, target: object) -> int:
        if isinstance(target, Foreign):
            self.native.set_foreign(target.bus_name, target.path)
            return 0
        if isinstance(target, ChannelOnly):
            self.native.set_channel_only()
            target = target.object
        if target is None:
            return 0
        if not isinstance(target, Object):
            raise TypeError(f"on_bind returned a {type(target).__name__}, which is not an activity.Object")
        if not target._activity_members:
            raise TypeError(f"on_bind returned a {type(target).__name__}, which publishes nothing")

        for interface, members in target._activity_members.items():
            vtable = tuple((m.kind, m.name, m.signature, m.result, m.names) for m in members.values())
            try:
                self.native.add_interface(interface, vtable)
            except OSError as error:
                raise ValueError(f"cannot publish {interface} with these members: {error.strerror}") from None
        target._activity_endpoints += (self.native,)
        self.object = target
        return 0

    def released(self) -> None:
        if (target := self.object) is not None:
            target._activity_endpoints = tuple(e for e in target._activity_endpoints if e is not self.native)

    def client_attached(self, name: str, uid: int) -> None:
        self.instance.notify("on_client_attached", Client(name, uid, self.intent))

    def client_detached(self, name: str, uid: int) -> None:
        self.instance.notify("on_client_detached", Client(name, uid, self.intent))

    def _member(self, interface: str, name: str) -> Member:
        assert self.object is not None
        return self.object._activity_members[interface][name]

    def call(self, interface: str, name: str, message: _native.Message, uid: int) -> None:
        member = self._member(interface, name)

        def reply(result: Any) -> None:
            message.reply(member.result, result if member.n_results > 1 else (result,) * member.n_results)

        def fail(error: BaseException) -> None:
            if self.instance.ended and isinstance(error, asyncio.CancelledError):
                error = Disconnected("The service was destroyed during the call")
            message.fail(*describe(error))

        token = caller.set(uid)
        try:
            self.instance.tasks.run(
                lambda: getattr(self.object, member.attribute)(*message.read(member.variants)), reply, fail)
        finally:
            caller.reset(token)

    def get(self, interface: str, name: str, uid: int) -> tuple[str, tuple[Any]]:
        member, token = self._member(interface, name), caller.set(uid)
        try:
            return member.signature, (getattr(self.object, member.attribute),)
        finally:
            caller.reset(token)

    def set(self, interface: str, name: str, message: _native.Message, uid: int) -> None:
        member, token = self._member(interface, name), caller.set(uid)
        try:
            setattr(self.object, member.attribute, message.read(member.variants)[0])
        finally:
            caller.reset(token)
