"""Starting and binding, through the real bus, daemon and hosts. tests/unit has each rule on its own."""
import pytest

from harness import AUTO_CREATE, OTHER_USERS, PACKAGE, Variant, refused
from harness.client import MANAGER, MANAGER_PATH


@pytest.fixture
def service(world):
    service = world.scripted("S", exported=True)
    world.daemon.start()
    return service


def test_another_user_starts_and_stops(world, service):
    client = world.client(OTHER_USERS[0])
    assert [client.start(service, {"action": "a"}), client.start(service)] == [1, 2]
    service.next("CreateService", component=service.component)
    first = service.next("StartCommand", start_id=1, flags=0, intent={"action": "a"})
    assert first.info["caller_uid"] == int(world.run("id", "-u", OTHER_USERS[0]).stdout)
    assert service.next("StartCommand", start_id=2).info["serial"] > first.info["serial"]

    assert client.stop(service) is True
    service.next("DestroyService")
    assert client.stop(service) is False
    service.assert_quiet()


def test_extras_arrive_with_their_types(world, service):
    extras = Variant.parse(None, """{
        'numbers': <(byte 1, int16 -2, uint16 3, -4, uint32 5, int64 -6, uint64 7, 0.5, true)>,
        'texts': <(objectpath '/a', signature 'a{sv}', 'é "\\n')>,
        'bytes': <b'abc'>, 'flags': <[true, false]>,
        'empty': <@aa{sv} []>, 'doubles': <[1.5, 2.5]>, 'table': <{uint64 1: [<'x'>, <<2>>]}>}""")
    world.admin.start(service, {"extras": extras})
    event = service.expect("CreateService", "StartCommand")
    assert event.variant.get_child_value(1).lookup_value("extras").equal(extras)


def test_a_bound_client_of_another_user_calls_and_lets_go(world, service):
    client = world.client(OTHER_USERS[0])
    connection = client.bind(service)
    bind = service.expect("CreateService", "Bind")
    endpoint = connection.next("ServiceConnected", details={"sequence": 1, "binding": bind.binding})
    service.clients.next("ClientAttached", client=client.unique_name, binding=bind.binding)
    assert client.echo(endpoint, "hello") == "hello"

    connection.unbind()
    service.clients.next("ClientDetached", client=client.unique_name)
    service.expect("Unbind", "DestroyService")
    connection.assert_quiet()
    with refused("NoSuchConnection", connection.name):
        connection.unbind()


def test_signals_reach_the_one_client_and_follow_the_reply(world, service):
    world.admin.bind(service).next("ServiceConnected")
    client, onlooker = world.client(), world.client()
    onlooker.call_raw("org.freedesktop.DBus", "/", "org.freedesktop.DBus", "AddMatch",
                      Variant("(s)", (f"interface='{MANAGER}'",)))
    order = []

    def note(_bus, message, incoming):
        if incoming:
            order.append(message.get_member() or "reply")
        return message

    handle = client.gio.add_filter(note)
    client.bind(service).next("ServiceConnected")
    client.gio.remove_filter(handle)
    assert [name for name in order if name != "NameAcquired"] == ["reply", "ServiceConnected"]
    onlooker.sync()
    assert not onlooker.connections


def test_categories_are_a_set_and_extras_do_not_count(world, service):
    world.admin.bind(service, {"categories": ["a", "b"], "extras": {"n": 1}}).next("ServiceConnected")
    assert service.expect("CreateService", "Bind").intent["extras"] == {"n": 1}
    world.admin.bind(service, {"categories": ["b", "a", "b"], "extras": {"n": 2}}).next("ServiceConnected")
    service.assert_quiet()

    for other in ({"categories": ["a"]}, {"action": "a"}, {"data": "a"}, {"type": "a"}, {"identifier": "a"}):
        world.admin.bind(service, other).next("ServiceConnected")
        service.next("Bind", intent=other)


def test_calls_that_are_not_waited_for_keep_their_order(world, service):
    client = world.client()
    for number in range(100):
        arguments = Variant("(sa{sv}a{sv})", (service.component, {"data": Variant("s", str(number))}, {}))
        client.gio.call(MANAGER, MANAGER_PATH, MANAGER, "StartService", arguments, None, 0, -1)
    service.next("CreateService")
    for number in range(100):
        service.next("StartCommand", start_id=number + 1, intent={"data": str(number)})


