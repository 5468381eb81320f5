"""What needs the memory and cpu controllers, or a machine that may run out of memory: see run-guest."""
import contextlib
import ctypes
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from gi.repository import Gio, GLib

from machine import DEADLINE, output, run, wait, write

MANAGER = "org.activityd.ActivityManager1"
PACKAGE = "org.example.ballast"
ENABLED = Path("/etc/activityd/packages")
HERE = Path(__file__).parent
AUTO_CREATE, NOT_FOREGROUND, NOT_PERCEPTIBLE = 0x1, 0x4, 0x100
MCL_CURRENT, MCL_ONFAULT = 1, 4
LEFT_MEGABYTES = 22

pytestmark = pytest.mark.skipif(not os.environ.get("ACTIVITYD_GUEST"),
                                reason="runs only in a guest: use tests/system/run-guest")


def intent(orders):
    """Each set of orders is another intent, so a bind with new ones reaches the service."""
    extras = {key: GLib.Variant("i", value) for key, value in orders.items()}
    return {"identifier": GLib.Variant("s", repr(orders)), "extras": GLib.Variant("a{sv}", extras)}


class Manager:
    def __init__(self):
        self.bus = Gio.DBusConnection.new_for_address_sync(
            "unix:path=/run/dbus/system_bus_socket",
            Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT | Gio.DBusConnectionFlags.MESSAGE_BUS_CONNECTION)

    def call(self, member, signature, *values):
        return self.bus.call_sync(MANAGER, "/org/activityd/ActivityManager1", MANAGER, member,
                                  GLib.Variant(f"({signature})", values), None, 0, DEADLINE * 1000).unpack()

    def declare(self, **keys):
        """An emulated machine is slow, and slower still when it thrashes."""
        patience = dict.fromkeys(("timeout_ms", "foreground_timeout_ms"), DEADLINE * 1000)
        write(ENABLED / f"{PACKAGE}.json", json.dumps({
            "package": PACKAGE, "user": "nobody", "runtime": "native", "library": "libballast.so",
            "uses_permissions": ["FOREGROUND_SERVICE"], **keys,
            "services": [{"name": name, "process": f":{name}", **patience} for name in "ABCDE"]}))
        run("systemctl", "start", "activityd.service")

    def start(self, name, **orders):
        self.call("StartService", "sa{sv}a{sv}", f"{PACKAGE}/{name}", intent(orders), {})

    def stop(self, name):
        self.call("StopService", "sa{sv}", f"{PACKAGE}/{name}", {})

    def bind(self, name, flags=0, **orders):
        self.call("BindService", "sa{sv}sua{sv}", f"{PACKAGE}/{name}", intent(orders), name,
                  AUTO_CREATE | flags, {})

    def hosts(self):
        return {entry["name"].partition(":")[2]: entry for entry in self.call("ListProcesses", "u", 0)[0]}

    def settled(self, name, importance):
        """The host's pid, once the kernel has that score for it."""
        def pid():
            found = self.hosts().get(name, {}).get("pid")
            with contextlib.suppress(FileNotFoundError):
                return int(Path(f"/proc/{found}/oom_score_adj").read_text()) == importance and found

        return wait(pid, f"{name} to be at {importance}")

    def exits(self):
        entries = sorted(self.call("ListExits", "su", PACKAGE, 0)[0], key=lambda entry: entry["time_usec"])
        return [(entry["process"].partition(":")[2], entry["cause"], entry["reason"]) for entry in entries]


def cgroup(pid):
    return Path("/sys/fs/cgroup" + Path(f"/proc/{pid}/cgroup").read_text().strip().removeprefix("0::"))


def figure(file, key):
    return int(dict(line.split()[:2] for line in file.read_text().splitlines())[key])


def wait_logged(text):
    command = ["journalctl", "--quiet", "--output=cat", f"_PID={daemon_pid()}"]
    wait(lambda: text in output(*command), text)


def daemon_pid():
    return int(output("systemctl", "show", "--value", "--property=MainPID", "activityd.service"))


def killed_for_pressure(names):
    return [(name, "low-memory", "the host was killed to relieve memory pressure") for name in names]


@contextlib.contextmanager
def thrashing(megabytes):
    """A program that is none of the daemon's leaves little memory, and then wants that much page cache."""
    held = (figure(Path("/proc/meminfo"), "MemAvailable:") >> 10) - LEFT_MEGABYTES
    command = [sys.executable, "-IS", HERE / "thrash.py", str(held), "/dev/nvme0n1", str(megabytes)]
    with subprocess.Popen(command) as hog:
        try:
            yield
            assert hog.poll() is None
        finally:
            hog.kill()


@pytest.fixture(scope="module", autouse=True)
def installed():
    run("dpkg", "--install", "--force-unsafe-io", *Path("/job").glob("activityd_*.deb"),
        *Path("/job").glob("libactivity1_*.deb"))
    run("systemctl", "stop", "activityd.service")
    shutil.copy("/job/libballast.so", ENABLED)
    # A low threshold, so that the pressure does not lapse between two kills.
    write("/etc/activityd/config.json", json.dumps({
        "attach_timeout_ms": DEADLINE * 1000, "freeze_after_ms": 0, "pressure": {"stall_ms": 40}}))
    # The tests themselves must not thrash.
    assert ctypes.CDLL(None).mlockall(MCL_CURRENT | MCL_ONFAULT) == 0


