"""libactivity's service side, under the real daemon."""
import os
import pwd
import signal

import pytest
from gi.repository import Gio

from harness import OTHER_USERS, PACKAGE_USER, Process, needs_root, refused, wait
from harness.client import Variant
from harness.probes import PROBE, PROBES, PROGRAMS, add_probes, connect

TARGET = f"{PROBES}/Probe"
APPLICATION = f"application {PROBES}"
UID = os.geteuid()


def on_bus(world):
    """The pids of the bus's connections."""
    return set(world.admin.pids_on_bus().values())


def test_the_echo_example_answers_its_client(world):
    world.enable_example("org.activityd.example")
    client = world.tree.libdir / "activityd/examples/echo-client"
    assert "ActivityManager1" in world.run(client, "early", check=False).stderr
    world.daemon.start()
    assert world.run(client, "one", "zwei drei").stdout == "one\nzwei drei\n"


def test_the_primes_example_works_through_its_jobs_and_stops(world):
    world.enable_example("org.activityd.example.primes")
    world.daemon.start()
    client, target = world.client(), "org.activityd.example.primes/Primes"
    watcher = client.bind(target, flags=0)
    for limit in (100000, 10):
        client.start(target, {"extras": {"limit": limit}})
    watcher.expect("NullBinding", "BindingDied")
    world.daemon.wait_log(r"9592 primes below 100000(.|\n)*\b4 primes below 10$")

    endless, _ = client.call("SubmitJob", target, {"extras": {"limit": Variant("t", 2 ** 60)}}, {})
    wait(lambda: "progress" in client.call("GetJob", endless), "the job to run")
    client.call("CancelJob", endless)
    client.start(target, {"extras": {"limit": 100}})
    world.daemon.wait_log("25 primes below 100$")


@pytest.mark.parametrize("runtime", ["native", "exec"])
def test_the_callbacks_run_in_order(world, runtime):
    log = add_probes(world, "Probe", "Other", runtime=runtime)
    world.daemon.start()
    client = world.client()

    client.start(TARGET, {"action": "work"})
    log.expect(APPLICATION, "create Probe", f"start work id=1 flags=0 uid={UID}")
    connection, endpoint = connect(client, action="again")
    assert endpoint.get("Mood") == "added"
    connection.unbind()
    connection, _ = connect(client, action="again")
    log.expect("bind again", "unbind again", "rebind again")
    connection.unbind()
    client.stop(TARGET)
    log.expect("unbind again", "destroy Probe")
    log.clients.expect(*[f"{event} {client.unique_name} {UID}" for event in ("attached", "detached")] * 2)

    _, other = connect(client, "Other")
    log.expect("create Other", "bind -")
    assert other.get("Mood") == "looked up"
    assert other.call("Echo", "s", "second", interface="org.activityd.Example.Echo1") == "second"


def test_a_host_serves_on_the_session_bus(session_world):
    add_probes(session_world, "Probe")
    session_world.daemon.start()
    assert connect(session_world.client())[1].call("Echo", "s", "hi") == "hi"


def test_a_program_that_was_not_launched_cannot_be_a_host(world):
    assert world.run(world.built(f"{PROGRAMS}/probe-host"), check=False).stderr == "no host: ENXIO\n"


def test_start_modes_and_flags_survive_a_death(world):
    log = add_probes(world, "Probe", restart={"delay_ms": 0})
    world.daemon.start()
    client = world.client()
    client.start(TARGET, {"action": "redeliver"})
    connection, endpoint = connect(client)
    Process(endpoint.get("Pid")).kill()
    log.skip_to(f"start redeliver id=1 flags=1 uid={UID}")


@pytest.mark.parametrize("name, action, reason", [
    ("Broken", None, "No flux in ? capacitor"),
    ("Forgotten", None, "declares the service Forgotten, but the package's code did not add it"),
    ("Probe", "fail", "Not today"),
])
def test_a_failed_callback_tells_the_client_why(world, name, action, reason):
    log = add_probes(world, "Broken", "Forgotten", "Probe")
    world.daemon.start()
    client = world.client()
    assert reason in client.bind(f"{PROBES}/{name}", action and {"action": action}).next("BindingDied").reason
    assert connect(client)[1].call("Echo", "s", "well") == "well"
    assert "destroy Broken" not in log.lines and "unbind fail" not in log.lines


def test_a_failed_start_is_logged_with_its_text(world):
    add_probes(world, "Probe")
    world.daemon.start()
    world.client().start(TARGET, {"action": "fail"})
    world.daemon.wait_log("The job is spoilt")


def test_a_failed_application_hook_fails_create(world):
    add_probes(world, "Probe", environment={"PROBE_APPLICATION_FAILS": "1"})
    world.daemon.start()
    assert "The database is locked" in world.client().bind(TARGET).next("BindingDied").reason


