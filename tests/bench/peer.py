"""The numpy example without activityd. It owns the bus name in its argument."""
import asyncio
import sys

import numpy
from dbus_fast import BusType
from dbus_fast.aio import MessageBus
from dbus_fast.service import ServiceInterface, method


class Echo(ServiceInterface):
    @method()
    def Echo(self, text: "s") -> "s":  # noqa: F821
        return text

    @method()
    def Roll(self, count: "y") -> "ax":  # noqa: F821
        return [int(face) for face in numpy.random.randint(1, 7, count)]


async def main():
    bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    bus.export("/", Echo("org.activityd.Example.Echo1"))
    await bus.request_name(sys.argv[1])
    await bus.wait_for_disconnect()


asyncio.run(main())
