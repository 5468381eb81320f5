"""Processes that a test started, directly or not, and the cgroup that holds them."""
import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from .events import wait

KEEPER = Path(__file__).with_name("keeper.py")


def stat_fields(pid):
    """/proc/PID/stat from the state on, or None."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except (FileNotFoundError, ProcessLookupError):
        return None


def cgroup_of(pid):
    """The folder of a process's cgroup, or None without cgroup2."""
    mounts = [line.split() for line in Path("/proc/self/mounts").read_text().splitlines()]
    roots = [mount[1] for mount in mounts if mount[2] == "cgroup2"]
    for line in Path(f"/proc/{pid}/cgroup").read_text().splitlines():
        if roots and line.startswith("0::"):
            return Path(roots[0] + line[3:])
    return None


class Process:
    """A pid with its start time, so that a later process with the same pid is never mistaken for it."""

    def __init__(self, pid, start_time=None):
        self.pid = pid
        fields = stat_fields(pid)
        self.start_time = start_time or (fields and fields[19])

    def __repr__(self):
        return f"<process {self.pid} {self.name}>"

    @property
    def state(self):
        fields = stat_fields(self.pid)
        return fields[0] if fields and fields[19] == self.start_time else "X"

    @property
    def alive(self):
        return self.state not in "ZX"

    @property
    def name(self):
        try:
            return self.proc("comm").strip()
        except OSError:
            return "(gone)"

    @property
    def importance(self):
        return int(self.proc("oom_score_adj"))

    @property
    def cgroup(self):
        return cgroup_of(self.pid)

    @property
    def frozen(self):
        try:
            return bool(self.cgroup) and "frozen 1" in (self.cgroup / "cgroup.events").read_text()
        except (OSError, TypeError):
            return False

    def proc(self, file):
        return Path(f"/proc/{self.pid}/{file}").read_text(errors="replace")

    def descendants(self):
        children = {}
        for pid in filter(str.isdigit, os.listdir("/proc")):
            if fields := stat_fields(pid):
                children.setdefault(int(fields[1]), []).append(Process(int(pid), fields[19]))
        found = list(children.get(self.pid, [])) if self.alive else []
        for process in found:
            found.extend(children.get(process.pid, []))
        return [process for process in found if process.alive]

    def signal(self, number):
        if self.alive:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait_gone(self):
        wait(lambda: not self.alive, lambda: f"{self} to end")

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait_gone()


class Family:
    """A command and all that descends from it, however it detaches. See keeper.py."""

    def __init__(self, command, cgroup, **popen):
        self.keeper = subprocess.Popen([sys.executable, "-IS", KEEPER, cgroup or "", *command], bufsize=0,
                                       stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True,
                                       **popen)
        self.head = Process(int(self.keeper.stdout.readline()))
        self.status = None
        os.set_blocking(self.keeper.stdout.fileno(), False)

    def poll(self):
        """The command's exit status, negative for a signal, or None while it runs."""
        if self.status is None and (line := self.keeper.stdout.read(64)):
            self.status = int(line)
        return self.status

    def members(self):
        return Process(self.keeper.pid).descendants() if self.keeper.poll() is None else []

    def end(self):
        self.keeper.stdin.close()
        self.keeper.wait()
        self.keeper.stdout.close()


def make_cgroup(name):
    """A new cgroup below our own, or None where we may not make one."""
    parent = cgroup_of("self")
    if not parent or not os.access(parent / "cgroup.procs", os.W_OK):
        return None
    (parent / name).mkdir()
    return parent / name


def remove_cgroup(cgroup):
    wait(lambda: "populated 0" in (cgroup / "cgroup.events").read_text(), f"{cgroup} to empty")
    for folder, _, _ in os.walk(cgroup, topdown=False):
        os.rmdir(folder)
