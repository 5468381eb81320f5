"""The job runtime: a command that runs once for each start."""
import hashlib
import json
import os
import re
import signal
import time

import pytest

from harness import RETRY, Process, Variant, wait
from runtime_support import copy_example, shell_package, submit, wait_job

JOB = "org.example.job/Main"
ID_AND_FLAGS = 'note "$ACTIVITYD_START_ID $ACTIVITYD_START_FLAGS"'
# One worker's command is the host's child. With more, each command has a keeper.
BOTH_WAYS = pytest.mark.parametrize("workers", [1, 2])


def job(world, script, workers=1, stop_timeout_ms=5000, **keys):
    service = {"name": "Main", "restart": {"delay_ms": 0}, **keys}
    if workers > 1:
        service["work"] = {"workers": workers}
    notes = shell_package(world, "org.example.job", "job", script, services=[service],
                          stop_timeout_ms=stop_timeout_ms)
    world.daemon.start()
    return notes


def go(world, name="go"):
    (world.scratch / name).touch()


def exits(world):
    return world.admin.call("ListExits", "", 0)[0]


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


@BOTH_WAYS
def test_the_intent_is_json_on_stdin_and_its_text_stays_text(world, workers):
    notes = job(world, "cat >intent; env >environment; ls /proc/self/fd >fds; note done", workers)
    text = "$(touch made) `touch made`; touch made '\"\\\n\x1b é"
    extras = {text: text, "n": Variant("t", 2**64 - 1), "bytes": b"\0\xff",
              "nested": {"list": ["a"], "f": 0.5}}
    id = submit(world, JOB, {"action": text, "data": "file:///a b", "categories": ["c"], "extras": extras})
    notes.wait(1)
    assert json.loads((world.scratch / "intent").read_text()) == {
        "action": text, "data": "file:///a b", "categories": ["c"],
        "extras": {text: text, "n": 2**64 - 1, "bytes": [0, 255], "nested": {"list": ["a"], "f": 0.5}}}
    assert not (world.scratch / "made").exists()
    environment = (world.scratch / "environment").read_text().splitlines()
    assert {f"ACTIVITYD_COMPONENT={JOB}", f"ACTIVITYD_CALLER_UID={os.getuid()}", "ACTIVITYD_ATTEMPT=1",
            f"ACTIVITYD_JOB_ID={id}"} <= set(environment)
    assert (world.scratch / "fds").read_text().split() == list("01234")  # the last is the listing's own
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
    assert notes.wait(3)[2].startswith("2 ")


@BOTH_WAYS
@pytest.mark.parametrize("command, status, cause",
                         [("no-such-job", 127, "No such file"), ("/etc/passwd", 126, "Permission denied")])
def test_a_command_that_cannot_be_executed_is_named(world, workers, command, status, cause):
    world.add_package("org.example.job", runtime="job", command=[command],
                      services=[{"name": "Main", "work": {"workers": workers, "attempts": 1}}])
    world.daemon.start()
    assert str(status) in wait_job(world, submit(world, JOB))["error"]
    world.daemon.wait_log(f"Cannot execute {command}: {cause}")


@BOTH_WAYS
def test_a_failing_command_shows_in_exits_and_costs_no_host(world, workers):
    notes = job(world, """note $$; echo "attempt $ACTIVITYD_ATTEMPT" >&2
                          case $ACTIVITYD_ATTEMPT in 1) exit 3;; 2) kill -KILL $$;; esac""", workers)
    assert wait_job(world, submit(world, JOB))["state"] == "done"
    assert {(str(entry["pid"]), entry.get("status"), entry.get("signal"), entry["stderr"])
            for entry in exits(world)} == {(notes.lines[0], 3, None, "attempt 1"),
                                           (notes.lines[1], None, signal.SIGKILL, "attempt 2")}


def test_new_jobs_do_not_use_up_the_attempts_of_one_that_waits(world):
    notes = job(world, "note $ACTIVITYD_START_ID; false", restart={"delay_ms": 60000})
    first = submit(world, JOB)
    wait_job(world, first, state="waiting", attempts=1)
    for _ in range(10):
        world.admin.start(JOB)
    assert wait_job(world, first, state="waiting", attempts=1)["waiting_for"] == ["delay"]
    assert notes.lines == ["1"]


