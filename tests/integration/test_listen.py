"""The key "listen": stock clients start and hold a service through a relay."""
import contextlib
import json
import os
import pwd
import random
import shutil
import signal
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import listening
from harness import BRIEF_MS, OTHER_USERS, PACKAGE_USER, Process, needs_root, wait
from listening import COMPONENT, ask, connect, family_and_address, read_all

PACKAGE = COMPONENT.partition("/")[0]


@pytest.fixture
def place(world):
    """Gives unused addresses. A port stays bound, though not listening, so that nothing else takes it."""
    with contextlib.ExitStack() as stack:
        def new(kind="ipv4"):
            if kind == "unix":
                return str(world.scratch / f"{random.getrandbits(32)}.socket")
            family = socket.AF_INET6 if kind == "ipv6" else socket.AF_INET
            try:
                holder = stack.enter_context(socket.socket(family))
                holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                holder.bind(("::1" if kind == "ipv6" else "127.0.0.1", 0))
            except OSError:
                pytest.skip("needs a loopback address for IPv6")
            return f"{'[::1]' if kind == 'ipv6' else '127.0.0.1'}:{holder.getsockname()[1]}"

        yield new


def declare(world, address, to, command=None, delay=0, entry=None, package=None, **service):
    script = shutil.copy(listening.__file__, world.scratch)
    serve = ["sh", "-c", f'cd {world.scratch} && exec /usr/bin/python3 -IS {script} {to!r} {delay}']
    listen = [{"address": address, "to": to, **(entry or {})}]
    return world.add_package(PACKAGE, runtime="program", command=command or serve, **(package or {}),
                             services=[{"name": "Main", "listen": listen, **service}])


def served(world, place, outside="ipv4", inside="ipv4", **keys):
    address = place(outside)
    declare(world, address, place(inside), **keys)
    world.daemon.start()
    return address


def describe(world):
    return world.admin.call("DescribeService", COMPONENT)


def relay_of(world):
    return Process(wait(lambda: describe(world)["listen"][0].get("relay_pid"), "the relay"))


def wait_inactive(world):
    wait(lambda: describe(world)["state"] == "inactive", "the service to go")


def is_refused(address):
    try:
        connect(address).close()
    except ConnectionError as error:
        return isinstance(error, ConnectionRefusedError)


def echoing(address):
    link = connect(address)
    link.sendall(b"echo\n")
    assert_echoes(link)
    return link


def assert_echoes(link):
    link.sendall(b"?")
    assert link.recv(1) == b"?"


@pytest.mark.parametrize("outside, inside", [("ipv4", "ipv6"), ("ipv6", "unix"), ("unix", "ipv4")])
def test_a_connection_starts_the_service_waits_for_it_and_holds_it(world, place, outside, inside):
    address = served(world, place, outside, inside, delay=0.1)
    relay_of(world)
    assert describe(world)["state"] == "inactive"

    with echoing(address) as link, echoing(address):
        program = Process(int(ask(address)))
        wait(lambda: [(holder["address"], holder["relayed"]) for holder in describe(world)["connections"]]
             == [(address, 2)], "both connections to be shown")
        assert_echoes(link)
    program.wait_gone()
    assert int(ask(address)) != program.pid


def test_the_service_lingers(world, place):
    address = served(world, place, linger_ms=600000)
    pid = ask(address)
    wait(lambda: "linger_usec" in describe(world), "the service to linger")
    assert ask(address) == pid


@pytest.mark.parametrize("kind", ["ipv4", "unix"])
def test_bytes_and_half_closes_pass_both_ways(world, place, kind):
    address = served(world, place, kind, kind, linger_ms=600000)
    data = random.randbytes(20 << 20)
    assert ask(address, b"all\n" + data) == b"all\n" + data

    with connect(address) as link:
        link.sendall(b"hush\n")
        assert link.recv(1) == b""
        link.sendall(data)
    heard = world.scratch / "heard"
    wait(lambda: heard.exists() and heard.stat().st_size == len(data), "the rest to arrive")


def test_urgent_data_does_not_end_a_connection(world, place):
    with echoing(served(world, place)) as link:
        link.send(b"!", socket.MSG_OOB)
        assert_echoes(link)