def test_a_library_that_cannot_be_used_says_why(world):
    (world.dir / "text.so").write_text("not a library")
    world.add_package("org.example.text", runtime="native", library=world.dir / "text.so",
                      services=[{"name": "A"}])
    world.add_package("org.example.hookless", runtime="native", library=world.tree.libdir / "libactivity.so",
                      services=[{"name": "A"}])
    world.daemon.start()
    client = world.client()
    assert "text.so: file too short" in client.bind("org.example.text/A").next("BindingDied").reason
    died = client.bind("org.example.hookless/A").next("BindingDied")
    assert "does not export activity_application_create" in died.reason


def test_a_deferred_callback_holds_back_later_ones_but_not_calls(world):
    log = add_probes(world, "Probe", "Slow")
    world.daemon.start()
    client = world.client()
    _, endpoint = connect(client)
    log.skip_to("bind -")

    slow = client.bind(f"{PROBES}/Slow", {"action": "defer"})
    client.start(TARGET, {"action": "last"})
    for line in ("create Slow", "bind defer"):
        log.expect(line)
        assert connect(world.client())[1].call("Echo", "s", "served") == "served"
        slow.assert_quiet()
        assert not log.pending
        endpoint.do("finish")
    slow.next("ServiceConnected")
    log.expect("start last .*")
    with refused("InvalidArgs"):
        endpoint.do("finish")


def test_stop_self_reports_its_result_before_destroy(world):
    log = add_probes(world, "Probe")
    world.daemon.start()
    client = world.client()
    client.start(TARGET)
    client.start(TARGET, {"action": "stop-self", "extras": {"argument": "1"}})
    log.skip_to("start stop-self id=2 .*")
    log.expect("done ok 0")
    client.start(TARGET, {"action": "stop-self", "extras": {"argument": "3"}})
    log.expect("start stop-self id=3 .*", "done ok 1", "destroy Probe")


def test_a_start_that_failed_does_not_keep_a_worker_from_stopping(world):
    log = add_probes(world, "Probe")
    world.daemon.start()
    client = world.client()
    for action in ("redeliver", "fail", "redeliver", "fail", "fail"):
        client.start(f"{PROBES}/Probe", {"action": action})
    log.skip_to("start fail id=5 .*")
    _, endpoint = connect(client, flags=0)
    endpoint.do("stop-self", 1)
    log.expect("bind -", "done ok 0")
    endpoint.send("Do", "ss", "stop-self", "3")
    log.skip_to("done ok 1")
    log.skip_to("destroy Probe")


@pytest.mark.parametrize("order", ["BIG_ENDIAN", "LITTLE_ENDIAN"])
def test_an_intent_is_read_in_either_byte_order(world, order):
    add_probes(world, "Probe")
    world.daemon.start()
    _, endpoint = connect(world.client())
    extras = {kind: Variant(f"a{kind}", range(100)) for kind in "ynqiuxtd"} | {"empty": Variant("ay", [])}
    body = Variant("(a{sv})", ({"extras": Variant("a{sv}", extras)},))
    call = Gio.DBusMessage.new_method_call(endpoint.bus_name, endpoint.path, PROBE, "Intent")
    call.set_body(body)
    call.set_byte_order(getattr(Gio.DBusMessageByteOrder, order))
    reply, _ = endpoint.link.gio.send_message_with_reply_sync(call, 0, -1)
    assert reply.get_body() == body


def test_a_task_from_a_thread_runs_on_the_loop_even_after_destroy(world):
    log = add_probes(world, "Poster")
    world.daemon.start()
    connection, endpoint = connect(world.client(), "Poster")
    endpoint.do("post")
    log.skip_to("task live main")
    connection.unbind()
    log.expect("unbind -", "destroy Poster", "task gone main")


@pytest.mark.parametrize("permissions, result", [
    (["FOREGROUND_SERVICE"], "ok"), ([], "org.freedesktop.DBus.Error.AccessDenied")])
def test_the_daemon_judges_a_notification(world, permissions, result):
    log = add_probes(world, "Probe", permissions=permissions)
    world.daemon.start()
    _, endpoint = connect(world.client())
    log.skip_to("bind -")
    endpoint.do("foreground", "Playing")
    endpoint.do("background")
    log.expect(f"done {result} 0", "done ok 0")


def test_a_host_that_was_launched_for_a_bind_leaves_the_bus_if_it_has_no_use_for_it(world):
    add_probes(world, "Probe")
    world.daemon.start()
    client = world.client()
    pid = connect(client, action="channel")[1].get("Pid")
    wait(lambda: pid not in on_bus(world), "the host to leave the bus")
    connect(client)
    assert pid in on_bus(world)


def test_the_host_joins_the_bus_only_for_an_endpoint_there(world):
    add_probes(world, "Probe")
    world.daemon.start()
    client = world.client()
    client.start(TARGET)
    client.bind(TARGET, {"action": "null"}).next("NullBinding")
    pid = connect(client, action="channel")[1].get("Pid")
    assert pid not in on_bus(world)
    connect(client)
    assert pid in on_bus(world)


