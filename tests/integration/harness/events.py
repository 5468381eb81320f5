"""Waiting, and the record of what a client or a service was told."""
import os
import time

from gi.repository import GLib

# Only a failing test waits this long.
DEADLINE = float(os.environ.get("ACTIVITYD_TEST_DEADLINE", 60))
# For thousands of calls in a row, each of which waits for a core on a busy machine.
BULK_DEADLINE = 10 * DEADLINE
# For a deadline of the daemon's that a test must first meet, on a busy machine too, and then sees pass.
BRIEF_MS = int(DEADLINE * 1000 / 12)


def dispatch():
    while GLib.MainContext.default().iteration(False):
        pass


def wait(condition, what="a condition", seconds=DEADLINE):
    """Dispatches D-Bus messages until condition() is true, and returns its value. what may be a function."""
    __tracebackhide__ = True
    end = time.monotonic() + seconds
    while True:
        dispatch()
        if value := condition():
            return value
        if time.monotonic() > end:
            raise AssertionError(f"waited {seconds:g} s for {what() if callable(what) else what}")
        tick = GLib.timeout_add(5, lambda: GLib.SOURCE_CONTINUE)
        GLib.MainContext.default().iteration(True)
        GLib.source_remove(tick)


class Event:
    """A callback or a signal. Its arguments are attributes, named as in interfaces/*.xml."""

    def __init__(self, member, names, variant, **more):
        self.member = member
        self.variant = variant
        self.arguments = dict(zip(names, variant.unpack()))
        vars(self).update(self.arguments, **more)

    def __repr__(self):
        return f"{self.member}({self.arguments!r:.300})"


class Recording:
    """Events in the order of arrival, which a test consumes one by one."""

    def __init__(self, title, source):
        """source has poll(), to take in what has arrived, and sync(), to wait for what is on its way."""
        self.title = title
        self.source = source
        self.events = []
        self.consumed = 0

    @property
    def pending(self):
        self.source.poll()
        return self.events[self.consumed:]

    def next(self, member, **arguments):
        """Waits for the next event, checks its name and the given arguments, and returns it."""
        __tracebackhide__ = True

        def arrived():
            self.source.poll()
            return len(self.events) > self.consumed

        wait(arrived, lambda: f"{member} on {self.title}, after {self.events[-5:]}")
        event = self.events[self.consumed]
        self.consumed += 1
        assert event.member == member, f"{self.title}: expected {member}, got {event}"
        for name, value in arguments.items():
            assert getattr(event, name) == value, f"{self.title}: expected {name}={value!r} in {event}"
        return event

    def expect(self, *members):
        """next() for each name. Returns the last event."""
        __tracebackhide__ = True
        return [self.next(member) for member in members][-1]

    def assert_quiet(self):
        """Nothing is unconsumed, and the daemon has sent nothing more."""
        __tracebackhide__ = True
        self.source.sync()
        assert not self.pending, f"{self.title}: unexpected {self.pending}"
