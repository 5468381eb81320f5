"""The operator's face on the bus: objects, listings, enabling and events."""
import json
import pwd
import re

import pytest
from gi.repository import Gio

from harness import (MANAGER, MANAGER_PATH, OTHER_USERS, PACKAGE, PACKAGE_USER, DBusError, Process,
                     Variant, needs_root, refused, wait)

SERVICE = "org.activityd.Service1"
PROCESS = "org.activityd.Process1"
PROPERTIES = "org.freedesktop.DBus.Properties"
ALICE, BOB, _ = OTHER_USERS


def properties(client, path, interface=SERVICE):
    return client.call_raw(MANAGER, path, PROPERTIES, "GetAll", Variant("(s)", (interface,)))


def describe(client, service):
    return client.call("DescribeService", str(service))


def listen(client, member, flags=Gio.DBusSignalFlags.NONE):
    """Returns a list that fills with the path and arguments of each such signal."""
    heard = []
    client.gio.signal_subscribe(
        None, None, member, None, None, flags,
        lambda _bus, _sender, path, _interface, _member, values: heard.append((path, *values.unpack())))
    client.sync()
    return heard


def subscribe(client):
    heard = listen(client, "Event")
    client.call("Subscribe")
    return heard


def until(client, condition):
    return wait(lambda: client.poll() or condition(), "a signal")


def test_busctl_is_enough(world):
    service = world.scripted("Worker")
    world.daemon.start()
    path = world.admin.call("GetService", str(service))

    assert world.run("busctl", "call", MANAGER, path, SERVICE, "Start").stdout == f'su "{service}" 1\n'
    service.expect("CreateService", "StartCommand")
    process = properties(world.admin, path)["Process"]
    tree = world.run("busctl", "tree", "--list", MANAGER).stdout.split()
    assert path in tree and process in tree
    assert world.run("busctl", "get-property", MANAGER, path, SERVICE, "State", "Pid").stdout == (
        f's "running"\ni {service.host.pid}\n')
    host = properties(world.admin, process, PROCESS)
    assert (host["Name"], host["Importance"], host["Services"]) == (PACKAGE, 500, [path])
    assert host["ImportanceReason"] == f"500: {service} is started" and host["Memory"] > 0

    assert world.run("busctl", "call", MANAGER, path, SERVICE, "Stop").stdout == "b true\n"
    service.next("DestroyService")
    assert properties(world.admin, path)["State"] == "inactive"
    for missing in (f"{path}x", f"{MANAGER_PATH}/instance/{process.rpartition('/')[2]}"):
        with refused("UnknownObject"):
            properties(world.admin, missing)


@needs_root
def test_start_and_stop_on_an_object_check_access(world):
    private, public = world.scripted("Private"), world.scripted("Public", exported=True)
    world.daemon.start()
    alice = world.client(ALICE)

    for member in ("Start", "Stop"):
        with refused("AccessDenied", "not exported"):
            alice.call_raw(MANAGER, alice.call("GetService", str(private)), SERVICE, member)
    alice.call_raw(MANAGER, alice.call("GetService", str(public)), SERVICE, "Start")
    assert describe(alice, public)["started_by"] == pwd.getpwnam(ALICE).pw_uid


@needs_root
def test_an_instance_has_an_object_while_it_lives(world):
    service = world.scripted("Tab", isolated=True, exported=True)
    world.daemon.start()
    removed = listen(world.admin, "Removed")
    alice = world.client(ALICE)
    connection = alice.bind(service, flags=0, instance="one")

    path = alice.call("GetService", f"{service}:one")
    assert world.admin.call("GetService", f"{service}:one@{pwd.getpwnam(ALICE).pw_uid}") == path
    with refused("NoSuchService"):
        world.admin.call("GetService", f"{service}:one")
    assert properties(alice, path)["Component"] == f"{service}:one"
    assert [item["path"] for item in describe(alice, service)["instances"]] == [path]
    assert path in world.run("busctl", "tree", "--list", MANAGER).stdout.split()
    with refused("InvalidArgs", "instance"):
        alice.call_raw(MANAGER, path, SERVICE, "Start")

    connection.unbind()
    until(world.admin, lambda: (path,) in removed)


def test_changes_are_broadcast_and_coalesced(world):
    service = world.scripted("Worker")
    world.daemon.start()
    path = world.admin.call("GetService", str(service))
    watcher = world.client()
    changes = listen(watcher, "PropertiesChanged")

    def latest(interface):
        return next((values for _, name, values, _ in reversed(changes) if name == interface), {})

    for _ in range(200):
        world.admin.bind(service)
    until(watcher, lambda: latest(SERVICE).get("Connections") == 200 and latest(SERVICE)["Pid"])
    until(watcher, lambda: latest(PROCESS).get("Importance") == 100)
    assert sum(change[0] == path for change in changes) < 200

    world.scripted("Worker", label="Renamed")
    until(watcher, lambda: latest(SERVICE)["Label"] == "Renamed")