@pytest.fixture
def manager():
    kernel_kills = figure(Path("/proc/vmstat"), "oom_kill")
    opened = Manager()
    opened.kernel_kills = lambda: figure(Path("/proc/vmstat"), "oom_kill") - kernel_kills
    yield opened
    opened.bus.close_sync()
    run("systemctl", "stop", "activityd.service")


def test_hosts_and_limits_outlive_a_killed_daemon(manager):
    manager.declare(memory_max=48 << 20, tasks_max=6)
    manager.bind("A")
    before, daemon = manager.settled("A", 100), daemon_pid()
    assert {"memory", "cpu", "pids"} <= set((cgroup(before) / "cgroup.controllers").read_text().split())

    os.kill(daemon, signal.SIGKILL)
    wait(lambda: daemon_pid() not in (0, daemon), "systemd to restart the daemon")
    assert manager.settled("A", 100) == before
    manager.bind("A", threads=20)
    wait(lambda: figure(cgroup(before) / "pids.events", "max"), "a thread to be refused")
    assert (cgroup(before) / "pids.current").read_text() == "6\n"

    # The next daemon's hosts get the controllers too.
    manager.start("B", megabytes=8, once=1)
    manager.settled("B", 500)
    assert manager.exits() == []
    manager.start("B", megabytes=64)
    assert wait(manager.exits, "the exit")[0] == ("B", "low-memory",
                                                  "the kernel killed the host for lack of memory")
    assert manager.settled("A", 100) == before


def test_cpu_weights_follow_importance(manager):
    manager.declare()
    manager.bind("A")
    manager.bind("B", NOT_FOREGROUND)
    manager.start("C")
    groups = [cgroup(manager.settled(name, score)) for name, score in (("A", 100), ("B", 100), ("C", 500))]

    def wait_weights(*expected):
        wait(lambda: tuple(int((group / "cpu.weight").read_text()) for group in groups) == expected, expected)

    def used():
        return [figure(group / "cpu.stat", "usage_usec") for group in groups[:2]]

    wait_weights(100, 20, 50)
    manager.stop("C")
    wait_weights(100, 20, 5)

    # Shares of one CPU, which no load outside the guest changes.
    manager.bind("B", NOT_FOREGROUND, spin=1)
    manager.bind("A", spin=1)
    wait(lambda: min(used()) > 5e5, "both to spin")
    wait_weights(100, 20, 5)
    began = used()
    wait(lambda: used()[0] - began[0] > 3e6, "three seconds of work")
    favoured, other = (now - then for now, then in zip(used(), began))
    print(f"CPU time at weights 100 and 20: {favoured / other:.1f} to 1")
    assert favoured > 2.5 * other > 0


def test_lasting_pressure_kills_in_order_and_restarts_wait(manager):
    manager.declare()
    manager.start("A", foreground=1, megabytes=12)
    manager.start("B", megabytes=3)
    manager.start("C", megabytes=5)
    manager.bind("D", NOT_PERCEPTIBLE, megabytes=6)
    manager.start("E")
    foreground, *_ = map(manager.settled, "ABCDE", (200, 500, 500, 250, 500))
    manager.stop("E")
    frozen = cgroup(manager.settled("E", 900)) / "cgroup.events"
    wait(lambda: figure(frozen, "frozen"), "the freeze")
    assert manager.exits() == []

    with thrashing(500):
        wait(lambda: len(manager.exits()) >= 2, "the first kills")
        wait(lambda: len(manager.exits()) >= 4, "the last kills")
        wait_logged("too important or too small")
        print(Path("/proc/pressure/memory").read_text())
        assert manager.exits() == killed_for_pressure("ECBD")
        assert set(manager.hosts()) == {"A"}

    for name, importance in (("B", 500), ("C", 500), ("D", 250)):
        manager.settled(name, importance)
    assert manager.settled("A", 200) == foreground
    assert manager.kernel_kills() == 0


def test_a_kill_that_helps_is_the_last(manager):
    manager.declare()
    manager.start("A", megabytes=4)
    manager.start("B", megabytes=50, once=1)
    small, _ = map(manager.settled, "AB", (500, 500))

    with thrashing(45):
        wait(manager.exits, "the kill")
        wait_logged("no longer short")
        assert manager.exits() == killed_for_pressure("B")
    assert manager.settled("A", 500) == small
    assert manager.kernel_kills() == 0


def test_without_the_machines_figure_the_hosts_cgroup_is_watched(manager):
    run("mount", "--bind", "/dev/null", "/proc/pressure/memory")
    try:
        manager.declare()
        wait_logged("Watching /run/activityd/hosts/cgroup/memory.pressure")
    finally:
        run("umount", "/proc/pressure/memory")
