"""The job runtime: a command that runs once for each start."""
import hashlib
import json
import os

import pytest

from harness import RETRY, Process, Variant, wait
from runtime_support import copy_example, shell_package

JOB = "org.example.job/Main"
ID_AND_FLAGS = 'note "$ACTIVITYD_START_ID $ACTIVITYD_START_FLAGS"'


def job(world, script):
    notes = shell_package(world, "org.example.job", "job", script,
                          services=[{"name": "Main", "restart": {"delay_ms": 0}}])
    world.daemon.start()
    return notes


def wait_stopped(world):
    """A connection without AUTO_CREATE dies when the service does."""
    watcher = world.admin.bind(JOB, flags=0)
    return lambda: wait(lambda: any(event.member == "BindingDied" for event in watcher.pending), "the stop")


def test_jobs_run_one_at_a_time_in_order_and_then_the_service_stops(world):
    notes = job(world, 'note "begin $ACTIVITYD_START_ID $(jq -r .action)"; await go; note end')
    for number in range(20):
        world.admin.start(JOB, {"action": f"a{number}"})
    stopped = wait_stopped(world)
    (world.scratch / "go").touch()
    stopped()
    assert notes.lines == [line for number in range(20) for line in (f"begin {number + 1} a{number}", "end")]
    assert world.admin.stop(JOB) is False


def test_the_intent_is_json_on_stdin_and_its_text_stays_text(world):
    notes = job(world, "cat >intent; env >environment; note done")
    text = "$(touch made) `touch made`; touch made '\"\\\n\x1b é"
    extras = {text: text, "n": Variant("t", 2**64 - 1), "bytes": b"\0\xff",
              "nested": {"list": ["a"], "f": 0.5}}
    world.admin.start(JOB, {"action": text, "data": "file:///a b", "categories": ["c"], "extras": extras})
    notes.wait(1)
    assert json.loads((world.scratch / "intent").read_text()) == {
        "action": text, "data": "file:///a b", "categories": ["c"],
        "extras": {text: text, "n": 2**64 - 1, "bytes": [0, 255], "nested": {"list": ["a"], "f": 0.5}}}
    assert not (world.scratch / "made").exists()
    environment = (world.scratch / "environment").read_text().splitlines()
    assert {f"ACTIVITYD_COMPONENT={JOB}", f"ACTIVITYD_CALLER_UID={os.getuid()}"} <= set(environment)
    assert not [line for line in environment if "TOKEN" in line]


@pytest.mark.parametrize("reader, expected",
                         [("jq '.extras.text | length'", "4190000"), ("echo unread", "unread")])
def test_a_large_intent_may_be_read_or_not(world, reader, expected):
    notes = job(world, f'note "$({reader})"')
    for _ in range(2):
        world.admin.start(JOB, {"extras": {"text": "x" * 4_190_000}})
    assert notes.wait(2) == [expected, expected]


@pytest.mark.parametrize("failure", ["exit 3", "kill -KILL $$"])
def test_a_failing_job_is_tried_three_times_and_those_behind_it_once(world, failure):
    notes = job(world, f"await go; {ID_AND_FLAGS}; [ $ACTIVITYD_START_ID != 2 ] || {failure}")
    for _ in range(4):
        world.admin.start(JOB)
    stopped = wait_stopped(world)
    (world.scratch / "go").touch()
    stopped()
    assert notes.lines == ["1 0", "2 0", f"2 {RETRY}", f"2 {RETRY}", "3 0", "4 0"]


def test_a_job_whose_host_is_killed_ends_with_it_and_runs_again(world):
    notes = job(world, 'note "$$ $PPID $ACTIVITYD_START_FLAGS"; await go')
    world.admin.start(JOB)
    command, host, _ = map(int, notes.wait(1)[0].split())
    command = Process(command)
    Process(host).kill()
    assert notes.wait(2)[1].endswith(f" {RETRY}")
    assert not command.alive
    (world.scratch / "go").touch()


@pytest.mark.parametrize("ends_while_away", [False, True])
def test_killing_the_daemon_neither_loses_nor_repeats_a_job(world, ends_while_away):
    """The second job fails once, and so ends the host that knows of the first one's success."""
    notes = job(world, f"""echo $$ >pid; {ID_AND_FLAGS}; await go
                           [ $ACTIVITYD_START_ID.$ACTIVITYD_START_FLAGS != 2.0 ]""")
    for _ in range(3):
        world.admin.start(JOB)
    stopped = wait_stopped(world)
    notes.wait(1)
    first = Process(int((world.scratch / "pid").read_text()))
    world.daemon.kill()
    if ends_while_away:
        (world.scratch / "go").touch()
        first.wait_gone()
    world.daemon.start()
    (world.scratch / "go").touch()
    stopped()
    assert notes.lines == ["1 0", "2 0", f"2 {RETRY}", "3 0"]


def test_what_a_job_leaves_behind_is_gone_before_the_next(world):
    notes = job(world, """if [ -e left ]; then kill -0 "$(cat left)" 2>/dev/null && note alive || note gone
                          else setsid sleep 1000 & echo $! >left; fi""")
    world.admin.start(JOB)
    world.admin.start(JOB)
    assert notes.wait(1) == ["gone"]


def test_a_job_may_signal_its_process_group(world):
    notes = job(world, f'sleep 1000 & trap "" TERM; kill 0; {ID_AND_FLAGS}')
    for _ in range(2):
        world.admin.start(JOB)
    assert [line.split()[1] for line in notes.wait(2)] == ["0", "0"]


def test_a_finished_job_is_not_repeated_if_its_host_is_killed_while_it_clears_up(world):
    notes = job(world, f"""{ID_AND_FLAGS}; [ $ACTIVITYD_START_ID = 1 ] || exit 0; await go
        (trap 'note $PPID' TERM; touch trapped; await never) & await trapped""")
    for _ in range(2):
        world.admin.start(JOB)
    (world.scratch / "go").touch()
    Process(int(notes.wait(2)[1])).kill()
    assert notes.wait(3)[2] == "2 0"


def test_a_missing_command_is_named(world):
    world.add_package("org.example.job", runtime="job", command=["no-such-job"], services=[{"name": "Main"}])
    world.daemon.start()
    world.admin.start(JOB)
    world.daemon.wait_log("Cannot execute no-such-job: No such file")


def test_the_example(world):
    copy_example(world, "job")
    world.daemon.start()
    world.admin.start("org.activityd.example.job/Checksum", {"extras": {"text": "a b\n"}})
    world.daemon.wait_log("job 1: " + hashlib.sha256(b"a b\n").hexdigest())
