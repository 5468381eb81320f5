"""Existing daemons under real systemd and logind: units, listeners, and Debian's own servers and clients."""
import contextlib
import json
import os
import re
import socket
import subprocess
from pathlib import Path

import pytest

import stock
from machine import PACKAGES, as_user, output, run, wait, write

PSQL = ["env", "PGPASSWORD=secret", "psql", "-h", "127.0.0.1", "-p", "5432", "-U", "postgres", "-Atc"]
NAME = "org.example.Held"
OWNER = f"""import signal
from gi.repository import Gio, GLib
owner = Gio.bus_own_name(Gio.BusType.SYSTEM, "{NAME}", 0, None, None, None)
GLib.unix_signal_add(0, signal.SIGHUP, lambda: Gio.bus_unown_name(owner))
GLib.MainLoop().run()"""


@pytest.fixture(scope="module", autouse=True)
def installed():
    run("dpkg", "--install", *PACKAGES)
    stock.MANIFESTS.mkdir(parents=True, exist_ok=True)
    run("systemctl", "start", "activityd.service")


@pytest.fixture(autouse=True)
def clean():
    yield
    for manifest in stock.MANIFESTS.glob("*"):
        manifest.unlink()
    run("systemctl", "stop", "held.service", check=False)


def status(component="held/Main"):
    return json.loads(output("activityctl", "status", "--json", component, check=False))


def show(name, unit="held.service"):
    return output("systemctl", "show", "--value", f"--property={name}", unit)


def held(command="sleep infinity", settings="", service=None, **keys):
    write("/run/systemd/system/held.service", f"[Service]\nExecStart={command}\n{settings}\n")
    write(stock.MANIFESTS / "held.json", json.dumps({
        "package": "held", "user": "bob", "runtime": "unit", "unit": "held.service", **keys,
        "services": [{"name": "Main", "exported": True, **(service or {})}]}))
    run("systemctl", "daemon-reload")
    run("activityctl", "reload")


def use(*command, user="alice", **keywords):
    return run("activityctl", "bind", "held", "--", *(command or ["true"]), user=user, **keywords)


@contextlib.contextmanager
def bound():
    """Gives a function that waits for the client to have printed a pattern."""
    log = Path("/run/bound.log")
    command = [*as_user("alice"), "activityctl", "bind", "held"]
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as client:
        try:
            wait_connected()
            yield lambda pattern: wait(lambda: re.search(pattern, log.read_text()), pattern)
        finally:
            client.terminate()


def wait_connected(component="held/Main"):
    wait(lambda: [each["state"] for each in status(component).get("connections", [])] == ["connected"],
         f"one connection to {component}")


def wait_gone(component="held/Main"):
    wait(lambda: status(component)["state"] == "inactive", f"{component} to go")


def store_and_fetch(name, value):
    """Returns the command that stores the value, and the one that prints it."""
    return {
        "redis": (["redis-cli", "set", "key", value], ["redis-cli", "get", "key"]),
        "nginx": (["sh", "-c", f"echo {value} >/var/www/html/key"], ["curl", "-sS", "http://127.0.0.1/key"]),
        "mosquitto": (["mosquitto_pub", "-h", "127.0.0.1", "-q", "1", "-r", "-t", "key", "-m", value],
                      ["mosquitto_sub", "-h", "127.0.0.1", "-C", "1", "-W", "30", "-t", "key"]),
        # An unlogged table is emptied after any stop that is not clean.
        "postgresql": ([*PSQL, f"drop table if exists t; create unlogged table t as select '{value}' as v"],
                       [*PSQL, "select v from t"]),
    }[name]


@pytest.mark.parametrize("name, runtime", [*((name, "unit") for name in stock.DAEMONS),
                                           *((name, "program") for name in stock.PROGRAMS)])
