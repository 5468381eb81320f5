"""libactivity's workers, and its requests about jobs. libactivity/worker-service.c has the jobs."""
import re
import time

import pytest

from harness import MANAGER, MANAGER_PATH, Variant, vardict, wait
from runtime_support import submit, wait_job

THREAD, LOOP = "org.example.c/Thread", "org.example.c/Loop"
FOREVER = 2**64 - 1


def workers(world, **keys):
    world.add_package("org.example.c", runtime="native", stop_timeout_ms=60000,
                      library=world.built("tests/integration/libactivity/libworker.so"),
                      services=[{"name": name, "restart": {"delay_ms": 0}, **keys}
                                for name in ("Thread", "Loop")])
    world.daemon.start()


def intent(world, action):
    return {"action": action, "data": str(world.scratch / "go")}


def job(world, action, target=THREAD):
    return submit(world, target, intent(world, action))


def go(world):
    (world.scratch / "go").touch()


def client(world, *words):
    return world.run(world.built("tests/integration/libactivity/job-client"), *words).stdout.splitlines()


def watch(world, job):
    return world.spawn(world.built("tests/integration/libactivity/job-client"), "watch", job)


def test_a_work_function_runs_off_the_loop_and_gives_a_result(world):
    workers(world, work={})
    first, flaky = job(world, "plain"), job(world, "flaky")
    assert wait_job(world, first)["result"] == (first, 1, True)
    assert wait_job(world, flaky)["result"] == (flaky, 2, True)
    world.daemon.wait_log("destroyed")


@pytest.mark.parametrize("action, attempts, error", [
    ("errno", 3, "No space left on device"), ("nonsense", 3, "not an outcome"), ("never", 1, "bad ? input")])
def test_a_failure_has_its_reason(world, action, attempts, error):
    workers(world, work={})
    assert error in wait_job(world, job(world, action), state="failed", attempts=attempts)["error"]


def test_later_uses_no_attempt_and_waits_as_long_as_it_asks(world):
    workers(world, work={})
    waiting = wait_job(world, job(world, "later"), error="the job asked to be run later", attempts=0)
    assert waiting["due_usec"] / 1e6 == pytest.approx(time.time() + 3600, abs=60)


@pytest.mark.parametrize("action", ["invalid", "large", "barely large", "descriptor"])
def test_a_bad_result_does_not_undo_a_success(world, action):
    workers(world, work={})
    done = wait_job(world, job(world, action), state="done", attempts=1)
    assert "result" not in done and "result" in done["error"]


def test_jobs_run_side_by_side(world):
    workers(world, work={"workers": 3})
    jobs = [job(world, "await") for _ in range(4)]
    wait(lambda: world.daemon.log.count("awaiting") == 3, "three jobs")
    assert world.admin.call("GetJob", jobs[3])["waiting_for"] == ["turn"]
    go(world)
    assert [wait_job(world, each)["state"] for each in jobs] == ["done"] * 4


@pytest.mark.parametrize("target, action", [(THREAD, "check"), (THREAD, "sleep"), (THREAD, "poll"),
                                            (LOOP, "hold")])
def test_a_job_that_has_seen_the_request_to_stop_is_not_done(world, target, action):
    workers(world, work={})
    running = job(world, action, target)
    wait_job(world, running, progress=0)
    world.admin.call("CancelJob", running)
    assert wait_job(world, running)["state"] == "cancelled"
    assert not world.admin.call("ListExits", "", 0)[0]


def test_a_job_that_has_not_seen_it_is_done(world):
    workers(world, work={})
    running = job(world, "await")
    world.daemon.wait_log("awaiting")
    world.admin.call("CancelJob", running)
    world.daemon.reexecute()  # which repeats the request
    go(world)
    assert wait_job(world, running)["state"] == "done"