def test_a_request_during_destroy_makes_a_new_record_in_the_same_host(world, service):
    service.hold("DestroyService")
    world.admin.start(service)
    world.admin.stop(service)
    old = service.expect("CreateService", "StartCommand", "DestroyService")
    assert world.admin.start(service) == 1
    service.release()

    new = service.next("CreateService")
    service.next("StartCommand", start_id=1)
    assert new.host is old.host and new.service != old.service
    assert new.host.call_host_manager("StopSelf", old.service, 0) is False


def test_peek_shows_an_endpoint_and_starts_nothing(world, service):
    assert world.admin.call("PeekService", service.component, {}) == (service.component, "", "/")
    service.assert_quiet()
    endpoint = world.admin.bind(service).next("ServiceConnected")
    assert world.client().call("PeekService", service.component, {})[1:] == (endpoint.bus_name, endpoint.path)
    assert world.client().call("PeekService", service.component, {"action": "other"})[2] == "/"


def test_a_client_lists_its_own_connections(world, service):
    null, broken, asleep = (world.scripted(name) for name in ("Null", "Broken", "Asleep"))
    null.answer("Bind", "", "/")
    broken.fail("Bind", "no such tuner")
    client = world.client()
    endpoint = client.bind(service, connection="a").next("ServiceConnected")
    client.bind(null, connection="b").next("NullBinding")
    assert "no such tuner" in client.bind(broken, connection="c").next("BindingDied").reason
    client.bind(asleep, flags=0, connection="d")

    sequence, rows = client.call("ListConnections")
    assert sequence == 3
    assert [row[:3] for row in rows] == [("a", str(service), "connected"), ("b", str(null), "null"),
                                         ("c", str(broken), "dead"), ("d", str(asleep), "waiting")]
    assert rows[0][3:5] == (endpoint.bus_name, endpoint.path)
    assert "no such tuner" in rows[2][5]["reason"]
    assert world.client().call("ListConnections") == (0, [])


@pytest.mark.parametrize("intent, options, flags, words", [
    ({"acton": "x"}, {}, AUTO_CREATE, 'Unknown intent key "acton"; known: action'),
    ({"action": 1}, {}, AUTO_CREATE, '"action" must have the type s, not i'),
    ({"categories": "a"}, {}, AUTO_CREATE, '"categories" must have the type as'),
    ({}, {"lable": "x"}, AUTO_CREATE, 'Unknown option "lable"'),
    ({}, {"instance": "a b"}, AUTO_CREATE, "A-Z a-z"),
    ({}, {"instance": "a"}, AUTO_CREATE, "is not isolated"),
    ({}, {}, 0x3, "Unknown bind flags 0x2"),
])
def test_a_bad_request_names_its_fault(world, service, intent, options, flags, words):
    with refused("InvalidArgs", words):
        world.admin.bind(service, intent, flags, **options)
    service.assert_quiet()


def test_a_key_given_twice_is_refused(world, service):
    arguments = Variant.parse(None, f"('{service}', [{{'data', <'a'>}}, {{'data', <'b'>}}], @a{{sv}} {{}})")
    with refused("InvalidArgs", '"data" is given twice'):
        world.admin.call_raw(MANAGER, MANAGER_PATH, MANAGER, "StartService", arguments)


@pytest.mark.parametrize("target, words", [
    ("", "no package"), ("/", "no package"), ("org.example.none/S", 'no package "org.example.none"'),
    (f"{PACKAGE}/T", 'no service "T"'), (PACKAGE, "No filter"), ("é" * 4000, "no package"),
], ids=lambda value: value[:20])
def test_an_unknown_target_is_named(world, service, target, words):
    with refused("NoSuchService", words):
        world.admin.start(target)


def test_a_service_whose_manifest_is_gone_can_still_be_stopped(world, service):
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    (world.package_dir / f"{PACKAGE}.json").unlink()
    world.daemon.reload()
    service.assert_quiet()

    assert world.admin.stop(service) is True
    service.next("DestroyService")
    with refused("NoSuchService"):
        world.admin.start(service)


def test_a_second_daemon_leaves_the_first_alone(world, service):
    world.admin.start(service)
    host = service.expect("CreateService", "StartCommand").host
    same_directory = world.run(*world.daemon.command, check=False)
    assert same_directory.returncode == 1 and "Another daemon is using" in same_directory.stderr
    assert world.admin.start(service) == 2
    assert service.next("StartCommand").host is host
