"""The daemon's job queue on D-Bus. What holds in memory is tested on the disk too."""
import re

import pytest

from harness import OTHER_USERS, PACKAGE_USER, Variant, needs_root, refused, wait
from job_support import HOUR, PACKAGE, QUEUE, Watcher, list_jobs, queue_package, submit, wait_state

START_JOB = 4
both = pytest.mark.parametrize("persistent", [False, True], ids=["memory", "disk"])


def begin(world, restart=None, **work):
    notes = queue_package(world, restart, **work)
    world.daemon.start()
    return notes


def claimed_job(world, foreground=False, **keys):
    """A scripted host that has taken a job. Returns its service, the job's id and the run."""
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    worker = world.scripted("Worker", PACKAGE, work={}, **keys)
    worker.answer("StartCommand", START_JOB)
    world.daemon.start()
    job_id = submit(world.admin, target=worker, foreground=foreground)
    start = worker.expect("CreateService", "StartCommand")
    assert (start.info["job_id"], start.info["attempt"], start.info["workers"]) == (job_id, 1, 1)
    return worker, job_id, start.info["serial"]


@both
def test_a_job_has_an_id_a_state_and_times_and_its_watcher_hears_of_its_end(world, persistent):
    notes = begin(world, persistent=persistent)
    watcher = Watcher(world)
    job_id, info = world.admin.call("SubmitJob", QUEUE, {"action": "gate"}, {})
    assert re.fullmatch("[0-9a-f]{16}", job_id)
    assert info == {"component": QUEUE, "start_id": 1, "existing": False}
    notes.wait(1)
    running = watcher.watch(job_id)
    assert (running["state"], running["intent"]) == ("running", {"action": "gate"})

    (world.scratch / "gate").touch()
    job = watcher.wait_end(job_id)
    assert (job["state"], job["attempts"], job["persistent"]) == ("done", 1, persistent)
    assert job["submitted_usec"] <= job["started_usec"] <= job["finished_usec"]
    assert world.admin.call("GetJob", job_id) == job


@both
def test_a_failed_job_keeps_its_intent_and_is_retried_under_its_id(world, persistent):
    notes = begin(world, persistent=persistent, attempts=2)
    job_id = submit(world.admin, "fail", {"n": 7})
    job = wait_state(world.admin, job_id, "failed")
    assert (job["attempts"], job["max_attempts"], job["intent"]["extras"]) == (2, 2, {"n": 7})
    assert [entry["job_id"] for entry in world.admin.call("ListGivenUpStarts", PACKAGE, 0)[0]] == [job_id]
    with refused("WrongJobState", "has failed"):
        world.admin.call("CancelJob", job_id)

    (world.scratch / "fail").touch()
    assert world.admin.call("RetryJob", job_id)["state"] != "failed"
    assert "error" not in wait_state(world.admin, job_id, "done")
    assert notes.lines == ["fail"] * 3
    with refused("WrongJobState", "is done"):
        world.admin.call("RetryJob", job_id)


@both
def test_a_key_finds_the_unfinished_job_however_far_back_it_is(world, persistent):
    begin(world, persistent=persistent)
    ids = [submit(world.admin, unique=f"key {number}", after_usec=HOUR) for number in range(60)]
    for number in (0, 59):
        found, info = world.admin.call("SubmitJob", QUEUE, {}, {"unique": f"key {number}"})
        assert (found, info["start_id"], info["existing"]) == (ids[number], number + 1, True)
        assert world.admin.call("CancelJob", found)["state"] == "cancelled"
        assert submit(world.admin, unique=f"key {number}") not in ids


