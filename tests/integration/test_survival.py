"""The daemon's own death, its state file, a restart of the bus, the orderly end, and stalled peers."""
import resource
import signal
import struct

import pytest

from harness import (IS_ROOT, NO_INTENT, OTHER_USERS, REDELIVER_INTENT, REDELIVERY, DBusError, Variant,
                     refused, wait)
from harness.client import DRIVER, MANAGER, MANAGER_PATH
from harness.events import BULK_DEADLINE

AT_ONCE = {"delay_ms": 0}


@pytest.fixture
def service(world):
    return world.scripted("S", restart=AT_ONCE)


def bind_and_start(world, service):
    connection = world.admin.bind(service)
    endpoint = connection.next("ServiceConnected")
    world.admin.start(service, {"data": "job"})
    service.expect("CreateService", "Bind", "StartCommand")
    return connection, endpoint


@pytest.mark.parametrize("restart", ["crash_and_restart", "reexecute"])
def test_the_next_daemon_goes_on_without_a_word(world, service, restart):
    world.daemon.start()
    connection, endpoint = bind_and_start(world, service)
    service.clients.next("ClientAttached")

    getattr(world.daemon, restart)()
    service.host.wait_attached(2)
    assert service.host.attachments[1]["answered"] == service.latest.info["serial"]
    service.clients.next("ClientAttached", client=world.admin.unique_name)
    service.assert_quiet()
    connection.assert_quiet()
    assert not service.repeats

    assert world.admin.start(service) == 2
    assert world.admin.bind(service).next("ServiceConnected").details["sequence"] == 2
    assert world.admin.echo(endpoint, "still") == "still"


def test_calls_go_on_while_there_is_no_daemon(world):
    world.enable_example("org.activityd.example")
    world.daemon.start()
    client = world.client()
    endpoint = client.bind("org.activityd.example/Echo").next("ServiceConnected")
    world.daemon.kill()
    assert client.echo(endpoint, "alone") == "alone"


def test_an_answer_that_the_daemon_missed_is_asked_for_again(world, service):
    service.hold("Bind")
    world.daemon.start()
    connection = world.admin.bind(service)
    bind = service.expect("CreateService", "Bind")
    world.daemon.crash_and_restart()
    service.host.wait_attached(2)
    service.release()

    connection.next("ServiceConnected")
    assert [event.info["serial"] for event in service.repeats] == [bind.info["serial"]]


def test_deaths_while_the_daemon_was_away_are_noticed(world, service):
    lonely = world.scripted("Lonely", process=":lonely")
    service.answer("StartCommand", REDELIVER_INTENT)
    world.daemon.start()
    connection, _ = bind_and_start(world, service)
    leaver = world.client()
    leaver.bind(lonely).next("ServiceConnected")
    lonely.expect("CreateService", "Bind")

    world.daemon.kill()
    service.host.kill()
    leaver.close()
    world.daemon.start()
    connection.expect("ServiceDisconnected", "ServiceConnected")
    service.expect("CreateService", "Bind")
    service.next("StartCommand", start_id=1, flags=REDELIVERY, intent={"data": "job"})
    lonely.expect("Unbind", "DestroyService")


def test_a_restart_delay_outlives_the_daemon(world):
    service = world.scripted("S", restart={"delay_ms": 3600000, "max_delay_ms": 3600000})
    world.daemon.start()
    connection, _ = bind_and_start(world, service)
    service.host.kill()
    connection.next("ServiceDisconnected")

    world.daemon.crash_and_restart()
    world.admin.bind(service, flags=0)
    assert world.admin.start(service) == 2  # an early restart would have taken this id for its sticky start
    service.expect("CreateService", "Bind")
    service.next("StartCommand", start_id=2, flags=0)