def test_an_update_of_a_notification_is_not_broadcast(world):
    service, marker = world.scripted("Worker"), world.scripted("Marker", package="org.example.marker")
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    world.daemon.start()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    changes = listen(world.admin, "PropertiesChanged")

    def foreground_signalled():
        """Objects signal in the order of their changes, so the marker comes last."""
        count = len(world.admin.connections) + 1
        world.admin.bind(marker, flags=0)
        until(world.admin, lambda: changes and changes[-1][2].get("Connections") == count)
        values = [values.get("Foreground") for _, _, values, _ in changes[:-1]]
        changes.clear()
        return values

    foreground_signalled()
    service.start_foreground(1, title="One")
    assert True in foreground_signalled()
    service.start_foreground(1, title="Two")
    assert foreground_signalled() == []
    service.stop_foreground(False)
    assert False in foreground_signalled()
    service.stop_foreground(True)
    assert foreground_signalled() == []


def test_disabling_stops_refuses_and_lasts(world):
    service = world.scripted("Worker", autostart=True)
    world.daemon.start()
    service.expect("CreateService", "StartCommand")
    connection = world.admin.bind(service)
    connection.next("ServiceConnected")

    world.admin.call("DisableService", str(service))
    described = describe(world.admin, service)
    assert (described["enabled"], described["started"], described["state"]) == (False, False, "running")
    for request in (world.admin.start, world.admin.bind):
        with refused("Disabled"):
            request(service)
    connection.unbind()
    service.expect("Bind", "Unbind", "DestroyService")
    stored = (world.daemon.state_dir / "overrides").read_text()
    assert stored == f"activityd-overrides 1\ndisabled {service}\n"

    world.daemon.stop()
    (world.daemon.runtime_dir / "state").unlink(missing_ok=True)
    world.daemon.start()
    assert describe(world.admin, service)["state"] == "inactive"
    world.admin.call("EnableService", str(service))
    service.expect("CreateService", "StartCommand")


def test_reverting_returns_to_the_manifest(world):
    service = world.scripted("Worker", enabled=False)
    world.daemon.start()

    world.admin.call("EnableService", str(service))
    assert world.admin.start(service) == 1
    world.admin.call("RevertService", str(service))
    described = describe(world.admin, service)
    assert (described["enabled"], described["overridden"], described["started"]) == (False, False, False)
    with refused("NoSuchService"):
        world.admin.call("EnableService", f"{PACKAGE}/Nothing\nenabled {service}")


@needs_root
@pytest.mark.parametrize("member", ["EnableService", "DisableService", "RevertService"])
def test_enabling_is_administration(world, member):
    service = world.scripted("Worker", exported=True)
    world.daemon.start()
    with refused("AccessDenied"):
        world.client(PACKAGE_USER).call(member, str(service))


def test_a_choice_that_cannot_be_written_changes_nothing(world):
    service = world.scripted("Worker")
    world.daemon.state_dir.touch()
    world.daemon.start()

    with refused("NotRecorded", str(world.daemon.state_dir)):
        world.admin.call("DisableService", str(service))
    assert describe(world.admin, service)["enabled"]


@pytest.mark.parametrize("text", ["activityd-overrides 2\n", "activityd-overrides 1\ndisabled {}\nnonsense"])
def test_an_unreadable_file_of_choices_is_set_aside(world, text):
    service = world.scripted("Worker")
    world.daemon.state_dir.mkdir()
    (world.daemon.state_dir / "overrides").write_text(text.format(service))
    world.daemon.start()

    world.daemon.wait_log("overrides is unreadable")
    assert describe(world.admin, service)["enabled"]
    assert (world.daemon.state_dir / "overrides.unreadable").read_text() == text.format(service)


