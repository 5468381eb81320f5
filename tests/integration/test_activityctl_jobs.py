"""activityctl and jobs: submitting, listing, waiting, cancelling and retrying."""
import fcntl
import json
import re
import signal
import struct
import termios

import pytest
from gi.repository import Gio

from activityctl_support import NO_DAEMON, NOT_FOUND, NOT_RUNNING, USAGE, Terminal, ctl, ctl_json
from harness import IS_ROOT, MANAGER, MANAGER_PATH, OTHER_USERS, Variant, need, needs_root, vardict, wait
from harness.client import DRIVER
from runtime_support import need_python, shell_package

PACKAGE = "org.example.chores"
MAIN = f"{PACKAGE}/Main"
UNKNOWN = "0123456789abcdef"
HOUR_MS = 3600 * 1000
SCRIPT = r"""
    case $(cat) in
    *'"hold"'*) echo 'progress 40 half way' >&3; note holding; await go; echo 'result held' >&3 ;;
    *'"flaky"'*) [ -e mended ] || exit 7; echo 'result mended' >&3 ;;
    *'"never"'*) echo 'never no such file' >&3; exit 1 ;;
    *'"hostile"'*) printf 'progress 1 a\033[2Jb\nresult a\033[2Jb\n' >&3; await go ;;
    *'"long"'*) printf 'result %0200d\n' 0 >&3 ;;
    *) echo 'result fine' >&3 ;;
    esac
"""


def chores(world, delay_ms=HOUR_MS, **work):
    notes = shell_package(world, PACKAGE, "job", SCRIPT, services=[
        {"name": "Main", "exported": True, "work": {"ordered": False, **work},
         "restart": {"delay_ms": delay_ms, "max_delay_ms": delay_ms}}])
    world.daemon.start()
    return notes


def start(world, action, *words, **keywords):
    return ctl_json(world, "start", "Main", "-a", action, *words, **keywords)["job_id"]


def until(world, job, **keys):
    def now():
        return world.admin.call("GetJob", job)

    wait(lambda: keys.items() <= now().items(), lambda: f"{keys} in {now()}")
    return job


def rows(text):
    return [re.split(r"  +", line.strip()) for line in text.splitlines()]


def status(world, name):
    return world.run("activityctl", "status", name, check=False).stdout


def test_mistakes_on_the_command_line(world):
    for words, message in {
        "wait": "Usage: activityctl wait ID...",
        "wait Main": "is not a job's id",
        f"cancel {UNKNOWN} 12": '"12" is not a job\'s id',
        "jobs --state faild": "Did you mean failed?",
        "stop x --wait": "stop does not take --wait",
        "start x --unique=": "not empty",
        "start x --after 11000d": "ten years at most",
        **{f"start x --after={text}": "such as 90, 30s, 5min"
           for text in ("", "soon", "-5", "5x", "1h30", "1..5s", "1e3", "min", "5M", "inf")},
    }.items():
        assert message in ctl(world, *words.split(), status=USAGE), words
    for verb in ("jobs", "wait", "cancel", "retry"):
        assert "activityd is not running" in ctl(world, verb, UNKNOWN, status=NO_DAEMON)


def test_start_gives_the_id(world):
    chores(world)
    job = re.fullmatch(f"Start 1 of {MAIN} is accepted as job (.*)\\.\n", ctl(world, "start", "Main"))[1]
    assert ctl(world, "wait", job.upper()) == "fine\n"
    assert ctl_json(world, "start", "Main").keys() == {"component", "start_id", "job_id", "existing"}


def test_start_and_wait(world):
    chores(world)
    result = world.run("activityctl", "start", "Main", "--wait")
    assert result.stdout == "fine\n" and "is accepted as job" in result.stderr
    done = ctl_json(world, "start", "Main", "--wait")
    assert (done["job"]["id"], done["job"]["result"]) == (done["job_id"], "fine")
    assert re.search("has failed after 1 attempt: .*no such file",
                     ctl(world, "start", "Main", "-a", "never", "--wait", status=1))