def test_progress_is_coalesced_and_the_last_value_wins(world):
    workers(world, work={})
    running = submit(world, THREAD, intent(world, "progress"), after_usec=Variant("t", 10**9))
    watcher = watch(world, running)
    watcher.wait_output("waiting")
    began = time.monotonic()
    world.admin.call("RetryJob", running)
    wait_job(world, running, progress=100, progress_text="last ?")
    watcher.wait_output("progress=100")
    assert watcher.output.count("progress=") <= 2 + 4 * (time.monotonic() - began)
    go(world)


def test_an_end_is_kept_while_the_daemon_is_away(world):
    workers(world, work={})
    running = job(world, "await")
    world.daemon.wait_log("awaiting")
    host, = [process for process in world.daemon.offspring() if "libworker" in process.proc("maps")]
    world.daemon.kill()
    go(world)
    wait(lambda: re.search(r"Threads:\s+1\n", host.proc("status")), "the thread to end")
    world.daemon.start()
    assert wait_job(world, running)["result"] == (running, 1, True)
    world.daemon.wait_log("destroyed")
    assert world.daemon.log.count("awaiting") == 1


def test_a_job_may_be_finished_inside_its_start_callback(world):
    workers(world, work={})
    assert wait_job(world, job(world, "plain", LOOP))["state"] == "done"
    world.daemon.wait_log(r"recorded\n(.*\n)*.*destroyed")


@pytest.mark.parametrize("target", [THREAD, LOOP])
def test_without_the_key_work_the_starts_run_in_order_and_the_service_stops(world, target):
    workers(world)
    for action in ("await", "plain", "errno"):
        world.admin.start(target, intent(world, action))
    go(world)
    world.daemon.wait_log("destroyed")
    if target == THREAD:
        assert re.findall(r"returning from start (\d)", world.daemon.log) == ["1", "2"]
        world.daemon.wait_log("No space left on device")


def test_the_blocking_requests(world):
    workers(world, work={})
    id, new = client(world, "submit", THREAD, "plain", "key", 10**9)
    assert new == "returned 1"
    assert client(world, "submit", THREAD, "plain", "key", 0) == [id, "returned 0"]
    assert client(world, "get", id) == ["waiting for=delay", "returned 0"]
    assert client(world, "wait", id, 1000) == ["org.freedesktop.DBus.Error.Timeout"]
    assert client(world, "cancel", id)[0].startswith("cancelled error=")
    assert client(world, "wait", id, FOREVER)[1] == "returned 0"
    client(world, "retry", id)
    assert client(world, "wait", id, FOREVER) == ["done result=1", "returned 1"]
    assert client(world, "cancel", id) == ["org.activityd.Error.WrongJobState"]
    assert client(world, "wait", "0" * 16, FOREVER) == ["org.activityd.Error.NoSuchJob"]


@pytest.mark.parametrize("trouble", ["crash", "reexecute", "bus"])
def test_a_watch_outlasts_the_daemon_and_the_bus(world, trouble):
    workers(world, work={})
    running = job(world, "await")
    watcher = watch(world, running)
    watcher.wait_output("running")
    if trouble == "reexecute":
        world.daemon.reexecute()
    else:
        world.daemon.kill()
        if trouble == "bus":
            world.bus.restart()
        world.daemon.start()
    go(world)
    assert watcher.wait_exit() == 0
    assert watcher.output.endswith("done result=1\nreturned 0\n")


def test_a_watch_believes_only_the_daemon(world):
    workers(world, work={})
    running = job(world, "await")
    watcher = watch(world, running)
    watcher.wait_output("running")
    stranger = world.client()
    names = stranger.call_raw("org.freedesktop.DBus", "/", "org.freedesktop.DBus", "ListNames")
    for name in names:
        if name.startswith(":"):
            stranger.gio.emit_signal(name, MANAGER_PATH, MANAGER, "JobChanged", Variant(
                "(sa{sv})", (running, vardict({"id": running, "state": "failed"}))))
    stranger.sync()
    go(world)
    watcher.wait_exit()
    assert "failed" not in watcher.output and "done" in watcher.output
