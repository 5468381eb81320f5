"""A libactivity host while the daemon or the bus dies under it."""
import signal

import pytest

from harness import IS_ROOT, OTHER_USERS, Process, needs_root, refused, wait
from harness.client import DRIVER, Variant
from harness.probes import PROBES, Endpoint, add_probes, connect

TARGET = f"{PROBES}/Probe"
USER = OTHER_USERS[0] if IS_ROOT else None


def reach_host(world, log):
    """Returns once the host has run a new callback, and with that all that came before it."""
    world.admin.start(TARGET, {"action": "marker"})
    log.expect("start marker .*")


@pytest.mark.parametrize("runtime", ["native", "exec"])
def test_clients_are_served_throughout_and_stay_attached(world, runtime):
    log = add_probes(world, "Probe", runtime=runtime)
    world.daemon.start()
    client, leaver = world.client(USER), world.client(USER)
    connection, endpoint = connect(client)
    channel = endpoint.through(client.open_channel(connection))
    connect(leaver)
    log.skip_to("bind -")
    log.clients.expect("attached .*", "attached .*")

    world.daemon.kill()
    leaver.close()
    assert endpoint.call("Echo", "s", "away") == channel.call("Echo", "s", "away") == "away"
    world.daemon.start()
    log.clients.expect(f"detached {leaver.unique_name} .*")
    for restart in (world.daemon.reexecute, world.daemon.crash_and_restart):
        restart()
        reach_host(world, log)
        assert endpoint.call("Echo", "s", "back") == channel.call("Echo", "s", "back") == "back"
    assert not log.clients.pending


def test_a_client_of_the_new_daemon_can_call_at_once(world):
    add_probes(world, "Probe")
    world.daemon.start()
    connect(world.client())
    world.daemon.crash_and_restart()
    assert connect(world.client(USER))[1].call("Echo", "s", "new") == "new"


@pytest.mark.parametrize("answered", ["unread", "while away", "after the repeat"])
def test_a_repeated_callback_runs_once(world, answered):
    log = add_probes(world, "Probe")
    world.daemon.start()
    client = world.client()
    _, endpoint = connect(client)
    second = client.bind(TARGET, {"action": "defer"})
    client.start(TARGET, {"action": "behind"})
    log.skip_to("bind defer")

    if answered == "unread":
        world.daemon.process.signal(signal.SIGSTOP)
        endpoint.do("finish")
        log.expect("start behind .*")
    world.daemon.kill()
    if answered == "while away":
        endpoint.do("finish")
        log.expect("start behind .*")
    world.daemon.start()
    if answered == "after the repeat":
        newcomer = world.client()
        connect(newcomer)
        log.clients.skip_to(f"attached {newcomer.unique_name} .*")
        endpoint.do("finish")
        log.expect("start behind .*")

    assert client.echo(second.next("ServiceConnected"), "once") == "once"
    reach_host(world, log)


def test_requests_made_while_the_daemon_is_away_are_kept(world):
    log = add_probes(world, "Probe", permissions=["FOREGROUND_SERVICE"])
    world.daemon.start()
    world.admin.start(TARGET)
    log.skip_to("start .*")
    _, endpoint = connect(world.client())
    log.expect("bind -")

    world.daemon.kill()
    endpoint.do("foreground", "Working")
    endpoint.do("stop-self", 0)
    world.daemon.start()
    log.expect("done ok 0", "done ok 1")
    assert not world.admin.stop(TARGET)


def test_the_requests_that_are_kept_are_bounded(world):
    log = add_probes(world, "Probe")
    world.daemon.start()
    _, endpoint = connect(world.client())
    log.skip_to("bind -")

    world.daemon.kill()
    endpoint.do("pester", 16383)
    endpoint.do("stop-self", 0)
    with refused("LimitsExceeded"):
        endpoint.do("pester", 1)
    world.daemon.start()
    log.expect("done ok .")
    endpoint.do("pester", 1)


@needs_root
@pytest.mark.parametrize("daemon_stays", [True, False])
def test_a_name_that_a_new_bus_reuses_has_no_access(world, daemon_stays):
    log = add_probes(world, "Probe")
    world.daemon.start()
    world.admin.start(TARGET)
    for _ in range(8):  # so that the names below are not the daemon's or the host's on the new bus
        world.client()
    bound, root = world.client(USER), world.client()
    _, old = connect(bound)
    assert old.through(root).call("Uid") == 0

    if not daemon_stays:
        world.daemon.kill()
    world.bus.restart()
    if daemon_stays:
        world.daemon.wait_ready()
    else:
        world.daemon.start()
    log.clients.skip_to(f"detached {bound.unique_name} .*")
    _, new = connect(world.admin)
    for name in (bound.unique_name, root.unique_name):
        stranger = next(each for each in (world.client(USER) for _ in range(16)) if each.unique_name == name)
        for path in (old.path, new.path):
            with refused("AccessDenied"):
                Endpoint(stranger, new.bus_name, path).call("Uid")


def test_a_host_rejoins_a_new_bus_and_binds_again(world):
    log = add_probes(world, "Probe", "Other")
    world.daemon.start()
    world.admin.start(TARGET)
    _, old = connect(world.client(USER))
    pid = old.get("Pid")
    old.do("bind", f"{PROBES}/Other")
    log.skip_to("reply hello")

    world.bus.restart()
    world.daemon.wait_ready()
    log.skip_to("reply hello")
    assert connect(world.client(USER))[1].get("Pid") == pid


def test_a_host_that_the_bus_drops_is_restarted(world):
    # The host exits without destroying its service, which therefore cannot free its own state.
    world.excuse_leaks("probe-service.c")
    world.bus.extra_config = '<limit name="max_message_size">32768</limit>'
    world.bus.restart()
    add_probes(world, "Probe", restart={"delay_ms": 0})
    world.daemon.start()
    client = world.client()
    connection, endpoint = connect(client)
    host = Process(endpoint.get("Pid"))

    endpoint.send("Bulk")
    assert client.echo(connection.expect("ServiceDisconnected", "ServiceConnected"), "again") == "again"
    assert not host.alive
    world.daemon.wait_log("The bus dropped this host")


def test_a_cached_host_leaves_the_bus_and_comes_back(world):
    world.need_cgroups()
    add_probes(world, "Probe")
    world.daemon.config = {"freeze_after_ms": 0}
    world.daemon.start()
    client = world.client()
    connection, endpoint = connect(client)
    host = Process(endpoint.get("Pid"))

    connection.unbind()
    wait(lambda: host.frozen, "the host to be frozen")
    wait(lambda: not client.call_raw(*DRIVER, "NameHasOwner", Variant("(s)", (endpoint.bus_name,))))
    assert connect(client)[1].get("Pid") == host.pid
