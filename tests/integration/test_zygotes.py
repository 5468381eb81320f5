"""The zygote, packages' own zygotes and their spares."""
import pwd
import shutil
import signal

import pytest

from harness import PACKAGE_USER, wait
from launching import (SPARE, ZYGOTE, assert_echoes, bring_up, descriptors, echo_package, exits, failure,
                       status, titled, wait_titled)

WARM = "org.example.warm"
SERVICE = """
import activity

class Echo(activity.Service, interface="org.activityd.Example.Echo1"):
    @activity.method
    def echo(self, text: str) -> str:
        return {answer}
"""


def python_package(world, prologue="", answer="text", **keys):
    if not list(world.tree.libdir.glob("activityd/runtime-python.so")):
        pytest.skip("built without Python")
    (world.package_dir / "warm.py").write_text(prologue + SERVICE.format(answer=answer))
    world.add_package(WARM, runtime="python", module="warm", preload=["warm"],
                      environment={"PYTHONDONTWRITEBYTECODE": "1"}, services=[{"name": "Echo"}], **keys)
    return f"{WARM}/Echo"


def test_the_zygote_is_one_thread_with_libactivity_and_one_socket(world):
    world.daemon.start()
    wait_titled(world, SPARE, 2)
    zygote, = wait_titled(world, ZYGOTE)
    assert status(zygote)["Threads"] == "1"
    assert "libactivity.so" in zygote.proc("maps")
    wait(lambda: sorted(descriptors(zygote)) == [0, 1, 2, 3], lambda: descriptors(zygote))


def test_hosts_outlive_the_zygote_and_keep_their_exit_status(world):
    first, second = world.scripted("A", process=":a"), world.scripted("B", process=":b")
    host, connection = bring_up(world, first)
    zygote, = wait_titled(world, ZYGOTE)
    zygote.kill()
    wait_titled(world, ZYGOTE)
    bring_up(world, second)
    connection.assert_quiet()

    host.signal(signal.SIGHUP)
    assert exits(world)[0]["signal"] == signal.SIGHUP


def test_launches_that_wait_for_a_zygote_outlive_it(world):
    world.daemon.config["spares"] = 0
    components = [echo_package(world, f"org.example.p{i}") for i in range(20)]
    world.daemon.start()
    zygote, = wait_titled(world, ZYGOTE)
    zygote.signal(signal.SIGSTOP)
    connections = [world.admin.bind(component) for component in components]
    zygote.kill()
    for connection in connections:
        connection.next("ServiceConnected")


def test_a_stopped_zygote_is_replaced(world):
    world.daemon.config.update(spares=0, attach_timeout_ms=60000)
    component = echo_package(world, "org.example.patient")
    world.daemon.start()
    zygote, = wait_titled(world, ZYGOTE)
    zygote.signal(signal.SIGSTOP)
    assert_echoes(world, component)
    assert not zygote.alive


def test_dead_spares_are_replaced(world):
    component = echo_package(world, "org.example.spared")
    world.daemon.start()
    for spare in wait_titled(world, SPARE, 2):
        spare.kill()
    assert_echoes(world, component)
    wait_titled(world, SPARE, 2)


def test_a_zygote_that_cannot_start_fails_launches_and_is_tried_again(world):
    prefix = shutil.copytree(world.tree.prefix, world.dir / "prefix", symlinks=True)
    zygote = next(prefix.glob(f"**/{ZYGOTE}"))
    aside = zygote.rename(zygote.with_name("aside"))
    world.daemon.command[0] = prefix / "bin/activityd"
    component = echo_package(world, "org.example.waiting")
    assert f"{ZYGOTE}: No such file or directory" in failure(world, component)

    aside.rename(zygote)
    assert_echoes(world, component)


def test_a_packages_zygote_starts_on_need_and_its_hosts_have_their_own_cgroups(world):
    component = echo_package(world, WARM, preload=["libm.so.6"])
    world.daemon.start()
    wait_titled(world, SPARE, 2)
    assert not titled(world, f"{ZYGOTE} {WARM}")

    assert_echoes(world, component)
    (zygote,), (host,) = wait_titled(world, f"{ZYGOTE} {WARM}"), titled(world, WARM)
    assert "libm.so.6" in zygote.proc("maps")
    assert status(zygote)["Uid"] == status(host)["Uid"]
    assert pwd.getpwnam(PACKAGE_USER).pw_uid == int(status(host)["Uid"].split()[0])
    if world.cgroup:
        assert host.cgroup != zygote.cgroup and host.cgroup.parent == zygote.cgroup.parent
    wait_titled(world, SPARE, 4)


def test_a_packages_zygote_starts_at_boot_if_asked(world):
    echo_package(world, WARM, preload=["libm.so.6"], preload_at_boot=True)
    world.daemon.start()
    wait_titled(world, f"{ZYGOTE} {WARM}")
    assert not titled(world, WARM)


def test_an_idle_packages_zygote_goes_and_its_host_stays(world):
    world.daemon.config["zygote_idle_ms"] = 1
    component = echo_package(world, WARM, preload=["libm.so.6"])
    world.daemon.start()
    connection = assert_echoes(world, component)
    wait_titled(world, f"{ZYGOTE} {WARM}", 0)
    wait_titled(world, SPARE, 2)
    assert titled(world, WARM)
    connection.assert_quiet()


def test_a_packages_zygote_may_die(world):
    component = echo_package(world, WARM, preload=["libm.so.6"])
    world.daemon.start()
    connection = assert_echoes(world, component)
    for process in [*wait_titled(world, f"{ZYGOTE} {WARM}"), *titled(world, SPARE)]:
        process.kill()
    connection.assert_quiet()

    titled(world, WARM)[0].kill()
    connection.expect("ServiceDisconnected", "ServiceConnected")


def test_after_a_reload_new_hosts_run_new_code(world):
    component = python_package(world, answer="'old'")
    world.daemon.start()
    connection = world.admin.bind(component)
    assert world.admin.echo(connection.next("ServiceConnected"), "") == "old"

    python_package(world, answer="'newer'")
    titled(world, WARM)[0].kill()
    assert world.admin.echo(connection.expect("ServiceDisconnected", "ServiceConnected"), "") == "newer"


def test_a_library_that_cannot_be_preloaded_is_named(world):
    component = echo_package(world, WARM, preload=["libmissing.so.1"])
    assert "Cannot preload libmissing.so.1" in failure(world, component)


@pytest.mark.parametrize("prologue, words", [
    ("raise ValueError('no licence')", "ValueError: no licence"),
    ("import os; os._exit(7)", "zygote exited with status 7"),
])
def test_a_preload_that_fails_tells_the_client(world, prologue, words):
    assert words in failure(world, python_package(world, prologue))


def test_a_packages_zygote_cannot_pass_another_process_off_as_its_child(world):
    # It takes the orders itself, and answers that it is the spare.
    component = python_package(world, """
import socket
orders = socket.socket(fileno=3)
while fds := socket.recv_fds(orders, 64, 4)[1]:
    socket.socket(fileno=fds[0]).send(b"R")
""")
    assert "not its new child" in failure(world, component)
    wait_titled(world, f"{ZYGOTE} {WARM}", 0)
