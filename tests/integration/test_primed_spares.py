"""Spares that have taken on the user of an earlier launch, and have connected as that user."""
import os
import pwd
import signal

import pytest

from harness import BRIEF_MS, OTHER_USERS, PACKAGE_USER, DBusError, Variant, needs_root, refused, wait
from harness.client import DRIVER
from harness.probes import PROBES, Endpoint, add_probes, connect
from launching import SPARE, assert_echoes, descriptors, echo_package, status, titled, wait_titled

FIRST, SECOND = "org.example.first", "org.example.second"
HOST_NAME = "org.activityd.Host1"


def callable_names(world):
    """The unique names that queue as hosts, by pid."""
    try:
        return {world.admin.call_raw(*DRIVER, "GetConnectionUnixProcessID", Variant("(s)", (name,))): name
                for name in world.admin.call_raw(*DRIVER, "ListQueuedOwners", Variant("(s)", (HOST_NAME,)))}
    except DBusError:
        return {}


def is_killed(process):
    try:
        return bool(int(status(process)["ShdPnd"], 16) & 1 << signal.SIGKILL - 1)
    except OSError:
        return True


def wait_primed(world):
    """Returns the one spare that is on the bus, once the pool is full."""
    def found():
        spares, names = titled(world, SPARE), callable_names(world)
        return len(spares) == 2 and [spare for spare in spares if spare.pid in names and not is_killed(spare)]

    spare, = wait(found, "a primed spare")
    return spare


def launch(world, package):
    if not world.daemon.running:
        world.daemon.start()
    assert_echoes(world, f"{package}/Echo")
    return titled(world, package)[0]


def force_stop(world, package):
    world.admin.call("ForceStopPackage", package)
    wait_titled(world, package, 0)


@pytest.fixture
def spare(world):
    """Primed by a launch of FIRST, which has ended since."""
    echo_package(world, FIRST)
    echo_package(world, SECOND)
    launch(world, FIRST)
    force_stop(world, FIRST)
    return wait_primed(world)


def facts(process):
    keys = "Name PPid Uid Gid Groups Umask NoNewPrivs SigBlk SigIgn CapInh CapPrm CapEff CapBnd CapAmb"
    return {
        **{key: value for key, value in status(process).items() if key in keys.split()},
        "limits": process.proc("limits"),
        "importance": process.importance,
        "directory": os.readlink(f"/proc/{process.pid}/cwd"),
        "owner of /proc": os.stat(f"/proc/{process.pid}/mem").st_uid,
        "owner of stdout": os.stat(f"/proc/{process.pid}/fd/1").st_uid,
        "descriptors": sorted(link.split(":")[0] for link in descriptors(process).values() if link[0] != "/"),
    }


def test_it_has_the_user_and_nothing_of_the_package(world, spare):
    assert status(spare)["Uid"].split() == [str(pwd.getpwnam(PACKAGE_USER).pw_uid)] * 4
    assert int(status(spare)["CapPrm"], 16) == 0
    assert "echo" not in spare.proc("maps")
    assert os.readlink(f"/proc/{spare.pid}/cwd") == "/"
    assert world.admin.call("ListProcesses", 0)[1] == 0


@pytest.mark.parametrize("package", [FIRST, SECOND])
def test_it_serves_any_package_of_its_kind(world, spare, package):
    name = callable_names(world)[spare.pid]
    assert launch(world, package).pid == spare.pid
    assert callable_names(world)[spare.pid] == name
    assert wait_primed(world).pid != spare.pid


@needs_root
@pytest.mark.parametrize("keys", [
    {}, {"user": "root"}, {"no_new_privileges": False},
    {"capabilities": ["CAP_NET_BIND_SERVICE"], "rlimits": {"nofile": [100, 200]}},
])
def test_its_host_is_like_one_from_a_blank_spare(world, keys):
    echo_package(world, FIRST, **keys)
    host = launch(world, FIRST)
    wait(lambda: host.importance == 100, "the host's importance")
    expected = facts(host)
    force_stop(world, FIRST)

    spare = wait_primed(world)
    assert launch(world, FIRST).pid == spare.pid
    wait(lambda: facts(spare) == expected, lambda: f"{facts(spare)} to be {expected}")


def test_its_host_has_the_environment_and_takes_channels(world):
    log = add_probes(world, "Probe")
    world.daemon.start()
    connect(world.admin)
    force_stop(world, PROBES)
    spare = wait_primed(world)
    log.file.write_text("")

    connection, endpoint = connect(world.admin)
    assert titled(world, PROBES)[0].pid == spare.pid
    assert log.lines
    assert endpoint.through(world.admin.open_channel(connection)).call("Echo", "s", "hello") == "hello"


