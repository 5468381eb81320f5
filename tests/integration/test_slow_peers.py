"""Clients and hosts that do not read what the daemon sends, or that die before they have."""
import os
import signal
import socket

import pytest
from gi.repository import Gio

from harness import BRIEF_MS, DEADLINE, OTHER_USERS, RETRY, Process, Variant, needs_root, refused, wait
from harness.client import DRIVER, MANAGER, MANAGER_PATH, PEER
from harness.scripted import HOST_MANAGER, HOST_MANAGER_PATH
from harness.users import acting_as
from test_access import Authority, send

SLOW = OTHER_USERS[0]
PROPERTIES = "org.freedesktop.DBus.Properties"
HEADER_SIZE = 16
# Spares a test from pacing its calls, as a stock bus would have it do.
MANY_REPLIES = '<limit name="max_replies_per_connection">100000</limit>'


class SlowClient:
    """Reads from the bus only when told to."""

    def __init__(self, world):
        self.world, self.serial = world, 0
        self.socket = world.cleanup.enter_context(socket.socket(socket.AF_UNIX))
        self.socket.settimeout(DEADLINE)
        with acting_as(SLOW):
            self.socket.connect(str(world.bus.socket))
            uid = str(os.geteuid()).encode().hex().encode()
            self.socket.sendall(b"\0AUTH EXTERNAL %s\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n" % uid)
        self.input = world.cleanup.enter_context(self.socket.makefile("rb"))
        assert self.input.readline().startswith(b"OK") and self.input.readline().startswith(b"AGREE")
        self.name = self.read_reply(self.send(*DRIVER, "Hello")).get_body()[0]

    def send(self, destination, path, interface, member, arguments=None, descriptors=0):
        message = Gio.DBusMessage.new_method_call(destination, path, interface, member)
        if arguments is not None:
            message.set_body(arguments)
        self.serial += 1
        message.set_serial(self.serial)
        blob, sent = message.to_blob(Gio.DBusCapabilityFlags.NONE), 0
        if descriptors:
            files = [os.open("/dev/null", os.O_RDONLY) for _ in range(descriptors)]
            message.set_unix_fd_list(Gio.UnixFDList.new_from_array(files))
            blob = message.to_blob(Gio.DBusCapabilityFlags.UNIX_FD_PASSING)
            sent = socket.send_fds(self.socket, [blob], files)
        self.socket.sendall(blob[sent:])
        return self.serial

    def call(self, member, arguments=None):
        return self.send(MANAGER, MANAGER_PATH, MANAGER, member, arguments)

    def bind(self, service, connection):
        return self.call("BindService", Variant("(sa{sv}sua{sv})", (str(service), {}, connection, 0, {})))

    def read_until(self, condition):
        while True:
            header = self.input.read(HEADER_SIZE)
            blob = header + self.input.read(Gio.DBusMessage.bytes_needed(header) - HEADER_SIZE)
            message = Gio.DBusMessage.new_from_blob(blob, Gio.DBusCapabilityFlags.NONE)
            if condition(message):
                return message

    def read_reply(self, serial):
        return self.read_until(lambda message: message.get_reply_serial() == serial)

    def unread(self):
        return self.world.admin.call_raw(*DRIVER[:2], f"{DRIVER[2]}.Debug.Stats", "GetConnectionStats",
                                         Variant("(s)", (self.name,)))["OutgoingBytes"]

    def fall_behind(self, service, *others):
        """Asks for listings until the daemon holds its calls back. Those others are behind already."""
        for number in range(1000):
            serial = self.bind(service, f"{number:0250}")
            if number % 100 == 99:
                self.read_reply(serial)
        for _ in range(60):
            self.call("ListConnections")
        wait(lambda: sum(client.unread() - (8 << 20) for client in (self, *others)) >= 0, "a pile of replies")
        for _ in range(3):
            self.world.admin.sync()

    def close(self):
        self.input.close()
        self.socket.close()


@pytest.fixture
def service(world):
    return world.scripted("S", exported=True, restart={"delay_ms": 0})


def send_and_settle(world, slow, count, *call):
    """Returns once the daemon has read them, and shown that the bus still listens to it."""
    marker = world.client(SLOW)
    heard = []
    marker.gio.signal_subscribe(None, None, "Sent", None, None, 0, lambda *_: heard.append(True))
    marker.sync()
    for _ in range(count):
        slow.send(*call)
    message = Gio.DBusMessage.new_signal("/", "org.example.Test", "Sent")
    message.set_serial(slow.serial + 1)
    slow.socket.sendall(message.to_blob(Gio.DBusCapabilityFlags.NONE))
    wait(lambda: heard, "the bus to pass the calls on")
    world.admin.sync()


@needs_root
@pytest.mark.parametrize("count, call", [
    (4, lambda: (MANAGER_PATH, PROPERTIES, "Get", Variant("(ss)", (MANAGER, "x" * (8 << 20))))),
    (4, lambda: (MANAGER_PATH, PROPERTIES, "GetAll", Variant("(s)", ("x" * (8 << 20),)))),
    (400, lambda: ("/" + "x" * 60000, MANAGER, "StartService")),
], ids=["property", "interface", "path"])
def test_errors_do_not_repeat_long_names_to_a_client_that_never_reads(world, count, call):
    world.bus.extra_config = f'<limit name="max_incoming_bytes">{20 << 20}</limit>{MANY_REPLIES}'
    world.bus.restart()
    world.daemon.start()
    slow = SlowClient(world)
    send_and_settle(world, slow, count, MANAGER, *call())
    assert slow.unread() < 1 << 20