def test_a_client_that_does_not_read_or_that_resets_holds_nobody_up(world, place):
    address = served(world, place)
    with echoing(address) as stalled:
        stalled.setblocking(False)
        with pytest.raises(BlockingIOError):
            while True:
                stalled.send(bytes(1 << 20))
        assert ask(address)
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wait_inactive(world)


def test_both_sides_have_keepalive(world, place):
    if not shutil.which("ss"):
        pytest.skip("needs ss")
    address, to = place(), place()
    declare(world, address, to)
    world.daemon.start()
    with echoing(address):
        for side in (["src", address], ["dst", to]):
            command = ["ss", "-Htno", "state", "established", *side]
            wait(lambda: "keepalive" in world.run(*command).stdout, f"keepalive for {side}")


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server")
def test_ten_thousand_connections_race_stops_and_none_is_lost(world, place):
    address, to = place(), place()
    declare(world, address, to, command=["sh", "-c", "exec redis-server --save '' --hz 500 "
                                         f"--bind 127.0.0.1 --port {to.partition(':')[2]} >/dev/null"])
    world.daemon.start()

    def pid_behind(_):
        with connect(address) as link:
            link.sendall(b"INFO server\r\nQUIT\r\n")
            return int(read_all(link).partition(b"process_id:")[2].split()[0])

    # The relay lets go 10 ms after the last connection, so these pauses end before, during and after a stop.
    pids = []
    with ThreadPoolExecutor(4) as pool:
        for _ in range(100):
            pids += pool.map(pid_behind, range(100))
            time.sleep(random.uniform(0.005, 0.03))
    assert len(pids) == 10000
    assert len(set(pids)) >= 20
    assert "Closed" not in world.daemon.log


@pytest.mark.parametrize("command, keys, words", [
    (["/no/such/daemon"], {}, "cannot serve .*Cannot execute /no/such/daemon"),
    (["sh", "-c", "sleep 0.2; exit 3"], {}, "the service died before it accepted"),
    (["sleep", "1000"], {"timeout_ms": BRIEF_MS}, "Closed 1 .* did not accept .*Connection refused"),
])
def test_a_launch_that_fails_closes_the_connection_and_is_logged(world, place, command, keys, words):
    assert ask(served(world, place, command=command, **keys)) == b""
    world.daemon.wait_log(words)
    wait_inactive(world)


@pytest.mark.parametrize("ready", ["exec", "notify"])
def test_a_program_that_exits_at_once_costs_its_client_one_launch(world, place, ready):
    never = {"delay_ms": 3600000}
    assert ask(served(world, place, command=["false"], package={"ready": ready}, restart=never)) == b""
    wait_inactive(world)


def test_a_host_that_dies_during_the_start_closes_the_connection(world, place):
    address = served(world, place, command=["sleep", "1000"], package={"ready": "notify"},
                     timeout_ms=3600000, restart={"delay_ms": 3600000})
    with connect(address) as link:
        Process(int(world.daemon.wait_log(r"Host \S+ is process (\d+)")[1])).kill()
        assert read_all(link) == b""
    world.daemon.wait_log("cannot serve .*died before it accepted")
    wait_inactive(world)


def test_a_connection_outwaits_a_slow_stop(world, place):
    address, to, gate = place(), place(), world.scratch / "gate"
    script = f"""trap 'touch stopping; until [ -e gate ]; do sleep 0.05; done; exit' TERM
        cd {world.scratch}; /usr/bin/python3 -IS listening.py {to} & wait"""
    declare(world, address, to, command=["sh", "-c", script], package={"stop_timeout_ms": 3600000},
            timeout_ms=BRIEF_MS)
    world.daemon.start()
    try:
        first = ask(address)
        wait((world.scratch / "stopping").exists, "the stop")
        with connect(address, timeout=3.2 * BRIEF_MS / 1000) as link:
            link.sendall(b"pid\n")
            with pytest.raises(socket.timeout):
                link.recv(1)
            link.settimeout(60)
            world.daemon.reexecute()
            gate.touch()
            assert int(read_all(link)) != int(first)
    finally:
        gate.touch()


def test_a_connection_does_not_wait_for_ever_for_a_daemon_that_is_away(world, place):
    address = served(world, place, timeout_ms=100)
    relay_of(world)
    world.daemon.kill()
    assert ask(address) == b""
    world.daemon.start()


