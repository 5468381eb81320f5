"""activityctl's commands that talk to a daemon: what each prints, and how each fails."""
import json
import pwd
import re
import signal

import pytest

from activityctl_support import DENIED, NO_DAEMON, NOT_FOUND, NOT_RUNNING, USAGE, Terminal, ctl, ctl_json
from harness import BRIEF_MS, IMPORTANT, OTHER_USERS, PACKAGE, need, needs_root, wait
from harness.client import ECHO as ECHO_INTERFACE
from launching import echo_package
from test_access import Authority, guarded

ECHO = "org.activityd.example/Echo"
HOSTILE = "a\x1b[2J\x9b\u202e\nb"
ESCAPED = r"a\x1b[2J\u009b\u202e\nb"


@pytest.fixture
def worker(world):
    service = world.scripted("Worker", label="Hard worker", exported=True)
    world.daemon.start()
    return service


def rows(text):
    return [re.split(r"  +", line.strip()) for line in text.splitlines()]


def crasher(world):
    world.add_package("org.example.crash", runtime="job", services=[{"name": "Crasher", "exported": True}],
                      command=["/bin/sh", "-c", r"printf 'last \033words\n' >&2; exit 7"])
    world.admin.start("org.example.crash/Crasher")
    wait(lambda: world.admin.call("ListGivenUpStarts", "", 0)[1], "the start to be given up")


@pytest.mark.parametrize("words", [
    "list", "status x", "ps", "tree", "exits", "monitor", "dump", "start x", "stop x", "bind x", "call x M",
    "force-stop x", "enable x", "disable x", "revert x", "reload"])
def test_without_a_daemon_or_a_bus(world, words):
    assert ctl(world, *words.split(), status=NO_DAEMON) == "activityd is not running on the system bus.\n"
    assert "Cannot connect to the bus at" in ctl(world, "--address", f"unix:path={world.dir}/none",
                                                 *words.split(), status=NO_DAEMON)


def test_mistakes_on_the_command_line(world):
    for words, message in {
        "staus": "Did you mean status?",
        "list --jsno": "Did you mean --json?",
        "status": "Usage: activityctl status NAME...",
        "ps extra": "Usage: activityctl ps",
        "list --dot": "list does not take --dot",
        "start x --action": "--action needs an argument",
        "start x --es key": "takes a key and a value",
        "start x novalue": "is no extra",
        "start x k:z=1": 'has the type "z"',
        "start x {": "is not JSON",
        "bind x --flags importnat": "Did you mean important?",
        "bind x --": "A command must follow",
        "call x M --timeout soon": "positive number",
        "--user -H host list": "excludes --user",
        "tree --dot --json": "exclude each other",
    }.items():
        assert message in ctl(world, *words.split(), status=USAGE), words


def test_the_manual_has_every_command_and_option(world):
    manual = (world.tree.source / "docs/activityctl.1.scd").read_text()
    commands = re.findall(r"^  ([a-z-]+) ", ctl(world, "--help").partition("Options:")[0], re.MULTILINE)
    assert len(commands) == 25
    for command in commands:
        for name in [command, *re.findall(r"^.{6}(--[a-z-]+)", ctl(world, command, "--help"), re.MULTILINE)]:
            assert f"*{name}*" in manual


def test_short_names(world):
    world.scripted("Player", package="org.example.music")
    world.scripted("Scanner", package="org.example.music", filters=[{"actions": ["scan"]}])
    world.scripted("Player", package="org.example.video")
    world.daemon.start()

    for name, meant in {"scanner": "music/Scanner", "music/Player": "music/Player", "video": "video/Player",
                        "org.example.video": "video/Player"}.items():
        assert ctl_json(world, "status", name, status=NOT_RUNNING)["component"] == f"org.example.{meant}"
    assert ctl(world, "status", "music", status=NOT_RUNNING).count("○") == 2
    assert ctl(world, "start", "Player", status=NOT_FOUND) == (
        '"Player" could be any of:\n  org.example.music/Player\n  org.example.video/Player\n')
    assert "could be any of" in ctl(world, "start", "music", status=NOT_FOUND)
    assert ctl_json(world, "start", "music", "-a", "scan")["component"] == "org.example.music/Scanner"
    assert "Did you mean org.example.music/Scanner?" in ctl(world, "stop", "Scaner", status=NOT_FOUND)
    assert "no service" in ctl(world, "status", "anner", status=NOT_FOUND)