def test_unique_and_after(world):
    chores(world)
    first = ctl_json(world, "start", "Main", "--unique", "k", "--after", "1h")
    assert not first["existing"]
    assert ctl_json(world, "start", "Main", "--unique", "k") == {**first, "existing": True}
    assert f"has that key already, as job {first['job_id']}" in ctl(world, "start", "Main", "--unique", "k")

    for text, seconds in {"90": 90, "30s": 30, "5min": 300, "1.5h": 5400, "1d": 86400, "1h 30min": 5400,
                          "2 weeks": 1209600}.items():
        job = world.admin.call("GetJob", start(world, "x", "--after", text))
        assert (job["due_usec"] - job["submitted_usec"]) / 1e6 == pytest.approx(seconds, abs=1), text


def test_a_service_without_jobs(world):
    service = world.scripted("Plain")
    world.daemon.start()
    for option in (["--wait"], ["--unique", "k"], ["--after", "0"]):
        assert f"{option[0]} is for jobs" in ctl(world, "start", "Plain", *option, status=1)
    assert ctl_json(world, "start", "Plain") == {"component": str(service), "start_id": 1}
    assert ctl(world, "stop", "Plain") == f"{service} is no longer started.\n"


def stand_in(world, **methods):
    """A daemon that has only those methods, each given as its signatures and a function."""
    def arguments(signature, direction):
        return "".join(f'<arg type="{kind}" direction="{direction}"/>' for kind in signature.split())

    def called(_bus, _sender, _path, _interface, member, values, invocation):
        _, returns, function = methods[member]
        invocation.return_value(Variant(f"({returns.replace(' ', '')})", function(*values.unpack())))

    xml = "".join(f'<method name="{name}">{arguments(takes, "in")}{arguments(returns, "out")}</method>'
                  for name, (takes, returns, _) in methods.items())
    node = Gio.DBusNodeInfo.new_for_xml(f'<node><interface name="{MANAGER}">{xml}</interface></node>')
    client = world.client()
    client.gio.register_object(MANAGER_PATH, node.interfaces[0], called)
    client.call_raw(*DRIVER, "RequestName", Variant("(su)", (MANAGER, 0)))


def answered(world, *words):
    """Runs a command while the stand-in answers."""
    command = world.spawn("activityctl", *words)
    return command.wait_exit(), command.output


def test_a_daemon_from_before_jobs(world):
    stand_in(world, DescribeService=("s", "a{sv}", lambda _: (vardict({"component": MAIN}),)),
             StartService=("s a{sv} a{sv}", "s u", lambda *_: (MAIN, 1)),
             StopService=("s a{sv}", "b", lambda *_: (True,)), DisableService=("s", "", lambda _: ()))
    assert answered(world, "start", MAIN) == (0, f"Start 1 of {MAIN} is accepted.\n")
    assert answered(world, "stop", MAIN) == (0, f"{MAIN} is no longer started.\n")
    assert answered(world, "disable", MAIN) == (0, f"{MAIN} is disabled.\n")
    for words in (["start", MAIN, "--wait"], ["jobs"], ["wait", UNKNOWN]):
        code, output = answered(world, *words)
        assert code == 1 and "too old" in output


def test_the_pages_of_jobs_are_joined_with_the_oldest_first(world):
    def page(_scope, _options, after):
        numbers, following = {"": ([3, 1], "a"), "a": ([], "b"), "b": ([2], "")}[after]
        jobs = [vardict({"id": f"{n:016x}", "submitted_usec": Variant("t", n)}) for n in numbers]
        return jobs, following, 3

    stand_in(world, ListJobs=("s a{sv} s", "aa{sv} s u", page))
    assert [job["submitted_usec"] for job in json.loads(answered(world, "--json", "jobs")[1])] == [1, 2, 3]


@pytest.mark.parametrize("persistent, remark", [
    (False, ""), (True, ' 2 persistent jobs are held until "activityctl reload".')])
def test_force_stop_says_which_jobs_are_held(world, persistent, remark):
    chores(world, persistent=persistent)
    until(world, start(world, "hold"), progress=40)
    start(world, "plain")
    assert ctl(world, "force-stop", PACKAGE).strip() == f"{PACKAGE} is force-stopped.{remark}"