@both
def test_a_delay_shows_and_retry_ends_it(world, persistent):
    notes = begin(world, persistent=persistent)
    ids = [submit(world.admin, f"job {number}", after_usec=HOUR) for number in range(40)]
    job = world.admin.call("GetJob", ids[-1])
    assert job["waiting_for"] == ["delay"]
    assert abs(job["due_usec"] - job["submitted_usec"] - HOUR.unpack()) < 10**6
    service = world.admin.call("DescribeService", QUEUE)
    assert (service["state"], service["started"], service["jobs_waiting"]) == ("inactive", True, 40)
    assert service["work"]["waiting_for"] == ["delay"]

    world.admin.call("RetryJob", ids[-1])
    wait_state(world.admin, ids[-1], "done")
    assert notes.lines == ["job 39"]


@both
@pytest.mark.parametrize("method", ["StopServiceWithInfo", "DisableServiceWithInfo"])
def test_stopping_cancels_the_waiting_jobs_and_tells_their_watchers(world, persistent, method):
    notes = begin(world, persistent=persistent)
    watcher = Watcher(world)
    running, *waiting = [submit(world.admin, action) for action in ["gate"] + ["ok"] * 50]
    notes.wait(1)
    for job_id in (waiting[0], waiting[-1]):
        watcher.watch(job_id)

    arguments = (QUEUE, {}) if method.startswith("Stop") else (QUEUE,)
    assert world.admin.call(method, *arguments) == {"was_started": True, "cancelled_jobs": 50}
    for job_id in (waiting[0], waiting[-1]):
        assert "stopped" in watcher.wait_end(job_id)["error"]
    (world.scratch / "gate").touch()
    wait_state(world.admin, running, "done")
    assert {job["id"] for job in list_jobs(world.admin, states=["cancelled"])} >= set(waiting)
    assert notes.lines == ["gate"]


@both
def test_a_force_stop_cancels_jobs_but_only_holds_persistent_ones(world, persistent):
    notes = begin(world, persistent=persistent, attempts=1)
    ids = [submit(world.admin, action) for action in ["gate"] + ["ok"] * 30]
    notes.wait(1)
    world.admin.call("ForceStopPackage", PACKAGE)
    assert {job["state"] for job in list_jobs(world.admin)} == {"waiting" if persistent else "cancelled"}
    if persistent:
        assert "force-stopped" in world.admin.call("DescribeService", QUEUE)["work"]["launch_error"]
        (world.scratch / "gate").touch()
        world.daemon.reload()
        wait_state(world.admin, ids[-1], "done")
        assert notes.lines == ["gate", "gate"] + ["ok"] * 30


@needs_root
@both
def test_a_user_sees_and_cancels_only_their_own_jobs(world, persistent):
    begin(world, persistent=persistent)
    alice, bob, owner = (world.client(user) for user in (*OTHER_USERS[:2], PACKAGE_USER))
    hers = [submit(alice, "secret", unique=f"k{number}", after_usec=HOUR) for number in range(30)]
    his = [submit(bob, unique=f"k{number}", after_usec=HOUR) for number in range(30)]
    assert not set(hers) & set(his)

    for method in ("GetJob", "WatchJob", "CancelJob", "RetryJob"):
        for job_id in (hers[0], hers[-1]):
            with refused("NoSuchJob"):
                bob.call(method, job_id)
    assert sorted(job["id"] for job in list_jobs(bob)) == his
    assert sorted(job["id"] for job in list_jobs(owner)) == hers + his
    assert "secret" not in str(bob.call("DescribeService", QUEUE))

    assert bob.call("StopServiceWithInfo", QUEUE, {})["cancelled_jobs"] == 30
    assert [job["state"] for job in list_jobs(alice)] == ["waiting"] * 30
    assert owner.call("CancelJob", hers[-1])["state"] == "cancelled"
    assert owner.call("StopServiceWithInfo", QUEUE, {})["cancelled_jobs"] == 29


@needs_root
def test_a_user_who_has_lost_access_cannot_revive_a_job(world):
    begin(world)
    client = world.client(OTHER_USERS[0])
    job_id = submit(client, after_usec=HOUR)
    client.call("CancelJob", job_id)
    world.add_package(PACKAGE, services=[{"name": "Main"}])
    with refused("AccessDenied"):
        client.call("RetryJob", job_id)