def test_no_call_is_lost_to_a_reexecution(world, service):
    world.daemon.start()
    owner = world.admin.owner_of(MANAGER)
    client, outcomes = world.client(), []

    def finished(bus, result):
        try:
            outcomes.append(bus.call_finish(result).unpack())
        except Exception as error:
            outcomes.append(error)

    world.daemon.process.signal(signal.SIGSTOP)
    start = Variant("(sa{sv}a{sv})", (service.component, {}, {}))
    for member, arguments in [("Reexecute", None)] + [("StartService", start)] * 20:
        client.gio.call(MANAGER, MANAGER_PATH, MANAGER, member, arguments, None, 0, -1, None, finished)
    client.call_raw(*DRIVER, "GetId")
    world.daemon.process.signal(signal.SIGCONT)

    wait(lambda: len(outcomes) == 21, "the replies")
    assert outcomes == [(), *((service.component, number) for number in range(1, 21))]
    world.daemon.wait_ready(owner)
    service.next("CreateService")
    for number in range(1, 21):
        service.next("StartCommand", start_id=number, flags=0)


def test_a_torn_tail_costs_nothing_before_it(world, service):
    world.daemon.start()
    bind_and_start(world, service)
    world.daemon.kill()
    with open(world.daemon.runtime_dir / "state", "ab") as state:
        state.write(struct.pack("<IIQ", 100, 0xffffffff - 100, 0) + b"half")

    world.daemon.start()
    world.daemon.wait_log("cut short")
    assert world.admin.start(service) == 2
    assert service.next("StartCommand").host is service.events[0].host


@pytest.mark.parametrize("offset, words", [(0, "damaged"), (16, "another format version"), (60, "damaged")])
def test_an_unreadable_state_is_set_aside(world, service, offset, words):
    world.daemon.start()
    bind_and_start(world, service)
    world.daemon.kill()
    file = world.daemon.runtime_dir / "state"
    content = bytearray(file.read_bytes())
    content[offset] ^= 0x55
    file.write_bytes(content)

    world.daemon.start()
    world.daemon.wait_log(rf"state is unreadable \({words}\) and has been set aside")
    assert file.with_suffix(".unreadable").read_bytes() == content
    service.host.wait_gone()
    assert world.admin.start(service) == 1


def test_the_state_stays_bounded(world, service):
    world.daemon.start()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    for _ in range(100):
        world.admin.start(service, {"data": "x" * 50000})
        service.next("StartCommand")
    assert (world.daemon.runtime_dir / "state").stat().st_size < 1 << 20


