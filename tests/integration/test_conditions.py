"""Conditions: from stand-ins for the services on a private bus, and from the kernel in private namespaces."""
import contextlib
import os
import re
import subprocess
from pathlib import Path

import pytest
from gi.repository import Gio

from activityctl_support import NOT_RUNNING, ctl, ctl_json
from harness import IS_ROOT, Variant, wait
from harness.bus import Bus
from harness.client import DRIVER, Client
from harness.users import OWN_USER
from runtime_support import shell_package

PROPERTIES = "org.freedesktop.DBus.Properties"
NETWORK_MANAGER = ("org.freedesktop.NetworkManager", "/org/freedesktop/NetworkManager",
                   "org.freedesktop.NetworkManager")
NETWORKD = ("org.freedesktop.network1", "/org/freedesktop/network1", "org.freedesktop.network1.Manager")
UPOWER = ("org.freedesktop.UPower", "/org/freedesktop/UPower", "org.freedesktop.UPower")
POLICY = "".join(f'<policy user="{OWN_USER}"><allow own="{name}"/><allow send_destination="{name}"/></policy>'
                 for name, _, _ in (NETWORK_MANAGER, NETWORKD, UPOWER))
DISCONNECTED, LOCAL, SITE, GLOBAL = 20, 50, 60, 70
PORTAL, FULL = 2, 4
METERED, UNMETERED, GUESS_METERED, GUESS_UNMETERED = 1, 2, 3, 4
ALL = ["network", "unmetered_network", "mains_power"]
MAIN = "org.example.needy/Main"


def typed(values):
    types = {bool: "b", int: "u", str: "s"}
    return {key: Variant(types[type(value)], value) for key, value in values.items()}


class StandIn:
    """One of the services, as far as the daemon uses it. It answers while the test waits for something."""

    XML = f"""<node><interface name="{PROPERTIES}"><method name="GetAll">
        <arg type="s"/><arg type="a{{sv}}" direction="out"/></method></interface></node>"""

    def __init__(self, world, service, bus=None, mute=False, **values):
        self.name, self.path, self.interface = service
        self.values, self.mute, self.questions = {"Other": "ignored", **values}, mute, []
        self.client = Client(world.tree, (bus or world.bus).address)
        world.cleanup.callback(self.client.close)
        self.client.gio.register_object(self.path, Gio.DBusNodeInfo.new_for_xml(self.XML).interfaces[0],
                                        lambda *arguments: self.asked(arguments[-1]))
        self.client.call_raw(*DRIVER, "RequestName", Variant("(su)", (self.name, 0)))

    def asked(self, question):
        self.questions.append(question)
        if not self.mute:
            self.answer(question)

    def answer(self, question):
        assert question.get_parameters().unpack() == (self.interface,)
        question.return_value(Variant("(a{sv})", (typed(self.values),)))

    def set(self, **values):
        self.values.update(values)
        self.client.gio.emit_signal(None, self.path, PROPERTIES, "PropertiesChanged",
                                    Variant("(sa{sv}as)", (self.interface, typed(values), [])))

    def leave(self):
        self.client.close()


