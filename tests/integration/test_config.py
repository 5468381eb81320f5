"""The configuration file and the log of the running daemon."""
import json
import os
import re
import signal

from harness import refused
from harness.processes import Family


def test_a_bad_configuration_stops_the_daemon_and_says_why(world):
    world.daemon.config = {"limits": {"client_bind": 1}}
    world.daemon.spawn()

    assert world.daemon.wait_exit() == 1
    assert re.search(r'config.json:1:\d+: limits.client_bind: .* mean "client_binds"', world.daemon.log)


def test_a_configuration_that_was_named_must_exist(world):
    result = world.run(*world.daemon.command, check=False)

    assert result.returncode == 1
    assert "config.json: cannot be read: No such file or directory" in result.stderr


def test_reexecuting_applies_new_limits(world):
    service = world.scripted("S")
    world.daemon.start()
    intent = {"data": "x" * 2000}
    world.admin.start(service, intent)
    service.expect("CreateService", "StartCommand")

    world.daemon.config_file.write_text(json.dumps({"limits": {"intent_bytes": "1K"}}))
    world.daemon.reexecute()
    with refused("LimitsExceeded"):
        world.admin.start(service, intent)
    service.assert_quiet()


def test_a_bad_configuration_refuses_the_reexecution(world):
    service = world.scripted("S")
    world.daemon.start()
    world.daemon.config_file.write_text('{"spare": 1}')

    with refused("Failed", 'config.json:1:2: spare: unknown key; did you mean "spares"'):
        world.admin.call("Reexecute")
    world.daemon.process.signal(signal.SIGUSR2)
    world.daemon.wait_log("Not executing anew: .*config.json:1:2")
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")


def test_a_manifest_over_the_limit_is_left_out(world):
    small, large = world.scripted("S"), world.scripted("S", "org.example.large", label="x" * 3000)
    world.daemon.config = {"limits": {"manifest_bytes": "2K"}}
    world.daemon.start()

    world.daemon.wait_log(r"org\.example\.large\.json: has \d+ bytes, and the limit is 2048")
    with refused("NoSuchService"):
        world.admin.start(large)
    world.admin.start(small)
    small.expect("CreateService", "StartCommand")


def test_a_host_is_logged_under_its_own_name_at_any_level(world):
    world.add_package("org.example.loud", runtime="exec", command=["sh", "-c", r"printf '%s \033[2J\n' $$"],
                      services=[{"name": "S", "process": ":x"}])
    world.daemon.config = {"log_level": "error"}
    world.daemon.start()

    world.admin.bind("org.example.loud/S").next("BindingDied")
    world.daemon.wait_log(r"^org\.example\.loud:x\[(\d+)\]: \1 " + re.escape(r"\x1b[2J") + "$")


def test_a_log_that_nobody_reads_does_not_stall_the_daemon(world):
    service = world.scripted("S")
    world.add_package("org.example.loud", runtime="exec", command=["seq", "-f", "%0500g", "400"],
                      services=[{"name": "S"}])
    world.daemon.config_file.write_text("{}")
    unread, stderr = os.pipe()
    for end in (unread, stderr):
        world.cleanup.callback(os.close, end)
    world.daemon.lives.append(Family(world.daemon.command, world.cgroup, env=world.daemon.environment,
                                     stderr=stderr, cwd=world.dir))
    world.daemon.running = True
    world.daemon.wait_ready()

    world.admin.bind("org.example.loud/S").next("BindingDied")
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
