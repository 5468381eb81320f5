"""A host as a process: what it is given, where its output goes, and what is left when it ends."""
import os
import pwd
import resource
import shutil
import signal

import pytest

from harness import OTHER_USERS, PACKAGE, PACKAGE_USER, Process, needs_root, wait
from harness.probes import add_probes, connect
from harness.users import acting_as
from launching import (SPARE, assert_echoes, bring_up, descriptors, echo_package, exits, failure,
                       noted_process, status, titled, wait_titled, wrapped)


@pytest.fixture(params=["cgroups", "process groups"])
def grouping(request, world):
    world.daemon.config["cgroups"] = request.param == "cgroups"
    if request.param == "cgroups":
        world.need_cgroups()
    return request.param


def test_a_native_host_starts_clean(world):
    component = echo_package(world, "org.example.clean", service={"process": ":a-long-name-of-its-own"})
    world.daemon.start()
    assert_echoes(world, component)

    host, = titled(world, "org.example.clean:a-long-name-of-its-own")
    account, facts = pwd.getpwnam(PACKAGE_USER), status(host)
    assert host.name == "name-of-its-own"
    assert facts["Uid"].split() == [str(account.pw_uid)] * 4
    assert facts["Gid"].split() == [str(account.pw_gid)] * 4
    assert facts["Umask"] == "0022"
    assert os.getsid(host.pid) == host.pid
    assert os.readlink(f"/proc/{host.pid}/cwd") == str(world.package_dir)
    files = {number: link for number, link in descriptors(host).items() if link.startswith("/")}
    assert sorted(files) == [0, 1, 2] and files[0] == "/dev/null"


def test_libc_knows_a_native_hosts_main_thread(world, grouping):
    add_probes(world, "Probe")
    world.daemon.start()
    _, endpoint = connect(world.admin)
    assert endpoint.call("Do", "ss", "check-main-thread", "") is None


def test_an_exec_host_inherits_nothing_of_the_daemons(world):
    world.daemon.environment["SECRET"] = "of the daemon"
    service = wrapped(world, 'ls /proc/self/fd >"$SCRATCH/fds"; grep ^Sig /proc/self/status >"$SCRATCH/sig"',
                      environment={"SCRATCH": world.scratch, "HOME": "/elsewhere"})
    host, _ = bring_up(world, service)

    assert "SECRET" not in host.environment
    assert host.environment["HOME"] == "/elsewhere"
    assert host.environment["USER"] == host.environment["LOGNAME"] == PACKAGE_USER
    assert host.environment["ACTIVITYD_PACKAGE"] == PACKAGE
    assert host.environment["ACTIVITYD_BUS"] == "system"
    assert host.environment["DBUS_SYSTEM_BUS_ADDRESS"] == world.bus.address
    assert (world.scratch / "fds").read_text().split() == ["0", "1", "2", "3"]  # ls reads the folder by 3
    signals = dict(line.split() for line in (world.scratch / "sig").read_text().splitlines())
    standard = (1 << 31) - 1
    assert int(signals["SigBlk:"], 16) & standard == int(signals["SigIgn:"], 16) & standard == 0

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    assert f"{min(1024, hard)} {hard} files" in " ".join(host.proc("limits").split())
    assert f"{hard} {hard} files" in " ".join(world.daemon.process.proc("limits").split())


@needs_root
def test_a_daemon_that_is_not_root_runs_only_its_own_users_packages(world):
    own, other = OTHER_USERS[:2]
    for folder in (world.daemon.runtime_dir, world.daemon.state_dir):
        folder.mkdir()
        shutil.chown(folder, own)
    world.bus.extra_config = f'<policy user="{own}"><allow own="*"/></policy>'
    world.bus.restart()
    world.daemon.command[:0] = ["setpriv", f"--reuid={own}", f"--regid={own}", "--init-groups"]
    mine = echo_package(world, "org.example.mine", user=own)
    theirs = echo_package(world, "org.example.theirs", user=other)
    isolated = echo_package(world, "org.example.isolated", user=own, service={"isolated": True})

    assert f"as user {other}: the daemon is not root" in failure(world, theirs)
    assert "the daemon is not root" in failure(world, isolated, instance="a")
    assert_echoes(world, mine)
    world.daemon.stop()  # which writes out the log
    assert world.daemon.log.count("Falling back to process groups") == 1