def test_list_ps_and_dump(world, worker):
    world.scripted("Idle", enabled=False)
    world.admin.start(worker)
    world.admin.bind(worker).next("ServiceConnected")
    worker.expect("CreateService")
    pid = str(worker.host.pid)

    assert rows(ctl(world, "list")) == [
        ["SERVICE", "STATE", "ENABLED", "HELD", "PID", "LABEL"],
        [f"{PACKAGE}/Idle", "inactive", "no", "-", "-", "-"],
        [str(worker), "running", "yes", "started,bound:1", pid, "Hard worker"]]
    assert [service["component"] for service in ctl_json(world, "list", "--active")] == [str(worker)]
    assert "No service matches" in ctl(world, "list", "Nothing", status=NOT_FOUND)

    wait(lambda: worker.host.importance == 100, "the callbacks to end")
    row, = rows(ctl(world, "ps", "--no-legend"))
    assert (row[0], *row[2:5], row[6]) == (pid, PACKAGE, "running", "100", "Worker")
    assert re.fullmatch(r"[\d.]+[KM]", row[5])
    dump = json.loads(ctl(world, "dump"))
    assert dump["services"][0]["connections"][0]["client"] == world.admin.unique_name


def test_ps_shows_a_frozen_host(world):
    world.need_cgroups()
    service = world.scripted("Brief")
    world.daemon.config = {"freeze_after_ms": 0}
    world.daemon.start()
    ctl(world, "bind", service, "--", "true")
    wait(lambda: rows(ctl(world, "ps"))[1][3] == "frozen", "the host to be frozen")


def test_list_takes_every_page(world):
    world.add_package("org.example.many", runtime="job", command=["true"],
                      services=[{"name": f"S{number}"} for number in range(3000)])
    world.daemon.start()
    assert [row[0] for row in rows(ctl(world, "list", "--no-legend"))] == [
        f"org.example.many/S{number}" for number in range(3000)]


def test_status_says_why_it_runs(world, worker):
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    world.admin.bind(worker, {"action": "watch"}, flags=1 | IMPORTANT, label=HOSTILE)
    worker.expect("CreateService", "Bind")
    worker.start_foreground(1, title="Busy", text=HOSTILE, progress=40)
    worker.hold("StartCommand")
    for _ in range(12):
        world.admin.start(worker, {"action": "work"})

    text = ctl(world, "status", "Worker")
    for expected in (f"● {worker} - Hard worker\n", "State: running since", "in the foreground",
                     "its host is in the start callback of Worker", "its latest start is number 12",
                     f'{world.admin.unique_name}) "{ESCAPED}", important {{"action":"watch"}}',
                     "Queue: start 1 by", '{"action":"work"}', "and 2 more", f"pid {worker.host.pid}",
                     f"Importance: 0: the start callback of {worker} is running",
                     f"Notification: Busy: {ESCAPED} (40%)"):
        assert expected in text
    as_json = ctl(world, "status", "--json", "Worker")
    assert as_json.isascii() and json.loads(as_json)["connections"][0]["label"] == HOSTILE


def test_status_and_exits_say_why_it_died(world):
    world.daemon.start()
    assert world.run("activityctl", "exits").stderr.startswith("No host has died")
    crasher(world)

    text = ctl(world, "status", "Crasher", status=NOT_RUNNING)
    assert re.search(r"Last exit: .* has 2 more\n +job (\w+), pid \d+: the command exited with status 7\n"
                     r" +\| last \\x1bwords\n +Failed: \1 at .*status 7\n", text)
    assert re.search(r"job \w+, start 1 by \w+ was given up: ", ctl(world, "exits"))
    assert ctl(world, "exits", "crash").count("status 7\n    | last \\x1bwords\n") == 3
    assert [entry.get("status") for entry in ctl_json(world, "exits")] == [7, 7, 7, None]
    assert ctl_json(world, "exits") == ctl_json(world, "exits"), "an instant keeps its time"
    assert "no service" in ctl(world, "exits", "nothing", status=NOT_FOUND)


def test_status_shows_a_failure_that_killed_no_host(world, worker):
    worker.fail("CreateService", "no database")
    assert "no database" in ctl(world, "bind", "Worker", "--", "true", status=1)
    assert re.search(r"Last failure: .*\n.*no database", ctl(world, "status", "Worker", status=NOT_RUNNING))


