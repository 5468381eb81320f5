"""What follows when a host dies, or never comes up."""
import signal

from harness import NO_INTENT, PACKAGE, REDELIVER_INTENT, REDELIVERY, RETRY, refused

AT_ONCE = {"delay_ms": 0}


def test_a_sticky_service_and_its_client_come_back(world):
    service = world.scripted("S", restart=AT_ONCE)
    world.daemon.start()
    connection = world.admin.bind(service)
    service.expect("CreateService", "Bind")
    world.admin.start(service, {"action": "a"})
    service.next("StartCommand")
    connection.next("ServiceConnected")

    service.host.kill()
    assert "SIGKILL" in connection.next("ServiceDisconnected").reason
    service.expect("CreateService", "Bind")
    sticky = service.next("StartCommand", start_id=2, flags=NO_INTENT, intent={})
    assert "caller_uid" not in sticky.info
    assert world.admin.echo(connection.next("ServiceConnected"), "again") == "again"


def test_only_unfinished_work_is_redelivered(world):
    service = world.scripted("S", restart=AT_ONCE)
    service.answer("StartCommand", REDELIVER_INTENT)
    world.daemon.start()
    for job in "abc":
        world.admin.start(service, {"data": job})
    service.expect("CreateService", "StartCommand", "StartCommand", "StartCommand")
    assert service.stop_self(2) is False

    service.host.kill()
    service.next("CreateService")
    service.next("StartCommand", start_id=3, flags=REDELIVERY, intent={"data": "c"})
    assert service.stop_self(3) is True
    service.next("DestroyService")


def test_a_poisonous_start_is_logged_without_its_intent(world):
    service = world.scripted("S", restart=AT_ONCE)
    service.hold("StartCommand")
    world.daemon.start()
    world.admin.start(service, {"data": "secret-poison"})
    world.admin.start(service, {"data": "fine"})
    for flags in (0, RETRY, RETRY):
        service.next("CreateService")
        service.next("StartCommand", start_id=1, flags=flags).host.kill()

    service.next("CreateService")
    service.next("StartCommand", start_id=2, flags=0)
    world.daemon.wait_log(f"{service}: start 1 was given up: 3 deliveries in a row")
    assert "secret-poison" not in world.daemon.log


def test_an_overrun_callback_is_a_death(world):
    service = world.scripted("S", restart=AT_ONCE)
    slow = world.scripted("Slow", timeout_ms=500)
    slow.hold("StartCommand")
    world.daemon.start()
    connection = world.admin.bind(service)
    connection.next("ServiceConnected")
    world.admin.start(slow)
    assert f"callback of {slow} overran its 500 ms" in connection.next("ServiceDisconnected").reason
    slow.release()
    connection.next("ServiceConnected")


def test_a_host_that_never_attaches_is_a_failed_launch(world):
    world.add_package(PACKAGE, runtime="exec", command=["/bin/sleep", "1000"], services=[{"name": "S"}])
    world.daemon.config["attach_timeout_ms"] = 200
    world.daemon.start()
    world.admin.start(f"{PACKAGE}/S")
    world.daemon.wait_log("start 1 was given up: launch failed: the host did not attach within 200 ms")
    assert "did not attach" in world.admin.bind(f"{PACKAGE}/S").next("BindingDied").reason


def test_an_early_exit_is_told_with_its_status_and_last_words(world):
    script = "echo starting >&2; echo 'libtuner.so: not found' >&2; exit 7"
    world.add_package(PACKAGE, runtime="exec", command=["/bin/sh", "-c", script],
                      services=[{"name": "S", "restart": AT_ONCE}])
    world.daemon.start()
    reason = world.admin.bind(f"{PACKAGE}/S").next("BindingDied").reason
    assert reason.endswith("exited with status 7, after writing: libtuner.so: not found")


def test_after_a_failed_create_the_next_request_gets_a_new_host(world):
    service = world.scripted("S")
    service.fail("CreateService", "no licence")
    world.daemon.start()
    assert "no licence" in world.admin.bind(service).next("BindingDied").reason
    failed = service.next("CreateService").host
    failed.wait_gone()

    service.answer("CreateService")
    world.admin.bind(service).next("ServiceConnected")


def test_a_typing_error_in_the_manifest_costs_no_start(world):
    service = world.scripted("S", restart={"delay_ms": 10, "max_delay_ms": 10})
    service.answer("StartCommand", REDELIVER_INTENT)
    world.daemon.config["log_level"] = "debug"
    world.daemon.start()
    world.admin.start(service, {"data": "job"})
    service.expect("CreateService", "StartCommand")

    (world.package_dir / f"{PACKAGE}.json").write_text("{oops")
    world.daemon.reload()
    service.host.kill()
    world.daemon.wait_log(f"(?s)({service} is restarting.*){{3}}")
    world.add_package(PACKAGE)
    service.next("CreateService")
    service.next("StartCommand", start_id=1, flags=REDELIVERY, intent={"data": "job"})


def test_a_removed_package_is_not_restarted(world):
    service = world.scripted("S", restart=AT_ONCE)
    world.daemon.start()
    connection = world.admin.bind(service)
    connection.next("ServiceConnected")
    (world.package_dir / f"{PACKAGE}.json").unlink()
    (world.package_dir / "unrelated.json").write_text("{oops")
    world.daemon.reload()
    service.expect("CreateService", "Bind").host.kill()
    assert "removed" in connection.expect("ServiceDisconnected", "BindingDied").reason


def test_force_stop_ends_even_a_stopped_host_and_spares_other_packages(world):
    service = world.scripted("S", restart=AT_ONCE)
    other = world.scripted("S", package="org.example.other")
    world.daemon.start()
    connection, unrelated = world.admin.bind(service), world.admin.bind(other)
    connection.next("ServiceConnected")
    unrelated.next("ServiceConnected")
    host = service.expect("CreateService", "Bind").host
    host.signal(signal.SIGSTOP)

    world.admin.call("ForceStopPackage", PACKAGE)
    assert "force-stopped" in connection.expect("ServiceDisconnected", "BindingDied").reason
    host.wait_gone()
    service.assert_quiet()
    unrelated.assert_quiet()
    with refused("NoSuchService", "org.example.typo"):
        world.admin.call("ForceStopPackage", "org.example.typo")


def test_killing_background_processes_spares_hosts_with_services(world):
    idle, busy = world.scripted("Idle", process=":idle"), world.scripted("Busy")
    world.daemon.start()
    world.admin.start(busy)
    world.admin.start(idle)
    world.admin.stop(idle)
    busy.expect("CreateService", "StartCommand")
    idle.expect("CreateService", "StartCommand", "DestroyService")

    world.admin.call("KillBackgroundProcesses", "")
    idle.host.wait_gone()
    assert busy.host.alive
