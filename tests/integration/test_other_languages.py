"""The examples that use no code of ours."""
import shutil
import subprocess

import pytest

from harness import MANAGER, MANAGER_PATH, OTHER_USERS, Process, Variant, refused, wait
from harness.client import DRIVER
from runtime_support import copy_example

ECHO = "org.activityd.example/Echo"
JAVASCRIPT = "org.activityd.example.javascript/Echo"


def need_node(tree):
    if not shutil.which("node") or not (tree.source / "examples/javascript/node_modules").exists():
        pytest.skip("needs node, and `npm ci` in examples/javascript")


@pytest.fixture(params=["gdbus", "javascript"])
def client_command(request, tree):
    if request.param == "gdbus":
        return ["/usr/bin/python3", tree.source / "examples/gdbus/client.py"]
    need_node(tree)
    return [shutil.which("node"), tree.source / "examples/javascript/client.mjs"]


@pytest.fixture
def javascript(world):
    need_node(world.tree)
    copy_example(world, "javascript", command=[shutil.which("node"), "service.mjs"])
    world.daemon.start()


def pid_of(world, name):
    return world.admin.call_raw(*DRIVER, "GetConnectionUnixProcessID", Variant("(s)", (name,)))


def test_the_shell_client_starts_inspects_and_stops(world):
    def client(*words):
        return world.run(world.tree.source / "examples/shell/client.sh", *words).stdout

    service = world.scripted("Worker")
    world.daemon.start()
    assert client("start", service, "-- $x y") == f'su "{service}" 1\n'
    assert service.expect("CreateService", "StartCommand").intent == {"action": "-- $x y"}
    assert '"state" s "running"' in client("inspect", service)
    assert client("stop", service) == "b true\n"
    service.next("DestroyService")
    with pytest.raises(AssertionError, match="Missing"):
        client("start", "org.example.scripted/Missing")


def test_a_client_binds_and_calls(world, client_command):
    world.enable_example("org.activityd.example")
    world.daemon.start()
    assert world.run(*client_command, ECHO, "héllo").stdout == "héllo\n"


def test_a_client_reports_failure(world, client_command):
    service = world.scripted("Broken")
    service.fail("CreateService", "out of order")
    world.daemon.start()
    for target, words in ((service, "out of order"), ("org.example.scripted/Missing", "Missing")):
        result = world.run(*client_command, target, "hello", check=False)
        assert result.returncode == 1 and words in result.stderr


def test_a_client_believes_only_the_manager(world, client_command):
    service = world.scripted("Slow")
    service.hold("Bind")
    world.daemon.start()
    command = world.spawn(*client_command, service, "hello", stdin=subprocess.DEVNULL)
    service.expect("CreateService", "Bind")
    name, = (name for name, pid in world.admin.pids_on_bus().items() if pid == command.pid)

    forger = world.client()
    forger.gio.emit_signal(name, MANAGER_PATH, MANAGER, "BindingDied",
                           Variant("(sssa{sv})", ("echo", str(service), "forged", {})))
    forger.owner_of(name)  # by now the bus has passed it on
    service.release()
    assert (command.wait_exit(), command.output) == (0, "hello\n")


def test_the_javascript_service_answers_bound_callers_only(world, javascript):
    client, stranger = world.client(OTHER_USERS[0]), world.client(OTHER_USERS[0])
    holder = world.admin.bind(JAVASCRIPT)
    holder.next("ServiceConnected")
    connection = client.bind(JAVASCRIPT)
    endpoint = connection.next("ServiceConnected")
    assert client.echo(endpoint, "hello") == world.client().echo(endpoint, "hello") == "hello"
    with refused("AccessDenied"):
        stranger.echo(endpoint, "hello")

    def is_refused():
        try:
            with refused("AccessDenied"):
                client.echo(endpoint, "hello")
        except AssertionError:
            return False
        return True

    connection.unbind()
    wait(is_refused, "the client to lose access")


def test_the_javascript_service_attaches_again(world, javascript):
    client = world.client()
    connection = client.bind(JAVASCRIPT)
    endpoint = connection.next("ServiceConnected")
    host = Process(pid_of(world, endpoint.bus_name))
    world.daemon.crash_and_restart()

    # A new intent takes a callback, which only an attached host gets.
    second = client.bind(JAVASCRIPT, {"action": "other"}).next("ServiceConnected", bus_name=endpoint.bus_name)
    assert client.echo(second, "new") == "new" and client.echo(endpoint, "old") == "old"
    assert host.alive
    connection.assert_quiet()


def test_the_javascript_service_keeps_its_clients_while_the_daemon_is_away(world, javascript):
    client, later = world.client(OTHER_USERS[0]), world.client(OTHER_USERS[1])
    endpoint = client.bind(JAVASCRIPT).next("ServiceConnected")
    assert client.echo(endpoint, "before") == "before"
    world.daemon.kill()
    assert client.echo(endpoint, "during") == "during"
    world.daemon.start()
    later.bind(JAVASCRIPT, {"action": "other"}).next("ServiceConnected")
    assert client.echo(endpoint, "after") == "after"
    with refused("AccessDenied"):
        later.echo(endpoint, "another intent's endpoint")