def test_status_shows_the_next_restart(world):
    service = world.scripted("Slow", restart={"delay_ms": 3_600_000, "max_delay_ms": 3_600_000})
    world.daemon.start()
    connection = world.admin.bind(service)
    connection.next("ServiceConnected")
    service.next("CreateService")
    service.host.kill()
    connection.next("ServiceDisconnected")

    text = ctl(world, "status", "Slow", status=NOT_RUNNING)
    assert re.search(r"Restart: .* \(in 5\dmin\), after 1 death in a row", text) and "SIGKILL" in text


def test_tree(world):
    top, middle, leaf = (world.scripted(name, process=f":{name}") for name in ("Top", "Middle", "Leaf"))
    world.daemon.start()
    world.admin.start(top)
    top.next("CreateService")
    top.host.bind(middle, label='say "hi"').next("ServiceConnected")
    middle.next("CreateService")
    for _ in range(2):
        middle.host.bind(leaf).next("ServiceConnected")
    middle.host.bind(top, flags=0).next("ServiceConnected")

    assert ctl(world, "tree").splitlines()[1:] == [
        f"└─ {top} running",
        f'   └─ {middle} running, "say "hi""',
        f"      ├─ {top} running, not kept (see above)",
        f"      └─ {leaf} running, 2 binds"]
    need("dot")
    graph = json.loads(world.run("dot", "-Tjson0", input=ctl(world, "tree", "--dot")).stdout)
    assert '"say "hi""' in [edge["label"] for edge in graph["edges"]]
    assert len(ctl_json(world, "tree")) == 3


def test_monitor_follows_through_a_restart_and_many_windows(world, worker):
    other = world.scripted("Other", package="org.example.other")
    text = world.spawn("activityctl", "monitor", "Worker")
    everything = world.spawn("activityctl", "monitor", "--json")
    for monitor in (text, everything):
        monitor.wait_output("^Monitoring")

    world.admin.bind(other, flags=0)
    world.admin.start(worker)
    text.wait_output(rf"^[\d:.]+ {worker} runs start 1$")
    world.daemon.reexecute()
    text.wait_output("activityd is back")
    everything.wait_output("daemon-back")
    for count in range(1, 16):
        for _ in range(100):
            world.admin.bind(other, flags=0)
        wait(lambda: everything.output.count('"bound"') == 100 * count + 1, "the events")

    text.signal(signal.SIGINT)
    assert text.wait_exit() == 0 and "Other" not in text.output
    assert json.loads(everything.output.splitlines()[1])["component"] == str(other)


def test_start_carries_the_intent(world, worker):
    assert ctl(world, "start", "-a", "act", "Worker", "-d", "x:y", "--type=a/b", "-c", "one", "-c", "two",
               "--identifier", "id", "text=a=b", "n:i=-3", "big:t=18446744073709551615", "--es", "s", "-x",
               "--ei", "i", "-1", "--ez", "z", "true", "--el", "l", "5", "--ef", "f", "0.5",
               '{"list": [1], "text2": "x"}', "j:json={}") == f"Start 1 of {worker} is accepted.\n"

    event = worker.expect("CreateService", "StartCommand")
    assert event.intent == {
        "action": "act", "data": "x:y", "type": "a/b", "identifier": "id", "categories": ["one", "two"],
        "extras": {"text": "a=b", "n": -3, "big": 2**64 - 1, "s": "-x", "i": -1, "z": True, "l": 5, "f": 0.5,
                   "list": [1], "text2": "x", "j": {}}}
    assert "'n': <-3>" in str(event.variant) and "'l': <int64 5>" in str(event.variant)
    for extra in ("n:i=2147483648", "n:u=-1", "n:y=256", "n:b=maybe", "n:d=", "n:o=x"):
        assert "is not a value of type" in ctl(world, "start", "Worker", extra, status=USAGE)
    assert "cannot carry" in ctl(world, "start", "Worker", '{"n": null}', status=USAGE)


def test_stop_and_force_stop(world, worker):
    world.admin.start(worker)
    connection = world.admin.bind(worker)
    connection.next("ServiceConnected")

    assert ctl(world, "stop", "Worker") == (
        f"{worker} is no longer started. It stays while clients are bound to it.\n")
    assert ctl_json(world, "stop", "Worker") == {
        "target": str(worker), "was_started": False, "cancelled_jobs": 0}
    assert ctl(world, "force-stop", "scripted") == f"{PACKAGE} is force-stopped.\n"
    connection.expect("ServiceDisconnected", "BindingDied")
    assert "no package" in ctl(world, "force-stop", "", status=NOT_FOUND)


