"""A counter that exists for as long as some client holds it."""

import activity


class Counter(activity.Service, interface="org.activityd.Example.Counter1"):
    total = 0

    @activity.method
    def add(self, amount: int) -> int:
        self.total += amount
        self.changed(self.total, activity.caller_uid())
        return self.total

    @activity.signal
    def changed(self, total: int, uid: activity.UInt32) -> None:
        """Goes to every bound client."""
