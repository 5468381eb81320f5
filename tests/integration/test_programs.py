"""The program runtime: daemons that know nothing of activityd."""
import json
import os
import shutil
import signal
import socket

import pytest

from harness import BRIEF_MS, OTHER_USERS, Process, Variant, needs_root, refused, wait
from harness.client import DRIVER
from harness.processes import stat_fields
from runtime_support import copy_example, shell_package

PROGRAM = "org.example.program/Main"


def program(world, script, **keys):
    notes = shell_package(world, "org.example.program", "program", script, **keys)
    world.daemon.start()
    return notes


def process_behind(client, endpoint):
    return Process(client.call_raw(endpoint.bus_name, endpoint.path, "org.freedesktop.DBus.Properties", "Get",
                                   Variant("(ss)", ("org.activityd.Program1", "Pid"))))


def host_of(process):
    return Process(int(stat_fields(process.pid)[1]))


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server")
def test_redis_comes_with_its_first_client_survives_a_kill_and_goes_after_its_last(world):
    def ask(request):
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(str(world.scratch / "example.socket"))
            link.sendall(request + b"\r\n")
            return link.recv(100)

    example = json.loads(next(world.tree.source.glob("examples/program/*.json")).read_text())
    copy_example(world, "program",
                 command=[word.replace("/var/lib/redis", str(world.scratch)) for word in example["command"]])
    world.daemon.start()
    assert not (world.scratch / "example.socket").exists()

    one, other = world.client(), world.client()
    first = one.bind("org.activityd.example.redis/Redis")
    redis = process_behind(one, first.next("ServiceConnected"))
    assert redis.name == "redis-server"
    assert ask(b"PING") == b"+PONG\r\n"
    last = other.bind(first.component)
    last.next("ServiceConnected")

    redis.kill()
    last.expect("ServiceDisconnected", "ServiceConnected")
    redis = process_behind(one, first.expect("ServiceDisconnected", "ServiceConnected"))
    first.unbind()
    assert ask(b"SET key kept") == b"+OK\r\n"

    other.close()
    redis.wait_gone()
    # It had the time to save its data.
    one.bind(first.component).next("ServiceConnected")
    assert ask(b"GET key") == b"$4\r\nkept\r\n"


def test_a_program_gets_a_clean_start_and_not_the_token(world):
    world.add_package("org.example.program", runtime="program", command=["sleep", "1000"],
                      environment={"GREETING": "a b"}, services=[{"name": "Main", "exported": True}])
    world.daemon.start()
    client = world.client(OTHER_USERS[0])
    process = process_behind(client, client.bind(PROGRAM).next("ServiceConnected"))
    wait(lambda: process.state == "S", "the loader to finish")
    environment = process.proc("environ").split("\0")
    assert "GREETING=a b" in environment
    assert not [entry for entry in environment if "TOKEN" in entry or "NOTIFY_SOCKET" in entry]
    status = dict(line.split(":\t") for line in process.proc("status").splitlines())
    assert int(status["SigBlk"], 16) == int(status["SigIgn"], 16) & 0x7fffffff == 0
    assert sorted(os.listdir(f"/proc/{process.pid}/fd")) == ["0", "1", "2"]


@pytest.mark.skipif(not shutil.which("systemd-notify"), reason="needs systemd-notify")
def test_clients_wait_for_ready(world):
    notes = program(world, """systemd-notify STATUS=READY=1 READY=10; note waiting; await go
                              systemd-notify --ready; note said; exec sleep 1000""", ready="notify")
    connection = world.admin.bind(PROGRAM)
    notes.wait_for("waiting")
    connection.assert_quiet()
    (world.scratch / "go").touch()
    connection.next("ServiceConnected")
    notes.wait_for("said")


def test_a_bus_name_is_the_endpoint_once_the_program_owns_it(session_world):
    world, name = session_world, "org.example.Owned"
    (world.dir / "own.py").write_text(f"""
from gi.repository import Gio, GLib
Gio.bus_own_name(Gio.BusType.SESSION, "{name}", 0, None, None, None)
GLib.MainLoop().run()""")
    notes = program(world, f"note $$; await go; exec /usr/bin/python3 {world.dir}/own.py", bus_name=name)
    connection = world.admin.bind(PROGRAM)
    process = Process(int(notes.wait(1)[0]))

    # Someone else's hold on the name does not count.
    stranger = world.client()
    stranger.call_raw(*DRIVER, "RequestName", Variant("(su)", (name, 0)))
    (world.scratch / "go").touch()
    wait(lambda: len(stranger.call_raw(*DRIVER, "ListQueuedOwners", Variant("(s)", (name,)))) == 2,
         "the program to queue")
    connection.assert_quiet()
    stranger.close()
    connection.next("ServiceConnected", bus_name=name, path="/org/example/Owned")

    process.kill()
    connection.next("ServiceDisconnected")
    connection.next("ServiceConnected", bus_name=name)