def test_the_delay_that_a_bad_job_has_earned_is_not_charged_to_others(world):
    """A fourth failure in a row would wait 13 s, and a sixth 205 s."""
    job(world, '[ "$(jq -r .action)" = good ]', restart={"delay_ms": 200})
    jobs = [submit(world, JOB, {"action": kind}) for kind in "bad good good good bad good".split()]
    ends = [wait_job(world, each) for each in jobs]
    assert [end["attempts"] for end in ends] == [3, 1, 1, 1, 3, 1]
    assert ends[-1]["finished_usec"] - ends[0]["submitted_usec"] < 12e6


@pytest.mark.parametrize("member", ["StopService", "DisableService"])
def test_a_stop_cancels_the_jobs_that_have_not_begun(world, member):
    notes = job(world, "note $ACTIVITYD_START_ID; await go")
    jobs = [submit(world, JOB) for _ in range(4)]
    notes.wait(1)
    world.admin.call(member, JOB, *([{}] if member == "StopService" else []))
    go(world)
    assert [wait_job(world, each)["state"] for each in jobs] == ["done"] + ["cancelled"] * 3
    assert notes.lines == ["1"]


@BOTH_WAYS
def test_a_deadline_sends_sigterm(world, workers):
    notes = job(world, """[ $ACTIVITYD_ATTEMPT = 1 ] || exit 0
                          trap 'note term; exit 0' TERM; sleep 1000 & wait""", workers, timeout_ms=1000)
    assert wait_job(world, submit(world, JOB), state="done")["attempts"] == 2
    assert notes.lines == ["term"]


@BOTH_WAYS
def test_a_cancel_reaches_what_runs_under_a_wrapper_and_lets_it_clean_up(world, workers):
    notes = job(world, """trap : TERM
        setsid sh -c 'trap "sleep 0.1 && echo cleaned >>notes; exit 0" TERM; sleep 1000 & echo >>notes; wait'
        exit 0""", workers, stop_timeout_ms=600000)
    running = submit(world, JOB)
    notes.wait(1)
    world.admin.call("CancelJob", running)
    assert wait_job(world, running)["state"] == "cancelled"
    assert notes.lines == ["", "cleaned"]


@BOTH_WAYS
def test_what_ignores_sigterm_is_killed_and_the_host_is_not(world, workers):
    notes = job(world, "trap '' TERM; sleep 1000 & note $!; wait", workers, stop_timeout_ms=100)
    running = submit(world, JOB)
    sleeper = Process(int(notes.wait(1)[0]))
    world.admin.call("CancelJob", running)
    assert wait_job(world, running)["state"] == "cancelled"
    assert not sleeper.alive and not exits(world)


def test_a_shutdown_sends_sigterm_and_begins_no_job(world):
    notes = job(world, "trap 'note term; exit 0' TERM; sleep 1000 & note $ACTIVITYD_START_ID; wait")
    for _ in range(2):
        world.admin.start(JOB)
    notes.wait(1)
    world.daemon.stop()
    assert notes.lines == ["1", "term"]


@BOTH_WAYS
def test_an_unfinished_line_is_logged_when_its_job_ends(world, workers):
    job(world, 'printf "result-of-%s" "$(jq -r .action)"', workers)
    for action in ("one", "two"):
        world.admin.start(JOB, {"action": action})
        world.daemon.wait_log(f": result-of-{action}$")


def test_a_flood_does_not_use_up_the_lines_of_the_next_job(world):
    job(world, "[ $ACTIVITYD_START_ID = 1 ] && seq 5000 || echo quiet")
    for _ in range(2):
        world.admin.start(JOB)
    world.daemon.wait_log(": quiet$")


@BOTH_WAYS
def test_progress_and_a_result(world, workers):
    job(world, r"""echo 'progress 101' >&3; echo hello >&3; echo 'progress 40.5 two words' >&3; await go
                   echo 'result first' >&3; printf 'result a  b' >&3""", workers)
    running = submit(world, JOB)
    wait_job(world, running, progress=40, progress_text="two words")
    go(world)
    assert wait_job(world, running)["result"] == "a  b"
    world.daemon.wait_log("not understood: progress 101\n.*not understood: hello")


@pytest.mark.parametrize("text", [r"$(printf '\377')", "$(seq -s, 100000)"])
def test_a_bad_result_does_not_undo_a_success(world, text):
    job(world, f'echo "result {text}" >&3')
    assert "dropped" in wait_job(world, submit(world, JOB), state="done", attempts=1)["error"]


