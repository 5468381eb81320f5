"""Shared by the tests of hosts, zygotes and confinement."""
import contextlib
import os
import shutil

import pytest

from harness import PACKAGE, Process, wait

ZYGOTE, SPARE = "activityd-zygote", "activityd-spare"


def title(process):
    with contextlib.suppress(OSError):
        return process.proc("cmdline").rstrip("\0")


def titled(world, name):
    """A zygote's new child has the zygote's title for a moment, so look for a zygote with wait_titled()."""
    return [process for process in world.daemon.offspring() if title(process) == name]


def wait_titled(world, name, count=1):
    """Waits until exactly so many processes have that command line."""
    def found():
        processes = titled(world, name)
        return [processes] if len(processes) == count else None

    return wait(found, lambda: f"{count} of {name} in {[title(p) for p in world.daemon.offspring()]}")[0]


def status(process):
    return {key: value.strip() for key, _, value in
            (line.partition(":") for line in process.proc("status").splitlines())}


def descriptors(process):
    folder, links = f"/proc/{process.pid}/fd", {}
    for name in os.listdir(folder):
        with contextlib.suppress(FileNotFoundError):
            links[int(name)] = os.readlink(f"{folder}/{name}")
    return links


def wrapped(world, script, service=None, **package_keys):
    """A scripted service whose host first runs a shell script, with the scratch folder in $SCRATCH."""
    declared = world.scripted("Wrapped", exported=True, **(service or {}))
    world.add_package(PACKAGE, command=["sh", "-c", f'{script}\nexec "$@"', "sh", *world.stage.command],
                      **{"environment": {"SCRATCH": world.scratch}, **package_keys})
    return declared


def bring_up(world, service, **options):
    """Binds it, starting the daemon if need be. Returns the host and the connection."""
    if not world.daemon.running:
        world.daemon.start()
    connection = world.admin.bind(service, **options)
    service.expect("CreateService", "Bind")
    connection.next("ServiceConnected")
    return service.host, connection


def failure(world, target, **options):
    """Why a bind fails."""
    if not world.daemon.running:
        world.daemon.start()
    return world.admin.bind(target, **options).next("BindingDied").reason


def exits(world):
    """The history, oldest first, once it has anything."""
    entries = wait(lambda: world.admin.call("ListExits", "", 0)[0], "an exit")
    return sorted(entries, key=lambda entry: entry["time_usec"])


def noted_process(world, name):
    """The process whose pid a script wrote to the scratch folder."""
    return Process(int((world.scratch / name).read_text()))


def echo_package(world, package, service=None, **keys):
    """Declares a package with the native example's library. Returns its component."""
    library = next(world.tree.libdir.glob("activityd/**/*echo*.so"))
    world.add_package(package, **{"runtime": "native", "library": library, **keys},
                      services=[{"name": "Echo", "exported": True, **(service or {})}])
    return f"{package}/Echo"


def assert_echoes(world, component):
    connection = world.admin.bind(component)
    assert world.admin.echo(connection.next("ServiceConnected"), "hello") == "hello"
    return connection


def run_daemon_as(world, user):
    """Has the daemon run as an ordinary user, who confines hosts with a user namespace."""
    if world.run("unshare", "--user", "--mount", "true", user=user, check=False).returncode:
        pytest.skip("needs unprivileged user namespaces")
    for folder in (world.daemon.runtime_dir, world.daemon.state_dir):
        folder.mkdir()
        shutil.chown(folder, user)
    world.bus.extra_config = f'<policy user="{user}"><allow own="*"/></policy>'
    world.bus.restart()
    world.daemon.command[:0] = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups"]