@pytest.mark.parametrize("ending, words", [("exit 42", "status 42"), ("exit 0", "status 0"),
                                           ("kill -USR1 $$", "USR1"), ("kill -KILL $$", "KILL")])
def test_the_host_dies_as_its_program_did(world, ending, words):
    program(world, f"await go; rm go; {ending}")
    connection = world.admin.bind(PROGRAM)
    connection.next("ServiceConnected")
    (world.scratch / "go").touch()
    assert words in connection.next("ServiceDisconnected").reason
    connection.next("ServiceConnected")


def test_a_program_that_is_never_ready_kills_the_binding(world):
    program(world, "echo bad configuration >&2; exit 7", ready="notify")
    assert "status 7" in world.admin.bind(PROGRAM).next("BindingDied").reason


def test_a_command_that_cannot_be_executed_says_why(world):
    file = world.dir / "program"
    world.add_package("org.example.program", runtime="program", command=[file], services=[{"name": "Main"}])
    world.daemon.start()
    assert f"Cannot execute {file}: No such file" in world.admin.bind(PROGRAM).next("BindingDied").reason
    file.write_text("#!/bin/sh\nexec sleep 1000\n")
    assert f"Cannot execute {file}: Permission denied" in world.admin.bind(PROGRAM).next("BindingDied").reason
    file.chmod(0o755)
    world.admin.bind(PROGRAM).next("ServiceConnected")


def test_a_started_program_is_sticky_and_outlives_the_daemon(world):
    notes = program(world, "note $$; exec sleep 1000")
    world.admin.start(PROGRAM)
    connection = world.admin.bind(PROGRAM, flags=0)
    first = process_behind(world.admin, connection.next("ServiceConnected"))
    notes.wait_for(str(first.pid))  # a program is connected once it is executed, before its first line runs
    first.kill()
    process = process_behind(world.admin, connection.expect("ServiceDisconnected", "ServiceConnected"))
    notes.wait_for(str(process.pid))
    connection.unbind()
    wait(lambda: process.importance == 500, "the program to get its host's importance")
    world.daemon.crash_and_restart()
    assert process.alive
    assert world.admin.stop(PROGRAM)
    process.wait_gone()
    assert notes.lines == [str(first.pid), str(process.pid)]


def test_destroy_is_sigterm_then_sigkill_and_leaves_only_the_host(world):
    notes = program(world, """(trap '' TERM; setsid sh -c 'sleep 1000 & exec sleep 1000' &)
                              trap 'note term' TERM; note ready; while :; do sleep 0.01; done""",
                    stop_timeout_ms=BRIEF_MS)
    connection = world.admin.bind(PROGRAM)
    host = host_of(process_behind(world.admin, connection.next("ServiceConnected")))
    notes.wait_for("ready")
    connection.unbind()
    wait(lambda: not host.descendants(), "the program and its orphans to end")
    assert notes.lines == ["ready", "term"]

    again = world.admin.bind(PROGRAM)
    process = process_behind(world.admin, again.next("ServiceConnected"))
    assert host_of(process).pid == host.pid
    # The program's death ends its host, and then only a cgroup still holds orphans that left the group.
    if world.cgroup:
        process.signal(signal.SIGKILL)
        again.next("ServiceDisconnected")


def test_a_program_may_signal_its_process_group(world):
    notes = program(world, """
        trap 'note reloaded' HUP
        trap 'trap "" TERM; kill 0; await go; note saved; exit' TERM
        kill -HUP 0; await never""")
    client = world.client()
    connection = client.bind(PROGRAM)
    host = host_of(process_behind(client, connection.next("ServiceConnected")))
    notes.wait_for("reloaded")
    connection.unbind()
    (world.scratch / "go").touch()
    assert notes.wait(2) == ["reloaded", "saved"]

    assert host_of(process_behind(client, client.bind(PROGRAM).next("ServiceConnected"))).pid == host.pid
    host.signal(signal.SIGTERM)
    host.wait_gone()


def test_services_of_one_process_share_one_program(world):
    program(world, "exec sleep 1000", services=[{"name": "Main"}, {"name": "Other"}])
    main, other = world.admin.bind(PROGRAM), world.admin.bind("org.example.program/Other")
    process = process_behind(world.admin, main.next("ServiceConnected"))
    assert process_behind(world.admin, other.next("ServiceConnected")).pid == process.pid
    main.unbind()
    main = world.admin.bind(PROGRAM)
    assert process_behind(world.admin, main.next("ServiceConnected")).pid == process.pid
    main.unbind()
    other.unbind()
    process.wait_gone()


