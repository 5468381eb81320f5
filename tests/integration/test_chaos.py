"""Clients submit numbered jobs while hosts, clients, the zygote and the daemon are killed at random.

CHAOS_KILLS and CHAOS_SEED set the length and the choices; run pytest with -s to see the totals.
"""
import collections
import os
import random
import signal
import time

from harness import IS_ROOT, OTHER_USERS, Process, wait

KILLS = int(os.environ.get("CHAOS_KILLS", 150))
SEED = int(os.environ.get("CHAOS_SEED", random.randrange(1 << 32)))
VICTIMS = ["org.example.chaos1", "org.example.chaos2"]
BYSTANDER = "org.example.bystander"  # its host lives through it all


class Lines:
    """A file that others append to, read once."""

    def __init__(self, path):
        self.path, self.position = path, 0

    def new(self):
        with open(self.path) as file:
            file.seek(self.position)
            text = file.read().rpartition("\n")[0]
        self.position += len(text) + bool(text)
        return [line.split() for line in text.splitlines()]


class Chaos:
    def __init__(self, world):
        self.world, self.random = world, random.Random(SEED)
        self.kills = collections.Counter()
        self.notes, self.hosts = {}, {}
        self.accepted, self.done, self.runs = set(), set(), collections.Counter()
        self.outputs, self.settled, self.clients_made = {}, set(), 0
        for package in [*VICTIMS, BYSTANDER]:
            self.add_package(package)
        world.daemon.start()

    def add_package(self, package):
        notes = self.world.scratch / package
        notes.touch()
        notes.chmod(0o666)
        self.notes[package] = Lines(notes)
        self.world.add_package(
            package, runtime="native", library=self.world.built("tests/integration/chaos-worker.so"),
            environment={"CHAOS_JOBS": notes, **({"CHAOS_SETSID": "1"} if self.world.cgroup else {})},
            services=[{"name": name, "exported": True, "restart": {"delay_ms": 1, "max_delay_ms": 10}}
                      for name in ("Queue", "Held")])

    def new_client(self):
        self.clients_made += 1
        client = self.world.spawn(
            self.world.built("tests/integration/chaos-client"), self.clients_made,
            self.random.choice(["bus", "channel"]), *VICTIMS, BYSTANDER,
            user=self.random.choice(OTHER_USERS) if IS_ROOT else None)
        client.popen.stdin.close()
        client.popen.stdin = None
        self.outputs[client] = Lines(client.file)
        return client

    def read(self):
        for client, output in self.outputs.items():
            for words in output.new():
                assert words[0] in ("ready", "accepted", "settled"), " ".join(words)
                if words[0] == "accepted":
                    self.accepted.add(words[1])
                elif words[0] == "settled":
                    self.settled.add(client)
        for package, notes in self.notes.items():
            for what, pid, *job in notes.new():
                if what == "host":
                    self.hosts[package] = Process(int(pid))
                elif what == "run":
                    self.runs[self.hosts[package], job[0]] += 1
                else:
                    self.done.add(job[0])

    def catch_up(self):
        self.read()
        due = self.accepted - self.done
        wait(lambda: self.read() or due <= self.done, lambda: f"the jobs {sorted(due - self.done)[:10]}")

    def kill_host(self):
        # A start that three deaths in a row interrupt is given up, by design. So let the work catch up.
        if self.kills["host"] % 2 == 0:
            self.catch_up()
        self.read()
        return self.end(self.hosts.get(self.random.choice(VICTIMS)))

    def kill_client(self):
        client = self.clients.pop(self.random.randrange(len(self.clients)))
        assert client.alive, client.output[-500:]
        client.end()
        self.read()
        del self.outputs[client]
        self.clients.append(self.new_client())
        return True

    def kill_zygote(self):
        children = self.world.daemon.process.proc(f"task/{self.world.daemon.pid}/children").split()
        zygotes = [child for child in map(Process, map(int, children)) if "activityd-zyg" in child.name]
        return self.end(zygotes[0] if zygotes else None)

    def kill_daemon(self):
        """The next one is not waited for, so that it can be hit while it recovers."""
        self.world.daemon.kill(abruptly=True)
        self.pause()
        self.world.daemon.spawn()
        if self.random.random() < 0.7:
            self.world.daemon.wait_ready()
        self.forget_old_lives()
        return True

    def forget_old_lives(self):
        lives = self.world.daemon.lives
        if len(lives) > 20:
            for life in [life for life in lives[:-1] if not life.members()]:
                life.end()
                lives.remove(life)

    @staticmethod
    def end(process):
        if not process or not process.alive:
            return False
        process.kill()
        return True

    def pause(self):
        """Not a wait for anything: it picks the instant of the next kill."""
        time.sleep(self.random.random() ** 2 * 0.04)

    def storm(self, kills, kinds):
        target = self.kills.total() + kills
        while self.kills.total() < target:
            self.pause()
            kind = self.random.choice(kinds)
            self.kills[kind] += getattr(self, f"kill_{kind}")()

    def settle(self, clients):
        for client in clients:
            client.wait_output("ready")
            client.signal(signal.SIGUSR1)
        wait(lambda: self.read() or set(clients) <= self.settled, "every connection to answer")
        self.catch_up()

    def calm(self, clients):
        """Ends the clients, the victims' hosts, and the spare that is primed for those."""
        for client in clients:
            client.end()
        for package in VICTIMS:
            self.world.admin.call("ForceStopPackage", package)
        wait(lambda: not any(self.hosts[package].alive for package in VICTIMS), "the hosts to end")
        self.world.daemon.reload()


