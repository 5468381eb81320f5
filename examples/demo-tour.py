"""Usage: demo-tour.py PREFIX

The narrator of examples/demo: it runs the installed daemon on the session bus that it is given, and is an
ordinary D-Bus client of it. Every reply and signal that it shows is one that it received.
"""
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gi.repository import Gio, GLib

NAME = "org.activityd.ActivityManager1"
MANAGER = (NAME, "/org/activityd/ActivityManager1", NAME)
DRIVER = ("org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus")
PACKAGE = "org.activityd.example"
ECHO = f"{PACKAGE}/Echo"
AUTO_CREATE = 1


def say(text: str) -> None:
    print(f"\n\033[1m{text}\033[0m" if sys.stdout.isatty() else f"\n{text}", flush=True)


def show(text: str) -> None:
    print(f"    {text}", flush=True)


def wait(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        if not GLib.MainContext.default().iteration(False):
            time.sleep(0.001)


class Client:
    def __init__(self) -> None:
        self.bus = Gio.bus_get_sync(Gio.BusType.SESSION)
        self.signals: list[tuple[str, Any]] = []
        for member in ("ServiceConnected", "ServiceDisconnected", "BindingDied", "NullBinding"):
            self.bus.signal_subscribe(NAME, NAME, member, MANAGER[1], None, Gio.DBusSignalFlags.NONE,
                                      lambda *heard: self.signals.append((heard[4], heard[5].unpack())))

    def ask(self, where: tuple[str, ...], member: str, signature: str, *values: object) -> Any:
        arguments = GLib.Variant(f"({signature})", values)
        flags = Gio.DBusCallFlags.NO_AUTO_START
        return self.bus.call_sync(*where, member, arguments, None, flags, -1).unpack()

    def call(self, where: tuple[str, ...], member: str, signature: str, *values: object) -> None:
        show(f"-> {member}({', '.join(map(repr, values))})")
        reply = self.ask(where, member, signature, *values)
        show(f"<- {', '.join(map(repr, reply)) or 'done'}")

    def expect(self, member: str) -> Any:
        wait(lambda: self.signals, member)
        received, arguments = self.signals.pop(0)
        show(f"<- signal {received}({', '.join(map(repr, arguments[:-1]))})")
        if received != member:
            raise RuntimeError(f"expected {member}")
        return arguments

    def connected(self) -> tuple[tuple[str, ...], int]:
        """Returns the endpoint and the pid of its host."""
        _, _, name, path, _ = self.expect("ServiceConnected")
        (pid,) = self.ask(DRIVER, "GetConnectionUnixProcessID", "s", name)
        show(f"The host is process {pid}.")
        return (name, path, "org.activityd.Example.Echo1"), pid


def tour(client: Client) -> int:
    """Returns the pid of the host that is left, cached."""
    say("Start the service. The zygote forks a host, which loads the service's library.")
    client.call(MANAGER, "StartService", "sa{sv}a{sv}", ECHO, {}, {})

    say("Bind it. The endpoint arrives as a signal.")
    client.call(MANAGER, "BindService", "sa{sv}sua{sv}", ECHO, {}, "demo", AUTO_CREATE, {})
    endpoint, host = client.connected()

    say("Call it. The daemon is not on this path.")
    client.call(endpoint, "Echo", "s", "hello")

    say(f"Crash it: kill -9 {host}. The client is told, and reconnected.")
    os.kill(host, signal.SIGKILL)
    client.expect("ServiceDisconnected")
    endpoint, host = client.connected()
    client.call(endpoint, "Echo", "s", "hello again")

    say("Stop it. It lives on, because it is still bound.")
    client.call(MANAGER, "StopService", "sa{sv}", ECHO, {})
    client.call(endpoint, "Echo", "s", "still there")

    say("Add a connection that only watches: without AUTO_CREATE it does not keep the service.")
    client.call(MANAGER, "BindService", "sa{sv}sua{sv}", ECHO, {}, "watcher", 0, {})
    client.expect("ServiceConnected")

    say("Unbind. Now nobody needs the service, so it is destroyed.")
    client.call(MANAGER, "UnbindService", "s", "demo")
    client.expect("ServiceDisconnected")
    client.expect("BindingDied")
    return host


def run(prefix: Path, folder: Path) -> None:
    (folder / "packages").mkdir()
    (folder / f"packages/{PACKAGE}.json").symlink_to(prefix / f"share/activityd/examples/{PACKAGE}.json")
    (folder / "config.json").write_text("{}")
    client = Client()

    say(f"Run activityd on a private bus, with the package {PACKAGE} enabled.")
    with (folder / "log").open("w") as log:
        daemon = subprocess.Popen(
            [prefix / "bin/activityd", "--session", "--package-dir", folder / "packages", "--runtime-dir",
             folder / "run", "--config", folder / "config.json"], stdout=log, stderr=log)
    try:
        wait(lambda: daemon.poll() is not None or client.ask(DRIVER, "NameHasOwner", "s", NAME)[0],
             "the daemon")
        show(f"The daemon is process {daemon.pid}.")
        host = tour(client)
        say("Stop the daemon. It ends the host, which it had kept for the next request.")
    finally:
        daemon.terminate()
        status = daemon.wait()
        show(f"The daemon exited with status {status}. Its log:")
        for line in (folder / "log").read_text(errors="replace").splitlines():
            show(f"| {line}")
    if status != 0:
        raise RuntimeError("the daemon failed")
    wait(lambda: not Path(f"/proc/{host}").exists(), "the host to end")
    show(f"Process {host} is gone.")


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="activityd-demo.") as folder:
        try:
            run(Path(sys.argv[1]), Path(folder))
        except (GLib.Error, OSError, RuntimeError) as error:
            sys.exit(f"The demo failed: {error}")


if __name__ == "__main__":
    main()
