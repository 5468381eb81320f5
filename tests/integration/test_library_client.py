"""libactivity's client side, under the real daemon."""
import signal

import pytest

from harness import MANAGER, MANAGER_PATH, OTHER_USERS, Process, Variant, needs_root, wait
from harness.probes import PROBES, ProbeClient, add_probes, connect

TARGET = f"{PROBES}/Probe"


@pytest.fixture
def log(world):
    probes = add_probes(world, "Probe", "Broken", restart={"delay_ms": 0},
                        filters=[{"actions": ["find"], "priority": 3}])
    world.daemon.start()
    return probes


def host_of(world, action=None):
    connection, endpoint = connect(world.client(), action=action)
    host = Process(endpoint.get("Pid"))
    connection.unbind()
    return host


def test_blocking_requests(world, log):
    client = ProbeClient(world)
    for command, *lines in [
        (f"peek 0 {TARGET}", "got / 0", "ok peek 0"),
        (f"start 0 {TARGET} action=work", f"got {TARGET} 1", "ok start 0"),
        (f"bind 0 {TARGET}", "ok bind 0", "connected 0 bus"),
        (f"peek 0 {TARGET}", r"got /org/activityd/\S+ 0", "ok peek 1"),
        (f"stop 0 {TARGET}", "ok stop 1"),
        (f"stop 0 {TARGET}", "ok stop 0"),
        ("resolve 0 - action=find", f"got {PROBES}/.*", f"got {PROBES}/.*", "ok resolve 2"),
        ("importance 0 1000", "failed importance EINVAL .*"),
        ("start 0 org.example.none/A", "failed start .*org.example.none.*"),
        ("bind 1 org.example.none/A", "failed bind .*org.example.none.*"),
        ("unbind 0", "ok unbind 0"),
    ]:
        client.send(command)
        client.expect(*lines)
    log.skip_to("destroy Probe")
    client.finish()


def test_asynchronous_requests(world, log):
    client = ProbeClient(world)
    client.do(f"start 0 {TARGET} async cancel")
    client.do(f"start 1 {TARGET} async", f"done 1 {TARGET} id=2")
    client.do(f"bind 2 {TARGET} async done", f"done 2 {TARGET}", "connected 2 bus")
    client.do("call 2 hi async", "reply 2 hi")
    client.do(f"peek 3 {TARGET} async", f"done 3 {TARGET} /org/activityd/.*")
    client.do("resolve 4 - async action=find", rf"done 4( {PROBES}/\w+=3){{2}}")
    client.do(f"stop 5 {TARGET} async", "done 5 stopped")
    client.do("unbind 2 - async", "done 2")
    client.do("bind 6 org.example.none/A async done", "done 6 org.activityd.Error.NoSuchService")
    client.do("bind 7 org.example.none/A async", "died 7 .*org.example.none.*")
    client.do("unbind 6 - async", "done 6")
    client.do("unbind 7")
    client.finish()


def test_the_foreground_option_reaches_the_daemon(world):
    log = add_probes(world, "Probe", foreground_timeout_ms=1, permissions=["FOREGROUND_SERVICE"])
    world.daemon.start()
    ProbeClient(world).send(f"start 0 {TARGET} foreground")
    log.skip_to("destroy Probe")


def test_wait_says_how_the_bind_went(world, log):
    client = ProbeClient(world)
    client.do(f"bind 0 {TARGET} passive")
    client.do(f"bind 1 {PROBES}/Broken", "died 1 .*No flux.*")
    for command, failure in [("wait 0 1000", "ETIMEDOUT"), ("call 0 hi", "ENOTCONN"),
                             ("wait 1 60000000", "ENOTCONN .*No flux")]:
        client.send(command)
        client.expect(rf"failed \w+ {failure}.*")
    client.do("unbind 0")
    client.do(f"bind 2 {TARGET} action=null", "null 2")
    client.send("wait 2 60000000")
    client.expect("failed wait ENOTCONN .*publishes nothing.*")


@pytest.mark.parametrize("option, action, way", [
    ("", None, "bus"), ("channel", None, "channel"), ("action=channel", "channel", "channel")])
def test_a_connection_follows_its_service(world, log, option, action, way):
    client = ProbeClient(world)
    client.do(f"bind 0 {TARGET} label=test {option}", f"connected 0 {way}")
    for _ in range(2):
        host_of(world, action).kill()
        client.expect("disconnected 0 .+", f"connected 0 {way}")
        client.send("call 0 through pipe")
        client.expect("reply 0 through", "ok call 0")

    connect(world.client(), action=action)[1].do("emit", "news")
    client.expect("signal 0 Said news")
    client.echo(0)
    world.admin.call("ForceStopPackage", PROBES)
    client.expect("disconnected 0 .+", "died 0 .+")
    client.do("unbind 0")
    client.finish()


def test_an_open_call_on_a_channel_is_failed_by_unbind(world, log):
    client = ProbeClient(world)
    client.do(f"bind 0 {TARGET} channel", "connected 0 channel")
    host = host_of(world)
    host.signal(signal.SIGSTOP)
    client.do("call 0 hi async")
    client.do("unbind 0", "reply 0 Connection terminated")
    host.signal(signal.SIGCONT)
    client.finish()


@pytest.mark.parametrize("option, outcome", [
    ("channel", ["libactivity: No channel to .*", "connected 16 bus"]),
    ("action=channel", ["died 16 .*no more channels"])])
def test_a_channel_that_is_refused(world, log, option, outcome):
    client = ProbeClient(world)
    for slot in range(16):
        client.do(f"bind {slot} {TARGET} {option}", f"connected {slot} channel")
    client.do(f"bind 16 {TARGET} {option}", *outcome)