def test_a_stock_daemon_comes_for_its_stock_client_stays_goes_and_keeps_its_data(name, runtime):
    component = stock.declare(name, runtime)
    run("activityctl", "reload")
    store, fetch = store_and_fetch(name, runtime)
    assert not stock.is_running(name)

    with socket.create_connection(("127.0.0.1", stock.DAEMONS[name][2])):
        wait_connected(component)
        if name == "postgresql":
            run("psql", "-p", "15432", "-c", "alter user postgres password 'secret'", user="postgres")
        run(*store)
        pid = status(component)["main_pid"]
        assert output(*fetch, user="alice") == runtime
        wait(lambda: "1 connection to 127.0.0.1" in output("activityctl", "tree"), "the others to be over")
        assert status(component)["main_pid"] == pid
    wait_gone(component)
    assert not stock.is_running(name)

    assert output(*fetch, user="alice") == runtime
    wait_gone(component)
    assert "SIGKILL" not in output("journalctl", "--unit=activityd.service")


def test_frequent_use_does_not_trip_the_start_limit_and_access_is_ours():
    held()
    for _ in range(8):
        assert use("systemctl", "is-active", "held.service").stdout.endswith("active\n")
        wait_gone()
        assert show("ActiveState") == "inactive"

    held(service={"exported": False})
    assert "not exported" in use(check=False).stderr
    use(user="bob")


@pytest.mark.parametrize("settings", ["", "Restart=always"])
def test_a_death_reaches_clients_and_the_unit_is_still_stopped_afterwards(settings):
    held(settings=settings)
    with bound() as printed:
        pid = status()["main_pid"]
        assert str(pid) == show("MainPID")
        run("activityctl", "kill", "held", "-s", "KILL")
        printed("(?i)disconnected.*KILL")
        wait(lambda: status().get("main_pid", pid) != pid and "up_usec" in status(), "its successor")

        # Its host is not what it depends on.
        host, pid = status()["pid"], status()["main_pid"]
        run("kill", "-KILL", host)
        wait(lambda: status().get("pid", host) != host and status().get("main_pid") == pid, "the next host")
    wait_gone()
    assert show("ActiveState") == "inactive"


def test_a_unit_that_cannot_start_says_why():
    held("false", "Type=notify")
    assert "exit-code" in use(check=False).stderr
    held(unit="absent.service")
    assert "absent.service not found" in use(check=False).stderr


def test_a_unit_that_ran_before_is_left_alone():
    held()
    run("systemctl", "start", "held.service")
    use()
    wait_gone()
    run("activityctl", "force-stop", "held")
    assert show("ActiveState") == "active"


def wait_held_because(words):
    wait(lambda: words in output("activityctl", "status", "held", check=False), words)
    assert show("ActiveState") == "active"


def test_a_unit_stays_while_an_active_unit_requires_it():
    held()
    use("systemd-run", "--unit=needy", "--property=Requires=held.service", "sleep", "infinity", user=None)
    wait_held_because("needy.service requires it")
    run("systemctl", "stop", "needy.service")
    wait(lambda: show("ActiveState") == "inactive", "the unit to be stopped")


def test_a_unit_stays_while_it_holds_an_inhibitor():
    held("sh -c 'systemd-inhibit --why=installing sleep 1000; exec sleep infinity'")
    with bound():
        wait(lambda: "installing" in output("systemd-inhibit", "--list"), "the inhibitor")
    wait_held_because("it holds an inhibitor: installing")
    run("pkill", "--cgroup", show("ControlGroup"), "--full", "--exact", "sleep 1000")
    wait(lambda: show("ActiveState") == "inactive", "the unit to be stopped")


def test_importance_sets_the_cpu_weight_and_a_force_stop_stops_the_unit():
    held()
    run("activityctl", "start", "held")
    wait(lambda: show("CPUWeight") == "50", "the weight of a started service")
    with bound():
        wait(lambda: show("CPUWeight") == "100", "the weight of a bound service")
    run("activityctl", "force-stop", "held")
    wait(lambda: show("ActiveState") == "inactive", "the unit to be stopped")