class Machine:
    """Network and mount namespaces for the daemon, with only the links and supplies that a test adds."""

    ANNOUNCE = r"""if True:
        import socket, struct
        event = b"change@/devices/test\0ACTION=change\0DEVPATH=/devices/test\0SUBSYSTEM=power_supply\0"
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 15) as link:
            link.send(struct.pack("IHHII", 16 + len(event), 16, 5, 0, 0) + event)
            assert struct.unpack_from("i", link.recv(4096), 16) == (0,)"""

    def __init__(self, world):
        if not IS_ROOT or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode != 0:
            pytest.skip("needs root, and the right to make network and mount namespaces")
        self.world = world
        self.supplies = world.dir / "class/power_supply"
        self.supplies.mkdir(parents=True)
        holder = world.spawn("unshare", "--net", "--mount", "sh", "-c",
                             f"mount --bind {self.supplies.parent} /sys/class && echo ready && exec cat")
        holder.wait_output("ready")
        self.enter = ["nsenter", f"--target={holder.pid}", "--net", "--mount"]
        world.daemon.command = [*self.enter, *world.daemon.command]

    def ip(self, *commands):
        self.world.run(*self.enter, "ip", "-batch", "-", input="\n".join(commands) + "\n",
                       env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"})

    def add_link(self, name, net):
        self.ip(f"link add {name} type veth peer name peer{net}", f"link set peer{net} up",
                f"link set {name} up", f"address add 10.0.{net}.2/24 dev {name}")

    def supply(self, name, **attributes):
        (self.supplies / name).mkdir(exist_ok=True)
        for key, value in attributes.items():
            (self.supplies / name / key).write_text(f"{value}\n")

    def announce(self):
        """The kernel passes this uevent on as its own, and only within the namespace."""
        self.world.run(*self.enter, "/usr/bin/python3", "-IS", "-c", self.ANNOUNCE)


@pytest.fixture
def world(world):
    world.bus.extra_config = POLICY
    world.bus.restart()
    return world


@pytest.fixture
def machine(world):
    return Machine(world)


def needy(world, requires, script="true"):
    return shell_package(world, "org.example.needy", "job", script,
                         services=[{"name": "Main", "work": {"requires": requires, "attempts": 1}}])


def expect(world, **verdicts):
    """Waits until the log's latest word on each condition is that: True or False, or that and its source."""
    def logged():
        lines = re.findall(r"The condition (\w+) is (met|not met), according to (.*)", world.daemon.log)
        latest = {name: (state == "met", source) for name, state, source in lines}
        return {name: latest.get(name) if isinstance(verdict, tuple) else latest.get(name, [None])[0]
                for name, verdict in verdicts.items()}

    wait(lambda: logged() == verdicts, lambda: f"{verdicts}, after {logged()}")


def submit(world):
    return world.admin.call("SubmitJob", MAIN, {}, {})[0]


def wait_job(world, job, **keys):
    def now():
        return world.admin.call("GetJob", job)

    wait(lambda: keys.items() <= now().items(), lambda: f"{keys} in {now()}")


def netlink_protocols(world):
    """Those of the daemon's sockets that listen to a group."""
    links = set()
    for fd in Path(f"/proc/{world.daemon.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            links.add(os.readlink(fd))
    rows = [line.split() for line in world.daemon.process.proc("net/netlink").splitlines()[1:]]
    return sorted(int(row[1]) for row in rows if f"socket:[{row[-1]}]" in links and int(row[3], 16))


def bus_connections(world):
    return list(world.admin.pids_on_bus().values()).count(world.daemon.pid)


def test_a_job_waits_runs_and_is_stopped_at_no_cost(world):
    manager = StandIn(world, NETWORK_MANAGER, State=DISCONNECTED)
    upower = StandIn(world, UPOWER, OnBattery=True)
    notes = needy(world, ["network", "mains_power"], "trap 'note stopped; exit 1' TERM; note began; await go")
    world.daemon.start()
    expect(world, network=False, mains_power=False)

    job = ctl_json(world, "start", "Main")["job_id"]
    assert "Next job: waits for a network and mains power" in ctl(world, "status", "Main", status=NOT_RUNNING)
    upower.set(OnBattery=False)
    wait_job(world, job, waiting_for=["network"])
    assert ctl(world, "jobs").endswith("  for network\n") and notes.lines == []

    for count in (1, 2):
        manager.set(State=GLOBAL)
        assert notes.wait(2 * count - 1)[-1] == "began"
        manager.set(State=DISCONNECTED)
        assert notes.wait(2 * count)[-1] == "stopped"
        wait_job(world, job, state="waiting", attempts=0, waiting_for=["network"])

    (world.scratch / "go").touch()
    manager.set(State=GLOBAL)
    wait_job(world, job, state="done", attempts=1)


def test_what_network_manager_says(world):
    manager = StandIn(world, NETWORK_MANAGER, State=GLOBAL, Connectivity=FULL, Metered=GUESS_UNMETERED)
    needy(world, ALL[:2])
    world.daemon.start()
    expect(world, network=(True, "NetworkManager"), unmetered_network=(True, "NetworkManager"))

    for change, network, unmetered in [
        ({"Metered": GUESS_METERED}, True, False),
        ({"Metered": UNMETERED}, True, True),
        ({"Metered": METERED}, True, False),
        ({"State": LOCAL, "Metered": 0}, False, False),
        ({"State": SITE}, True, True),
        ({"Connectivity": PORTAL}, False, False),
    ]:
        manager.set(**change)
        expect(world, network=network, unmetered_network=unmetered)


def test_what_networkd_says_and_one_connected_manager_is_enough(world):
    networkd = StandIn(world, NETWORKD, OnlineState="offline", OperationalState="routable")
    needy(world, ["network"])
    world.daemon.start()
    expect(world, network=(False, "systemd-networkd"))
    networkd.set(OnlineState="partial")
    expect(world, network=True)
    networkd.set(OnlineState="online", OperationalState="degraded")
    expect(world, network=False)

    manager = StandIn(world, NETWORK_MANAGER, State=GLOBAL)
    expect(world, network=(True, "NetworkManager"))
    manager.set(State=DISCONNECTED)
    expect(world, network=False)
    networkd.set(OperationalState="routable")
    expect(world, network=(True, "systemd-networkd"))


def test_services_are_followed_as_they_come_and_go(world, machine):
    needy(world, ALL)
    world.daemon.start()
    expect(world, network=(False, "the kernel"), mains_power=(True, "the kernel"))
    assert netlink_protocols(world) == [0, 15]

    for _ in range(2):
        services = [StandIn(world, NETWORK_MANAGER, State=GLOBAL), StandIn(world, UPOWER, OnBattery=True)]
        expect(world, network=(True, "NetworkManager"), mains_power=(False, "UPower"))
        wait(lambda: netlink_protocols(world) == [], "the kernel to be left alone")
        for service in services:
            service.leave()
        expect(world, network=(False, "the kernel"), mains_power=(True, "the kernel"))

    world.bus.restart()
    world.daemon.wait_ready()
    StandIn(world, UPOWER, OnBattery=True)
    expect(world, mains_power=(False, "UPower"))


def test_a_service_with_no_opinion_is_passed_over(world, machine):
    machine.add_link("eth0", 1)
    machine.ip("route add default via 10.0.1.1")
    StandIn(world, NETWORK_MANAGER, State=0)
    StandIn(world, NETWORKD, OnlineState="unknown", OperationalState="off")
    StandIn(world, UPOWER, OnBattery="of the wrong type")
    needy(world, ALL)
    world.daemon.start()
    expect(world, **dict.fromkeys(ALL, (True, "the kernel")))


def test_a_service_that_hangs_holds_nothing_up_for_long(world, machine):
    upower = StandIn(world, UPOWER, mute=True, OnBattery=True)
    needy(world, ["mains_power"])
    world.daemon.start()
    wait_job(world, submit(world), state="done")
    log = world.daemon.wait_log("(?s)UPower does not answer.*mains_power is met").string
    assert log.index("does not answer") < log.index("The condition")

    upower.answer(upower.questions[0])
    expect(world, mains_power=(False, "UPower"))


def test_signals_from_others_count_for_nothing(world):
    manager = StandIn(world, NETWORK_MANAGER, State=DISCONNECTED)
    upower = StandIn(world, UPOWER, OnBattery=True)
    notes = needy(world, ["network", "mains_power"])
    world.daemon.start()
    expect(world, network=False, mains_power=False)

    other = world.client()
    for name in [name for name, pid in other.pids_on_bus().items() if pid == world.daemon.pid]:
        other.gio.emit_signal(name, manager.path, PROPERTIES, "PropertiesChanged",
                              Variant("(sa{sv}as)", (manager.interface, typed({"State": GLOBAL}), [])))
        for owner in ("", other.unique_name):
            other.gio.emit_signal(name, DRIVER[1], DRIVER[2], "NameOwnerChanged",
                                  Variant("(sss)", (manager.name, manager.client.unique_name, owner)))
    other.sync()
    upower.set(OnBattery=False)

    wait_job(world, submit(world), waiting_for=["network"])
    assert len(manager.questions) == 1 and notes.lines == []
    assert world.daemon.log.count("The condition network") == 1


def test_no_service_is_activated(world):
    (world.dir / "services").mkdir()
    for name, _, _ in (NETWORK_MANAGER, NETWORKD, UPOWER):
        (world.dir / f"services/{name}.service").write_text(
            f"[D-BUS Service]\nName={name}\nExec=/bin/false\nUser={OWN_USER}\n")
    world.bus.extra_config += f"<servicedir>{world.dir}/services</servicedir>"
    world.bus.restart()
    assert UPOWER[0] in world.admin.call_raw(*DRIVER, "ListActivatableNames")

    needy(world, ALL)
    world.daemon.start()
    for name in ALL:
        world.daemon.wait_log(f"The condition {name} .* the kernel")
    assert "Activat" not in world.bus.log.read_text()


def test_only_what_a_manifest_requires_is_watched(world):
    needy(world, [])
    world.daemon.start()
    wait_job(world, submit(world), state="done")
    assert (bus_connections(world), netlink_protocols(world)) == (1, [])

    for requires, watched in [(["network"], (2, [0])), (["mains_power"], (2, [15])), ([], (1, []))]:
        needy(world, requires)
        wait(lambda: (bus_connections(world), netlink_protocols(world)) == watched, f"only {requires}")


def test_a_session_s_daemon_finds_the_system_bus_when_it_comes(session_world):
    world = session_world
    (world.dir / "system").mkdir()
    system = Bus(world.tree, world.dir / "system", "system")
    system.extra_config = POLICY
    world.cleanup.callback(system.stop)
    world.daemon.environment["DBUS_SYSTEM_BUS_ADDRESS"] = system.address
    needy(world, ["mains_power"])
    world.daemon.start()
    world.daemon.wait_log("The condition mains_power .* the kernel")

    system.start()
    upower = StandIn(world, UPOWER, system, OnBattery=True)
    expect(world, mains_power=(False, "UPower"))
    job = submit(world)
    wait_job(world, job, waiting_for=["mains_power"])
    upower.set(OnBattery=False)
    wait_job(world, job, state="done")


def test_the_kernel_s_default_route(world, machine):
    machine.add_link("eth0", 1)
    machine.add_link("eth1", 2)
    machine.ip("route add default via 10.0.1.1 table 7", "route add unreachable default metric 900",
               "route add 192.0.2.0/24 via 10.0.1.1", "link set lo up", "route add default dev lo metric 800")
    needy(world, ["network"])
    world.daemon.start()
    expect(world, network=(False, "the kernel"))
    job = submit(world)
    wait_job(world, job, waiting_for=["network"])

    for command, met in [
        ("route add default via 10.0.1.1", True),
        ("link set peer1 down", False),  # the cable is pulled, and the route stays
        ("link set peer1 up", True),
        ("address flush dev eth0", False),  # the route goes unannounced
        ("address add 10.0.1.2/24 dev eth0\n"
         "route add default nexthop via 10.0.1.1 nexthop via 10.0.2.1", True),
        ("link set eth0 down\nlink set peer2 down", False),
        ("link set peer2 up", True),
        ("link delete eth1", False),
    ]:
        machine.ip(command)
        expect(world, network=met)
        wait_job(world, job, state="done")


def test_an_ipv6_route_is_enough(world, machine):
    if not Path("/proc/sys/net/ipv6").exists():
        pytest.skip("needs IPv6")
    machine.add_link("eth0", 1)
    needy(world, ["network"])
    world.daemon.start()
    for verb in ("add", "delete"):
        expect(world, network=verb != "add")
        machine.ip(f"route {verb} ::/0 via fe80::1 dev eth0")
    expect(world, network=False)


@pytest.mark.parametrize("networkd", [False, True])
def test_a_modem_is_metered(world, machine, networkd):
    if networkd:
        StandIn(world, NETWORKD, OnlineState="online", OperationalState="routable")
    machine.add_link("wwan0", 1)
    machine.add_link("eth0", 2)
    machine.ip("route add default via 10.0.1.1 metric 700")
    needy(world, ALL[:2])
    world.daemon.start()
    expect(world, network=True, unmetered_network=False)
    machine.ip("route add default via 10.0.2.1 metric 100")
    expect(world, network=True, unmetered_network=True)
    machine.ip("link set peer2 down")
    expect(world, network=True, unmetered_network=False)


def test_the_kernel_s_power_supplies(world, machine):
    machine.supply("mouse", type="Battery", scope="Device", status="Discharging")
    machine.supply("AC", type="Mains", online=0)
    needy(world, ["mains_power"])
    world.daemon.start()
    expect(world, mains_power=(True, "the kernel"))

    for changes, met in [
        ({"BAT0": {"type": "Battery", "present": 1, "status": "Discharging"}}, False),
        ({"AC": {"online": 1}}, True),
        ({"AC": {"online": 0}, "BAT0": {"status": "Unknown"}}, False),
        ({"usb": {"type": "USB", "online": 1}}, True),
        ({"BAT0": {"status": "Discharging"}}, False),  # the port feeds something else
        ({"BAT0": {"present": 0}, "usb": {"online": 0}}, True),
    ]:
        for name, attributes in changes.items():
            machine.supply(name, **attributes)
        machine.announce()
        expect(world, mains_power=met)
