"""Callers of the daemon and of services."""
import contextlib
import re

from gi.repository import Gio, GLib

from .events import DEADLINE, Event, Recording, dispatch
from .users import acting_as

MANAGER = "org.activityd.ActivityManager1"
MANAGER_PATH = "/org/activityd/ActivityManager1"
DRIVER = ("org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus")
ECHO = "org.activityd.Example.Echo1"
PEER = "org.freedesktop.DBus.Peer"
CONNECTION_SIGNALS = ("ServiceConnected", "ServiceDisconnected", "BindingDied", "NullBinding")
AUTO_CREATE = 0x1

Variant = GLib.Variant


class DBusError(Exception):
    """name is None for a failure on our side, such as a closed connection."""

    def __init__(self, name, message):
        super().__init__(f"{name}: {message}")
        self.name = name
        self.message = message.removeprefix(f"GDBus.Error:{name}: ")


@contextlib.contextmanager
def translated_errors():
    try:
        yield
    except GLib.Error as error:
        raise DBusError(Gio.dbus_error_get_remote_error(error), error.message) from None


@contextlib.contextmanager
def refused(name, match=""):
    """The block must fail with the D-Bus error that ends in name, and a text in which match is found."""
    try:
        yield
    except DBusError as error:
        assert f".{error.name}".endswith(f".{name}"), f"expected {name}, got {error}"
        assert re.search(match, error.message), f"expected {match!r} in {error}"
    else:
        raise AssertionError(f"expected {name}, but nothing was refused")


def vardict(values):
    """Makes Python values fit a{sv}: str is s, bool b, int i, float d, bytes ay, list as, dict a{sv}."""
    def wrap(value):
        if isinstance(value, dict):
            return Variant("a{sv}", vardict(value))
        types = {str: "s", bool: "b", int: "i", float: "d", list: "as"}
        if isinstance(value, bytes):
            return Variant.new_from_bytes(GLib.VariantType("ay"), GLib.Bytes(value), True)
        return value if isinstance(value, Variant) else Variant(types[type(value)], value)

    return {key: wrap(value) for key, value in (values or {}).items()}


def pack(interface, member, values):
    """A method's arguments, typed by its XML."""
    method = interface.lookup_method(member)
    assert method, f"{interface.name} has no method {member}"
    types = [argument.signature for argument in method.in_args]
    assert len(types) == len(values), f"{member} takes {types}"
    return Variant(f"({''.join(types)})",
                   tuple(vardict(value) if kind == "a{sv}" else value for kind, value in zip(types, values)))


def unpack(reply):
    """None, the one value, or a tuple."""
    values = reply.unpack()
    return values if len(values) > 1 else values[0] if values else None


class Caller:
    """The manager's interface, for whoever has call_raw(), poll() and sync()."""

    def __init__(self, tree):
        self.tree = tree
        self.connections = {}

    def call(self, member, *values):
        arguments = pack(self.tree.interfaces[MANAGER], member, values)
        return self.call_raw(MANAGER, MANAGER_PATH, MANAGER, member, arguments)

    def start(self, target, intent=None, **options):
        """Returns the start id."""
        return self.call("StartService", str(target), intent, options)[1]

    def stop(self, target, intent=None):
        return self.call("StopService", str(target), intent)

    def bind(self, target, intent=None, flags=AUTO_CREATE, connection=None, **options):
        """Returns the Connection: a new one, unless it is named."""
        connection = self.connection(connection or f"connection-{len(self.connections) + 1}")
        connection.component = self.call("BindService", str(target), intent, connection.name, flags, options)
        return connection

    def connection(self, name):
        if name not in self.connections:
            self.connections[name] = Connection(self, name)
        return self.connections[name]

    def echo(self, endpoint, text):
        """Calls Echo on the endpoint that a ServiceConnected event names."""
        return self.call_raw(endpoint.bus_name, endpoint.path, ECHO, "Echo", Variant("(s)", (text,)))

    def record_signal(self, member, variant):
        if member in CONNECTION_SIGNALS:
            names = [argument.name for argument in self.tree.interfaces[MANAGER].lookup_signal(member).args]
            event = Event(member, names, variant)
            self.connection(event.connection).events.append(event)


class Connection(Recording):
    """The signals of one ServiceConnection."""

    def __init__(self, caller, name):
        super().__init__(name, caller)
        self.name = name
        self.component = None

    def unbind(self):
        self.source.call("UnbindService", self.name)


class Link:
    """One D-Bus connection: to a bus, or peer to peer, where the destination is None."""

    def __init__(self, gio):
        self.gio = gio

    @staticmethod
    def connect(address, user=None, flags=0):
        with acting_as(user), translated_errors():
            return Gio.DBusConnection.new_for_address_sync(
                address, Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT | Gio.DBusConnectionFlags(flags))

    @property
    def closed(self):
        return self.gio.is_closed()

    def call_raw(self, destination, path, interface, member, arguments=None):
        with translated_errors():
            return unpack(self.gio.call_sync(destination, path, interface, member, arguments, None,
                                             Gio.DBusCallFlags.NONE, int(DEADLINE * 1000)))

    def close(self):
        with contextlib.suppress(GLib.Error):
            self.gio.close_sync()


class Client(Caller, Link):
    """A connection to the world's bus, with the credentials of a real user. Its pid is the test's."""

    def __init__(self, tree, address, user=None):
        Caller.__init__(self, tree)
        Link.__init__(self, self.connect(address, user, Gio.DBusConnectionFlags.MESSAGE_BUS_CONNECTION))
        self.unique_name = self.gio.get_unique_name()
        self.subscription = self.gio.signal_subscribe(
            None, MANAGER, None, MANAGER_PATH, None, Gio.DBusSignalFlags.NO_MATCH_RULE,
            lambda _bus, _sender, _path, _interface, member, variant: self.record_signal(member, variant))

    def poll(self):
        dispatch()

    def sync(self):
        """Returns once the daemon has read all that we sent, and we all that it sent before."""
        self.call_raw(MANAGER, MANAGER_PATH, PEER, "Ping")
        dispatch()

    def owner_of(self, name):
        try:
            return self.call_raw(*DRIVER, "GetNameOwner", Variant("(s)", (name,)))
        except DBusError as error:
            if error.name != "org.freedesktop.DBus.Error.NameHasNoOwner":
                raise
            return None

    def pids_on_bus(self):
        """The pid behind each unique name, but for those that leave while they are being asked about."""
        pids = {}
        for name in self.call_raw(*DRIVER, "ListNames"):
            try:
                if name.startswith(":"):
                    pids[name] = self.call_raw(*DRIVER, "GetConnectionUnixProcessID", Variant("(s)", (name,)))
            except DBusError as error:
                if error.name != "org.freedesktop.DBus.Error.NameHasNoOwner":
                    raise
        return pids

    def open_channel(self, connection):
        """Returns a Link straight to the service."""
        with translated_errors():
            reply, descriptors = self.gio.call_with_unix_fd_list_sync(
                MANAGER, MANAGER_PATH, MANAGER, "OpenChannel",
                Variant("(ss)", (connection.name, connection.component)), None, Gio.DBusCallFlags.NONE,
                int(DEADLINE * 1000))
            socket = Gio.Socket.new_from_fd(descriptors.steal_fds()[reply[0]])
            return Link(Gio.DBusConnection.new_sync(socket.connection_factory_create_connection(), None,
                                                    Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT))

    def close(self):
        if self.subscription:
            self.gio.signal_unsubscribe(self.subscription)
            self.subscription = None
        super().close()
