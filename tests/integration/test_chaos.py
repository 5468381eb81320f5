"""Clients send starts and jobs while hosts, clients, the zygote and the daemon are killed at random.

CHAOS_KILLS and CHAOS_SEED set the length and the choices; run pytest with -s to see the totals.
"""
import collections
import os
import random
import re
import signal
import time

from harness import IS_ROOT, OTHER_USERS, Process, wait

KILLS = int(os.environ.get("CHAOS_KILLS", 150))
SEED = int(os.environ.get("CHAOS_SEED", random.randrange(1 << 32)))
VICTIMS = ["org.example.chaos1", "org.example.chaos2"]
BYSTANDER = "org.example.bystander"  # its host lives through it all
COMMANDS = "org.example.commands"
# With no limit on attempts, a job fails only if it says so.
JOB_SERVICES = {"Memory": {"attempts": "infinity", "workers": 2, "ordered": False},
                "Disk": {"attempts": "infinity", "persistent": True}}
RESTART = {"delay_ms": 1, "max_delay_ms": 10}
# As run_job() in chaos-worker.c.
COMMAND = """
note() { echo "$1 $ACTIVITYD_JOB_ID" >>"$CHAOS_JOBS"; }
note began
read -r intent
case $ACTIVITYD_START_FLAGS$intent in
0*fail*) exit 1 ;;
0*refuse*) note refused; echo never >&3 ;;
*) note worked ;;
esac
"""
FINAL = ("done", "failed", "cancelled")


