"""The container as the rows see it: its daemon, peers and processes, and the driver that does the timing."""
import contextlib
import json
import os
import re
import select
import signal
import subprocess
import time
from pathlib import Path

from gi.repository import Gio, GLib

HERE = Path(__file__).parent
MANIFESTS = Path("/etc/activityd/packages")
EXAMPLES = Path("/usr/share/activityd/examples")
STATE = Path("/var/lib/activityd")
UNITS = Path("/run/systemd/system")
BUS_SERVICES = Path("/usr/share/dbus-1/system-services")
HOSTS_CGROUP = Path("/sys/fs/cgroup/system.slice/activityd-hosts.service")
MANAGER = "org.activityd.ActivityManager1"
SYSTEMD = "org.freedesktop.systemd1"
EMPTY_JOB = "/bin/true"
DEADLINE = 120
# After a trial, so that what it set going in the background is not charged to the next.
PAUSE = 0.05
SUBMISSIONS_AT_ONCE = 64

BUS = Gio.bus_get_sync(Gio.BusType.SYSTEM)


def call(name, member, signature="", *arguments, path=None, interface=None):
    return BUS.call_sync(name, path or "/" + name.replace(".", "/"), interface or name, member,
                         GLib.Variant(f"({signature})", arguments), None, 0, DEADLINE * 1000).unpack()


