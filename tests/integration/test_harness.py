"""The checks that every other test relies on must be able to fail."""
import json

import pytest

from harness import World


@pytest.fixture
def doomed(tree):
    """A world that the test closes itself, and that must be gone afterwards even though closing fails."""
    world = World(tree)
    world.bus.start()
    world.leftover_deadline = 0
    with world.cleanup:
        yield world
        assert not world.dir.exists()
        assert not (world.cgroup and world.cgroup.exists())


def before_the_daemon(world, script):
    world.daemon.command[:0] = ["/bin/sh", "-c", f'{script}; exec "$@"', "sh"]
    world.daemon.start()


def test_a_dead_daemon_fails_the_test(doomed):
    doomed.daemon.start()
    doomed.daemon.process.kill()
    doomed.daemon.lives[-1].keeper.stdin.close()
    doomed.daemon.lives[-1].keeper.wait()
    with pytest.raises(AssertionError, match="ended during the test with status -9"):
        doomed.close()


def test_a_leftover_process_fails_the_test_and_is_ended(doomed):
    before_the_daemon(doomed, "setsid -f sleep infinity")
    offspring = doomed.daemon.offspring()
    with pytest.raises(AssertionError, match="leftover processes"):
        doomed.close()
    assert offspring and not [process for process in offspring if process.alive]


def test_a_leftover_cgroup_fails_the_test(doomed):
    if not doomed.cgroup:
        doomed.close()
        doomed.need_cgroups()
    (doomed.cgroup / "forgotten").mkdir()
    with pytest.raises(AssertionError, match="forgotten"):
        doomed.close()


@pytest.mark.parametrize("report", ["==7==ERROR: LeakSanitizer: detected memory leaks",
                                    "org.example[7]: a.c:1:2: runtime error: signed integer overflow"])
def test_a_sanitizers_report_fails_the_test(doomed, report):
    doomed.daemon.log_file.write_text(f"{report}\n")
    with pytest.raises(AssertionError, match="a sanitizer reported"):
        doomed.close()


def program(result, stdout):
    return "log.json", json.dumps({"result": result, "stdout": stdout})


@pytest.mark.parametrize("name, content, line", [
    (*program("OK", "1..2\nok 1 - a\nnot ok 2 # SKIP b\n# ok - group\n"), "1 passed, 0 failed, 1 skipped"),
    (*program("FAIL", "ok 1 - a\nnot ok 2 - b\n"), "1 passed, 1 failed"),
    (*program("FAIL", "ok 1 - a\n"), "1 passed, 1 failed"),
    (*program("TIMEOUT", ""), "0 passed, 1 failed"),
    ("log.xml", '<s><testcase name="a"/><testcase name="b"><error/></testcase></s>', "1 passed, 1 failed"),
    ("log.xml", "<s><testcase><failure/></testcase><testcase><error/></testcase></s>", "0 passed, 1 failed"),
    ("log.xml", "<s/>", "0 passed, 1 failed"),
    ("log.xml", "<s><testc", "0 passed, 1 failed"),
])
def test_the_tally_counts_every_failure(world, name, content, line):
    (world.dir / name).write_text(content)
    result = world.run("/usr/bin/python3", world.tree.source / "tests/tally.py", name, check=False)
    assert result.stdout.splitlines()[-1] == line
    assert (result.returncode == 0) == (" 0 failed" in line)