def test_an_endpoint_may_be_someone_elses(world):
    add_probes(world, "Probe")
    world.daemon.start()
    other = world.client(PACKAGE_USER)
    connection = world.client().bind(TARGET, {"action": "foreign", "data": other.unique_name})
    connection.next("ServiceConnected", bus_name=other.unique_name, path="/foreign")


@needs_root
def test_only_bound_clients_root_and_the_hosts_user_may_call(world):
    add_probes(world, "Probe")
    world.daemon.start()
    user = OTHER_USERS[0]
    client, elsewhere = world.client(user), world.client(user)
    connection, endpoint = connect(client)
    connect(elsewhere, action="another")
    connect(world.client())

    assert endpoint.call("Uid") == pwd.getpwnam(user).pw_uid
    endpoint.call("Set", "ssv", PROBE, "Level", Variant("u", 5), interface="org.freedesktop.DBus.Properties")
    assert PROBE in endpoint.call("Introspect", interface="org.freedesktop.DBus.Introspectable")
    assert endpoint.through(world.client()).call("Uid") == 0
    assert endpoint.through(world.client(PACKAGE_USER)).call("Uid") == pwd.getpwnam(PACKAGE_USER).pw_uid

    connection.unbind()
    for caller in (client, elsewhere, world.client(OTHER_USERS[1])):
        stranger = endpoint.through(caller)
        with refused("AccessDenied", "bound"):
            stranger.call("Echo", "s", "let me in")
        with refused("AccessDenied"):
            stranger.get("Level")
        for stranger.path in (endpoint.path, "/"):
            with refused("AccessDenied"):
                stranger.call("Introspect", interface="org.freedesktop.DBus.Introspectable")


@needs_root
def test_an_unbind_that_has_arrived_comes_before_a_later_call(world):
    add_probes(world, "Probe")
    world.daemon.start()
    client = world.client(OTHER_USERS[0])
    connection, endpoint = connect(client)
    connect(world.client())
    host = Process(endpoint.get("Pid"))

    host.signal(signal.SIGSTOP)
    wait(lambda: host.state == "T")
    connection.unbind()
    client.sync()
    replies = endpoint.send("Echo", "s", "late")
    client.sync()
    host.signal(signal.SIGCONT)
    assert wait(lambda: replies)[0].get_error_name().endswith("AccessDenied")


def test_calls_keep_their_order_while_the_caller_is_looked_up(world):
    log = add_probes(world, "Probe")
    world.daemon.start()
    endpoint = connect(world.client())[1].through(world.client())
    log.skip_to("bind -")
    replies = [endpoint.send("Note", "s", str(number)) for number in range(100)]
    wait(lambda: all(replies))
    assert log.pending == [f"note {number}" for number in range(100)]


@needs_root
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_stranger_is_refused_while_the_daemon_is_away(world, how):
    add_probes(world, "Probe")
    world.daemon.start()
    _, endpoint = connect(world.client(OTHER_USERS[0]))
    world.daemon.kill() if how == signal.SIGKILL else world.daemon.process.signal(how)

    replies = endpoint.through(world.client(OTHER_USERS[1])).send("Echo", "s", "anyone?")
    assert endpoint.call("Echo", "s", "served") == "served"
    assert endpoint.through(world.client()).call("Uid") == 0
    assert wait(lambda: replies)[0].get_error_name().endswith("AccessDenied")


def test_signals_reach_bound_clients_alone(world):
    add_probes(world, "Probe")
    world.daemon.start()
    client = world.client()
    connection, endpoint = connect(client)
    channel, outsider = endpoint.through(client.open_channel(connection)), endpoint.through(world.client())
    heard = [listener.listen() for listener in (endpoint, channel, outsider)]

    endpoint.do("emit", "news")
    endpoint.do("change")
    for listener in (endpoint, channel, outsider):
        listener.sync()
    change = (PROBE, {"Level": 1, "Pid": endpoint.get("Pid")}, ["Mood"])
    assert heard == [[("Said", ("news",)), ("PropertiesChanged", change)]] * 2 + [[]]


@pytest.mark.parametrize("verb", ["bind", "bind-channel"])
def test_a_service_in_the_same_process_is_reached_without_deadlock(world, verb):
    log = add_probes(world, "Probe", "Other")
    world.daemon.start()
    connection, endpoint = connect(world.client())
    log.skip_to("bind -")
    endpoint.do(verb, f"{PROBES}/Other")
    log.expect("create Other", "bind -", "connected Other EDEADLK", "reply hello")

    connection.unbind()
    log.expect("unbind -", "destroy Probe", "unbind -", "destroy Other")
    world.daemon.wait_log(f"connection to {PROBES}/Other was leaked")


@needs_root
def test_an_isolated_host_serves_channels_and_has_no_context(world):
    log = add_probes(world, "Probe", isolated=True)
    world.daemon.start()
    _, endpoint = connect(world.client(OTHER_USERS[0]), instance="one")
    log.skip_to("create Probe")
    assert endpoint.bus_name is None and endpoint.call("Uid") == pwd.getpwnam(OTHER_USERS[0]).pw_uid
    with refused("NotSupported"):
        endpoint.do("bind", TARGET)