def test_a_units_bus_name_is_its_endpoint_and_its_loss_is_a_death():
    write("/etc/dbus-1/system.d/held.conf", f"""<busconfig><policy context="default"><allow own="{NAME}"/>
        <allow send_destination="{NAME}"/></policy></busconfig>""")
    write("/run/owner.py", OWNER)
    run("systemctl", "reload", "dbus.service")
    held("python3 /run/owner.py", "User=nobody", bus_name=NAME)
    with bound() as printed:
        run("busctl", "call", NAME, "/", "org.freedesktop.DBus.Peer", "Ping")
        run("activityctl", "kill", "held", "-s", "HUP")
        printed("(?i)disconnected")
    wait_gone()


def test_new_writes_a_manifest_for_a_user_unit_that_works():
    manager = f"user@{output('id', '-u', 'bob')}.service"
    write("/etc/systemd/user/mine.service", "[Service]\nExecStart=sleep infinity\n")
    run("systemctl", "start", manager)
    printed = output("sh", "-c", "cd && activityctl --user new --unit mine", user="bob")
    assert "What is left to do" in printed
    run("sh", "-c", "cd && " + re.search(r"install -D .*", printed)[0], user="bob")
    assert output("activityctl", "--user", "bind", "mine", "--", "systemctl", "--user", "is-active", "mine",
                  user="bob").endswith("active")
    wait(lambda: "Lingers" in output("activityctl", "--user", "status", "mine", user="bob"), "it to linger")
    run("systemctl", "--user", "stop", "activityd.service", user="bob")
    assert output("systemctl", "--user", "is-active", "mine", user="bob", check=False) == "inactive"
    run("systemctl", "stop", manager)


def test_new_takes_the_user_from_the_unit():
    os.chdir("/run")
    run("activityctl", "new", "--unit", "redis-server.service")
    assert json.loads(Path("local.redis-server.json").read_text())["user"] == "redis"
    run("activityctl", "verify", "local.redis-server.json")
    assert "not-found" in run("activityctl", "new", "--unit", "absent", check=False).stderr


def test_polkit_judges_the_peer_of_a_unix_listener():
    write("/usr/share/polkit-1/actions/held.policy", """<policyconfig><action id="held.use">
        <description>Use</description><message>Use</message><defaults><allow_any>no</allow_any></defaults>
        </action></policyconfig>""")
    write("/etc/polkit-1/rules.d/held.rules", """polkit.addRule(function(action, subject) {
        if (subject.user == "alice" && action.id == "held.use") return polkit.Result.YES; });""")
    run("systemctl", "restart", "polkit.service")
    held("redis-server --port 16380 --save ''", permissions={"held.USE": {"polkit": "held.use"}},
         service={"permission": "held.USE",
                  "listen": [{"address": "/run/held/socket", "to": "127.0.0.1:16380"}]})
    assert output("redis-cli", "-s", "/run/held/socket", "ping", user="alice") == "PONG"
    assert output("redis-cli", "-s", "/run/held/socket", "ping", user="nobody", check=False) != "PONG"


def test_a_package_gets_directories_of_its_own_and_never_anothers():
    def declare(state):
        write(stock.MANIFESTS / "held.json", json.dumps({
            "package": "held", "user": "bob", "runtime": "program", "read_only_system": True,
            "state_directory": state, "cache_directory": "own", "runtime_directory": "own",
            "command": ["sh", "-c",
                        "touch $STATE_DIRECTORY/a $CACHE_DIRECTORY/a $RUNTIME_DIRECTORY/a; sleep 1000"],
            "services": [{"name": "Main", "exported": True}]}))
        run("activityctl", "reload")

    declare("own")
    with bound():
        wait(Path("/run/own/a").exists, "the files")
    assert [Path(base, "own/a").owner() for base in ("/var/lib", "/var/cache", "/run")] == ["bob"] * 3
    wait_gone()
    declare("dpkg")
    assert "belongs to user 0" in use(check=False).stderr