@both
def test_a_listing_comes_in_pages_with_each_job_once(world, persistent):
    begin(world, persistent=persistent)
    ids = [submit(world.admin, extras={"text": "x" * 3000}, after_usec=HOUR) for _ in range(120)]
    page, after, total = world.admin.call("ListJobs", "", {}, "")
    assert len(page) < total == len(ids) and after
    for scope in ("", PACKAGE, QUEUE):
        assert [job["id"] for job in list_jobs(world.admin, scope)] == ids
    world.admin.call("CancelJob", ids[70])
    assert [job["id"] for job in list_jobs(world.admin, states=["cancelled", "done"])] == [ids[70]]
    assert list_jobs(world.admin, PACKAGE[:-1]) == []
    assert world.admin.call("ListJobs", "", {}, "f" * 16) == ([], "", len(ids))
    with refused("InvalidArgs"):
        world.admin.call("ListJobs", "", {}, "40")


@both
def test_jobs_that_change_between_pages_are_listed_once(world, persistent):
    begin(world, persistent=persistent)
    ids = [submit(world.admin, extras={"text": "x" * 3000}, after_usec=HOUR) for _ in range(200)]
    listed, after = [], ""
    while after or not listed:
        page, after, _ = world.admin.call("ListJobs", "", {}, after)
        listed += [job["id"] for job in page]
        for job_id in listed[-3:] + ids[len(listed):][:3]:
            world.admin.call("CancelJob", job_id)
    assert listed == ids


@both
def test_finished_jobs_are_kept_up_to_a_count_and_for_a_while(world, persistent):
    world.daemon.config = {"finished_jobs": 3}
    begin(world, persistent=persistent, attempts=1)
    ids = [submit(world.admin, action) for action in ["fail"] + ["ok"] * 8]
    wait_state(world.admin, ids[-1], "done")
    wait(lambda: sorted(job["id"] for job in list_jobs(world.admin)) == ids[:1] + ids[-3:], "the pruning")

    world.daemon.config = {"finished_jobs_ms": 1}
    world.daemon.crash_and_restart()
    wait(lambda: not list_jobs(world.admin), "the jobs to expire")
    with refused("NoSuchJob", "only for a while"):
        world.admin.call("GetJob", ids[0])


@both
@pytest.mark.parametrize("how", ["crash_and_restart", "reexecute"])
def test_the_next_daemon_has_every_job_and_repeats_none(world, persistent, how):
    notes = begin(world, persistent=persistent)
    actions = ["first", "gate"] + [f"job {number}" for number in range(40)]
    ids = [submit(world.admin, action) for action in actions]
    notes.wait(2)
    getattr(world.daemon, how)()
    assert [world.admin.call("GetJob", ids[index])["state"] for index in (1, -1)] == ["running", "waiting"]
    (world.scratch / "gate").touch()
    wait_state(world.admin, ids[-1], "done")
    assert notes.lines == actions


def test_bad_requests_name_their_cause(world):
    plain = world.scripted("Plain")
    begin(world)
    with refused("NoJobs", '"work"'):
        submit(world.admin, target=plain)
    for options, error, text in [({"unique": ""}, "InvalidArgs", "empty"),
                                 ({"unique": "k" * 256}, "LimitsExceeded", "255 bytes"),
                                 ({"after_usec": Variant("t", 2**64 - 1)}, "InvalidArgs", "ten years"),
                                 ({"after": 1}, "InvalidArgs", "known: unique, after_usec")]:
        with refused(error, text):
            submit(world.admin, **options)
    for job_id in ("", "7", "0" * 16, "f" * 16, "x" * 16, "-" + "1" * 15):
        with refused("NoSuchJob"):
            world.admin.call("GetJob", job_id)
    with refused("InvalidArgs", "known: waiting"):
        list_jobs(world.admin, states=["lost"])
    assert list_jobs(world.admin) == []


