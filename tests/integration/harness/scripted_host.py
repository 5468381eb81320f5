"""Usage: scripted_host.py FOLDER HOST1-XML

A host of the exec runtime that does as the files in FOLDER say. It never waits for the test, so a test may
block. scripted.py is the other side.

    PACKAGE.NAME.script   how that service answers each callback, and which it holds; read at each callback
    PID.orders            calls to make, one JSON object a line; SIGUSR1 says to look at both again
    events                all that happens in any host, appended as one JSON object a line

As the protocol asks, it attaches again when its socket closes, and runs no serial twice.
"""
import collections
import json
import os
import signal
import sys
from pathlib import Path

from gi.repository import Gio, GLib

MANAGER = "org.activityd.ActivityManager1"
HOST_MANAGER = ("/org/activityd/HostManager1", "org.activityd.HostManager1")
DRIVER = ("org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus")
ECHO_XML = """<node><interface name="org.activityd.Example.Echo1"><method name="Echo">
<arg type="s" direction="in"/><arg type="s" direction="out"/></method></interface></node>"""
DEFAULT_ANSWERS = {"CreateService": "()", "StartCommand": "(uint32 1,)", "Bind": None, "Rebind": "()",
                   "Unbind": "(false,)", "DestroyService": "()"}
FOREVER = GLib.MAXINT


