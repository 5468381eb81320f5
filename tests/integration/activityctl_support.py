"""What the tests of activityctl share."""
import json
import os
import pty
import select

from harness import DEADLINE

USAGE, NOT_RUNNING, NOT_FOUND, DENIED, NO_DAEMON = 2, 3, 4, 5, 6


def ctl(world, *words, status=0, **keywords):
    """Returns stdout if it succeeded or found a service not running, and otherwise stderr."""
    result = world.run("activityctl", *words, check=False, **keywords)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout if status in (0, NOT_RUNNING) else result.stderr


def ctl_json(world, *words, **keywords):
    return json.loads(ctl(world, "--json", *words, **keywords))


class Terminal:
    """A command in a session of its own, on a pseudo-terminal."""

    def __init__(self, world, *argv, **env):
        self.master, slave = pty.openpty()
        world.cleanup.callback(os.close, self.master)
        self.command = world.spawn("setsid", "--ctty", *argv, env={"TERM": "xterm", **env}, stdin=slave,
                                   stdout=slave, stderr=slave, start_new_session=False)
        os.close(slave)
        self.unread = ""

    def type(self, keys):
        os.write(self.master, keys.encode())

    def expect(self, text):
        """Returns all that came before it."""
        while text not in self.unread:
            assert select.select([self.master], [], [], DEADLINE)[0], f"no {text!r} in {self.unread!r}"
            try:
                self.unread += os.read(self.master, 4096).decode(errors="replace")
            except OSError:
                raise AssertionError(f"it ended with no {text!r} in {self.unread!r}") from None
        before, _, self.unread = self.unread.partition(text)
        return before