def test_enable_disable_and_revert(world, worker):
    assert ctl(world, "disable", "Worker") == f"{worker} is disabled.\n"
    assert ctl(world, "start", "Worker", status=1) == f"{worker} is disabled\n"
    assert ctl_json(world, "enable", "Worker") == {"component": str(worker), "enabled": True}
    assert "enabled by an administrator" in ctl(world, "status", "Worker", status=NOT_RUNNING)
    assert ctl(world, "revert", "Worker") == f"{worker} is enabled.\n"

    ctl(world, "disable", "Worker")
    world.add_package(PACKAGE, services=[])
    assert ctl(world, "revert", worker) == f"{worker} is forgotten.\n"
    assert "no service" in ctl(world, "revert", worker, status=NOT_FOUND)


def test_reload_reports_bad_manifests(world, worker):
    assert ctl(world, "reload") == ""
    (world.package_dir / "bad.json").write_text("{\n]")
    assert re.match(r"Not loaded: .*bad.json:2", ctl(world, "reload", status=1))
    assert "bad.json" in world.run("activityctl", "list").stderr
    assert "bad.json" in ctl(world, "status", "bad", status=NOT_FOUND)


@needs_root
def test_another_user_is_refused_and_told_less(world):
    world.scripted("Private")
    world.daemon.start()
    crasher(world)

    for words in ("start Private", "stop Private", "bind Private", "call Private M", "reload",
                  "force-stop scripted", "enable Private", "disable Private", "revert Private"):
        assert ctl(world, *words.split(), user=OTHER_USERS[0], status=DENIED)
    text = ctl(world, "status", "Crasher", user=OTHER_USERS[0], status=NOT_RUNNING)
    assert "status 7" in text and "words" not in text and "its stderr is for root" in text


def test_bind_prints_its_callbacks(world, worker):
    bind = world.spawn("activityctl", "bind", "Worker", "key=value")
    assert worker.expect("CreateService", "Bind").intent == {"extras": {"key": "value"}}
    bind.wait_output(r" connected: :[\d.]+ /")
    worker.host.kill()
    bind.wait_output(r" disconnected: .*SIGKILL.*\n.* connected: ")
    world.admin.call("ForceStopPackage", PACKAGE)
    assert bind.wait_exit() == 1 and "binding-died: the package was force-stopped" in bind.output

    bind = world.spawn("activityctl", "bind", "--json", "Worker")
    bind.wait_output("connected")
    bind.signal(signal.SIGINT)
    assert bind.wait_exit() == 0 and json.loads(bind.output)["component"] == str(worker)


def test_bind_holds_while_a_command_runs(world, worker):
    held = json.loads(ctl(world, "bind", "Worker", "--label", "why", "--flags", "important", "--",
                          "activityctl", "status", "--json", "Worker"))
    assert [(each["label"], each["flags"]) for each in held["connections"]] == [("why", 1 | IMPORTANT)]
    worker.expect("CreateService", "Bind", "Unbind", "DestroyService")

    assert ctl(world, "bind", "Worker", "--", "sh", "-c", "echo $ACTIVITYD_ENDPOINT_PATH >&2; exit 9",
               status=9).startswith("/")
    assert "Cannot execute nothing" in ctl(world, "bind", "Worker", "--", "nothing", status=127)
    bind = world.spawn("activityctl", "bind", "Worker", "--", "sh", "-c", "echo up; exec cat")
    bind.wait_output("up")
    bind.signal(signal.SIGTERM)
    assert bind.wait_exit() == 128 + signal.SIGTERM


