"""libactivity against stand-ins for the daemon, which do on cue what the real one does by accident."""
import pytest
from gi.repository import Gio

from harness import MANAGER, MANAGER_PATH, OTHER_USERS, Variant, needs_root, refused, wait
from harness.client import DRIVER, Link, pack
from harness.events import Event, Recording, dispatch
from harness.probes import PROBES, PROGRAMS, Endpoint, ProbeClient, ProbeLog

TARGET = f"{PROBES}/Probe"
HOST, HOST_MANAGER = "org.activityd.Host1", "org.activityd.HostManager1"


class StandIn(Recording):
    """Records the calls of an interface. The test answers each with reply()."""

    def __init__(self, world, name):
        super().__init__(name, self)
        self.interface = world.tree.interfaces[name]
        self.poll = dispatch

    def record(self, _link, sender, _path, _interface, member, variant, invocation):
        method = self.interface.lookup_method(member)
        types = "".join(argument.signature for argument in method.out_args)
        self.events.append(Event(
            member, [argument.name for argument in method.in_args], variant, sender=sender,
            reply=lambda *values: invocation.return_value(Variant(f"({types})", values)),
            fail=invocation.return_dbus_error))


class Manager(StandIn):
    def __init__(self, world):
        super().__init__(world, MANAGER)
        self.link = world.client()
        self.link.gio.register_object(MANAGER_PATH, self.interface, self.record)
        assert self.link.call_raw(*DRIVER, "RequestName", Variant("(su)", (MANAGER, 4))) == 1

    def die(self, world):
        self.link.close()
        wait(lambda: not world.admin.owner_of(MANAGER))

    def emit(self, bind, sequence, member, signature, *values):
        details = {"sequence": Variant("t", sequence), "binding": Variant("t", 1)}
        body = Variant(f"(ss{signature}a{{sv}})", (bind.connection, TARGET, *values, details))
        self.link.gio.emit_signal(bind.sender, MANAGER_PATH, MANAGER, member, body)

    def connect(self, bind, sequence):
        self.emit(bind, sequence, "ServiceConnected", "so", ":1.999", "/one")


def entry(bind, state, bus_name=":1.999", **details):
    return (bind.connection, TARGET, state, bus_name, "/one",
            {"binding": Variant("t", 1), **{key: Variant("s", value) for key, value in details.items()}})


@pytest.fixture
def bound(world):
    manager, client = Manager(world), ProbeClient(world)
    client.do(f"bind 0 {TARGET} async label=why instance=one")
    bind = manager.next("BindService", flags=1, options={"label": "why", "instance": "one"})
    bind.reply(TARGET)
    manager.connect(bind, 1)
    client.expect("connected 0 bus")
    return manager, client, bind


def test_a_repeated_signal_is_dropped(bound):
    manager, client, bind = bound
    manager.emit(bind, 2, "ServiceDisconnected", "s", "crashed")
    manager.connect(bind, 3)
    manager.emit(bind, 2, "ServiceDisconnected", "s", "crashed")
    manager.emit(bind, 4, "BindingDied", "s", "the end")
    client.expect("disconnected 0 crashed", "connected 0 bus", "disconnected 0 the end", "died 0 the end")


@pytest.mark.parametrize("cause", ["gap", "new daemon"])
@pytest.mark.parametrize("state, details, callbacks", [
    ("connected", {}, []),
    ("connected", {"bus_name": ":1.1000"}, ["disconnected 0 .+", "connected 0 bus"]),
    ("waiting", {}, ["disconnected 0 .+"]),
    ("null", {}, ["disconnected 0 .+", "null 0"]),
    ("dead", {"reason": "why"}, ["disconnected 0 why", "died 0 why"]),
])
def test_a_listing_brings_the_missed_callbacks(world, bound, cause, state, details, callbacks):
    manager, client, bind = bound
    if cause == "gap":
        manager.connect(bind, 5)
    else:
        manager.die(world)
        manager = Manager(world)
    manager.next("ListConnections").reply(7, [entry(bind, state, **details)])
    client.expect(*callbacks)

    client.do(f"bind 1 {TARGET} async")
    second = manager.next("BindService")
    second.reply(TARGET)
    manager.connect(second, 8)
    client.expect("connected 1 bus")