class Lines:
    """A file that others append to, read once."""

    def __init__(self, path):
        self.path, self.position = path, 0

    @classmethod
    def create(cls, path):
        path.touch()
        path.chmod(0o666)
        return cls(path)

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
        self.job_notes = Lines.create(world.scratch / "jobs")
        for package in [*VICTIMS, BYSTANDER]:
            self.add_package(package)
        world.add_package(COMMANDS, runtime="job", command=["/bin/sh", "-c", COMMAND],
                          environment={"CHAOS_JOBS": self.job_notes.path}, services=self.job_services())
        # Every job's record is looked at in the end.
        world.daemon.config.update(finished_jobs=1000000, limits={"user_bytes": "4G"})
        world.daemon.start()

    @staticmethod
    def job_services():
        return [{"name": name, "exported": True, "restart": RESTART, "work": work}
                for name, work in JOB_SERVICES.items()]

    def add_package(self, package):
        self.notes[package] = Lines.create(self.world.scratch / package)
        self.world.add_package(
            package, runtime="native", library=self.world.built("tests/integration/chaos-worker.so"),
            environment={"CHAOS_STARTS": self.notes[package].path, "CHAOS_JOBS": self.job_notes.path,
                         **({"CHAOS_SETSID": "1"} if self.world.cgroup else {})},
            services=[*({"name": name, "exported": True, "restart": RESTART} for name in ("Queue", "Held")),
                      *self.job_services()])

    def new_client(self):
        self.clients_made += 1
        targets = [f"{package}/{name}" for package in [*VICTIMS, COMMANDS] for name in JOB_SERVICES]
        client = self.world.spawn(
            self.world.built("tests/integration/chaos-client"), self.clients_made,
            self.random.choice(["bus", "channel"]), *VICTIMS, BYSTANDER,
            env={"CHAOS_JOBS": str(self.job_notes.path), "CHAOS_TARGETS": " ".join(targets)},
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
            for what, pid, *start in notes.new():
                if what == "host":
                    self.hosts[package] = Process(int(pid))
                elif what == "run":
                    self.runs[self.hosts[package], start[0]] += 1
                else:
                    self.done.add(start[0])

    def catch_up(self):
        self.read()
        due = self.accepted - self.done
        wait(lambda: self.read() or due <= self.done, lambda: f"the starts {sorted(due - self.done)[:10]}")

    def kill_host(self):
        # A start that three deaths in a row interrupt is given up, by design. So let the work catch up.
        if self.kills["host"] % 2 == 0:
            self.catch_up()
        self.read()
        return self.end(self.hosts.get(self.random.choice(VICTIMS)))

    def command_hosts(self):
        return [process for process in self.world.daemon.offspring() if process.name == COMMANDS[-15:]]

    def kill_command_host(self):
        """Or a keeper, which has its host's name."""
        return self.end(self.random.choice(self.command_hosts() or [None]))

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

    def list_jobs(self, **options):
        jobs, after = [], ""
        while True:
            page, after, _ = self.world.admin.call("ListJobs", "", options, after)
            jobs += page
            if not after:
                return jobs

    def check_jobs(self):
        """Returns the totals, as text."""
        wait(lambda: not self.list_jobs(states=["waiting", "running"]),
             lambda: f"every job to end: {self.list_jobs(states=['waiting', 'running'])[:3]}")
        records = {job["id"]: job for job in self.list_jobs()}
        stories = collections.defaultdict(list)
        for what, job in self.job_notes.new():
            stories[job].append(what)
        for job, story in stories.items():
            assert job in records, f"job {job} is lost after {story}"
            fault = fault_in([*story, records[job]["state"]])
            assert not fault, f"{fault}: {story}, {records[job]}"

        accepted = [records[job] for job, story in stories.items() if "accepted" in story]
        totals = collections.Counter(what for story in stories.values() for what in story)
        states = collections.Counter(job["state"] for job in accepted)
        persistent = sum(job["persistent"] for job in accepted)
        assert 0 < persistent < len(accepted) and totals["cancel-accepted"] and totals["retry-accepted"]
        return (f"{len(accepted)} jobs accepted, {persistent} of them persistent, ended as {dict(states)} "
                f"after {totals['cancel-accepted']} cancels and {totals['retry-accepted']} retries")

    def calm(self, clients):
        """Ends the clients, the victims' hosts, and the spare that is primed for those."""
        for client in clients:
            client.end()
        for package in [*VICTIMS, COMMANDS]:
            self.world.admin.call("ForceStopPackage", package)
        wait(lambda: not any(self.hosts[package].alive for package in VICTIMS) and not self.command_hosts(),
             "the hosts to end")
        self.world.daemon.reload()


def fault_in(story):
    """What is wrong with one job's notes, which are in order and end with the state in its record."""
    end = None
    for what in story:
        if end and (what == "began" or what in FINAL and what != end):
            return f"{what} after it was reported as {end}"
        end = what if what in FINAL else None if what == "retry-sent" else end

    rules = {"its id was given out twice": story.count("accepted") > 1,
             "done, though no run succeeded": "done" in story and "worked" not in story[:story.index("done")],
             "failed for no reason": "failed" in story and "refused" not in story,
             "cancelled for no reason": "cancelled" in story and "cancel-sent" not in story,
             "the cancel was forgotten": "cancel-accepted" in story and "retry-sent" not in story
             and story[story.index("cancel-accepted"):].count("began") > 1,
             "the retry was forgotten": "retry-accepted" in story
             and (end == "cancelled" or "began" not in story[story.index("retry-sent"):])}
    return next((fault for fault, broken in rules.items() if broken), None)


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
    assert chaos.list_jobs() == []  # and the database is open
    calm_daemon, calm_bystander = descriptors(daemon.process), descriptors(bystander)

    survivor = chaos.new_client()
    chaos.clients = [chaos.new_client() for _ in range(3)]
    chaos.storm(KILLS - KILLS // 4, ["host", "host", "command_host", "client", "zygote", "daemon"])
    # One daemon for the rest, so that a leak in it would add up.
    daemon.wait_ready()
    chaos.storm(KILLS // 4, ["host", "host", "command_host", "client", "zygote"])

    chaos.settle([survivor, *chaos.clients])
    assert chaos.accepted and chaos.accepted <= chaos.done
    assert [run for run, times in chaos.runs.items() if times > 1] == [], "no host sees a start twice"
    jobs = chaos.check_jobs()
    assert not re.search(r"/(Queue|Held): .*given up", daemon.log)
    assert bystander.alive and chaos.hosts[BYSTANDER] is bystander

    chaos.calm([survivor, *chaos.clients])
    wait(lambda: len(sleepers(world)) == 1, lambda: f"only the bystander's child: {sleepers(world)}")
    wait(lambda: descriptors(daemon.process) <= calm_daemon and descriptors(bystander) <= calm_bystander,
         lambda: f"descriptors to fall from {descriptors(daemon.process), descriptors(bystander)} "
                 f"to {calm_daemon, calm_bystander}")
    print(f"{chaos.kills.total()} kills {dict(chaos.kills)}: {len(chaos.accepted)} starts accepted and done, "
          f"{len(chaos.runs) - len({start for _, start in chaos.runs})} deliveries repeated in a new host; "
          f"{jobs}")