@needs_root
@pytest.mark.parametrize("keys", [
    {"user": OTHER_USERS[0]}, {"capabilities": ["CAP_NET_BIND_SERVICE"]}, {"no_new_privileges": False},
    {"rlimits": {"nofile": [100, 200]}}, {"environment": {"KEY": "value"}}, {"private_network": True},
    {"private_tmp": True}, {"read_only_system": True}, {"fresh_exec": True}, {"preload": ["libm.so.6"]},
], ids=lambda keys: next(iter(keys)))
def test_it_serves_no_other_kind(world, keys):
    echo_package(world, FIRST)
    echo_package(world, SECOND, **keys)
    launch(world, FIRST)
    spare = wait_primed(world)
    assert launch(world, SECOND).pid != spare.pid
    assert spare.name == SPARE


@needs_root
def test_a_kind_gives_way_when_it_is_passed_over_twice(world):
    echo_package(world, FIRST)
    echo_package(world, SECOND, user=OTHER_USERS[0])
    launch(world, FIRST)
    for _ in range(2):
        force_stop(world, FIRST)
        launch(world, SECOND)
        force_stop(world, SECOND)
        assert wait_primed(world).pid == launch(world, FIRST).pid

    for _ in range(2):
        launch(world, SECOND)
        force_stop(world, SECOND)
    assert wait_primed(world).pid == launch(world, SECOND).pid


@needs_root
def test_its_user_cannot_get_into_it_until_it_is_a_host(world, spare):
    def can_write_memory():
        script = f"exec 3<>/proc/{spare.pid}/mem"
        return world.run("sh", "-c", script, user=PACKAGE_USER, check=False).returncode == 0

    def owner():
        return os.stat(f"/proc/{spare.pid}/mem").st_uid

    assert owner() == 0 and not can_write_memory()
    launch(world, FIRST)
    assert owner() == pwd.getpwnam(PACKAGE_USER).pw_uid


@needs_root
def test_it_refuses_strangers_and_goes_on(world, spare):
    endpoint = Endpoint(world.client(OTHER_USERS[0]), callable_names(world)[spare.pid], "/")
    with refused("AccessDenied"):
        endpoint.call("Echo", "s", "hello")
    assert launch(world, FIRST).pid == spare.pid


def test_its_death_is_no_setback_for_the_zygote(world):
    world.daemon.config["log_level"] = "debug"
    echo_package(world, FIRST)
    launch(world, FIRST)
    spare = wait_primed(world)
    spare.kill()
    world.daemon.wait_log("A primed spare has ended")
    wait_titled(world, SPARE, 2)
    assert "A child of the zygote" not in world.daemon.log


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_launch_does_without_one_that_is_dead_or_stopped(world, spare, number):
    spare.signal(number)
    wait(lambda: spare.state in "TZX", "the signal to arrive")
    assert launch(world, SECOND).pid != spare.pid
    spare.wait_gone()


def test_a_force_stop_replaces_it(world, spare):
    force_stop(world, FIRST)
    spare.wait_gone()
    assert wait_primed(world).pid == launch(world, FIRST).pid


def test_it_goes_when_it_stays_unused(world):
    world.daemon.config["zygote_idle_ms"] = BRIEF_MS
    echo_package(world, FIRST)
    host = launch(world, FIRST)
    wait_primed(world).wait_gone()
    wait_titled(world, SPARE, 2)
    wait(lambda: list(callable_names(world)) == [host.pid], "only the host to be on the bus")


def test_none_is_primed_for_a_package_that_may_name_its_bus(world):
    echo_package(world, FIRST, environment={"DBUS_SYSTEM_BUS_ADDRESS": "unixexec:path=/bin/true"})
    echo_package(world, SECOND)
    launch(world, FIRST)
    launch(world, SECOND)
    force_stop(world, SECOND)
    assert wait_primed(world).pid == launch(world, SECOND).pid


def test_it_may_wait_longer_than_a_host_may_take_to_attach(world):
    world.daemon.config["attach_timeout_ms"] = BRIEF_MS
    echo_package(world, FIRST)
    launch(world, FIRST)
    force_stop(world, FIRST)
    spare = wait_primed(world)
    sockets = {link for number, link in descriptors(spare).items() if number > 3 and "socket" in link}

    stranger = world.private_link()
    wait(lambda: stranger.closed, "the deadline to pass")
    assert launch(world, FIRST).pid == spare.pid
    assert len(sockets) == 2 and sockets <= set(descriptors(spare).values())


def test_it_outlives_the_bus(world, spare):
    world.bus.restart()
    world.daemon.wait_ready()
    assert launch(world, FIRST).pid == spare.pid


@pytest.mark.parametrize("end", ["reload", "reexecute", "kill", "stop"])
def test_it_does_not_outlive_its_daemon_or_manifests(world, spare, end):
    getattr(world.daemon, end)()
    spare.wait_gone()


def test_the_only_spare_stays_blank(world):
    world.daemon.config["spares"] = 1
    echo_package(world, FIRST)
    echo_package(world, SECOND, environment={"KEY": "value"})
    launch(world, FIRST)
    spare, = wait_titled(world, SPARE)
    assert launch(world, SECOND).pid == spare.pid