@pytest.mark.parametrize("result, kept", [(Variant("(sai)", ("é", [1, 2])), True), ("x" * 16000, True),
                                          ("x" * 17000, False)])
def test_a_result_keeps_its_type_and_one_that_is_too_large_does_not_undo_the_success(world, result, kept):
    worker, job_id, run = claimed_job(world)
    for _ in range(2):
        worker.host.call_host_manager("FinishJob", run, "done", {"result": result})
    job = world.admin.call("GetJob", job_id)
    assert job["state"] == "done"
    if kept:
        assert job["result"] == (result.unpack() if isinstance(result, Variant) else result)
    else:
        assert "result" not in job and "over 16 KiB" in job["error"]


def test_a_hosts_mistakes_are_refused_and_leave_no_job_running(world):
    worker, job_id, run = claimed_job(world)
    with refused("InvalidArgs", "known: done, retry"):
        worker.host.call_host_manager("FinishJob", run, "fine", {})
    with refused("InvalidArgs", "0 to 100"):
        worker.host.call_host_manager("SetJobProgress", run, 101, "")
    with refused("InvalidArgs", "Unknown detail"):
        worker.host.call_host_manager("FinishJob", run, "done", {"value": 1})
    assert world.admin.call("GetJob", job_id)["state"] == "done"


def test_progress_reaches_watchers_and_the_foreground_notification(world):
    worker, job_id, run = claimed_job(world, foreground=True, label="Uploads")
    watcher = Watcher(world)
    watcher.watch(job_id)
    worker.host.call_host_manager("SetJobProgress", run, 40, "a.jpg")
    wait(lambda: watcher.changes, "the progress")
    assert (watcher.changes[0]["progress"], watcher.changes[0]["progress_text"]) == (40, "a.jpg")
    (_, shown), = world.admin.call("ListNotifications")
    assert (shown["title"], shown["text"], shown["progress"]) == ("Uploads", "a.jpg", 40)

    worker.start_foreground(5, title="Its own")
    (_, shown), = world.admin.call("ListNotifications")
    assert (shown["title"], shown["progress"]) == ("Its own", 40)


def test_a_running_job_ranks_as_a_started_service(world):
    worker = world.scripted("Worker", work={})
    worker.hold("StartCommand")
    world.daemon.start()
    submit(world.admin, target=worker)
    worker.expect("CreateService", "StartCommand")
    process = world.admin.call("DescribeService", str(worker))["process"]
    assert process["importance"] == 500 and "running a job" in process["importance_reason"]
    worker.release()


def test_sqlite_is_not_loaded_for_jobs_that_are_not_persistent(world):
    begin(world)
    wait_state(world.admin, submit(world.admin), "done")
    with open(f"/proc/{world.daemon.pid}/maps") as maps:
        assert "sqlite" not in maps.read()
    assert not (world.daemon.state_dir / "jobs.db").exists()


@both
def test_a_stopped_job_that_runs_on_gives_up_its_key(world, persistent):
    notes = begin(world, persistent=persistent)
    first = submit(world.admin, "gate", unique="k")
    notes.wait(1)
    world.admin.stop(QUEUE)
    second = submit(world.admin, "ok", unique="k")
    assert second != first and submit(world.admin, "ok", unique="k") == second


@both
def test_one_user_cannot_push_out_the_finished_jobs_of_another(world, persistent):
    world.daemon.config = {"finished_jobs": 5}
    begin(world, persistent=persistent)
    kept = [submit(world.admin, after_usec=HOUR) for _ in range(2)]
    world.admin.stop(QUEUE)
    other = world.client(OTHER_USERS[0])
    many = [submit(other, after_usec=HOUR) for _ in range(40)]
    other.stop(QUEUE)
    wait(lambda: len(list_jobs(world.admin)) == 5, "the pruning")
    left = [job["id"] for job in list_jobs(world.admin)]
    assert left[:2] == kept and set(left[2:]) < set(many)
