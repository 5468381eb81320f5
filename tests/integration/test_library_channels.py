"""The service's end of direct channels, as clients that do not use libactivity meet it."""
import contextlib
import os
import pwd
import select
import socket

import pytest
from gi.repository import Gio

from harness import DEADLINE, IS_ROOT, MANAGER, MANAGER_PATH, OTHER_USERS, Variant, needs_root, wait
from harness.probes import PROBE, PROBES, add_probes, connect

USER = OTHER_USERS[0] if IS_ROOT else None


@pytest.fixture
def bound(world):
    add_probes(world, "Probe")
    world.daemon.start()
    client = world.client(USER)
    return client, *connect(client)


def open_socket(world, client, connection):
    reply, descriptors = client.gio.call_with_unix_fd_list_sync(
        MANAGER, MANAGER_PATH, MANAGER, "OpenChannel",
        Variant("(ss)", (connection.name, connection.component)), None, 0, -1)
    channel = world.cleanup.enter_context(socket.socket(fileno=descriptors.steal_fds()[reply[0]]))
    channel.settimeout(DEADLINE)
    return channel


def call_bytes(path, interface, member, serial=1):
    message = Gio.DBusMessage.new_method_call(None, path, interface, member)
    message.set_serial(serial)
    return message.to_blob(0)


def read_until(channel, count, needle):
    tail = b""
    while count > 0:
        data = channel.recv(1 << 20)
        assert data, f"the channel closed {count} short"
        count -= (tail + data).count(needle)
        tail = (tail + data)[1 - len(needle):]


def has_hung_up(channel):
    poller = select.poll()
    poller.register(channel, select.POLLRDHUP)
    return bool(poller.poll(0))


GREETING = b"\0AUTH ANONYMOUS\r\nBEGIN\r\n"


def test_a_channel_knows_its_caller_and_closes_on_unbind(world, bound):
    client, connection, endpoint = bound
    connect(world.client())
    channel = endpoint.through(client.open_channel(connection))
    assert channel.call("Uid") == (pwd.getpwnam(USER).pw_uid if USER else os.geteuid())
    assert channel.get("Mood") == "added"
    connection.unbind()
    wait(lambda: channel.link.closed, "the channel to close")


def test_calls_may_follow_the_handshake_in_one_write(world, bound):
    client, connection, endpoint = bound
    channel = open_socket(world, client, connection)
    channel.sendall(GREETING + call_bytes("/org/freedesktop/DBus", "org.freedesktop.DBus", "Hello", 1)
                    + call_bytes("/org/freedesktop/DBus", "org.freedesktop.DBus", "Hello", 2))
    read_until(channel, 2, client.unique_name.encode())


def test_a_client_that_does_not_read_stalls_only_itself(world, bound):
    client, connection, endpoint = bound
    channel, count = open_socket(world, client, connection), 200
    serials = range(1, count + 1)
    channel.sendall(GREETING + b"".join(call_bytes(endpoint.path, PROBE, "Bulk", n) for n in serials))
    wait(lambda: endpoint.get("Level"))
    # Each of these calls is a turn of the host's loop, in which it could have served the channel too.
    assert max(endpoint.get("Level") for _ in range(count)) < 16

    read_until(channel, count, b"xxxx\0")
    assert endpoint.get("Level") == count


def test_a_channel_that_is_far_behind_on_signals_is_closed(world, bound):
    connection, endpoint = connect(bound[0], action="channel")
    channel = open_socket(world, bound[0], connection)
    channel.sendall(GREETING + call_bytes(endpoint.path, PROBE, "Bulk"))
    wait(lambda: endpoint.get("Level"))
    endpoint.link.close()
    bound[2].do("flood", 10000)
    wait(lambda: has_hung_up(channel), "the channel to close")


def test_channels_that_never_authenticate_are_bounded(world, bound):
    client, connection, endpoint = bound
    channels = [open_socket(world, client, connection) for _ in range(17)]
    wait(lambda: has_hung_up(channels[16]), "the last channel to be refused")
    assert not any(map(has_hung_up, channels[:16]))

    other = world.client(USER)
    assert endpoint.through(other.open_channel(connect(other)[0])).call("Echo", "s", "room") == "room"
    with contextlib.suppress(BrokenPipeError):
        channels[0].sendall(b"not D-Bus\r\n" * 10)
    wait(lambda: has_hung_up(channels[0]), "the confused channel to close")
    assert endpoint.through(client.open_channel(connection)).call("Echo", "s", "room") == "room"


def count_accepted(world, user, clients, each):
    """Opens so many channels, one at a time, and leaves them open."""
    accepted = 0
    for _ in range(clients):
        client = world.client(user)
        connection, _ = connect(client)
        for _ in range(each):
            channel = open_socket(world, client, connection)
            with contextlib.suppress(ConnectionError):
                channel.sendall(GREETING)
                accepted += bool(channel.recv(1))
    return accepted


@needs_root
def test_channels_leave_descriptors_for_other_users_and_for_the_host(world):
    add_probes(world, "Probe")
    world.add_package(PROBES, rlimits={"nofile": 80})
    world.daemon.start()
    assert [count_accepted(world, user, 2, 12) for user in OTHER_USERS] == [10, 10, 0]
    assert connect(world.client())[1].call("Echo", "s", "bus") == "bus"


def test_a_user_gets_no_more_channels_from_a_host_with_many_descriptors(world):
    add_probes(world, "Probe")
    world.add_package(PROBES, rlimits={"nofile": 4096})
    world.daemon.start()
    assert count_accepted(world, USER, 17, 16) == 256
