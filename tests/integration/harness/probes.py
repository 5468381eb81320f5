"""The C programs in tests/integration/libactivity, and the lines that they write."""
import os
import re

from gi.repository import Gio, GLib

from .client import Variant
from .events import dispatch, wait

PROBE = "org.example.Probe1"
PROBES = "org.example.probes"
PROGRAMS = "tests/integration/libactivity"


class Lines:
    """A growing text, which a test consumes line by line."""

    def __init__(self, read, ignored="(?!)"):
        self.read = read
        self.ignored = ignored
        self.consumed = 0

    @property
    def lines(self):
        return self.read().split("\n")[:-1]

    @property
    def pending(self):
        return [line for line in self.lines[self.consumed:] if not re.match(self.ignored, line)]

    def expect(self, *patterns):
        """Each pattern must match the whole of the next line. Returns the last match."""
        __tracebackhide__ = True
        match = None
        for pattern in patterns:
            line = wait(lambda: self.pending, lambda: f"{pattern!r} after {self.lines[-5:]}")[0]
            self.consumed = self.lines.index(line, self.consumed) + 1
            match = re.fullmatch(pattern, line)
            assert match, f"expected {pattern!r}, got {line!r} in {self.lines[-12:]}"
        return match

    def skip_to(self, pattern):
        __tracebackhide__ = True
        wait(lambda: any(re.fullmatch(pattern, line) for line in self.pending),
             lambda: f"{pattern!r} after {self.lines[-5:]}")
        while not (match := re.fullmatch(pattern, self.expect(".*")[0])):
            pass
        return match


class ProbeLog(Lines):
    """What the probe services did. Clients' comings and goings are in `clients`."""

    def __init__(self, world):
        self.file = world.scratch / "probe.log"
        self.file.touch()
        self.file.chmod(0o666)
        super().__init__(self.file.read_text, "(at|de)tached ")
        self.clients = Lines(self.file.read_text, "(?!(at|de)tached )")


def add_probes(world, *names, runtime="native", environment=None, permissions=(), **service_keys):
    """Declares exported probe services in the package PROBES. Returns their ProbeLog."""
    log = ProbeLog(world)
    code = ({"library": world.built(f"{PROGRAMS}/libprobe.so")} if runtime == "native"
            else {"command": [world.built(f"{PROGRAMS}/probe-host")]})
    world.add_package(PROBES, runtime=runtime, **code, uses_permissions=list(permissions),
                      environment={"PROBE_LOG": log.file, **(environment or {})},
                      services=[{"name": name, "exported": True, **service_keys} for name in names])
    return log


class Endpoint:
    """A probe's endpoint, as one link sees it."""

    def __init__(self, link, bus_name, path):
        self.link, self.bus_name, self.path = link, bus_name, path

    def through(self, link):
        """The same for another client on the bus, or on a channel."""
        return Endpoint(link, self.bus_name if hasattr(link, "unique_name") else None, self.path)

    def call(self, member, signature="", *values, interface=PROBE):
        return self.link.call_raw(self.bus_name, self.path, interface, member,
                                  Variant(f"({signature})", values))

    def do(self, verb, argument=""):
        self.call("Do", "ss", verb, str(argument))

    def get(self, name):
        return self.call("Get", "ss", PROBE, name, interface="org.freedesktop.DBus.Properties")

    def send(self, member, signature="", *values):
        """Does not wait. Returns a list that gets the reply's message."""
        message = Gio.DBusMessage.new_method_call(self.bus_name, self.path, PROBE, member)
        message.set_body(Variant(f"({signature})", values))
        replies = []
        self.link.gio.send_message_with_reply(
            message, 0, GLib.MAXINT, None,
            lambda link, result: replies.append(link.send_message_with_reply_finish(result)))
        return replies

    def listen(self):
        """Returns a list that gets the probe's signals, broadcasts included, as member and arguments."""
        heard = []
        self.link.gio.signal_subscribe(None, None, None, self.path, None, 0,
                                       lambda *signal: heard.append((signal[4], signal[5].unpack())))
        self.sync()
        return heard

    def sync(self):
        self.call("Ping", interface="org.freedesktop.DBus.Peer")
        dispatch()


def connect(client, name="Probe", action=None, **options):
    """Binds a probe. Returns the Connection and its Endpoint."""
    connection = client.bind(f"{PROBES}/{name}", action and {"action": action}, **options)
    connected = connection.next("ServiceConnected")
    link = client if connected.bus_name else client.open_channel(connection)
    return connection, Endpoint(link, connected.bus_name or None, connected.path)


class ProbeClient(Lines):
    """probe-client.c. `name` is its unique name, if it borrows a bus."""

    def __init__(self, world, borrow=False, user=None, env=None):
        self.process = world.spawn(world.built(f"{PROGRAMS}/probe-client"), *["borrow"] * borrow, user=user,
                                   env=env)
        super().__init__(lambda: self.process.output)
        self.name = self.expect("ready (.*)")[1]

    def send(self, line):
        os.write(self.process.popen.stdin.fileno(), f"{line}\n".encode())

    def do(self, line, *patterns):
        """Sends a command, which must give 0 before any other line, and expects the patterns after that."""
        __tracebackhide__ = True
        self.send(line)
        return self.expect(f"ok {line.split()[0]} 0", *patterns)

    def echo(self, slot):
        self.send(f"call {slot} hello")
        self.expect(f"reply {slot} hello", "ok call 0")

    def assert_quiet(self):
        """No callback comes before the answer to a further request."""
        self.do("importance 511 0 async", "done 511")

    def finish(self):
        self.process.popen.stdin.close()
        self.process.popen.stdin = None
        assert self.process.wait_exit() == 0, self.process.output
