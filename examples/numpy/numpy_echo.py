"""An Echo service with a heavy import, which its package's zygote has made already."""

import numpy

import activity


class Echo(activity.Service, interface="org.activityd.Example.Echo1"):
    @activity.method
    def echo(self, text: str) -> str:
        return text

    @activity.method(interface="org.activityd.Example.Dice1")
    def roll(self, count: activity.Byte) -> list[int]:
        return [int(face) for face in numpy.random.randint(1, 7, count)]