class Host:
    def __init__(self, folder, xml):
        self.folder = folder
        self.nodes = Gio.DBusNodeInfo.new_for_xml(xml), Gio.DBusNodeInfo.new_for_xml(ECHO_XML)
        self.interface = next(filter(None, (node.lookup_interface("org.activityd.Host1")
                                            for node in self.nodes[0].nodes)))
        self.events = os.open(folder / "events", os.O_WRONLY | os.O_APPEND)
        self.orders_done = 0
        self.has_attached = False
        self.private = self.bus = None
        self.components = {}  # by service number
        self.bindings = {}  # the component of each
        self.channels = collections.defaultdict(list)  # by binding and client
        self.waiting = {}  # the latest invocation of each unanswered serial, oldest first
        self.begun = 0
        self.answers = {}  # by serial

    def record(self, kind, **fields):
        os.write(self.events, json.dumps({"kind": kind, "pid": os.getpid(), **fields}).encode() + b"\n")

    def record_call(self, kind, component, invocation):
        self.record(kind, component=component, member=invocation.get_method_name(),
                    arguments=invocation.get_parameters().print_(True))

    def script(self, component):
        name = component.partition(":")[0].replace("/", ".")
        return json.loads((self.folder / f"{name}.script").read_text())

    def attach(self, *_):
        try:
            self.private = Gio.DBusConnection.new_for_address_sync(
                os.environ["ACTIVITYD_HOST_ADDRESS"], Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT)
            self.private.register_object("/org/activityd/Host1", self.interface, self.on_call)
            closed = self.private.connect("closed", self.attach)
        except GLib.Error:
            GLib.timeout_add(20, self.attach)
            return
        try:
            info = self.private.call_sync(
                None, *HOST_MANAGER, "AttachApplication",
                GLib.Variant("(sa{sv})", (os.environ["ACTIVITYD_HOST_TOKEN"], {})), None, 0, FOREVER)
            self.record("attached", info=info[0])
            self.has_attached = True
            self.follow_orders()
        except GLib.Error as error:
            if Gio.dbus_error_get_remote_error(error) == "org.freedesktop.DBus.Error.AccessDenied":
                sys.exit(f"not attached: {error.message}")
            self.private.disconnect(closed)
            self.private.close(None, None)
            GLib.timeout_add(20, self.attach)

    def join_bus(self):
        if not self.bus or self.bus.is_closed():
            flags = Gio.DBusConnectionFlags
            self.bus = Gio.DBusConnection.new_for_address_sync(
                os.environ[f"DBUS_{os.environ['ACTIVITYD_BUS'].upper()}_BUS_ADDRESS"],
                flags.AUTHENTICATION_CLIENT | flags.MESSAGE_BUS_CONNECTION)
            self.bus.signal_subscribe(None, MANAGER, None, None, None, Gio.DBusSignalFlags.NO_MATCH_RULE,
                                      self.on_signal)
            self.bus.call_sync(*DRIVER, "RequestName", GLib.Variant("(su)", ("org.activityd.Host1", 0)), None,
                               0, FOREVER)
            self.serve_echo(self.bus)
        return self.bus

    def serve_echo(self, connection):
        connection.register_object("/scripted", self.nodes[1].interfaces[0],
                                   lambda *call: call[6].return_value(call[5]))

    def on_signal(self, _bus, _sender, _path, _interface, member, arguments):
        self.record("signal", member=member, arguments=arguments.print_(True))

    def on_call(self, _connection, _sender, _path, _interface, member, arguments, invocation):
        if member not in DEFAULT_ANSWERS:
            self.on_notice(member, arguments.unpack(), invocation)
            return
        service = arguments[0]
        serial = arguments[arguments.n_children() - 1]["serial"]
        if member == "CreateService":
            self.components[service] = arguments[1]
        elif member == "Bind":
            self.bindings[arguments[1]] = self.components[service]
        if serial in self.answers or serial in self.waiting:
            self.record_call("repeat", self.components[service], invocation)
        if serial in self.answers:
            self.reply(invocation, self.answers[serial])
        else:
            self.waiting[serial] = invocation
            self.run_callbacks()

    def on_notice(self, member, arguments, invocation):
        about_binding = member in ("ClientAttached", "ClientDetached", "AcceptChannel")
        self.record_call("notice", self.bindings.get(arguments[0]) if about_binding else None, invocation)
        if member == "AcceptChannel":
            descriptor = invocation.get_message().get_unix_fd_list().steal_fds()[arguments[3]]
            flags = Gio.DBusConnectionFlags
            Gio.DBusConnection.new(
                Gio.Socket.new_from_fd(descriptor).connection_factory_create_connection(),
                Gio.dbus_generate_guid(), flags.AUTHENTICATION_SERVER | flags.DELAY_MESSAGE_PROCESSING
                | flags.AUTHENTICATION_ALLOW_ANONYMOUS, None, None, self.on_channel, arguments[:2])
        elif member == "ClientDetached":
            for channel in self.channels.pop(arguments[:2], []):
                channel.close(None, None)
        elif member == "LeaveBus" and self.bus and not self.bus.is_closed():
            self.bus.close_sync()
        invocation.return_value(GLib.Variant("(b)", (True,)) if member == "LeaveBus" else None)

    def on_channel(self, _source, result, key):
        channel = Gio.DBusConnection.new_finish(result)
        self.channels[key].append(channel)
        self.serve_echo(channel)
        channel.start_message_processing()

    def run_callbacks(self):
        for serial, invocation in list(self.waiting.items()):
            member = invocation.get_method_name()
            component = self.components[invocation.get_parameters()[0]]
            # Read first, so that what a test does on seeing the event cannot change this answer.
            script = self.script(component)
            if serial > self.begun:
                self.begun = serial
                self.record_call("callback", component, invocation)
            if member in script["held"] and [os.getpid(), serial] != script["released"]:
                return
            self.answers[serial] = script["answers"].get(member) or {"value": self.default_answer(member)}
            self.reply(self.waiting.pop(serial), self.answers[serial])

    def default_answer(self, member):
        if member != "Bind":
            return DEFAULT_ANSWERS[member]
        name = "" if os.environ["ACTIVITYD_BUS"] == "none" else self.join_bus().get_unique_name()
        return f"('{name}', objectpath '/scripted')"

    @staticmethod
    def reply(invocation, answer):
        if "error" in answer:
            invocation.return_dbus_error("org.activityd.Test.Error.Scripted", answer["error"])
        else:
            invocation.return_value(GLib.Variant.parse(None, answer["value"]))

    def on_poke(self):
        self.run_callbacks()
        self.follow_orders()
        return GLib.SOURCE_CONTINUE

    def follow_orders(self):
        """A call to the daemon waits until the host has attached for the first time."""
        orders = self.folder / f"{os.getpid()}.orders"
        lines = orders.read_text().split("\n")[:-1] if orders.exists() else []
        for number in range(self.orders_done, len(lines)):
            destination, path, interface, member, arguments = json.loads(lines[number])
            if not destination and not self.has_attached:
                return
            self.orders_done = number + 1
            connection = self.join_bus() if destination else self.private
            connection.call(destination, path, interface, member, GLib.Variant.parse(None, arguments), None,
                            0, FOREVER, None, self.on_result, number)

    def on_result(self, connection, result, number):
        try:
            self.record("result", number=number, value=connection.call_finish(result).print_(True))
        except GLib.Error as error:
            name = Gio.dbus_error_get_remote_error(error)
            self.record("result", number=number, error=[name, error.message])


def main():
    host = Host(Path(sys.argv[1]), Path(sys.argv[2]).read_text())
    GLib.unix_signal_add(GLib.PRIORITY_DEFAULT, signal.SIGUSR1, host.on_poke)
    host.record("launched", uid=os.getuid(), environment=dict(os.environ),
                start_time=Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    host.attach()
    GLib.MainLoop().run()


if __name__ == "__main__":
    main()
