"""Importance, the foreground and the cache, as the kernel sees them on real hosts."""
import pytest

from harness import (ABOVE_CLIENT, ALLOW_OOM_MANAGEMENT, BRIEF_MS, AUTO_CREATE, IMPORTANT, NOT_FOREGROUND,
                     NOT_PERCEPTIBLE, PACKAGE, WAIVE_PRIORITY, Process, Variant, refused, wait)
from harness.client import DRIVER


def declare(world, *names, **keys):
    services = [world.scripted(name, process=f":{name}", **keys) for name in names]
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    return services


def start(world, service, **options):
    world.admin.start(service, **options)
    service.expect("CreateService", "StartCommand")


def stop(world, service):
    world.admin.stop(service)
    service.next("DestroyService")


def bind(client, service, flags=0):
    connection = client.bind(service, flags=AUTO_CREATE | flags)
    connection.next("ServiceConnected")
    while service.pending:
        service.next(service.pending[0].member)
    return connection


def serving(client, endpoint):
    name = Variant("(s)", (endpoint.bus_name,))
    return Process(client.call_raw(*DRIVER, "GetConnectionUnixProcessID", name))


def wait_scores(services, *expected):
    def scores():
        return tuple(service.host.importance for service in services)

    wait(lambda: scores() == expected, lambda: f"the scores {expected}, not {scores()}")


def test_a_hosts_own_importance(world):
    (service,) = declare(world, "Alone")
    world.daemon.start()
    service.hold("StartCommand")
    start(world, service)
    wait_scores([service], 0)
    service.release()
    wait_scores([service], 500)
    service.start_foreground(title="Working")
    wait_scores([service], 200)
    service.stop_foreground(remove=False)
    wait_scores([service], 500)
    stop(world, service)
    wait_scores([service], 900)


def test_a_chain_follows_its_head_through_a_restart_of_the_daemon(world):
    chain = head, middle, tail = declare(world, "Head", "Middle", "Tail")
    world.daemon.start()
    start(world, head)
    link = bind(head.host, middle)
    bind(middle.host, tail)
    wait_scores(chain, 500, 500, 500)
    head.start_foreground(title="Working")
    wait_scores(chain, 200, 200, 200)
    outside = bind(world.admin, head, IMPORTANT)
    wait_scores(chain, 0, 100, 100)

    world.daemon.crash_and_restart()
    outside.unbind()
    wait_scores(chain, 200, 200, 200)
    world.admin.start(middle)
    link.unbind()
    wait_scores(chain, 200, 500, 500)


def test_a_cycle_lends_nothing_by_itself(world):
    ring = one, other = declare(world, "One", "Other")
    world.daemon.start()
    outside = bind(world.admin, one)
    bind(one.host, other, IMPORTANT)
    bind(other.host, one, IMPORTANT)
    wait_scores(ring, 100, 100)
    outside.unbind()
    wait_scores(ring, 800, 800)


def test_what_each_flag_lends(world):
    pair = client, service = declare(world, "Client", "Service")
    world.daemon.start()
    bind(world.admin, client, IMPORTANT)
    bind(world.admin, service, WAIVE_PRIORITY)

    for flags, *scores in [(0, 0, 100), (IMPORTANT, 0, 0), (ABOVE_CLIENT, 100, 0), (NOT_PERCEPTIBLE, 0, 250),
                           (NOT_FOREGROUND, 0, 100), (ALLOW_OOM_MANAGEMENT, 0, 100),
                           (WAIVE_PRIORITY, 0, 800)]:
        connection = bind(client.host, service, flags)
        wait_scores(pair, *scores)
        connection.unbind()
        wait_scores(pair, 0, 800)


def test_idle_services_lose_their_standing(world):
    services = started, managed, held = declare(world, "Started", "Managed", "Held")
    world.daemon.config["idle_after_ms"] = 50
    world.daemon.start()
    bind(world.admin, held)
    bind(world.admin, managed, ALLOW_OOM_MANAGEMENT)
    start(world, started)
    wait_scores(services, 800, 800, 100)