def test_the_service_comes_back_after_a_death_and_after_a_force_stop(world, place):
    address = served(world, place)
    with echoing(address) as link:
        Process(int(ask(address))).kill()
        assert read_all(link) == b""
        # A dying program's own socket may accept for a moment after it has closed its connections.
        world.daemon.wait_log("has ended")
        describe(world)
        with echoing(address) as other:
            world.admin.call("ForceStopPackage", PACKAGE)
            assert read_all(other) == b""
            world.daemon.wait_log("(?s)has ended.*has ended")
            describe(world)
            assert ask(address)


@pytest.mark.parametrize("kind", ["ipv4", "unix"])
def test_a_kill_or_an_upgrade_of_the_daemon_cuts_no_connection(world, place, kind):
    address = served(world, place, kind)
    with echoing(address) as link:
        program, first = Process(int(ask(address))), relay_of(world)
        world.daemon.kill()
        assert_echoes(link)
        with connect(address) as meanwhile:
            meanwhile.sendall(b"pid\n")
            world.daemon.start()
            assert int(read_all(meanwhile)) == program.pid
        world.daemon.reexecute()
        assert relay_of(world).pid != first.pid
        assert int(ask(address)) == program.pid
        assert_echoes(link)
    first.wait_gone()
    program.wait_gone()
    assert "cannot listen" not in world.daemon.log


def test_a_restart_of_the_bus_cuts_no_connection(world, place):
    address = served(world, place)
    with echoing(address) as link:
        pid = ask(address)
        world.bus.restart()
        world.daemon.wait_ready()
        assert ask(address) == pid
        assert_echoes(link)
    wait_inactive(world)


def test_a_new_daemon_on_a_new_bus_cuts_no_connection(world, place):
    address = served(world, place)
    with echoing(address) as link:
        pid, relay = ask(address), relay_of(world)
        relay.signal(signal.SIGSTOP)  # so that the daemon joins the bus before it hears from the relay
        world.daemon.kill()
        world.bus.restart()
        world.daemon.start()
        holders = describe(world).get("connections", [])
        relay.signal(signal.SIGCONT)
        assert [holder["address"] for holder in holders] == [address]
        assert ask(address) == pid
        assert_echoes(link)
    relay.wait_gone()


def test_a_relay_that_dies_is_replaced_and_the_address_stays_open(world, place):
    address = served(world, place)
    with echoing(address) as link:
        relay = relay_of(world)
        world.daemon.process.signal(signal.SIGSTOP)
        relay.kill()
        assert read_all(link) == b""
    with connect(address) as link:
        link.sendall(b"pid\n")
        world.daemon.process.signal(signal.SIGCONT)
        assert read_all(link)
    world.daemon.wait_log("The relay of .* will be replaced")
    wait_inactive(world)

    relay = relay_of(world)
    world.daemon.kill()
    relay.kill()
    world.daemon.start()
    relay_of(world)
    assert ask(address)


def test_reloading_and_disabling_leave_open_connections_alone(world, place):
    address, moved, to = place(), place("unix"), place()
    declare(world, address, to)
    world.daemon.start()
    with echoing(address) as link:
        relay = relay_of(world)
        world.daemon.reload()
        assert relay_of(world).pid == relay.pid

        declare(world, moved, to)
        assert ask(moved)
        wait(lambda: is_refused(address), "the old relay to let go of its address")
        world.admin.call("DisableService", COMPONENT)
        assert not os.path.exists(moved)
        assert_echoes(link)
    relay.wait_gone()
    world.admin.call("EnableService", COMPONENT)
    assert ask(moved)


@needs_root
def test_the_service_sees_a_throwaway_user(world, place):
    uid = int(ask(served(world, place, inside="unix"), b"uid\n"))
    assert uid not in [account.pw_uid for account in pwd.getpwall()]
    status = dict(line.split(":\t") for line in relay_of(world).proc("status").splitlines())
    assert (int(status["CapBnd"], 16), status["NoNewPrivs"]) == (0, "1")


