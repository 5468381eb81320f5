"""Memory pressure. A stall is only a figure in a file here; tests/system/kernel has real ones."""
import os
import re

import pytest

from harness import IMPORTANT, NOT_PERCEPTIBLE, PACKAGE, need, needs_root, wait
from harness.gauge import BEGAN, ENDED, HELPLESS, Gauge
from launching import ZYGOTE, wait_titled

RUNNING_LOW, RUNNING_CRITICAL, BACKGROUND, COMPLETE = 10, 15, 40, 80
KILLING = r"Killing \S+:(\w+)"


def declare(world, *names, **keys):
    services = [world.scripted(name, process=f":{name}", **keys) for name in names]
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    return services


def start(world, service, megabytes=0):
    """The scripted host keeps each intent, so one makes it larger."""
    world.admin.start(service, {"extras": {"ballast": "x" * (megabytes << 20)}})
    service.expect("CreateService", "StartCommand")


def cache(world, service):
    start(world, service)
    world.admin.stop(service)
    service.next("DestroyService")


def levels(service):
    return [notice.level for notice in service.host.notices.pending if notice.member == "TrimMemory"]


def test_a_passing_stall_trims_and_kills_nothing(world):
    gauge = Gauge(world)
    started, cached = declare(world, "Started", "Cached")
    world.daemon.start()
    start(world, started)
    cache(world, cached)

    for _ in range(2):
        gauge.stall()
        started.host.notices.next("TrimMemory", level=RUNNING_LOW)
        cached.host.notices.next("TrimMemory", level=BACKGROUND)
        wait(lambda: len(gauge.logged(ENDED)) == len(levels(started)) + started.host.notices.consumed, "calm")
    assert started.host.alive and cached.host.alive


def test_hosts_go_in_order_and_the_important_stay(world):
    gauge = Gauge(world)
    # Restarts would blur the order if a loaded machine let the pressure lapse.
    names = "Small Newer Quiet Large Lowly Older Foreground Bound Vital".split()
    small, newer, quiet, large, lowly, older, foreground, bound, vital = declare(
        world, *names, restart={"delay_ms": 600000, "max_delay_ms": 600000})
    world.daemon.config["limits"] = {"intent_bytes": 16 << 20}
    world.daemon.start()
    start(world, small)
    start(world, large, 8)
    start(world, foreground)
    foreground.start_foreground(title="Playing")
    background = world.client()
    background.call("SetClientImportance", 700)
    for client, service, flags in ((world.admin, quiet, NOT_PERCEPTIBLE), (background, lowly, 0),
                                   (world.admin, bound, 0), (world.admin, vital, IMPORTANT)):
        client.bind(service, flags=1 | flags)
        service.expect("CreateService", "Bind")
    cache(world, older)
    cache(world, newer)

    gauge.press_until_helpless()
    victims = [(older, 901), (newer, 900), (lowly, 700), (large, 500), (small, 500), (quiet, 250)]
    exits = sorted(world.admin.call("ListExits", PACKAGE, 0)[0], key=lambda entry: entry["time_usec"])
    assert [(entry["pid"], entry["importance"]) for entry in exits] == [
        (service.host.pid, importance) for service, importance in victims]
    assert {(entry["cause"], entry["reason"]) for entry in exits} == {
        ("low-memory", "the host was killed to relieve memory pressure")}
    assert not any(service.host.alive for service, _ in victims)
    for service in (foreground, bound, vital):
        service.host.sync()
        assert service.host.alive
        assert levels(service)[0] == RUNNING_LOW and RUNNING_CRITICAL in levels(service)


def test_it_measures_again_after_a_kill(world):
    gauge = Gauge(world)
    older, newer = declare(world, "Older", "Newer")
    world.daemon.start()
    cache(world, older)
    cache(world, newer)

    # One stall begins the pressure and the next costs a host, unless it came too late.
    while not gauge.logged(KILLING):
        before = len(gauge.logged(f"{BEGAN}|{KILLING}"))
        gauge.stall()
        wait(lambda: len(gauge.logged(f"{BEGAN}|{KILLING}")) > before, "an answer to the stall")
        world.admin.sync()
    gauge.wait_calm()
    assert gauge.logged(KILLING) == ["Older"]
    newer.host.sync()
    assert newer.host.alive and levels(newer)[-1] == COMPLETE