def descriptors(process):
    return len(os.listdir(f"/proc/{process.pid}/fd"))


def sleepers(world):
    return [process for process in world.daemon.offspring() if process.name == "sleep"]


def wait_for_spares(world):
    """Afterwards the daemon has all the descriptors that it keeps for them."""
    def ready():
        found = [(child.name, child.state) for child in world.daemon.process.descendants()]
        return len(found) == 3 and found.count(("activityd-spare", "S")) == 2

    wait(ready, "the zygote and its two spares")
    world.admin.sync()
    world.admin.sync()  # the first may have overtaken a spare's report


def test_nothing_is_lost(world):
    print("CHAOS_SEED", SEED)
    chaos = Chaos(world)
    daemon = world.daemon
    world.admin.bind(f"{BYSTANDER}/Held").next("ServiceConnected")
    chaos.read()
    bystander = chaos.hosts[BYSTANDER]
    # A new daemon holds what one after the storm should: the bystander, the zygote and the spares.
    daemon.crash_and_restart()
    world.admin.bind(f"{BYSTANDER}/Held").next("ServiceConnected")
    wait_for_spares(world)
    calm_daemon, calm_bystander = descriptors(daemon.process), descriptors(bystander)

    survivor = chaos.new_client()
    chaos.clients = [chaos.new_client() for _ in range(3)]
    chaos.storm(KILLS - KILLS // 4, ["host", "host", "client", "zygote", "daemon"])
    # One daemon for the rest, so that a leak in it would add up.
    daemon.wait_ready()
    chaos.storm(KILLS // 4, ["host", "host", "client", "zygote"])

    chaos.settle([survivor, *chaos.clients])
    assert chaos.accepted and chaos.accepted <= chaos.done
    assert [run for run, times in chaos.runs.items() if times > 1] == [], "no host sees a job twice"
    assert "given up" not in daemon.log
    assert bystander.alive and chaos.hosts[BYSTANDER] is bystander

    chaos.calm([survivor, *chaos.clients])
    wait(lambda: len(sleepers(world)) == 1, lambda: f"only the bystander's child: {sleepers(world)}")
    wait(lambda: descriptors(daemon.process) <= calm_daemon and descriptors(bystander) <= calm_bystander,
         lambda: f"descriptors to fall from {descriptors(daemon.process), descriptors(bystander)} "
                 f"to {calm_daemon, calm_bystander}")
    print(f"{chaos.kills.total()} kills {dict(chaos.kills)}: {len(chaos.accepted)} jobs accepted and done, "
          f"{len(chaos.runs) - len({job for _, job in chaos.runs})} deliveries repeated in a new host")