@pytest.mark.parametrize("content, mode, words", [
    (None, 0, "No such file or directory"),
    ("#!/bin/sh\n", 0o644, "Permission denied"),
    ("#!/no/such/shell\n", 0o755, "its interpreter is missing"),
])
def test_a_program_that_cannot_be_executed_is_named(world, content, mode, words):
    program = world.dir / "program"
    if content:
        program.write_text(content)
        program.chmod(mode)
    world.add_package(PACKAGE, runtime="exec", command=[program], services=[{"name": "S"}])
    assert f"Cannot execute {program}: {words}" in failure(world, f"{PACKAGE}/S")


def test_an_early_exit_gives_its_status_and_last_words(world, grouping):
    assert "status 3" in failure(world, wrapped(world, "echo chatter; echo no licence >/dev/stderr; exit 3"))
    assert exits(world)[0]["stderr"] == "no licence"


def test_an_oversized_request_is_refused(world):
    service = wrapped(world, "", environment={f"V{i}": "x" * 4000 for i in range(50)})
    assert "more than 128 KiB" in failure(world, service)


def test_output_is_logged_under_the_hosts_name(world):
    host, _ = bring_up(world, wrapped(world, "echo one; echo two >&2; printf unfinished", {"process": ":x"}))
    for line in ("one", "two"):
        world.daemon.wait_log(rf"^{PACKAGE}:x\[{host.pid}\]: {line}$")
    host.kill()
    world.daemon.wait_log(rf"^{PACKAGE}:x\[{host.pid}\]: unfinished$")


def test_a_flood_is_cut_short_and_its_end_is_kept(world):
    failure(world, wrapped(world, "seq 30000 >&2; exit 1"))
    assert exits(world)[0]["stderr"].split() == [str(number) for number in range(29981, 30001)]
    world.daemon.wait_log(rf"Dropped \d+ lines of output from {PACKAGE}")
    assert world.daemon.log.count(f"{PACKAGE}[") < 15000


@needs_root
def test_other_users_cannot_read_a_hosts_output_or_token(world):
    host, _ = bring_up(world, world.scripted("S"))
    secrets = [descriptors(host)[1], f"/proc/{host.pid}/fd/1", f"/proc/{host.pid}/environ"]
    with acting_as(OTHER_USERS[0]):
        for path in secrets:
            with pytest.raises(PermissionError):
                os.open(path, os.O_RDONLY | os.O_NONBLOCK)


def detach(grouping):
    """A script that leaves a double-forked child. Only a cgroup can hold one that starts a session."""
    return f'({"setsid" * (grouping == "cgroups")} sleep 1000 & echo $! >"$SCRATCH/$$")'


def test_what_a_host_forked_is_gone_before_its_death_is_told(world, grouping):
    host, connection = bring_up(world, wrapped(world, detach(grouping)))
    orphan = noted_process(world, str(host.pid))
    cgroup = host.cgroup
    assert orphan.alive

    host.kill()
    connection.next("ServiceDisconnected")
    assert not orphan.alive
    wait(lambda: host.state == orphan.state == "X", "both to be reaped")
    if grouping == "cgroups":
        wait(lambda: not cgroup.exists(), "the cgroup to go")


def test_each_host_has_a_cgroup_below_the_daemons(world):
    world.need_cgroups()
    first, second = world.scripted("A", process=":a"), world.scripted("B", process=":b")
    cgroups = [bring_up(world, service)[0].cgroup for service in (first, second)]
    assert cgroups[0] != cgroups[1]
    assert [cgroup.parent.parent for cgroup in cgroups] == [world.cgroup] * 2


def test_importance_reaches_what_a_host_forked(world, grouping):
    service = wrapped(world, detach(grouping))
    host, connection = bring_up(world, service)
    child = noted_process(world, str(host.pid))
    connection.unbind()
    service.expect("Unbind", "DestroyService")
    wait(lambda: host.importance >= 900 and child.importance == host.importance, "both to count as cached")


def test_hosts_leave_no_descriptor_file_or_cgroup(world, grouping):
    world.daemon.config["spares"] = 0
    service = wrapped(world, "exit 1")
    hosts = world.daemon.runtime_dir / "hosts"

    def traces():
        cgroups = list(hosts.glob("cgroup/host-*"))
        return cgroups + list(hosts.glob("host-*")), len(descriptors(world.daemon.process))

    failure(world, service)
    wait(lambda: not traces()[0], traces)
    before = traces()
    for _ in range(20):
        failure(world, service)
    wait(lambda: traces() == before, traces)