@pytest.mark.parametrize("option", ["", "async"])
@pytest.mark.parametrize("recorded", [False, True])
def test_a_bind_whose_reply_is_lost_is_settled(world, option, recorded):
    manager, client = Manager(world), ProbeClient(world)
    client.send(f"bind 0 {TARGET} action=this {option}")
    bind = manager.next("BindService")
    manager.die(world)
    client.expect("ok bind 0")

    manager = Manager(world)
    while not client.pending:  # a listing is asked for on the new owner, and perhaps on the lost reply too
        wait(lambda: manager.pending or client.pending)
        if manager.pending and manager.pending[0].member == "ListConnections":
            manager.next("ListConnections").reply(0, [entry(bind, "connected")] if recorded else [])
        elif manager.pending:
            assert not recorded
            manager.next("BindService", **bind.arguments).reply(TARGET)
            manager.connect(bind, 1)
            recorded = True
    client.expect("connected 0 bus")


def test_an_unbind_whose_reply_is_lost_is_repeated(world, bound):
    manager, client, bind = bound
    client.send("unbind 0")
    manager.next("UnbindService")
    manager.die(world)
    client.expect("ok unbind 0")

    manager = Manager(world)
    someone_elses = ("other", *entry(bind, "connected")[1:])
    while wait(lambda: manager.pending)[0].member == "ListConnections":
        manager.next("ListConnections").reply(1, [someone_elses, entry(bind, "connected")])
    manager.next("UnbindService", connection=bind.connection)
    assert not client.pending


def test_a_channel_is_waited_for_while_its_host_is_behind(world):
    manager, client = Manager(world), ProbeClient(world)
    client.do(f"bind 0 {TARGET} async")
    bind = manager.next("BindService")
    bind.reply(TARGET)
    manager.emit(bind, 1, "ServiceConnected", "so", "", "/one")
    for _ in range(8):
        manager.next("OpenChannel").fail("org.freedesktop.DBus.Error.LimitsExceeded", "try again")
    manager.next("OpenChannel")
    assert not client.pending


class HostManager(StandIn):
    """Launches probe-host, and is the other end of its socket."""

    def __init__(self, world, bus="system"):
        super().__init__(world, HOST_MANAGER)
        self.host_interface = world.tree.interfaces[HOST]
        self.log = ProbeLog(world)
        self.serial = 0
        address = f"unix:path={world.dir}/stand-in"
        server = Gio.DBusServer.new_sync(address, 0, Gio.dbus_generate_guid())
        server.connect("new-connection", self.accept)
        server.start()
        world.cleanup.callback(server.stop)
        self.host = world.spawn(world.built(f"{PROGRAMS}/probe-host"), env={
            "ACTIVITYD_HOST_ADDRESS": address, "ACTIVITYD_HOST_TOKEN": "secret", "ACTIVITYD_BUS": bus,
            "ACTIVITYD_PACKAGE": PROBES, "PROBE_LOG": str(self.log.file)})
        self.attach()
        self.callback("CreateService", 1, TARGET)
        self.log.skip_to("create Probe")

    def accept(self, _server, gio):
        gio.register_object("/org/activityd/HostManager1", self.interface, self.record)
        self.link = Link(gio)
        return True

    def attach(self, answered=0):
        self.next("AttachApplication", token="secret").reply({"answered": Variant("t", answered)})

    def call(self, member, *values):
        return self.link.call_raw(None, "/org/activityd/Host1", HOST, member,
                                  pack(self.host_interface, member, values))

    def callback(self, member, *values, serial=None):
        self.serial += not serial
        return self.call(member, *values, {"serial": Variant("t", serial or self.serial)})

    def start(self, action, start_id=1, **serial):
        return self.callback("StartCommand", 1, {"action": action}, 0, start_id, **serial)


def test_answers_are_remembered_until_the_daemon_has_them(world):
    daemon = HostManager(world)
    assert daemon.start("redeliver") == 3
    for _ in range(2):
        daemon.link.close()
        daemon.attach(answered=1)
        assert daemon.start("redeliver", serial=2) == 3
    with refused("InvalidArgs", "recorded"):
        daemon.callback("CreateService", 1, TARGET, serial=1)

    for number in range(200):
        daemon.start("more", number + 2)
    assert daemon.start("more", 201, serial=daemon.serial) == 1
    with refused("InvalidArgs", "recorded"):
        daemon.start("redeliver", serial=2)
    assert len(daemon.log.pending) == 201


def test_a_refused_host_exits_and_other_errors_are_retried(world):
    daemon = HostManager(world)
    # This host exits by itself, so LeakSanitizer gets to check all that it has used.
    endpoint = Endpoint(world.client(), *daemon.callback("Bind", 1, 1, {"extras": {"list": ["a"]}}))
    daemon.call("ClientAttached", 1, ":1.999", 5)
    for verb in ("post", "progress", "change"):
        endpoint.do(verb, "text")
    daemon.next("StartForeground")
    daemon.callback("DestroyService", 1)
    daemon.log.clients.expect("attached :1.999 5", "detached :1.999 5")

    daemon.link.close()
    daemon.next("AttachApplication").fail("org.freedesktop.DBus.Error.LimitsExceeded", "later")
    daemon.next("AttachApplication").fail("org.freedesktop.DBus.Error.AccessDenied", "unknown token")
    assert daemon.host.wait_exit() == 1 and "unknown token" in daemon.host.output