@needs_root
def test_nobody_sees_what_is_anothers(world):
    service = world.scripted("Worker", exported=True)
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    world.add_package("org.example.noisy", runtime="exec", services=[{"name": "Noisy"}],
                      command=["/bin/sh", "-c", "echo secret-stderr >&2; exit 3"])
    (world.package_dir / "bad.json").write_text('{"secret-key": 1}')
    world.daemon.start()
    alice, bob, owner = (world.client(user) for user in (ALICE, BOB, PACKAGE_USER))
    events = {client: subscribe(client) for client in (world.admin, alice, bob, owner)}

    service.fail("StartCommand", "secret-error")
    alice.bind(service, {"extras": {"k": "secret-extra"}}, connection="secret-name", label="secret-label")
    bob.bind(service).next("ServiceConnected")
    alice.start(service)
    service.expect("CreateService", "Bind", "StartCommand")
    service.start_foreground(1, title="secret-title")
    service.hold("StartCommand")
    alice.start(service, {"action": "secret-action"})
    world.admin.bind("org.example.noisy/Noisy").next("BindingDied")
    token = service.host.environment.get("ACTIVITYD_HOST_TOKEN", "no token")

    def secrets(client):
        seen = repr([client.call("Dump"), describe(client, service), client.call("ListServices", 0),
                     describe(client, "org.example.noisy/Noisy"), client.call("ListProcesses", 0),
                     client.call("ListExits", "", 0), client.call("ListGivenUpStarts", "", 0),
                     client.call("ListManifestProblems", 0), client.sync(), events[client]])
        assert token not in seen
        return set(re.findall(r"secret-(\w+)", seen))

    assert secrets(world.admin) == {"extra", "name", "label", "action", "error", "title", "stderr", "key"}
    assert secrets(alice) == {"extra", "name", "label", "action", "error"}
    assert secrets(owner) == {"error", "title", "stderr"}
    assert secrets(bob) == set()
    told = [client for client, heard in events.items() if "notification" in (event[2] for event in heard)]
    assert told == [world.admin, owner]


@needs_root
def test_a_shared_binding_shows_its_intent_without_the_extras(world):
    service = world.scripted("Worker", exported=True)
    world.daemon.start()
    alice, bob = world.client(ALICE), world.client(BOB)
    intent = {"action": "watch", "categories": ["a", "b"]}
    for client in (alice, bob):
        client.bind(service, {**intent, "extras": {"k": 1}}, flags=0)
        client.bind(service, {"action": "big", "categories": ["x" * 5000]}, flags=0)

    shown = [each["intent"] for each in describe(bob, service)["connections"] if "intent" in each]
    assert shown == [intent, {"action": "big"}]


def nest(wrap, levels, value):
    return nest(wrap, levels - 1, wrap(value)) if levels else value


def in_dictionary(value):
    return Variant("a{sv}", {"k": value})


def in_variant(value):
    return Variant("v", value)


@pytest.mark.parametrize("core, containers", [
    (Variant("i", 1), 0),
    (Variant("ai", [1]), 1),
    (Variant("a" * 12 + "i", []), 12),
    (nest(lambda value: Variant.new_array(None, [value]), 12, Variant("s", "")), 12),
    (nest(Variant.new_tuple, 12, Variant("s", "")), 12),
], ids=["number", "numbers", "empty", "arrays", "structs"])
def test_an_intent_too_deep_for_an_answer_is_abridged(world, core, containers):
    service = world.scripted("Worker")
    service.hold("CreateService")
    world.daemon.config["limits"] = {"intent_depth": 32}
    world.daemon.start()
    # Six containers lead to an extra's value.
    depths = range(40, 64)
    for depth in depths:
        dictionaries, variants = divmod(depth - 6 - containers, 3)
        extra = nest(in_dictionary, dictionaries, nest(in_variant, variants, core))
        intent = {"action": str(depth), "extras": {"k": extra}}
        world.admin.start(service, intent)
        world.admin.bind(service, intent)

    dumped, = world.admin.call("Dump")["services"]
    for record, deepest in ((describe(world.admin, service), 55), (dumped, 51)):
        for items in (record["starts"], record["connections"]):
            shown = [(item["intent"]["action"], "extras" in item["intent"], "intent_abridged_from" in item)
                     for item in items]
            assert shown == [(str(depth), depth <= deepest, depth > deepest) for depth in depths]
    world.run("activityctl", "dump")
    world.admin.call("ForceStopPackage", PACKAGE)


@needs_root
def test_an_isolated_service_has_its_own_exits(world):
    plain, named = world.scripted("Plain"), world.scripted("Named", process=":a")
    tab, other = (world.scripted(name, isolated=True, exported=True) for name in ("Tab", "Other"))
    world.daemon.start()
    alice = world.client(ALICE)

    def crash(client, service, **options):
        connection = client.bind(service, **options)
        connection.next("ServiceConnected")
        world.daemon.reexecute()
        pid = describe(client, connection.component)["pid"]
        Process(pid).kill()
        connection.next("ServiceDisconnected")
        connection.unbind()
        return pid

    def exits(client, name):
        return [entry["pid"] for entry in describe(client, name)["exits"]]

    of_plain, of_named, of_other = (crash(world.admin, service) for service in (plain, named, other))
    own, hers = (crash(client, tab, instance="a") for client in (world.admin, alice))
    world.daemon.reexecute()
    assert [exits(world.admin, name) for name in (plain, named, other, tab)] == [
        [of_plain], [of_named], [of_other], [hers, own]]
    for client, pid in ((world.admin, own), (alice, hers)):
        client.bind(tab, flags=0, instance="a")
        assert exits(client, f"{tab}:a") == [pid]


