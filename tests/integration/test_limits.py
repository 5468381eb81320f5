"""Each limit refuses by name, changes nothing, and touches no other user."""
import os

import pytest
from gi.repository import Gio

from harness import OTHER_USERS, Variant, refused
from harness.client import MANAGER, MANAGER_PATH, translated_errors

GREEDY, MODEST, _ = OTHER_USERS


@pytest.fixture
def service(world):
    return world.scripted("S", exported=True, timeout_ms="infinity")


def start_with(world, **limits):
    world.daemon.config["limits"] = limits
    world.daemon.start()


def nested(levels, wrap):
    value = Variant("i", 0)
    for _ in range(levels):
        value = wrap(value)
    return {"extras": {"deep": value}}


def test_an_intent_may_have_four_mebibytes(world, service):
    world.daemon.start()
    with refused("LimitsExceeded", "4194304 bytes"):
        world.admin.start(service, {"extras": {"load": bytes(4 << 20)}})
    with refused("LimitsExceeded", "4194304 bytes"):
        world.admin.bind(service, {"categories": ["x" * 1024] * 4096})
    assert world.admin.start(service, {"data": "x" * ((4 << 20) - 64)}) == 1
    assert len(service.expect("CreateService", "StartCommand").intent["data"]) == (4 << 20) - 64


@pytest.mark.parametrize("wrap", [
    lambda value: Variant("v", value),
    lambda value: Variant("a{sv}", {"key": value}),
    lambda value: Variant.new_tuple(value),
], ids=["variants", "dictionaries", "structs"])
def test_an_extra_may_be_sixteen_levels_deep(world, service, wrap):
    world.daemon.start()
    with refused("LimitsExceeded", "16 levels"):
        world.admin.start(service, nested(17, wrap))
    assert world.admin.start(service, nested(16, wrap)) == 1
    service.expect("CreateService", "StartCommand")


def test_an_intent_holds_no_descriptor(world, service):
    world.daemon.start()
    intent = {"extras": Variant("a{sv}", {"files": Variant("ah", [0])})}
    descriptors = Gio.UnixFDList.new_from_array([os.open("/dev/null", os.O_RDONLY)])
    with refused("InvalidArgs", "file descriptor"), translated_errors():
        world.admin.gio.call_with_unix_fd_list_sync(
            MANAGER, MANAGER_PATH, MANAGER, "StartService",
            Variant("(sa{sv}a{sv})", (str(service), intent, {})), None, 0, -1, descriptors)
    service.assert_quiet()


def test_names_have_255_bytes(world, service):
    isolated = world.scripted("Isolated", isolated=True)
    world.daemon.start()
    world.admin.bind(service, flags=0, connection="c" * 255, label="l" * 255)
    for target, keys in ((service, {"connection": "é" * 128}), (service, {"label": "l" * 256}),
                         (isolated, {"instance": "i" * 256})):
        with refused("LimitsExceeded", "255 bytes"):
            world.admin.bind(target, flags=0, **keys)


def test_waiting_starts_are_counted_for_each_user_and_service(world, service):
    other = world.scripted("Other", exported=True)
    service.hold("CreateService")
    start_with(world, waiting_starts=3)
    greedy = world.client(GREEDY)
    assert [greedy.start(service) for _ in range(3)] == [1, 2, 3]
    with refused("LimitsExceeded", f"3 starts waiting for {service}"):
        world.client(GREEDY).start(service)
    assert world.client(MODEST).start(service) == 4
    assert greedy.start(other) == 1

    service.release()
    service.expect("CreateService", *["StartCommand"] * 4)
    assert greedy.start(service) == 5


def test_stored_bytes_are_counted_for_each_user(world, service):
    service.hold("CreateService")
    start_with(world, user_bytes=250000)
    greedy, load = world.client(GREEDY), {"data": "x" * 100000}
    greedy.start(service, load)
    greedy.start(service, load)
    for attempt in (greedy.start, greedy.bind):
        with refused("LimitsExceeded", "250000 bytes of stored intents"):
            attempt(service, load)
    world.client(MODEST).start(service, load)
    for _ in range(3):
        world.admin.start(service, load)

    world.daemon.crash_and_restart()
    with refused("LimitsExceeded"):
        greedy.start(service, load)
    service.release()
    service.expect("CreateService", *["StartCommand"] * 6)
    assert greedy.start(service, load) == 7


def test_binds_are_counted_for_each_client_and_user(world, service):
    start_with(world, client_binds=2, user_binds=3)
    first, second = world.client(GREEDY), world.client(GREEDY)
    held = [first.bind(service, flags=0), first.bind(service, flags=0)]
    with refused("LimitsExceeded", "client is at the limit of 2 binds"):
        first.bind(service, flags=0)
    second.bind(service, flags=0)
    with refused("LimitsExceeded", "User .* limit of 3 binds"):
        second.bind(service, flags=0)

    world.client(MODEST).bind(service).next("ServiceConnected")
    held[0].unbind()
    second.bind(service).next("ServiceConnected")


def test_instances_are_counted_for_each_user(world):
    isolated = world.scripted("Isolated", exported=True, isolated=True)
    start_with(world, user_instances=2)
    greedy = world.client(GREEDY)
    for instance in ("a", "b", "a"):
        assert greedy.bind(isolated, flags=0, instance=instance).component == f"{isolated}:{instance}"
    with refused("LimitsExceeded", "2 isolated instances"):
        greedy.bind(isolated, flags=0, instance="c")
    world.client(MODEST).bind(isolated, flags=0, instance="c")