def test_a_service_too_small_to_help_is_spared(world):
    gauge = Gauge(world, megabytes=64000)
    if os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") < 8 << 30:
        pytest.skip("needs 8 GB, of which a scripted host is less than a hundredth")
    started, cached = declare(world, "Started", "Cached")
    world.daemon.start()
    start(world, started)
    cache(world, cached)

    gauge.press_until_helpless()
    assert gauge.logged(KILLING) == ["Cached"]
    assert started.host.alive


def test_a_restart_waits_for_calm(world):
    gauge = Gauge(world)
    (service,) = declare(world, "Sticky", restart={"delay_ms": 0})
    world.daemon.start()
    start(world, service)

    gauge.press_until(lambda: gauge.logged(KILLING), "the kill")
    gauge.press_until(lambda: gauge.logged(f"{HELPLESS}|(?s:Killing.*{ENDED})"), "a period without a victim")
    service.expect("CreateService", "StartCommand")
    world.daemon.wait_log(f"(?s)Killing.*{ENDED}.*Sticky is process")
    assert "is process" not in re.search(f"(?s)Killing.*?{ENDED}", world.daemon.log)[0]


def test_a_frozen_host_is_not_told_but_can_be_killed(world):
    world.need_cgroups()
    gauge = Gauge(world)
    world.daemon.config["freeze_after_ms"] = 0
    (cached,) = declare(world, "Cached")
    world.daemon.start()
    cache(world, cached)
    wait(lambda: cached.host.frozen, "the freeze")

    gauge.stall()
    world.daemon.wait_log(ENDED)
    start(world, cached)
    assert levels(cached) == []

    world.admin.stop(cached)
    wait(lambda: cached.host.frozen, "the freeze")
    gauge.press_until(lambda: not cached.host.alive, "the kill")


def test_package_zygotes_go_first(world):
    need("numpy")
    gauge = Gauge(world)
    world.enable_example("org.activityd.example.numpy")
    world.daemon.start()
    connected = world.admin.bind("org.activityd.example.numpy/Echo").next("ServiceConnected")
    (zygote,) = wait_titled(world, f"{ZYGOTE} org.activityd.example.numpy")
    gauge.stall()
    zygote.wait_gone()
    assert world.admin.echo(connected, "alive") == "alive"


def test_it_can_be_switched_off(world):
    gauge = Gauge(world)
    world.daemon.config["pressure"]["enabled"] = False
    (service,) = declare(world, "Started")
    world.daemon.start()
    gauge.stall()
    start(world, service)
    assert levels(service) == [] and not gauge.logged(BEGAN)


@pytest.mark.parametrize("content, why", [(None, "No such file"), ("precious\n", "not a PSI file")])
def test_without_psi_it_says_so_once_and_goes_on(world, content, why):
    file = world.dir / "other"
    if content:
        file.write_text(content)
    world.daemon.config["pressure"] = {"file": str(file)}
    (service,) = declare(world, "Started")
    world.daemon.start()
    start(world, service)
    world.daemon.wait_log("is process")
    assert len(re.findall(f"Cannot watch {file}: .*{why}", world.daemon.log)) == 1
    assert not content or file.read_text() == content


@needs_root
def test_the_kernel_takes_the_trigger_and_a_vanished_cgroup_is_noticed(world):
    world.need_cgroups()
    empty = world.cgroup / "watched"
    empty.mkdir()
    if not (empty / "memory.pressure").exists():
        empty.rmdir()
        pytest.skip("needs PSI")
    world.daemon.config["pressure"] = {"file": str(empty / "memory.pressure"), "window_ms": 500}
    world.daemon.start()
    world.daemon.wait_log("Watching .*/watched/memory.pressure")
    empty.rmdir()
    world.daemon.wait_log("memory.pressure is gone")