def test_large_records_give_small_answers(world):
    service = world.scripted("Worker")
    service.hold("CreateService")
    names = [f"S{number}" for number in range(10000)]
    world.add_package("org.example.many", runtime="job", command=["true"],
                      services=[{"name": name} for name in names])
    world.daemon.start()
    for _ in range(10):
        world.admin.start(service, {"action": "big", "extras": {"blob": bytes(4_000_000)}})
    for _ in range(1100):
        world.admin.bind(service, flags=0)

    described = describe(world.admin, service)
    assert (len(described["connections"]), described["connections_total"]) == (100, 1100)
    assert [start["intent"] for start in described["starts"]] == [{"action": "big"}] * 10
    assert described["starts"][0]["intent_abridged_from"] > 4_000_000
    dumped, = world.admin.call("Dump")["services"]
    assert (len(dumped["connections"]), dumped["connections_total"]) == (1000, 1100)

    page, total = world.admin.call("ListServices", 0)
    assert 0 < len(page) < total == 10001
    following, _ = world.admin.call("ListServices", len(page))
    assert following[0]["component"] == f"org.example.many/S{len(page)}"
    assert world.admin.call("ListServices", 2**32 - 1) == ([], 10001)
    world.admin.call("ForceStopPackage", PACKAGE)


@needs_root
def test_a_user_has_a_share_of_the_daemons_time(world):
    world.add_package("org.example.many", runtime="job", command=["true"],
                      services=[{"name": f"S{number}"} for number in range(10000)])
    world.daemon.start()
    alice = world.client(ALICE)
    answers = []

    def done(bus, result):
        try:
            answers.append(bus.call_finish(result) is not None)
        except Exception as error:
            answers.append(Gio.dbus_error_get_remote_error(error))

    def flood():
        answers.clear()
        for _ in range(100):
            alice.gio.call(MANAGER, f"{MANAGER_PATH}/service", "org.freedesktop.DBus.Introspectable",
                           "Introspect", None, None, Gio.DBusCallFlags.NONE, -1, None, done)
        until(alice, lambda: len(answers) == 100)
        return "org.freedesktop.DBus.Error.LimitsExceeded" in answers

    def served():
        try:
            return alice.call("ListProcesses", 0) == ([], 0)
        except DBusError:
            return False

    wait(flood, "a refusal")
    assert world.client(BOB).call("ListProcesses", 0) == ([], 0)
    wait(served, "the share to come back")


def test_events_reach_subscribers_only(world):
    service = world.scripted("Worker")
    world.daemon.start()
    bystander = world.client()
    overheard, heard = listen(bystander, "Event"), subscribe(world.admin)

    world.admin.start(service, {"action": "private"})
    service.expect("CreateService", "StartCommand")
    world.admin.call("Unsubscribe")
    world.admin.stop(service)
    service.next("DestroyService")
    world.admin.sync()
    bystander.sync()

    assert [sequence for _, sequence, _, _ in heard] == list(range(1, len(heard) + 1))
    assert [details.get("callback", kind) for _, _, kind, details in heard
            if kind not in ("state", "importance")] == ["started", "spawned", "create", "start"]
    assert "private" not in json.dumps(heard) and overheard == []


def test_a_subscriber_that_does_not_renew_gets_one_window(world):
    service = world.scripted("Worker")
    world.daemon.start()
    watcher = world.client()
    heard = listen(watcher, "Event")
    _, window = watcher.call("Subscribe")

    for _ in range(window + 10):
        world.admin.bind(service, flags=0)
    assert watcher.call("Subscribe") == (window + 10, window)
    world.admin.bind(service, flags=0)
    watcher.sync()
    assert [event[1] for event in heard] == [*range(1, window + 1), window + 11]


@needs_root
def test_subscribers_are_limited(world):
    world.daemon.start()
    clients = [world.client(ALICE) for _ in range(9)]
    for client in clients[:8]:
        client.call("Subscribe")
    with refused("LimitsExceeded"):
        clients[8].call("Subscribe")

    name = clients[0].unique_name
    clients[0].close()
    wait(lambda: not world.admin.owner_of(name), "the client to leave")
    clients[8].call("Subscribe")