NOTIFY = """import os, socket, sys
socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto("\\n".join(sys.argv[1:]).encode(),
                                                        "\\0" + os.environ["NOTIFY_SOCKET"][1:])"""


def notifying(world, script, **keys):
    """The script has `notify ASSIGNMENT...`."""
    (world.dir / "notify.py").write_text(NOTIFY)
    function = f'notify() {{ /usr/bin/python3 -IS {world.dir}/notify.py "$@"; }}'
    return program(world, f"{function}\n{script}", **keys)


def main_pid(world):
    return world.admin.call("DescribeService", PROGRAM).get("main_pid")


def test_the_stop_signal_reaches_a_daemon_under_a_script_with_a_trap(world):
    (world.dir / "daemon.py").write_text("""import signal, sys
signal.signal(signal.SIGINT, lambda *_: sys.exit(print("saved")))
print("up", flush=True)
signal.pause()""")
    notes = program(world, f"trap 'note cleaned' INT; /usr/bin/python3 -IS {world.dir}/daemon.py >>notes",
                    stop_signal="SIGINT", stop_timeout_ms=600000)
    connection = world.admin.bind(PROGRAM)
    notes.wait_for("up")
    connection.unbind()
    assert notes.wait(3) == ["up", "saved", "cleaned"]


@needs_root
def test_signals_reach_a_program_that_has_dropped_root(world):
    notes = program(world, f"""exec setpriv --reuid={OTHER_USERS[0]} sh -c "trap 'echo reloaded >>notes' HUP
        trap 'echo saved >>notes; exit' TERM; echo up >>notes; while :; do sleep 0.01; done" """,
                    user="root", capabilities=["CAP_SETUID"], stop_timeout_ms=600000)
    connection = world.admin.bind(PROGRAM)
    notes.wait_for("up")
    host_of(Process(wait(lambda: main_pid(world), "its pid"))).signal(signal.SIGHUP)
    notes.wait_for("reloaded")
    connection.unbind()
    notes.wait_for("saved")


def test_status_shows_the_programs_pid_and_signals_reach_it(world):
    notes = program(world, "trap 'note reloaded' HUP; note $$; await never")
    with refused("NotRunning"):
        world.admin.call("KillService", PROGRAM, signal.SIGHUP.value)
    connection = world.admin.bind(PROGRAM)
    connection.next("ServiceConnected")
    pid = int(notes.wait(1)[0])
    world.daemon.crash_and_restart()
    wait(lambda: main_pid(world) == pid, "the program's pid")
    assert f"Main PID: {pid}\n" in world.run("activityctl", "status", PROGRAM).stdout

    world.run("activityctl", "kill", PROGRAM, "-s", "HUP")
    notes.wait(2)
    os.kill(world.admin.call("DescribeService", PROGRAM)["pid"], signal.SIGHUP)
    assert notes.wait(3)[1:] == ["reloaded", "reloaded"]
    assert "no signal" in world.run("activityctl", "kill", PROGRAM, "-s", "HOP", check=False).stderr
    world.run("activityctl", "kill", PROGRAM)
    assert "TERM" in connection.next("ServiceDisconnected").reason


@needs_root
def test_only_administrators_may_send_signals(world):
    program(world, "exec sleep 1000", services=[{"name": "Main", "exported": True}])
    with refused("AccessDenied"):
        world.client(OTHER_USERS[0]).call("KillService", PROGRAM, signal.SIGHUP.value)


def test_a_program_has_its_own_stop_timeout_at_shutdown(world):
    world.daemon.config["shutdown_timeout_ms"] = 1
    notes = program(world, "trap 'sleep 0.3; note saved; exit' TERM; note up; await never",
                    stop_timeout_ms=600000)
    world.admin.bind(PROGRAM).next("ServiceConnected")
    notes.wait_for("up")
    world.daemon.stop()
    assert notes.lines == ["up", "saved"]


@pytest.mark.parametrize("afterwards", ["exit", "wait; exec sleep 1000"])
def test_mainpid_names_the_process_whose_end_is_the_death(world, afterwards):
    notes = notifying(world, f"""sleep 1000 & note $!; notify MAINPID=1; notify READY=1 MAINPID=$!
                                 {afterwards}""", ready="notify")
    connection = world.admin.bind(PROGRAM)
    process = process_behind(world.admin, connection.next("ServiceConnected"))
    assert process.pid == main_pid(world) == int(notes.lines[0])
    connection.assert_quiet()
    process.kill()
    connection.next("ServiceDisconnected")