@needs_root
def test_a_unix_listener_applies_the_access_rules(world, place):
    def may(user):
        code = "import listening, sys; sys.stdout.buffer.write(listening.ask(sys.argv[1]))"
        return bool(world.run("/usr/bin/python3", "-BSc", code, address, user=user, cwd=world.scratch).stdout)

    address, to = place("unix"), place()
    declare(world, address, to)
    world.daemon.start()
    assert not may(OTHER_USERS[0])
    world.daemon.wait_log("because user .* may not use")
    assert "Host " not in world.daemon.log
    assert may(PACKAGE_USER)

    permission = f"{PACKAGE}.USE"
    group = world.run("id", "-g", OTHER_USERS[1]).stdout
    declare(world, address, to, exported=True, permission=permission, linger_ms=600000,
            package={"permissions": {permission: {"users": [OTHER_USERS[0]], "groups": [int(group)]}}})
    assert [may(user) for user in OTHER_USERS] == [True, True, False]


def test_a_session_has_relays_too(session_world):
    address = str(session_world.scratch / "new" / "outside")
    declare(session_world, address, str(session_world.scratch / "inside"))
    session_world.daemon.start()
    assert int(ask(address, b"uid\n")) == os.getuid()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["ipv4", "ipv6", "unix"])
def test_the_proxy_protocol_names_the_client(world, place, version, kind):
    with connect(served(world, place, kind, entry={"proxy_protocol": version})) as link:
        ends = link.getsockname(), link.getpeername()
        link.sendall(b"rest")
        link.shutdown(socket.SHUT_WR)
        if version == 1:
            expected = b"PROXY UNKNOWN\r\n" if kind == "unix" else \
                f"PROXY TCP{kind[3]} {ends[0][0]} {ends[1][0]} {ends[0][1]} {ends[1][1]}\r\n".encode()
        else:
            body = b"" if kind == "unix" else \
                b"".join(socket.inet_pton(link.family, end[0]) for end in ends) + \
                struct.pack("!HH", ends[0][1], ends[1][1])
            family = {"unix": 0, "ipv4": 0x11, "ipv6": 0x21}[kind]
            expected = b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", 0x21, family, len(body)) + body
        assert read_all(link) == expected + b"rest"


def test_clients_past_the_limit_wait_their_turn(world, place):
    address = served(world, place, entry={"max_connections": 2})
    with echoing(address) as first, echoing(address), connect(address) as third:
        third.sendall(b"pid\n")
        world.daemon.wait_log("at its limit of 2 connections")
        assert_echoes(first)
        with pytest.raises(socket.timeout):
            third.settimeout(0.05)
            third.recv(1)
        third.settimeout(60)
        first.close()
        assert read_all(third)


def test_an_address_in_use_is_told_and_taken_when_it_is_free(world, place):
    address = place()
    with socket.create_server(family_and_address(address)[1]):
        declare(world, address, place())
        world.daemon.start()
        world.daemon.wait_log(f"cannot listen on {address}: the address is in use")
        assert "in use" in describe(world)["listen"][0]["error"]
    relay_of(world)
    assert ask(address)

    world.add_package("org.example.twin", runtime="program", command=["true"],
                      services=[{"name": "Main", "listen": [{"address": address, "to": place()}]}])
    world.daemon.wait_log(f"twin/Main cannot listen on {address}: the address is in use by {COMPONENT}")


def test_a_file_that_is_no_socket_is_not_removed(world, place):
    address = place("unix")
    with open(address, "w") as file:
        file.write("kept")
    declare(world, address, place())
    world.daemon.start()
    world.daemon.wait_log("the address is in use")
    world.daemon.stop()
    assert os.path.getsize(address) == 4


@needs_root
@pytest.mark.parametrize("rest", ["api", "deeper/api"])
def test_a_link_that_another_user_could_have_put_is_not_followed(world, place, rest):
    own, other = world.dir / "own", world.dir / "other"
    (own / "sub").mkdir(parents=True)
    shutil.chown(own, PACKAGE_USER)
    (other / rest).parent.mkdir(parents=True)
    (other / rest).write_text("kept")
    declare(world, str(own / "sub" / rest), place())
    world.daemon.start()
    assert ask(str(own / "sub" / rest))

    world.run("sh", "-ec", f"mv sub old; ln -s {other} sub", user=PACKAGE_USER, cwd=own)
    world.admin.call("DisableService", COMPONENT)
    assert (other / rest).read_text() == "kept"
    (other / rest).unlink()
    world.admin.call("EnableService", COMPONENT)
    assert "symbolic link" in describe(world)["listen"][0]["error"]
    assert not (other / rest).exists()