def test_jobs_status_and_list(world):
    chores(world)
    assert world.run("activityctl", "jobs").stderr == "No jobs.\n" and ctl_json(world, "jobs") == []
    done = until(world, start(world, "plain"), state="done")
    failed = until(world, start(world, "never"), state="failed")
    delayed = until(world, start(world, "flaky"), state="waiting", attempts=1)
    running = until(world, start(world, "hold"), progress=40)
    queued = start(world, "plain", "--unique", "the key")

    table = ctl(world, "jobs")
    assert [row[:4] for row in rows(table)] == [
        ["ID", "SERVICE", "STATE", "TRIES"], [done, "Main", "done", "1/3"], [failed, "Main", "failed", "1/3"],
        [delayed, "Main", "waiting", "1/3"], [running, "Main", "running", "1/3"],
        [queued, "Main", "waiting", "0/3"]]
    assert re.fullmatch(r"DETAIL\|fine\|.*no such file\|due in .*min\|40% half way\|for its turn",
                        "|".join(row[5] for row in rows(table)))
    assert max(map(len, table.splitlines())) <= 80
    chosen = ctl_json(world, "jobs", "chores", "--state", "failed,running")
    assert [job["id"] for job in chosen] == [failed, running]
    assert "Did you mean" in ctl(world, "jobs", "Mian", status=NOT_FOUND)

    whole = ctl(world, "jobs", queued)
    for text in (f"Job {queued} of {MAIN}", "Waits for: its turn", "Attempts: 0 of 3", "Unique key: the key",
                 'Intent: {"action":"plain"}'):
        assert text in whole
    assert "Result: fine" in ctl(world, "status", done, status=NOT_RUNNING)
    assert "Progress: 40% half way" in ctl(world, "status", running)
    assert re.search("Last error: .*status 7", ctl(world, "jobs", delayed))
    assert ctl_json(world, "jobs", failed)["intent"] == {"action": "never"}
    assert UNKNOWN in ctl(world, "jobs", UNKNOWN, status=NOT_FOUND)

    text = ctl(world, "status", "Main")
    for pattern in ("Work: 3 attempts, 1 worker\n", "Jobs: 1 running, 2 waiting",
                    "Next job: waits for its turn", f"{running} by .*, running, 40% half way",
                    f"{delayed} by .*, waiting, due in .*, tries 1/3", f"Failed: {failed} at .*no such file"):
        assert re.search(pattern, text), text
    assert rows(ctl(world, "list"))[1][3] == "running:1,waiting:2"
    exits = ctl(world, "exits")
    assert re.search(f"job {delayed}.*status 7", exits) and re.search(f"job {failed}.*given up", exits)
    (world.scratch / "go").touch()


def test_a_service_may_be_named_like_an_id(world):
    world.scripted("deadbeefdeadbeef")
    world.daemon.start()
    assert "/deadbeefdeadbeef" in ctl(world, "status", "deadbeefdeadbeef", status=NOT_RUNNING)


def test_services_of_one_name_are_told_apart(world):
    chores(world)
    shell_package(world, "org.example.other", "job", "true", services=[{"name": "Main"}, {"name": "Only"}])
    for name in (MAIN, "other/Main", "Only"):
        ctl(world, "start", name, "--after", "1h")
    assert [row[1] for row in rows(ctl(world, "jobs"))[1:]] == [MAIN, "org.example.other/Main", "Only"]
    assert len(rows(ctl(world, "jobs", "other", "--no-legend"))) == 2
    assert len(ctl_json(world, "list", "--active")) == 3