def test_a_client_declares_itself_less_important(world):
    chain = first, second = declare(world, "First", "Second")
    world.daemon.start()
    client, other = world.client(), world.client()
    bind(client, first)
    bind(first.host, second)

    for declared, score in ((600, 600), (999, 800), (50, 100), (300, 300)):
        client.call("SetClientImportance", declared)
        wait_scores(chain, score, score)
    bind(other, first)
    wait_scores(chain, 100, 100)
    other.close()
    wait_scores(chain, 300, 300)

    with refused("InvalidArgs", "0 to 999"):
        client.call("SetClientImportance", 1000)
    with refused("InvalidArgs", "follows from its services"):
        first.host.call("SetClientImportance", 0)


def test_the_foreground_needs_its_permission(world):
    service = world.scripted("Plain")
    world.daemon.start()
    start(world, service)
    with refused("AccessDenied", "FOREGROUND_SERVICE"):
        service.start_foreground(title="Working")
    wait_scores([service], 500)
    assert world.admin.call("ListNotifications") == []


def test_only_a_service_that_misses_its_foreground_deadline_is_stopped(world):
    punctual, late = declare(world, "Punctual", "Late", foreground_timeout_ms=BRIEF_MS)
    world.daemon.start()
    start(world, punctual)
    world.admin.start(punctual, foreground=True)
    punctual.start_foreground(title="Working")
    punctual.next("StartCommand")

    start(world, late, foreground=True)
    late.next("DestroyService")
    world.daemon.wait_log(f"Late: stopped, since it did not call StartForeground within {BRIEF_MS} ms")
    assert late.host.alive
    punctual.assert_quiet()


def test_the_cache_is_bounded_and_the_least_recently_used_goes(world):
    first, second, third = declare(world, "First", "Second", "Third")
    world.daemon.config.update(cached_hosts=2, freeze_after_ms="infinity")
    world.daemon.start()
    for service in (first, second):
        start(world, service)
        stop(world, service)
    wait_scores([first, second], 901, 900)

    cached = first.host
    for service in (first, third):
        start(world, service)
        stop(world, service)
    assert first.host is cached
    second.host.wait_gone()
    wait_scores([first, third], 901, 900)
    (entry,) = wait(lambda: world.admin.call("ListExits", PACKAGE, 0)[0], "the exit")
    assert (entry["pid"], entry["cause"]) == (second.host.pid, "unused")


@pytest.mark.parametrize("restart", [False, True])
def test_a_frozen_host_is_off_the_bus_and_then_answers_a_bind(world, restart):
    world.need_cgroups()
    world.enable_example("org.activityd.example")
    world.daemon.config["freeze_after_ms"] = 0
    world.daemon.start()
    client = world.client()
    connection = client.bind("org.activityd.example/Echo")
    before = connection.next("ServiceConnected")
    host = serving(client, before)

    connection.unbind()
    wait(lambda: host.frozen, "the freeze")
    # A call fails at once, where it would have queued.
    wait(lambda: not client.owner_of(before.bus_name), "the host's name to go")
    with refused("ServiceUnknown"):
        client.echo(before, "anyone?")
    if restart:
        world.daemon.crash_and_restart()

    after = client.bind("org.activityd.example/Echo").next("ServiceConnected")
    assert client.echo(after, "awake") == "awake"
    assert serving(client, after).pid == host.pid


def test_without_cgroups_a_cached_host_stays_awake(world):
    (service,) = declare(world, "Awake")
    world.daemon.config.update(cgroups=False, freeze_after_ms=0)
    world.daemon.start()
    start(world, service)
    stop(world, service)
    cached = service.host
    wait_scores([service], 900)
    bind(world.admin, service)
    assert service.host is cached
    world.daemon.stop()  # which writes out the log
    assert world.daemon.log.count("without freezing") == 1
