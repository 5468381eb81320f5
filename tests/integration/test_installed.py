"""The installed tree as a newcomer meets it: busctl, the session bus, the bus policy and the demo."""
import re
import shutil

import pytest

from harness import IS_ROOT, MANAGER, MANAGER_PATH, OTHER_USERS, Process, Variant, refused
from harness.client import DRIVER

EXAMPLE = "org.activityd.example"
ECHO = f"{EXAMPLE}/Echo"
ORDINARY_USER = OTHER_USERS[0] if IS_ROOT else None


def host_of(client, connected):
    name = Variant("(s)", (connected.bus_name,))
    return Process(client.call_raw(*DRIVER, "GetConnectionUnixProcessID", name))


def test_busctl_starts_the_example(world):
    world.enable_example(EXAMPLE)
    world.daemon.start()
    watcher = world.admin.bind(ECHO, flags=0)

    result = world.run("busctl", "call", MANAGER, MANAGER_PATH, MANAGER, "StartService", "sa{sv}a{sv}",
                       ECHO, 0, 0, user=ORDINARY_USER)

    assert result.stdout == f'su "{ECHO}" 1\n'
    connected = watcher.next("ServiceConnected")
    assert world.admin.echo(connected, "started") == "started"
    loaded = re.findall(r"/\S*activity\S*", host_of(world.admin, connected).proc("maps"))
    assert loaded and not [file for file in loaded if file.startswith(f"{world.tree.build}/")]


def test_the_policy_keeps_the_managers_name_from_other_users(world):
    stranger = world.client(OTHER_USERS[0])
    with refused("AccessDenied"):
        stranger.call_raw(*DRIVER, "RequestName", Variant("(su)", (MANAGER, 0)))


def test_the_policy_opens_only_connections_that_queue_for_the_hosts_name(world):
    caller, first, second = world.client(), world.client(), world.client()

    def ping(callee):
        caller.call_raw(callee.unique_name, "/", "org.freedesktop.DBus.Peer", "Ping")

    for host in (first, second):
        with refused("AccessDenied"):
            ping(host)
        host.call_raw(*DRIVER, "RequestName", Variant("(su)", ("org.activityd.Host1", 0)))
        ping(host)


def test_a_session_runs_the_example_as_its_own_user(session_world):
    world = session_world
    world.enable_example(EXAMPLE)
    world.daemon.start()
    client = world.client()

    connected = client.bind(ECHO).next("ServiceConnected")

    assert client.echo(connected, "in a session") == "in a session"
    uids = re.compile(r"^Uid:.*", re.MULTILINE)
    assert uids.findall(host_of(client, connected).proc("status")) == uids.findall(
        world.daemon.process.proc("status"))


def test_a_session_host_is_told_of_the_session_bus(session_world):
    service = session_world.scripted("Worker")
    session_world.daemon.start()
    session_world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    assert service.host.environment["ACTIVITYD_BUS"] == "session"
    assert service.host.environment["DBUS_SESSION_BUS_ADDRESS"] == session_world.bus.address


def test_a_session_keeps_to_the_xdg_folders(session_world):
    world = session_world
    packages = world.dir / "home/.config/activityd/packages"
    packages.mkdir(parents=True)
    world.package_dir = packages
    world.enable_example(EXAMPLE)
    world.daemon.command = [world.tree.bindir / "activityd", "--session"]
    world.daemon.start()

    assert world.admin.start(ECHO) == 1
    assert (world.dir / "xdg_runtime_dir/activityd/state").exists()


@pytest.fixture
def demo(world):
    return shutil.copy(world.tree.source / "examples/demo", world.dir)


def test_the_demo_works_for_an_ordinary_user(world, demo):
    result = world.run(demo, user=ORDINARY_USER, env={"ACTIVITYD_TREE": world.tree.prefix})
    world.outputs.append(result.stdout)

    assert re.findall(r"(client|watcher): .* (\w*connected|binding-died)", result.stdout) == [
        ("client", "connected"), ("client", "disconnected"), ("client", "connected"),
        ("watcher", "connected"), ("watcher", "disconnected"), ("watcher", "binding-died")]
    assert 's "again"' in result.stdout
    assert re.search(r"Process \d+ is gone\.\n$", result.stdout)


def test_the_demo_fails_without_a_daemon(world, demo):
    result = world.run(demo, env={"ACTIVITYD_TREE": world.scratch}, check=False)
    assert result.returncode == 1
    assert "The demo failed" in result.stderr
