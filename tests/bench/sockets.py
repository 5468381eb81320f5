"""The measurements behind the rows "relay" and "daemons". They use Debian's own daemons, as units."""
import contextlib
import os
import resource
import socket
import subprocess
import time
from pathlib import Path

import bench
import stock

PEER = "systemd-socket-proxyd"
PROXYD = f"/lib/systemd/{PEER}"
# A daemon's own port and proxyd's are so far above the one that the relay serves.
DIRECT, PROXIED = 10000, 20000
WAYS = {"relay": 0, "proxyd": PROXIED, "direct": DIRECT}
REDIS, NGINX = stock.DAEMONS["redis"][2], stock.DAEMONS["nginx"][2]


def proxyd_has_room(count):
    """It spends two sockets and two pipes on each connection."""
    return resource.getrlimit(resource.RLIMIT_NOFILE)[1] > 7 * count


def connect(port):
    link = socket.create_connection(("127.0.0.1", port))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def is_open(port):
    with contextlib.suppress(ConnectionRefusedError), connect(port):
        return True


@contextlib.contextmanager
def proxied(port):
    """It also raises the limit on open files, for proxyd and for this client."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with subprocess.Popen(["systemd-socket-activate", f"--listen=127.0.0.1:{PROXIED + port}", PROXYD,
                           "--connections-max=2000", f"127.0.0.1:{DIRECT + port}"],
                          stderr=subprocess.DEVNULL) as process:
        try:
            bench.wait(lambda: is_open(PROXIED + port), "systemd-socket-proxyd")
            yield
        finally:
            process.kill()


def timed(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return (time.perf_counter() - start) * 1e6


def ping(link):
    link.sendall(b"PING\r\n")
    reply = link.recv(64)
    assert reply == b"+PONG\r\n", f"port {link.getpeername()[1]} answered {reply!r}"


def round_trips(port, count):
    with connect(port) as link:
        ping(link)
        return [timed(ping, link) for _ in range(count)]


def connect_and_ping(port):
    with connect(port) as link:
        ping(link)


def first_replies(port, count):
    return [timed(connect_and_ping, port) for _ in range(count)]


def first_reply_after_a_pause(port):
    """By then the relay has let go of the service, which lingers, and has to bind again."""
    time.sleep(bench.PAUSE)
    return timed(connect_and_ping, port)


def publish(megabytes):
    with open("/var/www/html/large", "wb") as file:
        file.truncate(megabytes << 20)


def download(port):
    """MSG_TRUNC discards the bytes, so that the client is not what is measured."""
    buffer, received = bytearray(1 << 20), 0
    start = time.perf_counter()
    with connect(port) as link:
        link.sendall(b"GET /large HTTP/1.0\r\n\r\n")
        while size := link.recv_into(buffer, 0, socket.MSG_TRUNC):
            received += size
    assert received > os.path.getsize("/var/www/html/large")
    return (time.perf_counter() - start) * 1e6


@contextlib.contextmanager
def many_connections(port, count):
    with contextlib.ExitStack() as stack:
        links = [stack.enter_context(connect(port)) for _ in range(count)]
        for link in links:
            ping(link)
        yield links


def round_trips_of_many(port, count):
    with many_connections(port, count) as links:
        return [timed(ping, link) for link in links]


def describe(component):
    return bench.call(bench.MANAGER, "DescribeService", "s", component)[0]


def relay_of(component):
    bench.wait(lambda: "relay_pid" in describe(component)["listen"][0], "the relay")
    return describe(component)["listen"][0]["relay_pid"]


def private_memory(pid):
    return bench.kilobytes(pid, "Private_Clean", "Private_Dirty")


def memory_of(*units):
    """The PSS of all processes in these units."""
    total = 0
    for unit in units:
        cgroup = Path("/sys/fs/cgroup" + bench.unit_property(unit, "Service", "ControlGroup"))
        for pid in [pid for file in cgroup.rglob("cgroup.procs") for pid in file.read_text().split()]:
            with contextlib.suppress(OSError, TypeError):  # it has ended meanwhile
                total += bench.kilobytes(pid, "Pss")
    return total
