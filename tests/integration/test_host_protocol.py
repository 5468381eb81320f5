"""The private socket: who may attach, what a host may say, and what the daemon makes of a bad answer."""
import contextlib
import os
import signal
import socket
import struct

import pytest

from harness import (OTHER_USERS, PACKAGE, PACKAGE_USER, DEADLINE, DBusError, Variant, needs_root, refused,
                     wait)
from harness.client import DRIVER
from harness.scripted import HOST_MANAGER, HOST_MANAGER_PATH
from harness.users import acting_as


@pytest.fixture
def service(world):
    service = world.scripted("S", exported=True)
    world.daemon.start()
    return service


def started(world, service):
    world.admin.start(service)
    return service.expect("CreateService", "StartCommand")


def call(link, member, types, *values):
    return link.call_raw(None, HOST_MANAGER_PATH, HOST_MANAGER, member, Variant(f"({types})", values))


def raw_socket(world, user=None):
    peer = world.cleanup.enter_context(socket.socket(socket.AF_UNIX))
    with acting_as(user):
        peer.connect(str(world.daemon.runtime_dir / "host.socket"))
    peer.settimeout(DEADLINE)
    return peer


def assert_closed(peer):
    with contextlib.suppress(ConnectionResetError):
        while peer.recv(4096):
            pass


def test_the_socket_answers_hello_and_nothing_else_before_attach(world, service):
    instance = started(world, service).service
    link = world.private_link()
    assert link.call_raw(*DRIVER, "Hello").startswith(":")
    with refused("AccessDenied", "AttachApplication first"):
        call(link, "StopSelf", "tu", instance, 0)
    service.assert_quiet()


@pytest.mark.parametrize("user", [None, PACKAGE_USER, OTHER_USERS[0]])
def test_a_token_is_worthless_in_another_process(world, service, user):
    host = started(world, service).host
    host.signal(signal.SIGSTOP)
    world.daemon.crash_and_restart()  # so that the host has no link that would be in the way
    for token in (host.environment["ACTIVITYD_HOST_TOKEN"], "", "0" * 32):
        with refused("AccessDenied", "not that of this process"):
            call(world.private_link(user), "AttachApplication", "sa{sv}", token, {})
    host.signal(signal.SIGCONT)
    host.wait_attached(2)


def test_a_token_counts_from_a_descendant_and_for_one_connection(world):
    # It never runs its loop, so create stays unanswered and the first link stays open.
    script = """
import os, signal
from gi.repository import Gio, GLib
host = Gio.DBusNodeInfo.new_for_xml(
    '<node><interface name="org.activityd.Host1"><method name="CreateService">'
    '<arg type="t"/><arg type="s"/><arg type="a{sv}"/></method></interface></node>').interfaces[0]
address, client = os.environ["ACTIVITYD_HOST_ADDRESS"], Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT
links = [Gio.DBusConnection.new_for_address_sync(address, client) for _ in range(2)]
links[0].register_object("/org/activityd/Host1", host, print)
for link in links:
    try:
        outcome = link.call_sync(
            None, "/org/activityd/HostManager1", "org.activityd.HostManager1", "AttachApplication",
            GLib.Variant("(sa{sv})", (os.environ["ACTIVITYD_HOST_TOKEN"], {})), None, 0, -1)[0]["process"]
    except GLib.Error as error:
        outcome = error.message
    print("attach:", outcome, flush=True)
signal.pause()
"""
    world.add_package(PACKAGE, runtime="exec", services=[{"name": "S"}],
                      command=["/bin/sh", "-c", '/usr/bin/python3 -c "$0"; exit', script])
    world.daemon.start()
    world.admin.start(f"{PACKAGE}/S")
    world.daemon.wait_log(f"attach: {PACKAGE}$")
    world.daemon.wait_log("attach: .*attached through another connection")
    world.admin.call("ForceStopPackage", PACKAGE)


def test_a_host_speaks_only_for_its_own_services(world, service):
    other = world.scripted("Other", process=":other")
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    instance, intruder = started(world, service).service, started(world, other).host
    assert intruder.call_host_manager("StopSelf", instance, 0) is False
    with refused("NoSuchService"):
        intruder.call_host_manager("StartForeground", instance, 1, {"title": "Mine"})
    with refused("NoSuchService"):
        intruder.call_host_manager("StopForeground", instance, True)
    service.assert_quiet()


@needs_root
@pytest.mark.parametrize("known_to_the_daemon", [False, True])
def test_an_endpoint_cannot_point_at_another_user(world, service, known_to_the_daemon):
    victim = world.client(OTHER_USERS[0])
    if known_to_the_daemon:
        victim.sync()
    service.answer("Bind", victim.unique_name, "/victim")
    assert "belongs to another user" in world.admin.bind(service).next("BindingDied").reason