@pytest.mark.parametrize("restart", ["crash_and_restart", "reexecute"])
def test_the_next_daemon_takes_over_a_host_and_its_output(world, grouping, restart):
    service = wrapped(world, f"{detach(grouping)}; exec 9>&2")
    host, connection = bring_up(world, service)
    orphan = noted_process(world, str(host.pid))
    old = [process for process in world.daemon.offspring() if process.pid not in (host.pid, orphan.pid)]

    getattr(world.daemon, restart)()
    wait(lambda: all(process.state == "X" for process in old), f"{old} to be reaped")
    host.wait_attached(2)
    with open(f"/proc/{host.pid}/fd/9", "w") as stderr:
        print("still here", file=stderr)
    world.daemon.wait_log(rf"^{PACKAGE}\[{host.pid}\]: still here$")
    assert orphan.alive

    host.signal(signal.SIGTERM)
    connection.next("ServiceDisconnected")
    assert not orphan.alive
    assert exits(world)[0]["stderr"] == "still here"
    if restart == "reexecute":  # it is still the parent
        assert exits(world)[0]["signal"] == signal.SIGTERM


def test_what_is_written_while_there_is_no_daemon_is_logged_by_the_next(world):
    os.mkfifo(world.scratch / "go", 0o644)
    script = '(read line <"$SCRATCH/go"; echo meanwhile; touch "$SCRATCH/survived") &'
    host, _ = bring_up(world, wrapped(world, script))
    world.daemon.kill()
    (world.scratch / "go").write_text("\n")
    wait((world.scratch / "survived").exists, "the write")
    world.daemon.start()
    world.daemon.wait_log(rf"^{PACKAGE}\[{host.pid}\]: meanwhile$")


def test_the_children_of_a_host_that_died_unwatched_are_ended(world, grouping):
    host, connection = bring_up(world, wrapped(world, detach(grouping)))
    orphan = noted_process(world, str(host.pid))
    world.daemon.kill()
    host.kill()
    world.daemon.start()
    connection.next("ServiceDisconnected")
    assert not orphan.alive


def test_hosts_that_no_record_names_are_ended(world, grouping):
    host, _ = bring_up(world, wrapped(world, detach(grouping)))
    orphan = noted_process(world, str(host.pid))
    host.signal(signal.SIGSTOP)  # or it would leave when its attach is refused
    world.daemon.kill()
    (world.daemon.runtime_dir / "state").unlink()
    world.daemon.start()
    host.wait_gone()
    orphan.wait_gone()


def test_a_daemon_in_another_cgroup_finds_its_hosts(world):
    world.need_cgroups()
    first, second = world.scripted("A", process=":a"), world.scripted("B", process=":b")
    host, _ = bring_up(world, first)
    world.daemon.kill()
    elsewhere = world.cgroup / "elsewhere"
    elsewhere.mkdir()
    world.daemon.command[:0] = ["sh", "-c", f'echo 0 >{elsewhere}/cgroup.procs; exec "$@"', "sh"]
    world.daemon.start()

    assert bring_up(world, second)[0].cgroup.parent == host.cgroup.parent
    world.daemon.stop()
    elsewhere.rmdir()


def test_a_frozen_host_is_adopted_and_serves_again(world):
    world.need_cgroups()
    world.daemon.config["freeze_after_ms"] = 1
    component = echo_package(world, "org.example.cold")
    world.daemon.start()
    assert_echoes(world, component).unbind()
    host, = titled(world, "org.example.cold")
    wait(lambda: host.frozen, "the host to freeze")

    world.daemon.crash_and_restart()
    assert_echoes(world, component)
    assert host.alive and not host.frozen


def test_a_host_is_a_spare_that_was_waiting(world):
    world.need_cgroups()
    service = world.scripted("S")
    world.daemon.start()
    spares = {spare.pid: spare.cgroup for spare in wait_titled(world, SPARE, 2)}
    host, _ = bring_up(world, service)
    assert spares[host.pid] == Process(host.pid).cgroup
    wait_titled(world, SPARE, 2)