def test_unanswered_requests_are_repeated_in_order(world):
    daemon = HostManager(world)
    endpoint = Endpoint(world.client(), *daemon.callback("Bind", 1, 1, {}))
    daemon.start("first", 4)
    endpoint.do("stop-self", 0)
    daemon.next("StopSelf", start_id=0)

    daemon.link.close()
    attach = daemon.next("AttachApplication")
    for title in ("one", "two", "three"):
        endpoint.do("progress", title)
    attach.reply({})
    daemon.next("StopSelf", service=1, start_id=4).reply(True)
    daemon.next("StartForeground", service=1, id=7, notification={
        "title": "three", "text": "text", "icon": "icon", "channel": "channel", "progress": 0,
        "content": {"target": TARGET, "intent": {}},
        "actions": [{"label": "Stop", "target": TARGET, "intent": {"action": "stop"}}]})
    daemon.log.skip_to("done ok 1")


def test_trim_memory_reaches_the_services_and_the_host(world):
    daemon = HostManager(world)
    daemon.call("TrimMemory", 15)
    daemon.log.expect("trim Probe 15", "trim host 15")


def test_a_host_stays_on_the_bus_while_its_code_holds_a_connection(world):
    world.scripted("Other")
    world.daemon.start()
    daemon = HostManager(world)
    endpoint = Endpoint(world.client(), *daemon.callback("Bind", 1, 1, {}))
    assert not daemon.call("LeaveBus")
    endpoint.do("bind-for-host", "org.example.scripted/Other")
    daemon.log.skip_to("connected remote .*")
    daemon.callback("DestroyService", 1)
    assert not daemon.call("LeaveBus")


def test_a_host_without_a_bus_publishes_channels_only(world):
    assert HostManager(world, bus="none").callback("Bind", 1, 1, {})[0] == ""


def test_a_bind_fails_in_words_while_the_bus_is_down(world):
    daemon = HostManager(world)
    world.bus.stop()
    with refused("FileNotFound", "cannot join the bus"):
        daemon.callback("Bind", 1, 1, {})
    world.bus.start()
    assert Endpoint(world.client(), *daemon.callback("Bind", 1, 2, {})).call("Echo", "s", "up") == "up"


@needs_root
def test_a_call_waits_for_its_client_to_be_announced(world):
    daemon = HostManager(world)
    client = world.client(OTHER_USERS[0])
    endpoint = Endpoint(client, *daemon.callback("Bind", 1, 1, {}))
    daemon.link.close()
    daemon.next("AttachApplication")

    replies = endpoint.send("Echo", "s", "early")
    endpoint.sync()
    daemon.call("ClientAttached", 1, client.unique_name, 5)
    assert wait(lambda: replies)[0].get_body().unpack() == ("early",)


@needs_root
@pytest.mark.parametrize("bound", [True, False])
def test_a_call_that_overtakes_its_announcement_is_settled_by_a_ping(world, bound):
    daemon = HostManager(world)
    client = world.client(OTHER_USERS[0])
    endpoint = Endpoint(client, *daemon.callback("Bind", 1, 1, {}))
    pings = []

    def keep_pings(_link, message, incoming):
        if not incoming or message.get_member() != "Ping":
            return message
        pings.append(message.copy())

    daemon.link.gio.add_filter(keep_pings)
    replies = endpoint.send("Echo", "s", "early")
    wait(lambda: pings, "a ping")
    if bound:
        daemon.call("ClientAttached", 1, client.unique_name, 5)
    daemon.link.gio.send_message(pings[0].new_method_reply(), 0)
    reply, = wait(lambda: replies)
    assert reply.get_error_name() == (None if bound else "org.freedesktop.DBus.Error.AccessDenied")


@needs_root
def test_strangers_cannot_make_a_host_hold_much(world):
    daemon = HostManager(world)
    endpoint = Endpoint(world.client(OTHER_USERS[0]), *daemon.callback("Bind", 1, 1, {}))
    daemon.link.close()
    daemon.next("AttachApplication")

    replies = [endpoint.send("Echo", "s", "x" * 2 ** 20) for _ in range(48)]
    assert endpoint.through(world.client()).call("Echo", "s", "root") == "root"
    wait(lambda: all(replies))
    assert {reply.get_error_name().split(".")[-1] for reply, in replies} == {"AccessDenied", "LimitsExceeded"}
