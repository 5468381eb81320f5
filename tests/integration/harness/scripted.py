"""Services whose callbacks a test observes, holds and answers. scripted_host.py is the other side."""
import contextlib
import json
import shutil
import signal
from pathlib import Path

from .client import MANAGER, MANAGER_PATH, PEER, Caller, DBusError, Variant, pack, unpack
from .events import Event, Recording, wait
from .processes import Process

HOST = "org.activityd.Host1"
HOST_MANAGER = "org.activityd.HostManager1"
HOST_MANAGER_PATH = "/org/activityd/HostManager1"


class ScriptedHost(Process, Caller):
    """One host process. It is also a client of the manager, with its own pid and uid."""

    def __init__(self, stage, launched):
        Process.__init__(self, launched["pid"], launched["start_time"])
        Caller.__init__(self, stage.tree)
        self.stage = stage
        self.uid = launched["uid"]
        self.environment = launched["environment"]
        self.attachments = []  # the info of each AttachApplication
        self.notices = Recording(f"host {self.pid}", self)  # TrimMemory and LeaveBus
        self.orders = 0
        self.results = {}

    def poll(self):
        self.stage.poll()

    def wait_attached(self, times):
        wait(lambda: self.poll() or len(self.attachments) >= times, f"attachment {times} of {self}")

    def call_raw(self, destination, path, interface, member, arguments=None):
        """Has the host make a call: on the bus, or on the private socket if destination is None."""
        number = self.orders
        self.orders += 1
        with open(self.stage.dir / f"{self.pid}.orders", "a") as orders:
            text = "()" if arguments is None else arguments.print_(True)
            print(json.dumps([destination, path, interface, member, text]), file=orders)
        self.signal(signal.SIGUSR1)

        def finished():
            halted = self.state in "TZX" or self.frozen
            self.poll()
            return number in self.results or halted

        wait(finished, f"the answer to {member} from {self}")
        result = self.results.pop(number, {"error": [None, f"{self} is dead, stopped or frozen"]})
        if "error" in result:
            raise DBusError(*result["error"])
        return unpack(Variant.parse(None, result["value"]))

    def call_host_manager(self, member, *values):
        arguments = pack(self.tree.interfaces[HOST_MANAGER], member, values)
        return self.call_raw(None, HOST_MANAGER_PATH, HOST_MANAGER, member, arguments)

    def sync(self):
        """Returns once host and daemon have read what the other sent, or one of them cannot."""
        with contextlib.suppress(DBusError):
            self.call_raw(None, HOST_MANAGER_PATH, PEER, "Ping")
            if self.connections:
                self.call_raw(MANAGER, MANAGER_PATH, PEER, "Ping")


class ScriptedService(Recording):
    """The callbacks of one declared service, across its instances and hosts. str() gives its component."""

    def __init__(self, stage, component):
        super().__init__(component, self)
        self.stage = stage
        self.component = component
        self.clients = Recording(f"the clients of {component}", self)  # ClientAttached and so on
        self.repeats = []  # callbacks sent again with a serial that the host had seen
        self.script = {"held": [], "released": None, "answers": {}}
        self.save()

    def __str__(self):
        return self.component

    @property
    def latest(self):
        assert self.consumed, f"no callback of {self} has been consumed"
        return self.events[self.consumed - 1]

    @property
    def host(self):
        """The host that ran the callback last consumed."""
        return self.latest.host

    def poll(self):
        self.stage.poll()

    def sync(self):
        self.poll()
        for host in list(self.stage.hosts):
            if host.alive:
                host.sync()

    def next(self, member, **arguments):
        """Unless the callback is held, the daemon has read its answer when this returns."""
        __tracebackhide__ = True
        event = super().next(member, **arguments)
        event.host.sync()
        return event

    def save(self):
        file = self.stage.dir / f"{self.component.replace('/', '.')}.script"
        file.with_suffix(".new").write_text(json.dumps(self.script))
        file.with_suffix(".new").replace(file)

    def answer(self, member, *values):
        """From now on answers that callback with these values; with none, in the default way."""
        method = self.stage.tree.interfaces[HOST].lookup_method(member)
        types = "".join(argument.signature for argument in method.out_args)
        self.script["answers"][member] = values and {"value": Variant(f"({types})", values).print_(True)}
        self.save()

    def fail(self, member, text):
        """From now on answers that callback with an error."""
        self.script["answers"][member] = {"error": text}
        self.save()

    def hold(self, *members):
        """From now on these callbacks are recorded but do not return, and the host's later ones wait."""
        self.script["held"] = members
        self.save()

    def step(self):
        """Lets the callback last consumed return, and goes on holding."""
        self.script["released"] = [self.host.pid, self.latest.info["serial"]]
        self.save()
        self.host.sync()

    def release(self):
        """Holds nothing any more."""
        self.hold()
        self.sync()

    def stop_self(self, start_id=0):
        return self.host.call_host_manager("StopSelf", self.latest.service, start_id)

    def start_foreground(self, notification_id=1, **notification):
        self.host.call_host_manager("StartForeground", self.latest.service, notification_id, notification)

    def stop_foreground(self, remove=True):
        self.host.call_host_manager("StopForeground", self.latest.service, remove)


class Stage:
    """The folder that a world's scripted hosts share with the test."""

    def __init__(self, tree, folder):
        self.tree = tree
        self.dir = folder
        self.services = {}
        self.hosts = []
        self.position = 0
        folder.mkdir()
        (folder / "events").touch()
        (folder / "events").chmod(0o666)
        # The checkout may be closed to the hosts' users.
        program = shutil.copyfile(Path(__file__).with_name("scripted_host.py"), folder / "scripted_host.py")
        self.command = ["/usr/bin/python3", "-I", str(program), str(folder),
                        f"{tree.datadir}/dbus-1/interfaces/{HOST}.xml"]

    def service(self, component):
        if component not in self.services:
            self.services[component] = ScriptedService(self, component)
        return self.services[component]

    def poll(self):
        with open(self.dir / "events", "rb") as events:
            events.seek(self.position)
            for line in events:
                if line.endswith(b"\n"):
                    self.position += len(line)
                    self.take(json.loads(line))
                else:
                    break

    def take(self, entry):
        kind = entry["kind"]
        if kind == "launched":
            self.hosts.append(ScriptedHost(self, entry))
            (self.dir / f"{entry['pid']}.orders").unlink(missing_ok=True)
            return
        host = next(host for host in reversed(self.hosts) if host.pid == entry["pid"])
        if kind == "attached":
            host.attachments.append(entry["info"])
        elif kind == "result":
            host.results[entry["number"]] = entry
        elif kind == "signal":
            host.record_signal(entry["member"], Variant.parse(None, entry["arguments"]))
        else:
            names = [arg.name for arg in self.tree.interfaces[HOST].lookup_method(entry["member"]).in_args]
            event = Event(entry["member"], names, Variant.parse(None, entry["arguments"]), host=host)
            if not entry["component"]:
                host.notices.events.append(event)
                return
            service = self.services[entry["component"].partition(":")[0]]
            lists = {"callback": service.events, "repeat": service.repeats, "notice": service.clients.events}
            lists[kind].append(event)

    def release_all(self):
        for service in self.services.values():
            service.hold()
        self.poll()
        for host in self.hosts:
            host.signal(signal.SIGCONT)
            host.signal(signal.SIGUSR1)
