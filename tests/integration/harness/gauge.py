"""Memory pressure that is only a figure in a file."""
import itertools
import re

from .events import wait

BEGAN, ENDED, HELPLESS = "Memory is short", "Memory is no longer short", "too important or too small"


class Gauge:
    """A PSI file, in a folder that passes for a cgroup with that limit."""

    def __init__(self, world, megabytes=64):
        self.world = world
        self.file = world.dir / "memory.pressure"
        self.file.touch()
        self.totals = itertools.count(10**14, 10**9)
        self.stall()
        (world.dir / "memory.max").write_text(str(megabytes << 20))
        world.daemon.config.update(freeze_after_ms="infinity",
                                   pressure={"file": str(self.file), "stall_ms": 50, "window_ms": 500})

    def stall(self):
        with self.file.open("r+") as file:
            file.write(f"some avg10=0.00 avg60=0.00 avg300=0.00 total={next(self.totals)}\n")

    def press_until(self, condition, what):
        wait(lambda: condition() or self.stall(), what)

    def press_until_helpless(self):
        self.press_until(lambda: HELPLESS in self.world.daemon.log, "the last victim")

    def logged(self, pattern):
        return re.findall(pattern, self.world.daemon.log)

    def wait_calm(self):
        wait(lambda: len(self.logged(BEGAN)) == len(self.logged(ENDED)), "calm")
