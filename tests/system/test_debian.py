"""The Debian packages under real systemd and polkit, from installation to purge.

Each test finds the packages installed and the daemon stopped, so the tests can run alone and in any order.
"""
import contextlib
import json
import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from machine import DEADLINE, PACKAGES, as_user, output, run, wait, write

MANAGER = "org.activityd.ActivityManager1"
ECHO = "org.activityd.example/Echo"
NAMES = [package.name.partition("_")[0] for package in PACKAGES]
CLIENT = Path(__file__).with_name("bound_client.py")
ENABLED = Path("/etc/activityd/packages")
EXAMPLES = Path("/usr/share/activityd/examples")

POLKIT_ACTION = """<policyconfig><action id="org.example.guarded.use">
<description>Use</description><message>Use</message>
<defaults><allow_any>no</allow_any><allow_inactive>no</allow_inactive><allow_active>no</allow_active></defaults>
</action></policyconfig>"""
POLKIT_RULE = """polkit.addRule(function(action, subject) {
    if (subject.user == "alice" && /^org.(example.guarded.use|activityd.manage)$/.test(action.id))
        return polkit.Result.YES;
});"""


class Instance:
    """The system's daemon, or that of one user's session."""

    def __init__(self, user=None):
        self.user = user
        self.flag = "--user" if user else "--system"
        self.runtime_dir = Path(f"/run/user/{output('id', '-u', user)}" if user else "/run") / "activityd"

    def systemctl(self, *words, **keywords):
        return output("systemctl", self.flag, *words, user=self.user, **keywords)

    def show(self, name, unit="activityd.service"):
        return self.systemctl("show", "--value", f"--property={name}", unit)

    def call(self, *words, user=None, check=True):
        return run("busctl", self.flag, "call", MANAGER, "/org/activityd/ActivityManager1", MANAGER, *words,
                   user=user or self.user, check=check)

    def start(self, component, **keywords):
        return self.call("StartService", "sa{sv}a{sv}", component, 0, 0, **keywords)

    def owner(self):
        return output("busctl", self.flag, "call", "org.freedesktop.DBus", "/", "org.freedesktop.DBus",
                      "GetNameOwner", "s", MANAGER, user=self.user, check=False)

    @contextlib.contextmanager
    def bound(self, component):
        command = ["python3", CLIENT, "session" if self.user else "system", component]
        with subprocess.Popen([*as_user(self.user or "alice"), *command], bufsize=0,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            yield BoundClient(process)


class BoundClient:
    def __init__(self, process):
        self.process = process
        self.host = self.connected()

    def line(self):
        assert select.select([self.process.stdout], [], [], DEADLINE)[0], "the client said nothing"
        return self.process.stdout.readline().decode().strip()

    def connected(self):
        words = self.line().split()
        assert words[:1] == ["ServiceConnected"]
        return int(words[1])

    def assert_echoes(self):
        """A signal that had come meanwhile would be the next line, and fail this too."""
        self.process.stdin.write(b"are you there\n")
        assert self.line() == "are you there"


def install():
    run("dpkg", "--install", *PACKAGES)


def add_program(package, script, folder=ENABLED, permissions=None, **service):
    write(folder / f"{package}.json", json.dumps({
        "package": package, "user": "nobody", "runtime": "program", "command": ["/bin/sh", "-c", script],
        "permissions": permissions or {}, "services": [{"name": "Main", "exported": True, **service}]}))
    return f"{package}/Main"


def enable(example, folder=ENABLED):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{example}.json").symlink_to(EXAMPLES / f"{example}.json")


def running(pid):
    return output("ps", "-o", "state=", pid, check=False) not in ("", "Z")


def assert_nothing_runs(instance, pids):
    wait(lambda: instance.show("ActiveState", "activityd-hosts.service") == "inactive", "the hosts' end")
    assert instance.show("ActiveState") == "inactive"
    assert not [pid for pid in pids if running(pid)]
    assert not instance.runtime_dir.exists()
    assert "activityd" not in output("ps", "-U", instance.user or "root,nobody", "-o", "comm=")
    assert not output("find", "/sys/fs/cgroup", "-name", "activityd*")


@pytest.fixture(scope="module", autouse=True)
def installed():
    # The packages' scripts log in as each user who has a manager. Ten seconds later, logind would stop that
    # manager under another test.
    write("/var/lib/systemd/linger/bob", "")
    install()


@pytest.fixture
def system():
    instance = Instance()
    instance.systemctl("stop", "activityd.service")
    instance.systemctl("reset-failed")
    enable("org.activityd.example")
    yield instance
    instance.systemctl("stop", "activityd.service", check=False)
    for manifest in ENABLED.glob("*"):
        manifest.unlink()


@pytest.fixture
def session(system):
    unit = f"user@{output('id', '-u', 'bob')}.service"
    enable("org.activityd.example", Path("/home/bob/.config/activityd/packages"))
    system.systemctl("start", unit)
    yield Instance("bob")
    system.systemctl("stop", unit)
    shutil.rmtree("/home/bob/.config")


@pytest.fixture(params=["system", "session"])
def instance(request):
    return request.getfixturevalue(request.param)


def test_the_bus_is_the_one_asked_for(system):
    program = Path(f"/proc/{system.show('MainPID', 'dbus.service')}/exe").resolve()
    assert program.name.startswith(os.environ["ACTIVITYD_TEST_BUS"])


def test_the_units_are_valid_and_enabled(system):
    verified = run("systemd-analyze", "verify", "--man=no", "activityd.service", "activityd-hosts.service")
    assert not verified.stderr
    assert system.systemctl("is-enabled", "activityd.service") == "enabled"


def test_an_ordinary_users_call_activates_the_daemon(instance):
    assert instance.show("ActiveState") == "inactive"
    assert instance.start(ECHO, user=instance.user or "alice").stdout == f'su "{ECHO}" 1\n'
    wait(lambda: instance.show("ActiveState") == "active", "the unit to be active")


@pytest.mark.parametrize("package", ["org.activityd.example", "org.activityd.example.numpy"])
def test_an_ordinary_user_binds_and_calls_echo(system, package):
    if not (ENABLED / f"{package}.json").exists():
        enable(package)
    with system.bound(f"{package}/Echo") as client:
        client.assert_echoes()
        assert output("ps", "-o", "user=", client.host) == "nobody"
        assert "/activityd-hosts.service/" in Path(f"/proc/{client.host}/cgroup").read_text()


def test_polkit_grants_and_refuses(system):
    write("/usr/share/polkit-1/actions/org.example.guarded.policy", POLKIT_ACTION)
    write("/etc/polkit-1/rules.d/10-alice.rules", POLKIT_RULE)
    system.systemctl("restart", "polkit.service")
    guarded = add_program("org.example.guarded", "exec sleep infinity", permission="org.example.guarded.USE",
                          permissions={"org.example.guarded.USE": {"polkit": "org.example.guarded.use"}})

    assert "denied" in system.start(guarded, user="bob", check=False).stderr.lower()
    assert system.start(guarded, user="alice").stdout == f'su "{guarded}" 1\n'
    assert "denied" in system.call("Reload", user="bob", check=False).stderr.lower()
    system.call("Reload", user="alice")


def test_reload_has_finished_when_systemctl_returns(system):
    system.systemctl("start", "activityd.service")
    pid = system.show("MainPID")
    component = add_program("org.example.late", "exec sleep infinity")
    system.systemctl("reload", "activityd.service")
    system.start(component)
    assert system.show("MainPID") == pid


def test_the_watchdog_is_fed(system):
    write("/run/systemd/system/activityd.service.d/watchdog.conf", "[Service]\nWatchdogSec=8s\n")
    try:
        system.systemctl("daemon-reload")
        system.systemctl("start", "activityd.service")
        pid = system.show("MainPID")
        fed = set()
        wait(lambda: fed.add(system.show("WatchdogTimestampMonotonic")) or len(fed) > 2, "the watchdog")
        assert system.show("MainPID") == pid
    finally:
        shutil.rmtree("/run/systemd/system/activityd.service.d")
        system.systemctl("daemon-reload")


def test_hosts_outlive_a_killed_daemon(instance):
    with instance.bound(ECHO) as client:
        instance.start(ECHO)
        owner = instance.owner()
        os.kill(int(instance.show("MainPID")), signal.SIGKILL)
        client.assert_echoes()
        wait(lambda: instance.owner() not in ("", owner), "systemd to restart the daemon")

        assert instance.start(ECHO).stdout == f'su "{ECHO}" 2\n'
        client.assert_echoes()
        assert running(client.host)

        # The new daemon watches the old host, and knows the old client.
        os.kill(client.host, signal.SIGKILL)
        assert client.line() == "ServiceDisconnected"
        assert client.connected() != client.host
        client.assert_echoes()


def next_version(package, folder):
    """The same files as a later version."""
    tree = folder / package.stem
    run("dpkg-deb", "--raw-extract", package, tree)
    control = tree / "DEBIAN/control"
    control.write_text(re.sub(r"(^Version: |\(= )([^\s)]+)", r"\1\2+next", control.read_text(), flags=re.M))
    run("dpkg-deb", "-Znone", "--build", tree, folder)


def test_an_upgrade_keeps_a_bound_client(instance):
    with instance.bound(ECHO) as client, tempfile.TemporaryDirectory() as folder:
        for package in PACKAGES:
            next_version(package, Path(folder))
        owner, pid = instance.owner(), instance.show("MainPID")
        run("dpkg", "--install", *Path(folder).glob("*.deb"))
        wait(lambda: instance.owner() not in ("", owner), "the new daemon")

        assert output("dpkg-query", "--show", "activityd").endswith("+next")
        assert instance.show("MainPID") == pid
        assert Path(f"/proc/{pid}/exe").samefile("/usr/bin/activityd")
        instance.start(ECHO)
        client.assert_echoes()
        assert running(client.host)

        os.kill(client.host, signal.SIGKILL)
        assert client.line() == "ServiceDisconnected"
        client.connected()
        client.assert_echoes()


def test_installing_a_manifest_reloads_the_daemon(system, tmp_path):
    system.systemctl("start", "activityd.service")
    component = add_program("org.example.shipped", "exec sleep infinity",
                            tmp_path / "tree/usr/share/activityd/packages")
    write(tmp_path / "tree/DEBIAN/control",
          "Package: shipped\nVersion: 1\nArchitecture: all\nMaintainer: root\nDescription: a manifest\n")
    run("dpkg-deb", "--build", tmp_path / "tree", tmp_path / "shipped.deb")
    run("dpkg", "--install", tmp_path / "shipped.deb")
    try:
        wait(lambda: system.start(component, check=False).returncode == 0, "the package to be known")
    finally:
        run("dpkg", "--purge", "shipped")


def test_a_hosts_output_is_in_the_journal_under_its_own_name(system):
    system.start(add_program("org.example.talker", "echo spoken by the host; exec sleep infinity"))
    entry = json.loads(wait(lambda: output("journalctl", "--output=json", "MESSAGE=spoken by the host"),
                            "the line in the journal"))
    assert entry["SYSLOG_IDENTIFIER"] == "org.example.talker"
    assert entry["ACTIVITYD_PACKAGE"] == entry["ACTIVITYD_PROCESS"] == "org.example.talker"


def test_stopping_the_unit_leaves_nothing(instance):
    with instance.bound(ECHO) as client:
        instance.systemctl("stop", "activityd.service")
        assert [client.line(), client.line()] == ["ServiceDisconnected", "BindingDied"]
        assert instance.show("Result") == "success"
        assert_nothing_runs(instance, [client.host])


def test_stopping_the_unit_ends_what_a_host_detached(system):
    system.start(add_program("org.example.forker", "setsid -f sleep 4321; exec sleep infinity"))
    orphan = wait(lambda: output("pgrep", "--full", "--exact", "sleep 4321", check=False), "the orphan")
    system.systemctl("stop", "activityd.service")
    assert_nothing_runs(system, [orphan])


def test_persistent_jobs_outlive_a_restart_of_the_unit(instance):
    def ctl(*words):
        return json.loads(output("activityctl", instance.flag, "--json", *words, user=instance.user))

    folder = Path(f"/home/{instance.user}/.config/activityd/packages") if instance.user else ENABLED
    gate = Path(f"/srv/gate{instance.flag}")
    write(folder / "org.example.queue.json", json.dumps({
        "package": "org.example.queue", "runtime": "job", **({} if instance.user else {"user": "nobody"}),
        "command": ["/bin/sh", "-c", f"echo progress 1 >&3; test -e {gate} || exec sleep infinity"],
        "services": [{"name": "Main", "work": {"persistent": True, "attempts": 1}}]}))
    ids = [ctl("start", "org.example.queue/Main")["job_id"] for _ in range(3)]
    wait(lambda: "progress" in ctl("jobs", ids[0]), "the first job to run")

    instance.systemctl("restart", "activityd.service")
    wait(lambda: "progress" in ctl("jobs", ids[0]), "the first job to run again")
    gate.touch()
    instance.systemctl("restart", "activityd.service")
    run("activityctl", instance.flag, "wait", *ids, user=instance.user)
    assert [(job["id"], job["state"], job["attempts"]) for job in ctl("jobs")] == [
        (job_id, "done", 1) for job_id in ids]


def test_purging_leaves_nothing(system):
    enable("org.activityd.example.numpy")
    try:
        with system.bound("org.activityd.example.numpy/Echo") as client:
            # An administrator's manifests are not the package's to remove.
            for manifest in ENABLED.iterdir():
                manifest.unlink()
            run("dpkg", "--purge", *NAMES)
            assert_nothing_runs(system, [client.host])
        assert not output("find", "/etc", "/lib/", "/run", "/usr", "/var", "-name", "postgresql", "-prune",
                          "-o", "-iname", "*activity*", "-print")
        assert system.start(ECHO, check=False).returncode != 0
    finally:
        install()
