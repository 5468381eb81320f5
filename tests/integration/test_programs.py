"""The program runtime: daemons that know nothing of activityd."""
import json
import os
import shutil
import signal
import socket

import pytest

from harness import BRIEF_MS, OTHER_USERS, Process, Variant, wait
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