def test_a_program_may_extend_its_start_and_its_stop(world):
    overrun = f"notify EXTEND_TIMEOUT_USEC=600000000; sleep {BRIEF_MS / 1000}"
    notes = notifying(world, f"""trap '{overrun}; note saved; exit' TERM
                                 {overrun}; notify READY=1; note up; await never""",
                      ready="notify", stop_timeout_ms=BRIEF_MS,
                      services=[{"name": "Main", "timeout_ms": BRIEF_MS}])
    connection = world.admin.bind(PROGRAM)
    connection.next("ServiceConnected")
    notes.wait_for("up")
    connection.unbind()
    assert notes.wait(2) == ["up", "saved"]


def test_a_program_that_neglects_its_watchdog_is_aborted(world):
    notes = notifying(world, f"""note $WATCHDOG_USEC; ulimit -c 0
        for i in 1 2 3 4 5; do sleep {BRIEF_MS / 4000}; notify WATCHDOG=1; done; note fed; exec sleep 1000""",
                      watchdog_ms=BRIEF_MS)
    assert "ABRT" in world.admin.bind(PROGRAM).expect("ServiceConnected", "ServiceDisconnected").reason
    assert notes.lines[:2] == [str(BRIEF_MS * 1000), "fed"]
    world.daemon.wait_log("did not send WATCHDOG=1")


def owner_script(world, name):
    """SIGHUP makes it give the name up. If the name is taken, it exits."""
    (world.dir / "own.py").write_text(f"""import os, signal
from gi.repository import Gio, GLib
GLib.unix_signal_add(0, signal.SIGHUP, lambda: Gio.bus_unown_name(owner))
owner = Gio.bus_own_name(Gio.BusType.{world.bus.kind.upper()}, "{name}", Gio.BusNameOwnerFlags.DO_NOT_QUEUE,
                         None, None, lambda *_: os._exit(0))
GLib.MainLoop().run()""")
    return f"/usr/bin/python3 {world.dir}/own.py"


def test_a_lost_name_is_a_death_and_a_taken_one_is_explained(session_world):
    world, name = session_world, "org.example.Owned"
    program(world, f"exec {owner_script(world, name)}", bus_name=name)
    stranger = world.client()
    stranger.call_raw(*DRIVER, "RequestName", Variant("(su)", (name, 0)))
    assert f"{name} is taken by process {os.getpid()}" in world.admin.bind(PROGRAM).next("BindingDied").reason
    stranger.close()

    connection = world.admin.bind(PROGRAM)
    connection.next("ServiceConnected")
    world.admin.call("KillService", PROGRAM, signal.SIGHUP.value)
    connection.expect("ServiceDisconnected", "ServiceConnected")
    world.daemon.wait_log("has lost its bus name")


@needs_root
def test_a_program_that_drops_root_may_own_its_bus_name(world):
    name = "org.activityd.Host1"  # the one name that the stock policy lets any user own
    program(world, f"exec setpriv --reuid={OTHER_USERS[0]} {owner_script(world, name)}", bus_name=name,
            user="root", capabilities=["CAP_SETUID"])
    world.admin.bind(PROGRAM).next("ServiceConnected", bus_name=name)


@pytest.mark.parametrize("ready", ["exec", "notify"])
def test_a_daemon_that_forks_away_is_explained(world, ready):
    program(world, "sleep 1000 & exit 0", ready=ready)
    world.admin.bind(PROGRAM)
    world.daemon.wait_log("forked into the background")


def test_verify_warns_of_root_without_capabilities(world):
    file = world.add_package("org.example.program", runtime="program", command=["true"], user="root",
                             services=[])
    assert "root with no capabilities" in world.run("activityctl", "verify", file).stderr
    world.add_package("org.example.program", capabilities=[])
    assert "capabilities" not in world.run("activityctl", "verify", file).stderr


@pytest.mark.parametrize("keys, words", [
    ({"unit": "redis"}, "the whole name of a service unit"),
    ({"unit": "../x.service"}, "the whole name of a service unit"),
    ({"unit": "getty@.service"}, "the whole name of a service unit"),
    ({"unit": "a.service", "private_tmp": True}, "a unit takes this from its own file"),
    ({"unit": "a.service", "state_directory": "a"}, "a unit takes this from its own file"),
])
def test_a_unit_refuses_keys_that_would_do_nothing(world, keys, words):
    file = world.add_package("org.example.unit", runtime="unit", services=[], **keys)
    assert words in world.run("activityctl", "verify", file, check=False).stderr