def test_the_table_fits_the_terminal(world):
    chores(world)
    until(world, start(world, "long"), state="done")
    terminal = Terminal(world, "sh", "-c", "read line; exec activityctl jobs --no-legend", NO_COLOR="1")
    fcntl.ioctl(terminal.master, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
    terminal.type("\n")
    assert len(terminal.expect("…\r\n").strip()) == 79


def test_others_text_stays_text(world):
    chores(world)
    job = until(world, start(world, "hostile", "--unique", "a\x1b[2Jb"), progress=1)
    outputs = [ctl(world, "jobs"), ctl(world, "jobs", job), status(world, "Main")]
    (world.scratch / "go").touch()
    outputs += [ctl(world, "wait", job), ctl(world, "jobs"), ctl(world, "jobs", job),
                ctl(world, "--json", "jobs")]
    for output in outputs:
        assert "[2Jb" in output and "\x1b" not in output


def test_wait_tells_of_attempts_and_retry_ends_the_delay(world):
    chores(world)
    job = start(world, "flaky", "--after", "1h")
    waiter = world.spawn("activityctl", "wait", job)
    waiter.wait_output(f"Job {job} waits for its time at ")
    for attempt in (1, 2):
        assert ctl(world, "retry", job).startswith(f"Job {job} ")
        waiter.wait_output(f"failed in attempt {attempt} of 3: .*status 7\n.*waits for its time")
    (world.scratch / "mended").touch()
    ctl(world, "retry", job)
    assert waiter.wait_exit() == 0 and waiter.output.endswith("\nmended\n")
    assert waiter.output.count("failed in") == 2


def test_several_ids(world):
    notes = chores(world)
    done = until(world, start(world, "plain"), state="done")
    running, queued = start(world, "hold"), start(world, "plain")
    notes.wait_for("holding")
    waiter = world.spawn("activityctl", "wait", running, done, queued, done)
    waiter.wait_output("waits for its turn")

    result = world.run("activityctl", "cancel", UNKNOWN, queued, done, running, check=False)
    assert result.returncode == NOT_FOUND and UNKNOWN in result.stderr and "it is done" in result.stderr
    assert result.stdout == f"Job {queued} is cancelled.\nJob {running} has been asked to stop.\n"
    assert waiter.wait_exit() == 1
    assert waiter.output.count(" is cancelled by user ") == 2 and waiter.output.count(f"{done}: fine\n") == 1

    (world.scratch / "go").touch()
    assert [json.loads(line)["id"] for line in ctl(world, "-j", "retry", running, queued).splitlines()] == [
        running, queued]
    assert ctl(world, "wait", queued, running) == f"{queued}: fine\n{running}: held\n"
    assert UNKNOWN in ctl(world, "wait", UNKNOWN, done, status=NOT_FOUND)
    assert "it is done" in ctl(world, "retry", done, status=1)


@pytest.mark.parametrize("how", ["reexecute", "crash_and_restart", "restart"])
def test_wait_outlasts_the_daemon(world, how):
    chores(world, persistent=how == "restart")
    job = start(world, "plain", "--after", "1h")
    waiter = world.spawn("activityctl", "wait", job)
    waiter.wait_output("waits for")
    if how == "restart":
        world.daemon.stop()
        waiter.wait_output("has left the bus")
        world.daemon.start()
    else:
        getattr(world.daemon, how)()
    ctl(world, "retry", job)
    assert waiter.wait_exit() == 0 and waiter.output.endswith("\nfine\n")


def test_wait_sees_an_end_that_it_slept_through(world):
    chores(world)
    job = start(world, "plain", "--after", "1h")
    waiter = world.spawn("activityctl", "wait", job)
    waiter.wait_output("waits for")
    waiter.signal(signal.SIGSTOP)
    world.daemon.reexecute()
    ctl(world, "retry", job)
    until(world, job, state="done")
    world.daemon.crash_and_restart()
    waiter.signal(signal.SIGCONT)
    assert waiter.wait_exit() == 0


def test_wait_ends_with_the_bus(world):
    chores(world)
    waiter = world.spawn("activityctl", "start", "Main", "--wait", "--after", "1h")
    waiter.wait_output("waits for")
    world.bus.restart()
    assert waiter.wait_exit() == NO_DAEMON
    world.daemon.wait_ready()


def test_wait_believes_only_the_daemon(world):
    chores(world)
    job = start(world, "plain", "--after", "1h")
    waiter = world.spawn("activityctl", "wait", job)
    waiter.wait_output("waits for")

    other = world.client()
    name, = [name for name, pid in other.pids_on_bus().items() if pid == waiter.pid]
    other.gio.emit_signal(name, DRIVER[1], DRIVER[2], "NameOwnerChanged",
                          Variant("(sss)", (MANAGER, "", other.unique_name)))
    other.gio.emit_signal(name, MANAGER_PATH, MANAGER, "JobChanged",
                          Variant("(sa{sv})", (job, vardict({"id": job, "state": "done"}))))
    other.sync()
    ctl(world, "cancel", job)
    assert waiter.wait_exit() == 1 and "is cancelled" in waiter.output


@pytest.mark.parametrize("delay_ms, title", [(1, "Held up"), (HOUR_MS, "Last exit")])
def test_a_service_that_cannot_be_launched(world, delay_ms, title):
    restart = {"delay_ms": delay_ms, "max_delay_ms": delay_ms}
    world.add_package(PACKAGE, runtime="exec", command=["/bin/false"],
                      services=[{"name": "Main", "work": {"persistent": True}, "restart": restart}])
    world.daemon.start()
    job = start(world, "plain")
    world.spawn("activityctl", "wait", job).wait_output(f"Job {job} waits for its service.*status 1")
    wait(lambda: f"{title}: " in status(world, "Main"), title)

    (world.package_dir / f"{PACKAGE}.json").unlink()
    world.daemon.reload()
    assert [each["id"] for each in ctl_json(world, "jobs", PACKAGE)] == [job]


def test_status_shows_a_damaged_store(world):
    world.daemon.state_dir.mkdir(0o700, exist_ok=True)
    (world.daemon.state_dir / "jobs.db").write_bytes(b"not a database" * 1000)
    chores(world, persistent=True)
    wait(lambda: re.search("Store error: .*damaged", status(world, "Main")), "the store's error")


@pytest.mark.parametrize("verb, outcome", [("stop", "stopped"), ("disable", "disabled")])
def test_stop_and_disable_count_what_they_cancel(world, verb, outcome):
    notes = chores(world)
    running = start(world, "hold")
    notes.wait_for("holding")
    start(world, "plain"), start(world, "plain")
    assert ctl(world, verb, "Main") == (
        f"{MAIN} is {outcome}. 2 waiting jobs are cancelled. 1 job is still running.\n")
    (world.scratch / "go").touch()
    assert ctl(world, "wait", running) == "held\n"

    ctl(world, "enable", "Main")
    start(world, "plain", "--after", "1h")
    assert ctl_json(world, verb, "Main")["cancelled_jobs"] == 1
    assert "No job is cancelled." in ctl(world, verb, "Main")


@needs_root
def test_a_user_has_only_their_own_jobs(world):
    chores(world)
    alice, bob = OTHER_USERS[:2]
    hers = start(world, "secret", "--after", "1h", "--unique", "k", user=alice)
    his = start(world, "plain", "--after", "1h", "--unique", "k", user=bob)

    assert [job["id"] for job in ctl_json(world, "jobs", user=bob)] == [his]
    assert [job["id"] for job in ctl_json(world, "jobs")] == [hers, his]
    for verb in ("jobs", "status", "wait", "cancel", "retry"):
        ctl(world, verb, hers, user=bob, status=NOT_FOUND)
    text = ctl(world, "status", "Main", user=bob, status=NOT_RUNNING)
    assert "0 running, 2 waiting" in text and his in text and "secret" not in text
    assert "1 waiting job is cancelled. 1 job is still waiting." in ctl(world, "stop", "Main", user=bob)
    ctl(world, "retry", hers, user=alice)
    assert ctl(world, "wait", hers, user=alice) == "fine\n"


def test_a_backlog_of_many_pages(world):
    count, user = 3000, OTHER_USERS[0] if IS_ROOT else None
    world.daemon.config = {"limits": {"user_binds": 2000}}
    chores(world, persistent=True)
    client, ids = world.client(user), []
    arguments = Variant("(sa{sv}a{sv})", (MAIN, {}, {"after_usec": Variant("t", HOUR_MS * 1000)}))

    def submit():
        client.gio.call(MANAGER, MANAGER_PATH, MANAGER, "SubmitJob", arguments, None, 0, -1, None, submitted)

    def submitted(bus, result):
        ids.append(bus.call_finish(result).unpack()[0])
        if len(ids) + 50 <= count:
            submit()

    for _ in range(50):
        submit()
    while (before := len(ids)) < count:
        wait(lambda: len(ids) > before, "another submission")

    assert sorted(row[0] for row in rows(ctl(world, "jobs", "--no-legend", user=user))) == sorted(ids)
    assert f"and {count - 10} more" in status(world, "Main")

    # These are more jobs than a user may watch at once.
    waiter = world.spawn("activityctl", "wait", *ids, user=user)
    waiter.wait_output("waits for")
    assert ctl_json(world, "stop", "Main", user=user)["cancelled_jobs"] == count
    assert waiter.wait_exit() in (1, NOT_FOUND) and "limit" not in waiter.output


def test_monitor_shows_jobs(world):
    chores(world, delay_ms=1, attempts=2)
    monitor = world.spawn("activityctl", "monitor")
    monitor.wait_output("Monitoring")
    job = start(world, "flaky")
    monitor.wait_output(f"given up, as job {job}")
    assert re.search(f"start 1 by .*, as job {job}", monitor.output)
    states = re.findall(f"job {job} (?:is|has) (\\w+)", monitor.output)
    assert states == ["running", "waiting", "running", "failed"]


@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_completion(world, shell):
    if shell == "zsh":
        need("zsh")
    chores(world)
    job = start(world, "plain", "--after", "1h")
    share = world.tree.datadir
    argv, setup = {
        "bash": (["bash", "--norc"], f". {share}/bash-completion/completions/activityctl"),
        "zsh": (["zsh", "-f"], f"fpath+=({share}/zsh/vendor-completions); autoload compinit; compinit -uD"),
    }[shell]
    terminal = Terminal(world, *argv, HOME=str(world.scratch))
    terminal.type(f"{setup}; echo ready$?\n")
    terminal.expect("ready0")

    for typed, completed in {"cancel ": f"cancel {job}", "jobs --state ru": "jobs --state running",
                             "start --after 1h Ma": "start --after 1h Main"}.items():
        terminal.type(f"activityctl {typed}\t\x01printf '<%s>' \x05\n")
        terminal.expect("".join(f"<{word}>" for word in completed.split()))


def new_job(world, **keys):
    ctl(world, "new", "--job", "chore", cwd=world.scratch)
    file = world.scratch / "chore/chore.json"
    manifest = json.loads(file.read_text())
    manifest["services"][0].update(keys)
    file.write_text(json.dumps(manifest))
    return file.parent, manifest["services"][0]


def test_a_new_job_outlasts_a_day_s_outage(world):
    folder, service = new_job(world)
    restart, work = service["restart"], service["work"]
    delays = [min(restart["delay_ms"] * 4 ** n, restart["max_delay_ms"]) for n in range(work["attempts"] - 1)]
    assert work["persistent"] and sum(delays) > 48 * HOUR_MS

    home = world.scratch / "home"
    assert re.search(r"job \w{16} is done: all done", ctl(world, "run", folder, env={"HOME": str(home)}))
    assert not home.exists()


def test_run_lasts_until_its_job_has_finished(world):
    folder, _ = new_job(world, work={"attempts": 2}, restart={"delay_ms": HOUR_MS, "max_delay_ms": HOUR_MS})
    (folder / "job.sh").write_text(f"#!/bin/sh\ntest -e {world.scratch}/mended\n")

    for code in (1, 0):
        run = world.spawn("activityctl", "run", folder)
        address = run.wait_output(r"--address (\S+)")[1]
        job = run.wait_output(r"job (\w+) is waiting for its time at ")[1]
        run.wait_output("is gone")
        if code == 0:
            (world.scratch / "mended").touch()
        ctl(world, "--address", address, "retry", job)
        assert run.wait_exit() == code


@pytest.mark.parametrize("options", [[], ["--no-deadlines"]])
def test_run_submits_a_job_to_a_service_with_work(world, options):
    need_python(world.tree)
    ctl(world, "new", "--python", "hello", cwd=world.scratch)
    file = world.scratch / "hello/hello.json"
    file.write_text(json.dumps({**json.loads(file.read_text()), "services": [{"name": "Hello", "work": {}}]}))
    assert re.search(r"job \w{16} is done", ctl(world, "run", *options, file))
