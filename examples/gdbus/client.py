#!/usr/bin/python3
"""Binds an Echo service and calls it, with GDBus alone. Usage: client.py COMPONENT TEXT"""

import sys

from gi.repository import Gio, GLib

MANAGER, MANAGER_PATH = "org.activityd.ActivityManager1", "/org/activityd/ActivityManager1"
AUTO_CREATE = 0x1


def echo(component: str, text: str) -> str:
    bus = Gio.bus_get_sync(Gio.BusType.SYSTEM)
    signals = []

    def call(name: str, path: str, interface: str, method: str, arguments: GLib.Variant) -> GLib.Variant:
        return bus.call_sync(name, path, interface, method, arguments, None, Gio.DBusCallFlags.NONE, -1)

    def on_signal(_bus: object, sender: str, _path: str, _interface: str, name: str,
                  body: GLib.Variant) -> None:
        # Anyone may address a signal to us. Believe only the owner of the manager's name.
        owner, = call("org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus",
                      "GetNameOwner", GLib.Variant("(s)", (MANAGER,)))
        # After ServiceDisconnected, either ServiceConnected or BindingDied follows.
        if sender == owner and name != "ServiceDisconnected":
            signals.append((name, body.unpack()))

    bus.signal_subscribe(None, MANAGER, None, MANAGER_PATH, None, Gio.DBusSignalFlags.NO_MATCH_RULE,
                         on_signal)
    call(MANAGER, MANAGER_PATH, MANAGER, "BindService",
         GLib.Variant("(sa{sv}sua{sv})", (component, {}, "echo", AUTO_CREATE, {})))
    while not signals:
        GLib.MainContext.default().iteration(True)

    name, body = signals[0]
    if name != "ServiceConnected":
        sys.exit(f"{component}: {body[2] if name == 'BindingDied' else 'it has no endpoint'}")
    _connection, _component, bus_name, path, _details = body
    answer, = call(bus_name, path, "org.activityd.Example.Echo1", "Echo", GLib.Variant("(s)", (text,)))
    call(MANAGER, MANAGER_PATH, MANAGER, "UnbindService", GLib.Variant("(s)", ("echo",)))
    return str(answer)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        print(echo(sys.argv[1], sys.argv[2]))
    except GLib.Error as error:
        sys.exit(error.message)