def test_call(world):
    world.enable_example("org.activityd.example")
    world.daemon.start()

    assert ctl(world, "call", "Echo", "Echo", "s", HOSTILE) == r's "a\u001b[2J\u009b\u202e\nb"' + "\n"
    assert ctl_json(world, "call", ECHO, "--channel", "org.activityd.Example.Echo1.Echo", "s", "-1") == ["-1"]
    assert rows(ctl(world, "call", "Echo"))[1:] == [["Echo", "s", "s", "org.activityd.Example.Echo1"]]
    assert "Did you mean Echo?" in ctl(world, "call", "Echo", "Ecko", status=NOT_FOUND)
    assert 'takes the signature "s"' in ctl(world, "call", "Echo", "Echo", "hello", status=USAGE)
    assert "is missing" in ctl(world, "call", "Echo", "Echo", "s", status=USAGE)
    assert "no place" in ctl(world, "call", "Echo", "Echo", "s", "a", "b", status=USAGE)
    assert "UnknownMethod" in ctl(world, "call", "Echo", "org.example.Nothing", status=1)
    for signature in ("a", "(s", "{ss}", "a{vs}", "()", "z", ")"):
        assert ctl(world, "call", "Echo", "a.b.C", signature, "1", "1", "1", status=USAGE)


def test_call_takes_containers_as_busctl_does(world):
    (world.package_dir / "mirror.py").write_text(
        "import activity\n"
        "class Mirror(activity.Service, interface='org.example.Mirror1'):\n"
        "    @activity.method\n"
        "    def show(self, a: dict[str, activity.Variant], b: list[tuple[int, bool]]) -> str:\n"
        "        return repr((list(a), b))\n")
    world.add_package("org.example.mirror", runtime="python", module="mirror", services=[{"name": "Mirror"}])
    world.daemon.start()
    arguments = "a{sv}a(xb) 2 k as 1 x l d -1.5 1 -7 yes".split()
    assert ctl_json(world, "call", "Mirror", "Show", *arguments) == ["(['k', 'l'], [(-7, True)])"]


@needs_root
def test_an_isolated_instance(world):
    manifest = json.loads((world.tree.examples / "org.activityd.example.json").read_text())
    world.add_package("org.example.jail", runtime="native", library=world.tree.examples / manifest["library"],
                      services=[{"name": "Echo", "isolated": True}])
    world.daemon.start()

    assert ctl(world, "call", "Echo", "--instance", "a", "Echo", "s", "hi") == 's "hi"\n'
    text = ctl(world, "bind", "Echo", "--instance", "b", "--", "activityctl", "status", "Echo:b")
    assert text.startswith("● org.example.jail/Echo:b@0\n")


@needs_root
def test_a_service_s_name_is_not_the_end_of_an_instance_s(world):
    echo_package(world, "org.example.plain")
    echo_package(world, "org.example.jail", service={"name": "Box", "isolated": True})
    world.daemon.start()
    world.admin.bind("org.example.jail/Box", flags=0, instance="my.Echo")
    assert ctl_json(world, "start", "Echo")["component"] == "org.example.plain/Echo"


@needs_root
def test_an_instance_s_name_means_the_caller_s_own(world):
    component = echo_package(world, "org.example.jail", service={"isolated": True})
    world.daemon.start()
    uid = pwd.getpwnam(OTHER_USERS[0]).pw_uid
    world.client(OTHER_USERS[0]).bind(component, instance="a").next("ServiceConnected")

    assert "no service" in ctl(world, "status", "Echo:a", status=NOT_FOUND)
    assert ctl_json(world, "status", f"Echo:a@{uid}")["owner"] == uid
    for name in ("Echo:a", "jail:a", f"{component}:a@0"):
        assert ctl(world, "call", name, "Echo", "s", "hi") == 's "hi"\n'
        assert ctl_json(world, "bind", name, "--", "activityctl", "status", "--json", name)["owner"] == 0
    assert [each["owner"] for each in ctl_json(world, "list", "Echo:a", user=OTHER_USERS[0])] == [uid]

    assert "another user's" in ctl(world, "call", f"Echo:a@{uid}", status=USAGE)
    assert "named twice" in ctl(world, "call", "Echo:a", "--instance", "b", status=USAGE)
    assert "only be bound" in ctl(world, "stop", "Echo:a", status=USAGE)


@needs_root
@pytest.mark.parametrize("words", ["start Guarded", f"stop {PACKAGE}/Guarded", "bind Guarded -- true",
                                   f"call Guarded {ECHO_INTERFACE}.Echo s hi"], ids=lambda words: words[:4])