def test_a_start_that_cannot_be_recorded_is_refused(world, service):
    world.daemon.start()
    assert world.admin.start(service) == 1
    service.expect("CreateService", "StartCommand")

    limits = resource.prlimit(world.daemon.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(world.daemon.pid, resource.RLIMIT_FSIZE, (64, limits[1]))
    with refused("NotRecorded", "File too large"):
        world.admin.start(service, {"data": "refused"})
    service.assert_quiet()

    resource.prlimit(world.daemon.pid, resource.RLIMIT_FSIZE, limits)
    assert wait(lambda: try_start(world, service), "a start to be accepted again") == 2
    service.next("StartCommand", intent={})
    world.daemon.crash_and_restart()
    assert world.admin.start(service) == 3


def try_start(world, service):
    try:
        return world.admin.start(service)
    except DBusError as error:
        assert error.name.endswith("NotRecorded")
        return None


@pytest.fixture
def small_runtime_dir(world):
    """A file system of 2 MiB."""
    world.daemon.runtime_dir.mkdir()
    mount = world.run("mount", "-t", "tmpfs", "-o", "size=2m,mode=755", "tmpfs", world.daemon.runtime_dir,
                      check=False)
    if mount.returncode != 0:
        pytest.skip(f"needs to mount a tmpfs: {mount.stderr}")
    world.cleanup.callback(world.run, "umount", "--lazy", world.daemon.runtime_dir)
    return world.daemon.runtime_dir


def fill(directory):
    with pytest.raises(OSError, match="No space"):
        (directory / "filler").write_bytes(bytes(4 << 20))


@pytest.mark.parametrize("request_kind", ["start", "bind"])
def test_a_request_too_large_for_the_disk_costs_no_other(world, service, small_runtime_dir, request_kind):
    service.answer("StartCommand", REDELIVER_INTENT)
    world.daemon.start()
    large = {"data": "x" * 1200000}  # there is no room for a second copy of the state
    assert world.admin.start(service, large) == 1
    for number in (2, 3):
        with refused("NotRecorded", "No space"):
            getattr(world.admin, request_kind)(service, large)
        assert world.admin.start(service) == number
        world.daemon.crash_and_restart(abruptly=True)
    assert world.admin.start(service) == 4
    assert world.admin.call("ListConnections") == (0, [])


def test_a_full_disk_forgets_no_bind_and_no_stop(world, service, small_runtime_dir):
    idle = world.scripted("Idle")
    world.daemon.start()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    fill(small_runtime_dir)
    accepted = 0
    with refused("NotRecorded", "No space"):
        for accepted in range(1000):
            world.admin.bind(idle, flags=0, label="l" * 255)
    assert world.admin.stop(service)

    world.daemon.crash_and_restart()
    assert len(world.admin.call("ListConnections")[1]) == accepted
    assert not world.admin.stop(service)
    (small_runtime_dir / "filler").unlink()
    assert wait(lambda: try_start(world, service), "a start to be accepted again") == 1


def test_the_daemon_does_not_reexecute_ahead_of_its_state(world, service):
    world.daemon.start()
    bind_and_start(world, service)
    limits = resource.prlimit(world.daemon.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(world.daemon.pid, resource.RLIMIT_FSIZE, (64, limits[1]))
    world.admin.stop(service)
    with refused("Failed", "cannot be written: File too large"):
        world.admin.call("Reexecute")
    resource.prlimit(world.daemon.pid, resource.RLIMIT_FSIZE, limits)


def test_a_removed_state_file_is_written_anew(world, service):
    world.daemon.start()
    world.admin.start(service)
    (world.daemon.runtime_dir / "state").unlink()
    assert world.admin.start(service) == 2
    world.daemon.crash_and_restart()
    assert world.admin.start(service) == 3


@pytest.mark.parametrize("daemon_too", [False, True])
def test_a_new_bus_unbinds_all_and_keeps_what_is_started(world, service, daemon_too):
    bound = world.scripted("Bound")
    world.daemon.start()
    world.admin.bind(bound).next("ServiceConnected")
    bound.expect("CreateService", "Bind")
    bind_and_start(world, service)

    if daemon_too:
        world.daemon.kill()
    world.bus.restart()
    heirs = [world.client() for _ in range(4)]  # one of them has the old client's unique name
    if daemon_too:
        world.daemon.start()
    world.daemon.wait_ready()

    bound.expect("Unbind", "DestroyService")
    service.next("Unbind")
    assert all(heir.call("ListConnections") == (0, []) for heir in heirs)
    assert world.admin.start(service) == 2
    service.next("StartCommand")
    service.answer("Bind", "", "/new")
    heirs[0].bind(service).next("ServiceConnected", path="/new")


def test_a_service_restarts_while_there_is_no_bus(world, service):
    world.daemon.start()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    world.bus.stop()
    world.daemon.wait_log("Lost the system bus")
    service.host.kill()
    service.next("CreateService")
    service.next("StartCommand", flags=NO_INTENT)
    world.bus.start()
    world.daemon.wait_ready()


def test_a_daemon_with_services_to_look_after_waits_for_the_bus(world, service):
    world.daemon.start()
    world.admin.start(service)
    host = service.expect("CreateService", "StartCommand").host
    world.bus.stop()
    world.daemon.process.signal(signal.SIGUSR2)
    world.daemon.wait_log("Waiting for the system bus")
    host.kill()
    service.next("CreateService")
    world.bus.start()
    world.daemon.wait_ready()


def test_sigterm_during_a_reexecution_still_tells_the_clients(world, service):
    world.daemon.start()
    connection, _ = bind_and_start(world, service)
    world.bus.process.send_signal(signal.SIGSTOP)  # so that the daemon waits for it
    world.daemon.process.signal(signal.SIGUSR2)
    world.daemon.wait_log("Executing .* anew")
    world.daemon.process.signal(signal.SIGTERM)
    world.daemon.wait_log("Shutting down")
    world.bus.process.send_signal(signal.SIGCONT)
    connection.expect("ServiceDisconnected", "BindingDied")
    assert world.daemon.wait_exit() == 0


def test_sigterm_waits_for_the_bus_to_take_the_last_signals(world, service):
    world.daemon.config["shutdown_timeout_ms"] = 3600000
    world.daemon.start()
    connections = [world.admin.bind(service, connection=f"{n:0255}") for n in range(4000)]
    connections[-1].next("ServiceConnected")
    world.bus.process.send_signal(signal.SIGSTOP)
    world.daemon.process.signal(signal.SIGTERM)
    world.daemon.wait_log("has ended")
    world.bus.process.send_signal(signal.SIGCONT)
    assert world.daemon.wait_exit() == 0
    connections[-1].expect("ServiceDisconnected", "BindingDied")


def test_sigterm_takes_clients_down_before_what_they_use(world):
    # Started in the order that they must not be stopped in.
    chain = [world.scripted(name, process=f":{name}") for name in ("base", "middle", "top")]
    world.daemon.start()
    for service in chain:
        world.admin.start(service)
        service.expect("CreateService", "StartCommand")
        service.hold("DestroyService")
    for used, user in zip(chain, chain[1:]):
        user.host.bind(used).next("ServiceConnected")
        used.next("Bind")
    watcher = world.admin.bind(chain[0], flags=0)
    watcher.next("ServiceConnected")

    world.daemon.process.signal(signal.SIGTERM)
    chain[2].next("DestroyService")
    with refused("ShuttingDown"):
        world.admin.start(chain[0])
    for done, following in ((2, 1), (1, 0)):
        chain[following].assert_quiet()
        chain[done].release()
        chain[following].expect("Unbind", "DestroyService")
    chain[0].release()
    assert "shutting down" in watcher.expect("ServiceDisconnected", "BindingDied").reason
    assert world.daemon.wait_exit() == 0


def test_sigterm_has_a_deadline(world):
    service = world.scripted("S", timeout_ms="infinity")
    service.hold("DestroyService")
    world.daemon.config["shutdown_timeout_ms"] = 200
    world.daemon.start()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    world.daemon.stop()
    assert not service.host.alive
    assert "deadline of the daemon's shutdown" in world.daemon.log


def test_a_stopped_host_delays_nobody_and_catches_up(world):
    stalled = world.scripted("Stalled", process=":stalled", timeout_ms="infinity")
    other = world.scripted("Other")
    world.daemon.start()
    world.admin.start(stalled)
    stalled.expect("CreateService", "StartCommand").host.signal(signal.SIGSTOP)

    for _ in range(60):
        world.admin.start(stalled, {"data": "x" * 200000})
    assert world.admin.echo(world.admin.bind(other).next("ServiceConnected"), "free") == "free"
    stalled.host.signal(signal.SIGCONT)
    for number in range(2, 62):
        stalled.next("StartCommand", start_id=number)


def test_notices_for_a_stopped_host_do_not_pile_up(world):
    service = world.scripted("S")
    world.daemon.start()
    world.admin.bind(service).next("ServiceConnected")
    host = service.expect("CreateService", "Bind").host
    host.signal(signal.SIGSTOP)

    world.run(world.built("tests/integration/rebinder"), service, 30000, timeout=BULK_DEADLINE)
    host.signal(signal.SIGCONT)
    host.wait_attached(2)  # only because the daemon dropped the link, and the notices with it
    world.client().bind(service).next("ServiceConnected")


@pytest.mark.parametrize("method", ["ListConnections", "OpenChannel"])
@pytest.mark.parametrize("user", [None, OTHER_USERS[0]])
def test_a_client_that_never_reads_delays_nobody(world, method, user):
    """Either kind of reply, left with dbus-daemon, would make that stop listening to the daemon."""
    if not IS_ROOT:
        pytest.skip("needs root, whom alone a stock bus tells how far behind a peer is")
    echo = "org.activityd.example/Echo"
    world.enable_example("org.activityd.example")
    world.daemon.start()
    world.admin.bind(echo).next("ServiceConnected")
    deaf = world.spawn(world.built("tests/integration/rebinder"), echo, 120, method, user=user)
    deaf.wait_output("sent", BULK_DEADLINE)

    other = world.client(user)
    connection = other.bind(echo)
    assert other.echo(connection.next("ServiceConnected"), "heard") == "heard"
    for _ in range(20):
        other.open_channel(connection).close()

    deaf.popen.stdin.close()
    deaf.popen.stdin = None
    deaf.wait_output(r"^\d+ answered")