@pytest.mark.parametrize("name, words", [(":1.99999", "has no owner"), ("not a name", "no valid bus name")])
def test_an_endpoint_needs_a_real_name(world, service, name, words):
    service.answer("Bind", name, "/nowhere")
    assert words in world.admin.bind(service).next("BindingDied").reason


def test_an_unknown_start_mode_gives_up_that_start(world, service):
    service.answer("StartCommand", 9)
    world.admin.start(service)
    world.daemon.wait_log("start 1 was given up: .*no start mode")


def test_a_long_error_is_cut_between_characters(world, service):
    service.fail("Bind", "€" * 100000)
    reason = world.admin.bind(service).next("BindingDied").reason
    assert reason.endswith("€") and 4000 < len(reason.encode()) < 4200


def test_a_channel_needs_a_connected_binding(world, service):
    connection = world.admin.bind(service, flags=0)
    with refused("NotConnected", "waiting"):
        world.admin.open_channel(connection)
    world.admin.start(service)
    endpoint = connection.next("ServiceConnected")
    channel = world.admin.open_channel(connection)
    assert channel.call_raw(None, endpoint.path, "org.activityd.Example.Echo1", "Echo",
                            Variant("(s)", ("direct",))) == "direct"
    channel.close()


def test_channels_for_a_stopped_host_do_not_pile_up(world, service):
    connection = world.admin.bind(service)
    connection.next("ServiceConnected")
    service.expect("CreateService", "Bind").host.signal(signal.SIGSTOP)
    with refused("LimitsExceeded", "is behind"):
        for _ in range(1000):
            world.admin.call("OpenChannel", connection.name, connection.component)


def test_a_host_s_limit_is_on_each_message(world, service):
    host = started(world, service).host
    for _ in range(3):
        with refused("UnknownMethod"):
            host.call_raw(None, HOST_MANAGER_PATH, HOST_MANAGER, "None", Variant("(s)", ("x" * (3 << 20),)))
    assert len(host.attachments) == 1
    with pytest.raises(DBusError):
        host.call_raw(None, HOST_MANAGER_PATH, HOST_MANAGER, "None", Variant("(s)", ("x" * (9 << 20),)))
    host.wait_attached(2)


def test_a_peer_that_does_not_attach_in_time_is_dropped(world):
    world.daemon.config["attach_timeout_ms"] = 100
    world.daemon.start()
    assert_closed(raw_socket(world))


def test_a_peer_that_has_not_attached_cannot_send_much(world):
    world.daemon.config["attach_timeout_ms"] = 3600000
    world.daemon.start()
    peer = raw_socket(world)
    peer.sendall(b"\0AUTH EXTERNAL %s\r\nBEGIN\r\n" % str(os.geteuid()).encode().hex().encode())
    assert peer.recv(4096).startswith(b"OK")
    peer.sendall(struct.pack("<cBBBIII", b"l", 1, 0, 1, 100 << 20, 1, 0))
    # One read can take it all, if the sender keeps up.
    with contextlib.suppress(BrokenPipeError, ConnectionResetError):
        peer.sendall(bytes(1 << 20))
    assert_closed(peer)


@pytest.mark.parametrize("user", [PACKAGE_USER, OTHER_USERS[0]])
def test_idle_peers_are_few_and_keep_no_host_out(world, user):
    service = world.scripted("S")
    world.daemon.config["attach_timeout_ms"] = 3600000
    world.daemon.start()
    before = len(os.listdir(f"/proc/{world.daemon.pid}/fd"))
    assert_closed([raw_socket(world, user) for _ in range(200)][-1])
    # libsystemd 257 keeps a pidfd beside each socket.
    assert len(os.listdir(f"/proc/{world.daemon.pid}/fd")) < before + 2 * 50
    world.admin.start(service)
    wait(lambda: service.pending, "the host to attach")


@needs_root
def test_idle_peers_are_few_however_many_uids_they_have(world):
    service = world.scripted("S")
    world.daemon.config["attach_timeout_ms"] = 3600000
    world.daemon.start()
    for uid in range(200000, 200300):
        peer = world.cleanup.enter_context(socket.socket(socket.AF_UNIX))
        os.seteuid(uid)
        try:
            peer.connect(str(world.daemon.runtime_dir / "host.socket"))
        finally:
            os.seteuid(0)
    peer.settimeout(DEADLINE)
    assert_closed(peer)
    started(world, service)
