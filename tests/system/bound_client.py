"""Usage: bound_client.py system|session COMPONENT

Holds a binding until its input ends. It prints each connection signal as its name and, if connected, the
host's pid. It sends each line of its input to Echo, and prints the answer.
"""
import os
import sys

from gi.repository import Gio, GLib

MANAGER = "org.activityd.ActivityManager1"
DRIVER = "org.freedesktop.DBus"
bus = Gio.bus_get_sync(getattr(Gio.BusType, sys.argv[1].upper()))
endpoint = []


def call(destination, path, interface, member, signature, *values):
    arguments = GLib.Variant(signature, values)
    return bus.call_sync(destination, path, interface, member, arguments, None, 0, -1)[0]


def on_signal(_bus, _sender, _path, _interface, member, arguments):
    if member == "ServiceConnected":
        endpoint[:] = arguments.unpack()[2:4]
        member += f" {call(DRIVER, '/', DRIVER, 'GetConnectionUnixProcessID', '(s)', endpoint[0])}"
    print(member, flush=True)


def on_input(*_):
    if not (text := os.read(0, 4096).decode().strip()):
        sys.exit()
    try:
        print(call(*endpoint, "org.activityd.Example.Echo1", "Echo", "(s)", text), flush=True)
    except GLib.Error as error:
        print(error.message, flush=True)
    return GLib.SOURCE_CONTINUE


bus.signal_subscribe(None, MANAGER, None, None, None, Gio.DBusSignalFlags.NO_MATCH_RULE, on_signal)
call(MANAGER, "/org/activityd/ActivityManager1", MANAGER, "BindService", "(sa{sv}sua{sv})",
     sys.argv[2], {}, "held", 1, {})
GLib.io_add_watch(0, GLib.PRIORITY_DEFAULT, GLib.IO_IN | GLib.IO_HUP, on_input)
GLib.MainLoop().run()
