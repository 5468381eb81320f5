"""The manifest's confinement keys, and isolated hosts, as the kernel reports them."""
import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import OTHER_USERS, PACKAGE, World, needs_root, wait
from launching import (assert_echoes, bring_up, echo_package, failure, run_daemon_as, status, title, titled,
                       wait_titled, wrapped)

pytestmark = needs_root

CAPABILITY_SETS = ("CapInh", "CapPrm", "CapEff", "CapBnd", "CapAmb")
NET_BIND_SERVICE = 1 << 10
# Every way for a native host to come about.
ROUTES = {"fork": {}, "fresh exec": {"fresh_exec": True}, "package zygote": {"preload": ["libm.so.6"]}}


def native_host(world, **keys):
    component = echo_package(world, "org.example.confined", **keys)
    world.daemon.start()
    assert_echoes(world, component)
    return titled(world, "org.example.confined")[0]


def capabilities(process):
    return {int(status(process)[name], 16) for name in CAPABILITY_SETS}


def namespace(process, kind):
    return os.readlink(f"/proc/{process.pid}/ns/{kind}")


def network_devices(process):
    return [line.split(":")[0].strip() for line in process.proc("net/dev").splitlines()[2:]]


@pytest.mark.parametrize("user", ["daemon", "root"])
@pytest.mark.parametrize("route", ROUTES)
def test_by_default_a_host_has_no_privileges_and_gains_none(world, route, user):
    host = native_host(world, user=user, **ROUTES[route])
    assert capabilities(host) == {0}
    assert status(host)["NoNewPrivs"] == "1"


@pytest.mark.parametrize("route", ROUTES)
def test_every_key_applies_on_every_route(world, route):
    with tempfile.NamedTemporaryFile(dir="/tmp") as outside:
        host = native_host(world, capabilities=["CAP_NET_BIND_SERVICE"], no_new_privileges=False,
                           rlimits={"nofile": [100, 200]}, private_tmp=True, read_only_system=True,
                           private_network=True, **ROUTES[route])
        assert not os.path.exists(f"/proc/{host.pid}/root{outside.name}")
    assert capabilities(host) == {NET_BIND_SERVICE}
    assert status(host)["NoNewPrivs"] == status(world.daemon.process)["NoNewPrivs"]
    assert "100 200 files" in " ".join(host.proc("limits").split())
    assert os.statvfs(f"/proc/{host.pid}/root/etc").f_flag & os.ST_RDONLY
    assert namespace(host, "net") != namespace(world.daemon.process, "net")


@pytest.mark.parametrize("user", ["daemon", "root"])
def test_capabilities_survive_an_exec_and_do_not_grow(world, user):
    host, _ = bring_up(world, wrapped(world, "", user=user, capabilities=["CAP_NET_BIND_SERVICE"]))
    assert capabilities(host) == {NET_BIND_SERVICE}


def test_a_capability_that_the_daemon_lacks_fails_the_launch(world):
    world.daemon.command[:0] = ["setpriv", "--bounding-set=-net_raw"]
    assert "lacks CAP_NET_RAW" in failure(world, wrapped(world, "", capabilities=["CAP_NET_RAW"]))


@pytest.mark.parametrize("key", ["private_tmp", "read_only_system", "private_network"])
def test_a_namespace_that_cannot_be_made_fails_the_launch(world, key):
    world.daemon.command[:0] = ["setpriv", "--bounding-set=-sys_admin"]
    assert f"Cannot apply {key}" in failure(world, wrapped(world, 'touch "$SCRATCH/ran"', **{key: True}))
    assert not (world.scratch / "ran").exists()


def test_an_rlimit_that_cannot_be_set_fails_the_launch(world):
    assert "RLIMIT_NOFILE" in failure(world, wrapped(world, "", rlimits={"nofile": "infinity"}))


@pytest.mark.parametrize("key, controller", [("memory_max", "memory"), ("tasks_max", "pids")])
@pytest.mark.parametrize("cgroups", [True, False])
def test_a_cgroup_limit_without_its_controller_fails_the_launch(world, key, controller, cgroups):
    # The daemon shares its cgroup with its zygote, so that cgroup can pass no controller on.
    world.daemon.config["cgroups"] = cgroups
    reason = failure(world, wrapped(world, "", **{key: 1 << 20}))
    assert f"Cannot apply {key}" in reason
    assert (f"no {controller} controller" if cgroups and world.cgroup else "no cgroup") in reason


def test_read_only_system_spares_the_writable_paths(world):
    closed = world.dir / "closed"
    closed.mkdir()
    closed.chmod(0o777)
    script = f'touch {closed}/a; echo >/dev/null && touch "$SCRATCH/b"'
    bring_up(world, wrapped(world, script, read_only_system=True,
                            writable_paths=[world.scratch, world.stage.dir]))
    assert not (closed / "a").exists()
    assert (world.scratch / "b").exists()
    assert not os.statvfs(closed).f_flag & os.ST_RDONLY