@pytest.mark.parametrize("call", [
    (HOST_MANAGER_PATH, PROPERTIES, "Get", Variant("(ss)", (HOST_MANAGER, "x" * 60000))),
    ("/" + "x" * 60000, HOST_MANAGER, "StopSelf"),
], ids=["property", "path"])
def test_errors_do_not_repeat_long_names_to_a_host(world, call):
    world.daemon.start()
    with refused("InvalidArgs", "^.{1,200}$"):
        world.private_link().call_raw(None, *call)


@needs_root
def test_calls_held_for_a_user_s_backlog_go_on_when_its_cause_leaves(world, service):
    world.daemon.start()
    slow = [SlowClient(world), SlowClient(world)]
    slow[0].fall_behind(service)
    slow[1].fall_behind(service, slow[0])
    innocent, outcomes = world.client(SLOW), []
    send(innocent, outcomes, "ListConnections", None)
    innocent.call_raw(*DRIVER, "GetId")
    for _ in range(2):
        world.admin.sync()
    assert not outcomes

    world.daemon.process.signal(signal.SIGSTOP)
    for client in slow:
        client.close()
        wait(lambda: not world.admin.owner_of(client.name), "the client to leave")
    world.daemon.process.signal(signal.SIGCONT)
    assert wait(lambda: outcomes, "the held call's reply") == [(0, [])]


@needs_root
def test_flow_control_outlasts_a_bus_that_is_late_with_its_figures(world, service):
    world.daemon.environment["SYSTEMD_BUS_TIMEOUT"] = f"{BRIEF_MS}ms"
    world.daemon.config["log_level"] = "debug"
    world.daemon.start()
    slow, bus = SlowClient(world), Process(world.bus.process.pid)
    slow.read_reply(slow.call("ListConnections"))

    world.daemon.process.signal(signal.SIGSTOP)
    for _ in range(3):
        last = slow.call("ListConnections")
    for _ in range(2):
        slow.read_reply(slow.send(*DRIVER, "GetId"))
    bus.signal(signal.SIGSTOP)
    try:
        wait(lambda: bus.state == "T", "the bus to stop")
        world.daemon.process.signal(signal.SIGCONT)
        world.daemon.wait_log("Cannot learn how far behind")
    finally:
        bus.signal(signal.SIGCONT)
    slow.read_reply(last)

    slow.fall_behind(service)
    send_and_settle(world, slow, 0)
    assert slow.unread() < 12 << 20


@needs_root
def test_a_bus_that_withholds_its_figures_holds_nobody_up(world):
    world.bus.extra_config = (f'<policy context="mandatory"><deny send_destination="{DRIVER[0]}" '
                              f'send_interface="{DRIVER[2]}.Debug.Stats"/></policy>')
    world.bus.restart()
    world.daemon.start()
    client = world.client(SLOW)
    for _ in range(20):
        client.call("ListConnections")


@needs_root
def test_a_client_that_catches_up_learns_that_signals_were_dropped(world, service):
    awaited = world.scripted("Awaited", exported=True)
    world.daemon.start()
    slow = SlowClient(world)
    slow.bind(awaited, "awaited")
    slow.fall_behind(service)
    world.admin.bind(awaited).next("ServiceConnected")
    signal = slow.read_until(lambda message: message.get_member() == "ServiceConnected")
    assert signal.get_body()[0] == "awaited"


@needs_root
def test_refusals_to_a_client_that_never_reads_are_bounded(world):
    Authority(world, MANY_REPLIES)
    world.daemon.config["limits"] = {"user_bytes": 1}
    world.daemon.start()
    slow = SlowClient(world)
    slow.read_reply(slow.send(MANAGER, MANAGER_PATH, PEER, "Ping"))
    slow.call("Reload")
    for _ in range(8):
        send_and_settle(world, slow, 5000, MANAGER, MANAGER_PATH, PEER, "Ping")
    assert slow.unread() < 5 << 20


@needs_root
def test_held_calls_keep_no_descriptors(world):
    authority = Authority(world)
    world.daemon.start()
    slow = SlowClient(world)
    slow.call("KillBackgroundProcesses", Variant("(s)", ("",)))
    wait(lambda: authority.questions, "the question")
    before = len(os.listdir(f"/proc/{world.daemon.pid}/fd"))
    send_and_settle(world, slow, 100, MANAGER, MANAGER_PATH, PEER, "Ping", None, 4)
    assert len(os.listdir(f"/proc/{world.daemon.pid}/fd")) < before + 50

    authority.answer(True)
    assert slow.read_reply(slow.serial).get_error_name() is None


def test_the_answers_of_a_host_that_died_count_although_it_can_be_sent_no_more(world, service):
    service.hold("StartCommand")
    world.daemon.start()
    for _ in range(50):
        world.admin.start(service)
    host = service.expect("CreateService", "StartCommand").host

    world.daemon.process.signal(signal.SIGSTOP)
    for number in range(2, 7):
        service.script["released"] = [host.pid, service.events[-1].info["serial"]]
        service.save()
        host.signal(signal.SIGUSR1)
        wait(lambda: len(service.pending) == number - 1, f"start {number}")
    wait(lambda: all(open(f"/proc/{host.pid}/task/{task}/stat").read().rpartition(")")[2].split()[0] == "S"
                     for task in os.listdir(f"/proc/{host.pid}/task")), "the host to have sent its answers")
    host.kill()
    world.daemon.process.signal(signal.SIGCONT)

    service.expect(*["StartCommand"] * 5, "CreateService")
    service.next("StartCommand", start_id=6, flags=RETRY)