@BOTH_WAYS
@pytest.mark.parametrize("status", [0, 1])
def test_never_and_later_hold_whatever_the_status(world, workers, status):
    job(world, f"jq -r .action >&3; exit {status}", workers)
    wait_job(world, submit(world, JOB, {"action": "never no such file"}), state="failed", attempts=1,
             error="no such file")
    waiting = wait_job(world, submit(world, JOB, {"action": "later 3600"}), attempts=0,
                       error="the job asked to be run later")
    assert waiting["due_usec"] / 1e6 == pytest.approx(time.time() + 3600, abs=60)


@BOTH_WAYS
def test_a_script_may_use_descriptor_3_itself_or_leave_it_to_a_daemon(world, workers):
    notes = job(world, """(trap 'echo never >&3; note wrote; exit' TERM; touch trapped; await never) &
                          await trapped; exec 3>own; echo never >&3""", workers)
    running = submit(world, JOB)
    assert notes.wait(1) == ["wrote"]
    assert wait_job(world, running)["state"] == "done"


def test_jobs_side_by_side_keep_their_leftovers_and_signals_to_themselves(world):
    notes = job(world, """if [ $ACTIVITYD_START_ID = 1 ]; then (setsid sleep 1000 & note $!); await go
                          else (setsid sleep 1000 & note $!); kill -KILL 0; fi""", workers=2)
    first = submit(world, JOB)
    orphan = Process(int(notes.wait(1)[0]))
    assert wait_job(world, submit(world, JOB))["state"] == "failed"
    assert not [pid for pid in notes.lines[1:] if os.path.exists(f"/proc/{pid}")]
    assert orphan.alive
    go(world)
    assert wait_job(world, first, state="done")["attempts"] == 1
    orphan.wait_gone()


def test_jobs_side_by_side_keep_their_lines_apart(world):
    notes = job(world, """if [ $ACTIVITYD_START_ID = 1 ]; then printf 'first '; note; await go; echo half
                          else seq 50000; note; await end; fi""", workers=2)
    for count in (1, 2):
        world.admin.start(JOB)
        notes.wait(count)
    go(world)
    world.daemon.wait_log(": first half$")
    go(world, "end")
    world.daemon.wait_log(r"Dropped \d+ lines of output from a job")


def test_the_jobs_of_services_that_share_a_host_do_not_clear_each_other(world):
    notes = shell_package(world, "org.example.job", "job",
                          '(setsid sleep 1000 & note $!); await "${ACTIVITYD_COMPONENT#*/}"',
                          services=[{"name": name, "work": {}} for name in "AB"])
    world.daemon.start()
    jobs, orphans = [], []
    for name in "AB":
        jobs.append(submit(world, f"org.example.job/{name}"))
        orphans.append(Process(int(notes.wait(len(jobs))[-1])))
    go(world, "A")
    orphans[0].wait_gone()
    assert wait_job(world, submit(world, "org.example.job/A"))["state"] == "done"
    assert orphans[1].alive
    go(world, "B")
    assert wait_job(world, jobs[1], state="done")["attempts"] == 1


def test_jobs_side_by_side_end_with_their_host_though_no_daemon_kills_them(world):
    notes = job(world, """[ -e go ] && exit; trap '' TERM; setsid sleep 1000 & note $$ $! $PPID; wait""", 2)
    jobs = [submit(world, JOB) for _ in range(2)]
    processes = [Process(int(pid)) for line in notes.wait(2) for pid in line.split()]
    host = Process(int(re.search(r"PPid:\s+(\d+)", processes[-1].proc("status"))[1]))
    world.daemon.kill()
    host.kill()
    for process in processes:
        process.wait_gone()
    go(world)
    world.daemon.start()
    assert [wait_job(world, each)["state"] for each in jobs] == ["done"] * 2


def test_the_example(world):
    copy_example(world, "job")
    world.daemon.start()
    id = submit(world, "org.activityd.example.job/Checksum", {"extras": {"text": "a b\n"}})
    assert wait_job(world, id)["result"] == hashlib.sha256(b"a b\n").hexdigest()
    world.daemon.wait_log("job 1: " + hashlib.sha256(b"a b\n").hexdigest())