def test_a_missing_writable_path_fails_the_launch(world):
    service = wrapped(world, "", read_only_system=True, writable_paths=["/no/such/folder"])
    assert "/no/such/folder" in failure(world, service)


def test_private_tmp_keeps_files_to_the_host(world):
    name = f"{world.dir.name}.private"
    host, _ = bring_up(world, wrapped(world, f"touch /tmp/{name} /var/tmp/{name}", private_tmp=True))
    for folder in ("/tmp", "/var/tmp"):
        assert Path(f"/proc/{host.pid}/root{folder}/{name}").exists()
        assert not Path(folder, name).exists()


def test_private_tmp_where_var_tmp_is_a_link_to_tmp(world):
    world.daemon.command[:0] = ["unshare", "--mount", "--propagation=private", "sh", "-c",
                                'mount -t tmpfs tmpfs /var && ln -s /tmp /var/tmp && exec "$@"', "sh"]
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder, "link").symlink_to("/etc")
        Path(folder, "outside").touch()
        host = native_host(world, private_tmp=True, read_only_system=True,
                           writable_paths=[f"/var{folder}/link"])
        assert os.listdir(f"/proc/{host.pid}/root{folder}") == ["link"]


def test_private_tmp_opens_no_closed_folder(world):
    with tempfile.TemporaryDirectory(dir="/tmp") as closed:
        program = shutil.copy("/bin/true", closed)
        world.add_package(PACKAGE, runtime="exec", command=[program], private_tmp=True,
                          services=[{"name": "S"}])
        assert "Permission denied" in failure(world, f"{PACKAGE}/S")


def test_a_daemon_that_is_not_root_confines_with_a_user_namespace(world):
    user = OTHER_USERS[0]
    run_daemon_as(world, user)

    host = native_host(world, user=user, private_tmp=True, read_only_system=True, private_network=True)
    assert capabilities(host) == {0}
    assert os.statvfs(f"/proc/{host.pid}/root/etc").f_flag & os.ST_RDONLY
    assert "lo" in network_devices(host)


def test_a_fresh_exec_has_its_own_address_layout(world):
    if Path("/proc/sys/kernel/randomize_va_space").read_text().strip() == "0":
        pytest.skip("needs address space randomisation")

    def stack(process):
        return next(line for line in process.proc("maps").splitlines() if "[stack]" in line).split()[0][-12:]

    components = [echo_package(world, "org.example.forked"),
                  echo_package(world, "org.example.fresh", fresh_exec=True)]
    world.daemon.start()
    for component in components:
        assert_echoes(world, component)
    zygote, forked, fresh = (wait_titled(world, name)[0]
                             for name in ("activityd-zygote", "org.example.forked", "org.example.fresh"))
    assert stack(forked) == stack(zygote) != stack(fresh)


def uid_of(process):
    return int(status(process)["Uid"].split()[0])


def isolated_host(world, component, instance):
    connection = world.admin.bind(component, instance=instance)
    connection.next("ServiceConnected")
    host, = (process for process in world.daemon.offspring() if title(process).endswith(f":{instance}"))
    return host, connection


def test_an_isolated_host_has_nothing(world):
    component = echo_package(world, "org.example.isolated", service={"isolated": True}, user="root",
                             capabilities=["CAP_NET_BIND_SERVICE"], no_new_privileges=False,
                             preload=["libm.so.6"])
    world.daemon.start()
    host, _ = isolated_host(world, component, "a")

    facts = status(host)
    assert set(facts["Uid"].split()) == set(facts["Gid"].split()) == {str(uid_of(host))}
    assert facts["Groups"] == "" and facts["NoNewPrivs"] == "1"
    assert capabilities(host) == {0}
    assert namespace(host, "net") != namespace(world.daemon.process, "net")
    assert "libm.so.6" in host.proc("maps")
    assert not titled(world, "activityd-zygote org.example.isolated")


def test_a_throwaway_uid_is_unique_among_daemons_while_its_host_lives(world, tree):
    # A range of this test's own, so that tests in parallel do not compete for it.
    config = {"isolated_uids": {"first": 40000 + os.getpid() % 10000 * 2, "count": 2}}
    with contextlib.closing(World(tree)) as other:
        other.bus.start()
        for each in (world, other):
            each.daemon.config.update(config)
            component = echo_package(each, "org.example.isolated", service={"isolated": True})
            each.daemon.start()

        first, _ = isolated_host(other, component, "a")
        other.daemon.kill()
        second, connection = isolated_host(world, component, "a")
        freed = uid_of(second)
        assert uid_of(first) != freed
        assert "all uids" in failure(world, component, instance="b")

        connection.unbind()
        wait(lambda: not os.path.islink(f"/run/activityd-uids/{freed}"), "the uid to be released")
        assert uid_of(isolated_host(world, component, "c")[0]) == freed
