"""The daemon under test, through any number of lives."""
import contextlib
import json
import re
import signal

from .client import MANAGER, DBusError
from .events import DEADLINE, wait
from .processes import Family

# Unless a test says otherwise, the pressure on this machine is none of the daemon's business, and a host that
# starts from a cold disk on a busy machine has as long as any other wait.
QUIET = {"pressure": {"enabled": False}, "attach_timeout_ms": int(DEADLINE * 1000)}


class Daemon:
    def __init__(self, world):
        self.world = world
        self.runtime_dir = world.dir / "run"
        self.state_dir = world.dir / "state"
        self.config_file = world.dir / "config.json"
        self.log_file = world.dir / "daemon.log"
        self.host_address = f"unix:path={self.runtime_dir}/host.socket"
        # These three are read at each start.
        self.config = {}
        self.environment = dict(world.environment)
        self.command = [world.tree.bindir / "activityd", f"--{world.bus.kind}", "--package-dir",
                        world.package_dir, "--runtime-dir", self.runtime_dir, "--state-dir", self.state_dir,
                        "--config", self.config_file]
        self.lives = []
        self.running = False  # as far as the test knows
        self.log_file.touch()

    @property
    def process(self):
        return self.lives[-1].head

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        """All that the daemon, its zygotes and its hosts have written. It lags: see wait_log()."""
        return self.log_file.read_text(errors="replace")

    def wait_log(self, pattern):
        return wait(lambda: re.search(pattern, self.log, re.MULTILINE), f"{pattern!r} in the daemon's log")

    def offspring(self):
        """The live zygotes, spares, hosts and their children, those of earlier lives included."""
        return [process for life in self.lives for process in life.members() if process.pid != life.head.pid]

    def spawn(self):
        """Starts it without waiting."""
        assert not self.running, "the daemon is running"
        self.config_file.write_text(json.dumps({**QUIET, **self.config}))
        with self.log_file.open("a") as log:
            self.lives.append(Family(self.command, self.world.cgroup, env=self.environment, stderr=log,
                                     cwd=self.world.dir))
        self.running = True

    def start(self):
        self.spawn()
        self.wait_ready()

    def wait_ready(self, former_owner=None):
        def ready():
            status = self.lives[-1].poll()
            assert status is None, f"the daemon ended with status {status}"
            return self.world.admin.owner_of(MANAGER) not in (None, former_owner)

        wait(ready, "the daemon to take its name")

    def wait_exit(self):
        """For a test that expects the daemon to end. Returns its status, negative for a signal."""
        wait(lambda: self.lives[-1].poll() is not None, "the daemon to end")
        self.running = False
        if self.world.bus.process:
            wait(lambda: not self.world.admin.owner_of(MANAGER), "the daemon's name to go")
        return self.lives[-1].poll()

    def stop(self):
        self.process.signal(signal.SIGTERM)
        status = self.wait_exit()
        assert status == 0, f"the daemon ended with status {status}"

    def kill(self, abruptly=False):
        """Killed abruptly, it may not have recorded that a signal went out, and the next repeats that."""
        if not abruptly and self.world.bus.process and self.process.state != "T":
            with contextlib.suppress(DBusError):
                self.world.admin.sync()
        self.process.signal(signal.SIGKILL)
        status = self.wait_exit()
        assert status == -signal.SIGKILL, f"the daemon had already ended with status {status}"

    def crash_and_restart(self, abruptly=False):
        self.kill(abruptly)
        self.start()

    def reexecute(self):
        owner = self.world.admin.owner_of(MANAGER)
        self.process.signal(signal.SIGUSR2)
        self.wait_ready(owner)

    def reload(self):
        self.world.admin.call("Reload")
