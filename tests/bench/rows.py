"""The benchmark's rows. tests/bench/run calls this inside the container: rows.py OUTPUT BUS SIZE ROW...

A row yields figures. A figure has samples for activityd and for each peer, or one value, and a goal.
"""
import functools
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import bench
import sockets
import stock
from bench import BusActivated, Daemon, Driver, Hosted, Span, SystemdActivated, kilobytes

ECHO = "org.activityd.example"
NUMPY = "org.activityd.example.numpy"
CALLS_PER_TURN = 100
DAY_SECONDS = 24 * 3600


def size(full, smoke=2):
    return smoke if SIZE == "smoke" else full


def take_turns(turns, **sides):
    """Each side returns a sample or a list of them. The first turn only warms the caches."""
    samples = {name: [] for name in sides}
    for turn in range(turns + 1):
        for name, side in sides.items():
            result = side()
            if turn > 0:
                samples[name] += result if isinstance(result, list) else [result]
    return samples


def summary(samples):
    ordered = sorted(samples)
    return {"median": statistics.median(ordered), "p99": ordered[(len(ordered) * 99 - 1) // 100],
            "samples": len(ordered),
            "spans": [[span.start, span.start + span] for span in samples if isinstance(span, Span)]}


def comparison(title, ours, peer, theirs, unit="µs", **goal):
    """The goal is better=N, for theirs / ours >= N, or within=N, for ours / theirs <= N."""
    return {"title": title, "unit": unit, "ours": summary(ours), "peer": peer, "theirs": summary(theirs),
            **goal}


def amount(title, samples, unit, **goal):
    """The goal is at_most=N."""
    return {"title": title, "unit": unit, "ours": summary(samples), **goal}


def skipped(title, reason):
    print(f"Skipped: {title}: {reason}", file=sys.stderr, flush=True)
    return {"title": title, "skipped": reason}


def row_cold(driver):
    ours = Hosted(driver, [Daemon().enable(ECHO)])

    def from_spare(primed):
        if not primed:
            bench.call(bench.MANAGER, "Reload")
        bench.wait(lambda: bool(Daemon().primed_spares()) == primed, "the spares")
        spares = Daemon().primed_spares()
        elapsed = ours.cold()
        assert (ours.pids[0] in spares) == primed, "it had the other kind of spare"
        return elapsed

    sides = {"blank": lambda: from_spare(False), "systemd": SystemdActivated(driver, ["bench.cold"]).cold,
             "primed": lambda: from_spare(True)}
    if BUS == "dbus-daemon":
        sides["dbus-daemon"] = BusActivated(driver, ["bench.direct"]).cold
    with Daemon():
        times = take_turns(size(100), **sides)
    for title, spare in ("Cold launch", "primed"), ("Cold launch, no spare primed for it", "blank"):
        for peer, goal in ("systemd", 10), ("dbus-daemon", 3):
            if peer in times:
                yield comparison(title, times[spare], peer, times[peer], better=goal)


def row_burst(driver):
    count = size(200)
    ours = Hosted(driver, Daemon().declare_many(count))
    theirs = SystemdActivated(driver, [f"bench.burst{i}" for i in range(count)])
    with Daemon():
        times = take_turns(size(5), ours=ours.cold, theirs=theirs.cold)
    yield comparison(f"{count} launches at once", times["ours"], "systemd", times["theirs"], better=5)


def row_warm(driver):
    target = Daemon().enable(ECHO)
    with Daemon(), Driver("bob") as holder:
        peer = SystemdActivated(holder, ["bench.warm"])
        peer.launch()
        holder("hold", target)
        times = take_turns(size(100), ours=lambda: driver("time-binds", CALLS_PER_TURN, target),
                           theirs=lambda: driver("time-bus-calls", CALLS_PER_TURN, "bench.warm"))
        peer.end()
    yield comparison("Warm bind", times["ours"], "a bus call", times["theirs"], within=2)


def row_channel(driver):
    target = Daemon().enable(ECHO)
    with Daemon():
        times = take_turns(size(300), ours=lambda: driver("time-channel-calls", CALLS_PER_TURN, target),
                           theirs=lambda: driver("time-bare-calls", CALLS_PER_TURN, bench.HERE / "peer"))
    yield comparison("Call on a channel", times["ours"], "bare sd-bus", times["theirs"], within=1.2)


def row_restart(driver):
    target = Daemon().declare("bench.restart", restart={"delay_ms": 0})
    with Daemon(), Driver() as second:
        ours, theirs = Hosted(driver, [target]), SystemdActivated(second, ["bench.restart"])
        ours.launch()
        theirs.launch()
        times = take_turns(size(100), ours=ours.restart, theirs=theirs.restart)
        ours.end()
        theirs.end()
    yield comparison("Restart after kill -9", times["ours"], "systemd", times["theirs"], better=5)


def settled_memory(side, *keys):
    side.launch()
    time.sleep(2 * bench.PAUSE)
    used = kilobytes(side.pids[0], *keys)
    side.end()
    return used


def row_memory(driver):
    ours = Hosted(driver, [Daemon().enable(ECHO)])
    with Daemon():
        used = take_turns(size(5), ours=lambda: settled_memory(ours, "Private_Dirty"))
    yield amount("Idle native host, private dirty", used["ours"], "kB", at_most=250)


def row_idle(driver):
    ours, seconds = Hosted(driver, [Daemon().enable(ECHO)]), size(10, 0.1)
    with Daemon() as daemon:
        ours.cold()
        time.sleep(size(2, 0.1))
        pids = daemon.processes()
        before = sum(map(bench.context_switches, pids))
        time.sleep(seconds)
        wakeups = sum(map(bench.context_switches, pids)) - before
        used = sum(kilobytes(pid, "Pss") for pid in pids)
    yield amount("Idle daemon, zygote and spares, PSS", [used], "kB", at_most=3000)
    yield amount(f"Their wake-ups in {seconds} s", [wakeups], "", at_most=0)


def time_to_serve(daemon, answers):
    daemon.stop()
    bench.systemctl("reset-failed")
    assert answers()
    served = time.monotonic() * 1e6
    forked = bench.unit_property("activityd.service", "Service", "ExecMainStartTimestampMonotonic")
    return Span(forked, served - forked)


def row_declared(driver):
    def knows_last():
        return bench.call(bench.MANAGER, "PeekService", "sa{sv}", targets[-1], {})[0] == targets[-1]

    count = size(10000, 20)
    for files in (count // 10, count):
        names = [f"Echo{i}" for i in range(count // files)]
        targets = [Daemon().declare(f"bench.package{i}", names) for i in range(files)]
        os.sync()
        with Daemon() as daemon:
            times = take_turns(size(5, 1), ours=lambda: time_to_serve(daemon, knows_last))
            assert bench.call(bench.MANAGER, "ListServices", "u", 0)[1] == count
        yield amount(f"Exec to serving {count:,} services from {files:,} files", times["ours"], "µs",
                     at_most=300000)


def row_scale(driver):
    few, many, clients = size(10), size(1000, 8), size(100)
    targets = Daemon().declare_many(many)

    def measure():
        return take_turns(size(30), bind=lambda: driver("time-binds", CALLS_PER_TURN, targets[0]),
                          start=lambda: driver("time-starts", CALLS_PER_TURN, targets[0]),
                          call=lambda: driver("time-bus-calls", CALLS_PER_TURN, "bench.scale"))

    def grow(count):
        new = targets[daemon.hosts:count]
        for holder in holders:
            holder("hold", *new)
        assert daemon.hosts == count
        return kilobytes(daemon.pid, "Anonymous")

    def recover():
        with Driver() as newcomer:
            began = time.monotonic() * 1e6
            bench.kill(daemon.pid)
            elapsed, *pids = newcomer("bind", *targets)
        assert pids == hosts, "a host did not survive"
        time.sleep(size(1, 0))
        bench.systemctl("reset-failed")
        return Span(began, elapsed.start + elapsed - began)

    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon())
        peer = SystemdActivated(stack.enter_context(Driver()), ["bench.scale"])
        peer.launch()
        holders = [stack.enter_context(Driver(("alice", "bob")[i % 2])) for i in range(clients)]
        least = grow(few)
        small = measure()
        half, most = grow(many // 2), grow(many)
        large = measure()
        _, *hosts = driver("bind", *targets)
        driver("release")
        recoveries = take_turns(size(3, 1), ours=recover)["ours"]
        peer.end()

    scale = f"{many:,} hosts and {many * clients:,} binds"
    yield comparison(f"Warm bind with {scale}", large["bind"], f"{few} hosts", small["bind"], within=1.5)
    yield comparison(f"Start with {scale}", large["start"], f"{few} hosts", small["start"], within=1.5)
    yield comparison("A bus call between two other programs meanwhile", large["call"], f"{few} hosts",
                     small["call"])
    yield comparison(f"Daemon's memory for each host and its {clients} binds, second half",
                     [(most - half) / (many - many // 2)], "first half",
                     [max(half - least, 1) / (many // 2 - few)], "kB", within=1.2)
    yield amount("kill -9 of the daemon to a new client's reply from every host", recoveries, "µs",
                 at_most=2000000)


def row_cycles(driver):
    total, stages = size(1000000, 400), 10
    targets = Daemon().declare_many(20)
    readings = []
    with Daemon() as daemon:
        for _ in range(stages):
            sizes = [daemon.state_bytes]
            driver("cycle", total // stages // len(targets), *targets,
                   meanwhile=lambda: sizes.append(daemon.state_bytes))
            time.sleep(size(0.5, 0))
            hosts = [pid for pid in daemon.processes() if "bench.package" in bench.proc(pid, "cmdline")]
            assert len(hosts) == len(targets), "a host has gone"
            readings.append({
                "Daemon's memory": kilobytes(daemon.pid, "Anonymous"),
                "Hosts' memory": sum(kilobytes(pid, "Anonymous") for pid in hosts),
                "Descriptors": sum(len(os.listdir(f"/proc/{pid}/fd")) for pid in [daemon.pid, *hosts]),
                "Peak of the state file": max(sizes) / 1000,
            })
    for name in readings[0]:
        yield comparison(f"{name} after {total:,} cycles", [readings[-1][name]], "a tenth of them",
                         [readings[0][name]], "" if name == "Descriptors" else "kB", within=1.1)


def row_numpy(driver):
    ours = Hosted(driver, [Daemon().enable(NUMPY)])
    theirs = SystemdActivated(driver, ["bench.numpy"], f"/usr/bin/python3 {bench.HERE / 'peer.py'}")

    def with_cold_zygote():
        time.sleep(2 * bench.PAUSE)  # a spare that is being forked has its zygote's name
        [zygote] = [pid for pid in daemon.processes() if NUMPY in bench.proc(pid, "cmdline")]
        bench.call(bench.MANAGER, "Reload")
        bench.wait(lambda: not Path(f"/proc/{zygote}").exists(), "the zygote's end")
        return ours.cold()

    with Daemon() as daemon:
        times = take_turns(size(40), ours=ours.cold, theirs=theirs.cold)
        used = take_turns(size(3, 1), ours=lambda: settled_memory(ours, "Private_Dirty"),
                          theirs=lambda: settled_memory(theirs, "Private_Dirty"))
        first = take_turns(size(10, 1), ours=with_cold_zygote, theirs=theirs.cold)
    yield comparison("Python with numpy, cold launch", times["ours"], "systemd", times["theirs"], better=15)
    yield comparison("Python with numpy, private dirty", used["ours"], "systemd", used["theirs"], "kB",
                     better=3)
    yield comparison("Python with numpy, zygote cold too", first["ours"], "systemd", first["theirs"])


def row_queue(driver):
    count = size(500, 5)
    queues = {"activityd": bench.JobQueue(driver, count, Daemon().declare_jobs("bench.queue"))}
    if bench.Spooler.program.exists():
        queues["task-spooler"] = bench.Spooler(driver, count)

    def bare():
        time.sleep(bench.PAUSE)
        return driver("spawn", count, bench.EMPTY_JOB)

    with Daemon():
        times = take_turns(size(7, 1), bare=bare,
                           **{f"{name} {trial}": getattr(queue, trial) for name, queue in queues.items()
                              for trial in ("submitted_and_run", "run")})
    if "task-spooler" in queues:
        queues["task-spooler"].ask("-K")

    for trial, title in {"run": f"Running a queue of {count} empty jobs",
                         "submitted_and_run": f"Submitting and running {count} empty jobs"}.items():
        ours, theirs = times[f"activityd {trial}"], times.get(f"task-spooler {trial}")
        yield comparison(title, ours, "posix_spawn", times["bare"], within=1.3)
        yield (comparison(title, ours, "task-spooler", theirs, within=1) if theirs
               else skipped(title, "task-spooler is not installed"))


def row_persistent(driver):
    each, count = size(100), 16
    target = Daemon().declare_jobs("bench.persistent", work={"persistent": True})
    log = bench.STATE.with_name("bench-log")
    log.touch()
    shutil.chown(log, "alice")

    def submit():
        time.sleep(bench.PAUSE)
        for client in clients:
            client.send("submit", each, 1, DAY_SECONDS, target)
        return Span.covering(*(client.answer()[0] for client in clients))

    def append():
        time.sleep(bench.PAUSE)
        return driver("append", each * count, log)

    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon())
        clients = [stack.enter_context(Driver()) for _ in range(count)]
        times = take_turns(size(5, 1), ours=submit, theirs=append)
        assert daemon.count_jobs("waiting") == (len(times["ours"]) + 1) * each * count
        assert (bench.STATE / "jobs.db").stat().st_dev == log.stat().st_dev, "they are on different disks"
    log.unlink()
    yield comparison(f"{each * count:,} persistent submissions from {count} clients", times["ours"],
                     "an fsync for each", times["theirs"], better=5)


def maps_sqlite(pid):
    return "libsqlite3" in bench.proc(pid, "maps")


def row_backlog(driver):
    count = size(100000, 100)

    def resident():
        time.sleep(size(0.5, 0))
        return kilobytes(daemon.pid, "Rss")

    def knows_last():
        return bench.call(bench.MANAGER, "GetJob", "s", f"{last:016x}")[0]["state"] == "waiting"

    Daemon().declare_jobs("bench.backlog")
    with Daemon() as daemon:
        without = resident()
    target = Daemon().declare_jobs("bench.backlog", work={"persistent": True})
    with Daemon() as daemon:
        _, last = driver("submit", count, bench.SUBMISSIONS_AT_ONCE, DAY_SECONDS, target)
        filled = resident()
        assert maps_sqlite(daemon.pid)
        times = take_turns(size(5, 1), ours=lambda: time_to_serve(daemon, knows_last))
        restarted = resident()
        assert daemon.count_jobs("waiting") == count
    jobs = f"{count:,} waiting persistent jobs"
    yield amount(f"Daemon's added memory with {jobs}", [filled - without], "kB", at_most=10000)
    yield amount("The same after a restart", [restarted - without], "kB", at_most=10000)
    yield amount(f"Exec to serving with {jobs}", times["ours"], "µs", at_most=300000)


def row_jobless(driver):
    def idle(tree):
        bench.install(tree)
        ours = Hosted(driver, [Daemon().enable(ECHO)])
        with Daemon() as daemon:
            assert os.path.samefile(f"/proc/{daemon.pid}/exe", bench.HERE / f"trees/{tree}/usr/bin/activityd")
            ours.cold()
            time.sleep(size(1, 0.1))
            pids = daemon.processes()
            return {"PSS": sum(kilobytes(pid, "Pss") for pid in pids),
                    "anonymous memory": sum(kilobytes(pid, "Anonymous") for pid in pids),
                    "SQLite": sum(map(maps_sqlite, pids))}

    # The current tree goes last, and so stays in place.
    trees = [tree for tree in ("release", "current") if (bench.HERE / "trees" / tree).exists()]
    readings = take_turns(size(5, 1), **{tree: functools.partial(idle, tree) for tree in trees})
    for key in "PSS", "anonymous memory":
        title = f"Idle daemon, zygote and spares with no jobs, {key}"
        used = {tree: [reading[key] for reading in readings[tree]] for tree in trees}
        yield (comparison(title, used["current"], "1.0.0", used["release"], "kB", within=1)
               if "release" in used else skipped(title, "this clone lacks the commit of 1.0.0"))
    mapping = max(reading["SQLite"] for reading in readings["current"])
    yield amount("Those of them that map SQLite", [mapping], "", at_most=0)


def row_relay(driver):
    def sides(measure, port, *arguments):
        return {side: functools.partial(measure, offset + port, *arguments)
                for side, offset in sockets.WAYS.items()}

    def added(title, samples):
        direct = statistics.median(samples["direct"])
        ours, theirs = ([sample - direct for sample in samples[side]] for side in ("relay", "proxyd"))
        return comparison(title, ours, sockets.PEER, theirs, within=1)

    redis, _ = (stock.declare(name, linger_ms=DAY_SECONDS * 1000) for name in ("redis", "nginx"))
    megabytes, count = size(256, 1), size(1000, 10)
    with Daemon(), sockets.proxied(sockets.REDIS), sockets.proxied(sockets.NGINX):
        relay = sockets.relay_of(redis)
        yield amount("Idle relay, private memory", [sockets.private_memory(relay)], "kB", at_most=300)

        sockets.publish(megabytes)
        samples = take_turns(size(10, 1), **sides(sockets.download, sockets.NGINX))
        yield comparison(f"Download of {megabytes} MiB", samples["relay"], sockets.PEER, samples["proxyd"],
                         within=1)
        yield added("Latency added to a round trip",
                    take_turns(size(40, 1), **sides(sockets.round_trips, sockets.REDIS, CALLS_PER_TURN)))
        yield added("Latency added to a connection and its first reply",
                    take_turns(size(20, 1), **sides(sockets.first_replies, sockets.REDIS, size(50))))
        yield added("The same after a pause, so that the relay binds again",
                    take_turns(size(30, 1), **sides(sockets.first_reply_after_a_pause, sockets.REDIS)))

        title = f"Latency added with {count:,} connections open"
        if sockets.proxyd_has_room(count):
            yield added(title,
                        take_turns(size(3, 1), **sides(sockets.round_trips_of_many, sockets.REDIS, count)))
        else:
            yield skipped(title, f"the limit on open files is too low for {sockets.PEER}")
        with sockets.many_connections(sockets.REDIS, count):
            yield amount(f"Relay with {count:,} connections open, private memory",
                         [sockets.private_memory(relay)], "kB", at_most=1000)


def row_daemons(driver):
    components = [stock.declare(name) for name in stock.DAEMONS]
    units = [unit for _, unit, *_ in stock.DAEMONS.values()]
    bench.systemctl("start", *units)
    time.sleep(size(2, 0))
    resident = sockets.memory_of(*units)
    bench.systemctl("stop", *units)

    with Daemon() as daemon:
        for component in components:
            subprocess.run(["activityctl", "bind", component, "--", "true"], check=True, capture_output=True)
            bench.wait(lambda: sockets.describe(component)["state"] == "inactive", f"{component} to go")
        time.sleep(size(2, 0))
        on_demand = sum(kilobytes(pid, "Pss") for pid in daemon.processes())
    yield comparison("redis, nginx, mosquitto and postgresql on demand and unused, PSS", [on_demand],
                     "resident", [resident], "kB")


def main():
    bench.MANIFESTS.mkdir(parents=True, exist_ok=True)
    # Pages of files that were just copied count as dirty until they are written back.
    os.sync()
    figures = []
    for name in ROWS:
        print(f"{BUS}: {name}", file=sys.stderr, flush=True)
        with Driver() as driver:
            figures += [{"bus": BUS, "row": name, **figure} for figure in globals()[f"row_{name}"](driver)]
        Path(OUTPUT).write_text(json.dumps(figures))


OUTPUT, BUS, SIZE, *ROWS = sys.argv[1:]
main()