@needs_root
def test_an_isolated_instance_is_reached_by_itself(world):
    add_probes(world, "Probe", isolated=True)
    world.daemon.start()
    client = ProbeClient(world, user=OTHER_USERS[0])
    client.do(f"bind 0 {TARGET} instance=a async done", f"done 0 {TARGET}:a", "connected 0 channel")
    client.echo(0)


def test_no_callback_follows_an_unbind(world, log):
    connect(world.client())
    client = ProbeClient(world)
    client.do(f"bind 0 {TARGET} regret")
    client.do(f"bind 0 {TARGET} then-unbind", "connected 0 bus")
    client.do(f"bind 1 {TARGET} then-unbind channel", "connected 1 channel")
    host_of(world).kill()
    log.skip_to("bind -")
    log.skip_to("bind -")
    client.assert_quiet()
    client.finish()


@pytest.mark.parametrize("borrow", [False, True])
@pytest.mark.parametrize("option", ["", "then-free", "then-free channel"])
def test_freeing_a_context_unbinds_and_reports(world, log, borrow, option):
    client = ProbeClient(world, borrow)
    client.do(f"bind 0 {TARGET} {option}", "connected 0 .*")
    if not option:
        client.send("free 0")
    client.expect(f"libactivity: The connection to {TARGET} was leaked.*")
    log.skip_to("destroy Probe")
    client.finish()


def test_forged_signals_are_ignored(world, log):
    client = ProbeClient(world, borrow=True)
    client.do(f"bind 0 {TARGET}", "connected 0 bus")
    forger = world.client()
    died = Variant("(sssa{sv})", ("activity1.1", TARGET, "forged", {"sequence": Variant("t", 2)}))
    forger.gio.emit_signal(client.name, "/org/freedesktop/DBus", "org.freedesktop.DBus", "NameOwnerChanged",
                           Variant("(sss)", (MANAGER, "", forger.unique_name)))
    forger.gio.emit_signal(client.name, MANAGER_PATH, MANAGER, "BindingDied", died)
    forger.gio.emit_signal(client.name, connect(forger)[1].path, "org.example.Probe1", "Said", None)
    forger.sync()
    client.assert_quiet()
    client.echo(0)


@pytest.mark.parametrize("option", ["", "channel"])
def test_a_restart_of_the_daemon_goes_unnoticed(world, log, option):
    client = ProbeClient(world)
    client.do(f"bind 0 {TARGET} {option}", "connected 0 .*")
    host = host_of(world)
    world.daemon.crash_and_restart()
    client.assert_quiet()
    client.echo(0)

    world.daemon.kill()
    host.kill()
    world.daemon.start()
    client.expect("disconnected 0 .+", "connected 0 .*")
    client.echo(0)


@pytest.mark.parametrize("option", ["", "async"])
def test_an_unbind_while_the_daemon_is_away_takes_effect(world, log, option):
    client = ProbeClient(world)
    client.do(f"bind 0 {TARGET}", "connected 0 bus")
    world.daemon.kill()
    client.do(f"unbind 0 - {option}")
    world.daemon.start()
    log.skip_to("destroy Probe")


def test_a_context_rejoins_a_new_bus_and_binds_again(world, log):
    client, count = ProbeClient(world), 200  # more than a bus lets one connection have calls open
    client.do("importance 0 700")
    for slot in range(count):
        client.send(f"bind {slot} {TARGET}")
    client.skip_to(f"connected {count - 1} bus")

    world.bus.restart()
    world.daemon.wait_ready()
    wait(lambda: len(client.pending) == 2 * count, lambda: f"all to connect again: {client.pending[-3:]}")
    assert client.pending[:count] == [f"disconnected {slot} The bus has closed" for slot in range(count)]
    assert sorted(client.pending[count:]) == sorted(f"connected {slot} bus" for slot in range(count))
    host = host_of(world)
    wait(lambda: host.importance == 700, "the client's importance to be declared again")


def test_a_context_that_runs_no_loop_finds_the_new_bus(world, log):
    client = ProbeClient(world)
    client.do(f"stop 0 {TARGET}")
    client.do("keep-off-the-loop 0")
    world.bus.restart()
    world.daemon.wait_ready()
    client.do(f"stop 0 {TARGET}")
    client.finish()


def test_connections_die_with_a_borrowed_bus(world, log):
    client = ProbeClient(world, borrow=True)
    client.do(f"bind 0 {TARGET}", "connected 0 bus")
    world.bus.restart()
    world.daemon.wait_ready()
    client.expect("disconnected 0 The bus has closed", "died 0 The bus has closed")
    client.do("unbind 0")
    client.finish()


@pytest.mark.parametrize("option", ["", "channel"])
def test_wait_after_a_failed_call_lasts_until_the_service_is_back(world, log, option):
    client = ProbeClient(world)
    client.do(f"bind 0 {TARGET} {option}", "connected 0 .*")
    client.do("keep-off-the-loop 0")
    host = host_of(world)
    world.daemon.process.signal(signal.SIGSTOP)  # so the call fails before the daemon can say why
    host.kill()
    client.send("call 0 lost")
    client.expect("failed call .*")
    client.send("wait 0 1000")
    client.skip_to("(ok|failed) wait .*")
    assert "ETIMEDOUT" in client.lines[-1]

    world.daemon.process.signal(signal.SIGCONT)
    client.send("wait 0 60000000")
    client.skip_to("connected 0 .*")
    client.expect("ok wait 0")
    client.echo(0)