def test_polkit_gets_an_agent_and_time_where_there_is_a_permission(world, words):
    authority = Authority(world)
    guarded(world, polkit="org.example.use")
    world.scripted("Free", exported=True)
    world.daemon.start()
    agent = world.scratch / "pkttyagent"
    agent.write_text("#!/bin/sh\necho an agent\n")
    agent.chmod(0o755)

    def on_terminal(words):
        return Terminal(world, "setpriv", f"--reuid={OTHER_USERS[0]}", "sh", "-c",
                        f"activityctl {words}; echo status $?", SYSTEMD_BUS_TIMEOUT=f"{BRIEF_MS}ms",
                        PATH=f"{world.scratch}:{world.environment['PATH']}")

    assert "an agent" not in on_terminal(words.replace("Guarded", "Free")).expect("status 0")
    patient = on_terminal(words)
    wait(lambda: authority.questions, "the question")
    assert "an agent" not in on_terminal(f"--no-ask-password {words}").expect("timed out")
    authority.answer(True)
    assert "an agent" in patient.expect("status ") and patient.expect("\r") == "0"


def test_the_session_bus(session_world):
    service = session_world.scripted("Worker")
    session_world.daemon.start()
    assert str(service) in ctl(session_world, "--user", "list")
    assert str(service) in ctl(session_world, env={"ACTIVITYD_BUS": "session"})
    ctl(session_world, "--system", "list", env={"ACTIVITYD_BUS": "session"}, status=NO_DAEMON)


def test_another_machine(world):
    """ssh and journalctl are stand-ins, and the far end is the real bridge to this world's bus."""
    world.enable_example("org.activityd.example")
    world.daemon.start()
    for name, script in {
        "ssh": 'while [ "$1" != -- ]; do shift; done; [ "$2" = me@device ] || exit 255; shift 2\n'
               'DBUS_SYSTEM_BUS_ADDRESS=$FAR_BUS exec sh -c "$*"',
        "systemd-stdio-bridge": 'exec /usr/bin/systemd-stdio-bridge --bus-path="$FAR_BUS"',
        "journalctl": 'printf "%s\\n" "$@"',
    }.items():
        (world.scratch / name).write_text(f"#!/bin/sh\n{script}\n")
        (world.scratch / name).chmod(0o755)
    env = {"PATH": f"{world.scratch}:{world.environment['PATH']}", "FAR_BUS": world.bus.address,
           "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={world.dir}/none"}

    assert ECHO in ctl(world, "-H", "me@device", "list", env=env)
    assert ctl(world, "-H", "me@device", "call", "Echo", "Echo", "s", "far", env=env) == 's "far"\n'
    asked = ctl(world, "-H", "me@device:22", "logs", "-n", "5; 'x", ECHO, env=env).splitlines()
    assert "--lines=5; 'x" in asked and f"ACTIVITYD_COMPONENT={ECHO}" in asked
    assert "system bus of elsewhere" in ctl(world, "-H", "elsewhere", "list", env=env, status=NO_DAEMON)


def test_colour_is_for_terminals(world, worker):
    assert "\x1b" not in ctl(world, "list", env={"TERM": "xterm"})
    assert "\x1b[1mSERVICE" in Terminal(world, "activityctl", "list").expect("Hard worker")
    assert "\x1b" not in Terminal(world, "activityctl", "list", NO_COLOR="1").expect("Hard worker")


def test_a_failed_write_is_a_failure(world, worker):
    result = world.run("sh", "-c", "activityctl list >/dev/full", check=False)
    assert result.returncode == 1 and "No space left" in result.stderr


@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_completion(world, worker, shell):
    if shell == "zsh":
        need("zsh")
    share = world.tree.datadir
    argv, setup = {
        "bash": (["bash", "--norc"], f". {share}/bash-completion/completions/activityctl"),
        "zsh": (["zsh", "-f"], f"fpath+=({share}/zsh/vendor-completions); autoload compinit; compinit -uD"),
    }[shell]
    terminal = Terminal(world, *argv, HOME=str(world.scratch))
    (world.dir / "manifest.json").touch()
    terminal.type(f"{setup}; echo ready$?\n")
    terminal.expect("ready0")

    for typed, completed in {
        "forc": "force-stop",
        "tree --do": "tree --dot",
        "status org": f"status {worker}",
        "force-stop o": f"force-stop {PACKAGE}",
        "start -a x Wo": "start -a x Worker",
        "verify mani": "verify manifest.json",
    }.items():
        terminal.type(f"activityctl {typed}\t\x01printf '<%s>' \x05\n")
        terminal.expect("".join(f"<{word}>" for word in completed.split()))