def test_a_link_that_no_other_user_could_have_put_is_followed(world, place):
    (world.dir / "link").symlink_to("scratch")
    declare(world, str(world.dir / "link/api"), place())
    world.daemon.start()
    assert ask(str(world.scratch / "api"))
    world.daemon.reexecute()
    relay_of(world)
    world.admin.call("DisableService", COMPONENT)
    assert not (world.scratch / "api").exists()


def test_a_socket_that_has_taken_the_address_is_not_removed(world, place):
    address = served(world, place, "unix")
    os.unlink(address)
    with socket.create_server(address, family=socket.AF_UNIX):
        world.admin.call("DisableService", COMPONENT)
        assert os.path.exists(address)


@needs_root
@pytest.mark.parametrize("key, base", [("state", "lib"), ("cache", "cache"), ("runtime", "run")])
def test_an_address_may_be_in_a_directory_of_the_package(world, place, key, base):
    if world.run("unshare", "--mount", "true", check=False).returncode:
        pytest.skip("needs a mount namespace")
    if base == "run" and os.path.realpath("/var/run") != "/run":
        pytest.skip("needs /var/run to lead to /run")
    folder = world.dir / "base"
    folder.mkdir()
    world.daemon.command[:0] = ["unshare", "--mount", "--propagation=private", "sh", "-ec",
                                f'mount --bind {folder} /var/{base}; exec "$@"', "sh"]
    declare(world, f"/var/{base}/shop/api", place(), package={f"{key}_directory": "shop"})
    world.daemon.start()
    assert (folder / "shop").owner() == PACKAGE_USER
    assert ask(str(folder / "shop/api"))


@pytest.mark.parametrize("action", ["reload", "reexecute"])
def test_a_socket_file_that_was_removed_is_told_and_made_again(world, place, action):
    address = served(world, place, "unix")
    with echoing(address) as link:
        first = relay_of(world)
        os.unlink(address)
        entry = describe(world)["listen"][0]
        assert not entry["listening"] and "removed" in entry["error"]
        getattr(world.daemon, action)()
        assert relay_of(world).pid != first.pid
        assert ask(address)
        assert_echoes(link)
    first.wait_gone()


def test_a_loop_through_two_packages_is_refused(world, place):
    one, other = place(), place()
    declare(world, one, other)
    world.add_package("org.example.twin", runtime="program", command=["true"],
                      services=[{"name": "Main", "listen": [{"address": other, "to": one}]}])
    world.daemon.start()
    assert "loop" in describe(world)["listen"][0]["error"]


@pytest.mark.parametrize("address, to, kind, words", [
    ("127.0.0.1:80", "127.0.0.1:80", "errors", "loop"),
    ("0.0.0.0:80", "[::ffff:127.0.0.1]:80", "errors", "loop"),
    ("127.0.0.1:80", "0.0.0.0:81", "errors", "wildcard"),
    *((bad, "/run/to", "errors", "a numeric address and a port")
      for bad in ("localhost:80", "80", ":80", "[:80", "::1:80", "127.0.0.1:0", "127.0.0.1:65536",
                  "/" + "x" * 107)),
    ("[::]:80", "/run/to", "warnings", "other machines can start"),
    ("/run/address", "192.0.2.1:80", "warnings", "192.0.2.1:80 is not a local address"),
])
def test_verify_judges_the_addresses(world, address, to, kind, words):
    file = declare(world, address, to)
    verdict = json.loads(world.run("activityctl", "verify", "--json", file, check=False).stdout)
    assert words in verdict[kind][0]


def test_status_and_tree_show_the_connections(world, place):
    address = served(world, place)
    with echoing(address), echoing(address):
        for verb in (["tree"], ["status", COMPONENT]):
            wait(lambda: f"2 connections to {address}" in world.run("activityctl", *verb).stdout, verb[0])
        assert f"Listens: {address}, relayed to" in world.run("activityctl", "status", COMPONENT).stdout