def systemctl(*arguments):
    return subprocess.run(["systemctl", *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


def unit_property(unit, interface, name):
    [path] = call(SYSTEMD, "GetUnit", "s", unit, interface=f"{SYSTEMD}.Manager")
    return call(SYSTEMD, "Get", "ss", f"{SYSTEMD}.{interface}", name, path=path,
                interface="org.freedesktop.DBus.Properties")[0]


def wait(condition, what):
    end = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < end, f"waited {DEADLINE} s for {what}"
        time.sleep(0.005)


def proc(pid, file):
    return Path(f"/proc/{pid}/{file}").read_text()


def field(text, key):
    return int(re.search(rf"^{key}:\s+(\d+)", text, re.MULTILINE)[1])


def kilobytes(pid, *keys):
    return sum(field(proc(pid, "smaps_rollup"), key) for key in keys)


def context_switches(pid):
    threads = [status.read_text() for status in Path(f"/proc/{pid}/task").glob("*/status")]
    return sum(field(text, f"{kind}voluntary_ctxt_switches") for text in threads for kind in ("", "non"))


def kill(pid, number=signal.SIGKILL):
    pidfd = os.pidfd_open(pid)
    signal.pidfd_send_signal(pidfd, number)
    watch = select.poll()
    watch.register(pidfd, select.POLLIN)
    assert watch.poll(DEADLINE * 1000), f"process {pid} does not end"
    os.close(pidfd)


class Span(float):
    """Microseconds that know when they began on the monotonic clock, so that a profile can be cut to them."""

    def __new__(cls, start, length):
        span = super().__new__(cls, length)
        span.start = float(start)
        return span

    @classmethod
    def covering(cls, *spans):
        start = min(span.start for span in spans)
        return cls(start, max(span.start + span for span in spans) - start)


class Driver:
    """A client of an ordinary user. driver.c has the commands."""

    def __init__(self, user="alice"):
        self.process = subprocess.Popen(
            ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups", "--inh-caps=+kill",
             "--ambient-caps=+kill", HERE / "driver"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self("release")

    def __call__(self, *words, meanwhile=None):
        self.send(*words)
        return self.answer(meanwhile)

    def send(self, *words):
        self.command = words[0]
        print(*words, file=self.process.stdin, flush=True)

    def answer(self, meanwhile=None):
        while meanwhile and not select.select([self.process.stdout], [], [], 0.005)[0]:
            meanwhile()
        line = self.process.stdout.readline()
        assert line, f"the driver failed at {self.command}"
        return [Span(*word.split("+")) if "+" in word else int(word) for word in line.split()]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.communicate()


class Daemon:
    """activityd under its installed unit. Entering starts it with the manifests declared so far."""

    def declare(self, package, services=("Echo",), **keys):
        """A package like the Echo example. Returns its last component."""
        manifest = json.loads((EXAMPLES / "org.activityd.example.json").read_text())
        manifest.update(package=package, library=str((EXAMPLES / manifest["library"]).resolve()),
                        services=[{"name": name, "exported": True, **keys} for name in services])
        (MANIFESTS / f"{package}.json").write_text(json.dumps(manifest, indent=2))
        return f"{package}/{services[-1]}"

    def declare_jobs(self, package, **keys):
        """A package whose jobs do nothing. Returns its component."""
        manifest = {"package": package, "user": "nobody", "runtime": "job", "command": [EMPTY_JOB],
                    "services": [{"name": "Work", "exported": True, **keys}]}
        (MANIFESTS / f"{package}.json").write_text(json.dumps(manifest, indent=2))
        return f"{package}/Work"

    def declare_many(self, count):
        return [self.declare(f"bench.package{i}") for i in range(count)]

    def enable(self, example):
        (MANIFESTS / f"{example}.json").symlink_to(EXAMPLES / f"{example}.json")
        return f"{example}/Echo"

    def start(self):
        systemctl("reset-failed")
        systemctl("start", "activityd")
        time.sleep(PAUSE)

    def stop(self):
        systemctl("stop", "activityd")
        wait(lambda: not HOSTS_CGROUP.exists(), "the hosts' unit to stop")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()
        for file in [*MANIFESTS.iterdir(), *STATE.glob("jobs.db*")]:
            file.unlink()

    @property
    def pid(self):
        return unit_property("activityd.service", "Service", "MainPID")

    @property
    def hosts(self):
        return call(MANAGER, "ListProcesses", "u", 0)[1]

    @property
    def state_bytes(self):
        return Path("/run/activityd/state").stat().st_size

    def count_jobs(self, *states):
        return call(MANAGER, "ListJobs", "sa{sv}s", "", {"states": GLib.Variant("as", states)}, "")[2]

    def processes(self):
        """Everything in its two units."""
        cgroups = [HOSTS_CGROUP, HOSTS_CGROUP.with_name("activityd.service")]
        return [int(pid) for cgroup in cgroups for file in cgroup.glob("**/cgroup.procs")
                for pid in file.read_text().split()]

    def primed_spares(self):
        while True:
            with contextlib.suppress(OSError):  # one has ended meanwhile
                return [pid for pid in self.processes() if proc(pid, "comm") == "activityd-spare\n"
                        and field(proc(pid, "status"), "Uid") != 0]


def install(tree):
    """Puts the programs and libraries of "current" or "release" in place. The daemon must be stopped."""
    usr = HERE / "trees" / tree / "usr"
    for parent, folders in {"/usr": [usr / "bin"], "/usr/lib": usr.glob("lib/*-linux-*")}.items():
        subprocess.run(["cp", "--archive", "--link", "--remove-destination", *folders, parent], check=True)


class Queue:
    """One way to run empty jobs, one after the other. Each trial is checked to have left none undone."""

    def __init__(self, driver, count):
        self.driver, self.count = driver, count

    def submitted_and_run(self):
        time.sleep(PAUSE)
        return self.finish(self.submit())

    def run(self):
        """The queue is held until it is full."""
        release = self.hold()
        self.submit()
        time.sleep(PAUSE)
        return self.finish(*self.driver("signal", *release))

    def finish(self, beginning):
        elapsed = Span.covering(beginning, *self.await_last())
        self.check()
        return elapsed


class JobQueue(Queue):
    def __init__(self, driver, count, target):
        super().__init__(driver, count)
        self.target = target

    def submit(self):
        elapsed, last = self.driver("submit", self.count, SUBMISSIONS_AT_ONCE, 0, self.target)
        self.last = f"{last:016x}"
        return elapsed

    def hold(self):
        """Stops the host, which an earlier trial has left cached."""
        package = self.target.partition("/")[0]
        [host] = [pid for pid in Daemon().processes() if package in proc(pid, "cmdline")]
        self.driver("signal", host, signal.SIGSTOP.value)
        return host, signal.SIGCONT.value

    def await_last(self):
        return self.driver("await-job", self.last)

    def check(self):
        assert Daemon().count_jobs("waiting", "running", "failed", "cancelled") == 0, "a job is not done"
        assert Daemon().count_jobs("done") >= self.count


class Spooler(Queue):
    """task-spooler, which is told to keep no output."""

    program = HERE / "tsp"

    def ask(self, *arguments):
        return subprocess.run([self.program, *arguments], user="alice", check=True, stdout=subprocess.PIPE,
                              text=True).stdout

    def submit(self):
        return self.driver("spawn", self.count, self.program, "-n", EMPTY_JOB)[0]

    def hold(self):
        """Its own answer about a job's pid may be stale until the job has begun."""
        def sleeper():
            return subprocess.run(["pgrep", "--uid=alice", "--exact", "sleep"], stdout=subprocess.PIPE).stdout

        self.driver("spawn", 1, self.program, "-n", "sleep", "infinity")
        wait(sleeper, "the first job to begin")
        return int(sleeper()), signal.SIGKILL.value

    def await_last(self):
        return self.driver("spawn", 1, self.program, "-w")

    def check(self):
        assert len(re.findall(rf"finished +\S+ +0 .*{EMPTY_JOB}", self.ask("-l"))) == self.count
        self.ask("-C")


class Side:
    """One way to get services launched. Each trial is checked to have been answered by new, unprivileged
    processes in the cgroup where this side puts them."""

    command = cgroup = None

    def __init__(self, driver, targets):
        self.driver, self.targets, self.pids = driver, targets, []

    def timed(self, *words):
        time.sleep(PAUSE)
        elapsed, *pids = self.driver(*words)
        assert len(set(pids) - set(self.pids)) == len(self.targets), "a process answered twice"
        for pid in pids:
            assert field(proc(pid, "status"), "Uid") == 65534, "it does not run as nobody"
            assert re.search(self.cgroup, proc(pid, "cgroup")), f"it is in {proc(pid, 'cgroup')}"
        self.pids = pids
        return elapsed

    def launch(self):
        assert self.is_down(), "it was running before the trial"
        return self.timed(self.command, *self.targets)

    def restart(self):
        return self.timed("kill", *self.pids)

    def end(self):
        self.driver("release")
        self.stop()
        wait(lambda: not any(Path(f"/proc/{pid}").exists() for pid in self.pids), "the processes' end")
        wait(self.is_down, "their manager to know of it")

    def cold(self):
        elapsed = self.launch()
        self.end()
        return elapsed


class Hosted(Side):
    command, cgroup = "bind", r"/activityd-hosts\.service/.*/host-\d+$"

    def is_down(self):
        return Daemon().hosts == 0

    def stop(self):
        for target in self.targets:
            call(MANAGER, "ForceStopPackage", "s", target.partition("/")[0])


class BusActivated(Side):
    """Launched by dbus-daemon itself."""

    command, cgroup = "activate", r"/dbus\.service$"

    def __init__(self, driver, names, program=HERE / "peer", extra=lambda name: ""):
        super().__init__(driver, names)
        for name in names:
            (BUS_SERVICES / f"{name}.service").write_text(
                f"[D-BUS Service]\nName={name}\nExec={program} {name}\nUser=nobody\n{extra(name)}")
        call("org.freedesktop.DBus", "ReloadConfig")
        time.sleep(10 * PAUSE)

    def is_down(self):
        return not set(self.targets) & set(call("org.freedesktop.DBus", "ListNames")[0])

    def stop(self):
        for pid in self.pids:
            kill(pid, signal.SIGTERM)


class SystemdActivated(BusActivated):
    """Launched by systemd when the bus asks, with a host's default confinement."""

    cgroup = r"/system\.slice/bench\.[\w.]+\.service$"

    def __init__(self, driver, names, program=HERE / "peer"):
        self.units = [f"{name}.service" for name in names]
        for name, unit in zip(names, self.units):
            (UNITS / unit).write_text(
                f"[Unit]\nStartLimitIntervalSec=0\n[Service]\nType=dbus\nBusName={name}\n"
                f"ExecStart={program} {name}\nUser=nobody\nNoNewPrivileges=yes\nCapabilityBoundingSet=\n"
                "Restart=on-failure\nRestartSec=0\n")
        # systemd forgets a stopped unit that nothing mentions, and would have to read it again in each trial.
        (UNITS / f"{names[0]}.target").write_text("[Unit]\n" + "".join(f"After={u}\n" for u in self.units))
        systemctl("daemon-reload")
        systemctl("start", f"{names[0]}.target")
        super().__init__(driver, names, program, lambda name: f"SystemdService={name}.service\n")

    def is_down(self):
        return super().is_down() and all(unit_property(unit, "Unit", "ActiveState") == "inactive"
                                         for unit in self.units)

    def stop(self):
        systemctl("stop", *self.units)
