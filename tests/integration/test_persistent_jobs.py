"""Jobs on the disk: reboots, clocks, limits, and disks that are full, read-only or damaged."""
import contextlib
import os
import random
import shutil
import sqlite3
import subprocess
import time
from pathlib import Path

import pytest

from harness import (DEADLINE, MANAGER, MANAGER_PATH, OTHER_USERS, DBusError, Variant, needs_root, refused,
                     wait)
from job_support import HOUR, PACKAGE, QUEUE, list_jobs, queue_package, submit, wait_state

YEAR = 365 * 24 * 3600 * 10**6


def begin(world, restart=None, **work):
    notes = queue_package(world, restart, persistent=True, **work)
    world.daemon.start()
    return notes


def database(world):
    return world.daemon.state_dir / "jobs.db"


def edit(world, *statements):
    with contextlib.closing(sqlite3.connect(database(world))) as connection, connection:
        for statement in statements:
            connection.execute(statement)


@contextlib.contextmanager
def powered_off(world):
    """The runtime directory does not outlast a boot."""
    world.daemon.stop()
    shutil.rmtree(world.daemon.runtime_dir)
    yield
    world.daemon.start()


def reboot(world):
    with powered_off(world):
        pass


def work_of(world):
    return world.admin.call("DescribeService", QUEUE)["work"]


def wait_waiting(world, count):
    wait(lambda: world.admin.call("DescribeService", QUEUE)["jobs_waiting"] == count, f"{count} waiting jobs")


@pytest.fixture
def small_disk(world):
    """The state directory is a file system of 1 MiB. Gives a function that remounts it."""
    folder = world.daemon.state_dir
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m,mode=755", "jobs", folder]).returncode:
        pytest.skip("needs to mount a tmpfs")
    yield lambda options: subprocess.run(["mount", "-o", f"remount,{options}", folder], check=True)
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_long_queue_outlives_a_reboot_in_order_and_an_interrupted_job_loses_no_attempt(world):
    notes = begin(world, attempts=1)
    actions = ["first", "gate"] + [f"job {number}" for number in range(100)]
    ids = [submit(world.admin, action) for action in actions]
    notes.wait(2)
    reboot(world)
    notes.wait(3)
    ids.append(submit(world.admin, "last"))
    (world.scratch / "gate").touch()

    wait_state(world.admin, ids[-1], "done")
    assert notes.lines == ["first", "gate"] + actions[1:] + ["last"]
    assert len(set(ids)) == len(ids)
    assert {(job["state"], job["attempts"]) for job in list_jobs(world.admin)} == {("done", 1)}
    assert database(world).stat().st_mode & 0o077 == 0


def test_attempts_delays_keys_and_failures_outlive_a_reboot(world):
    notes = begin(world, {"delay_ms": 3_600_000}, ordered=False, attempts=2)
    failing, failed = submit(world.admin, "fail once", unique="k"), submit(world.admin, "fail twice")
    wait(lambda: "error" in world.admin.call("GetJob", failed), "its first failure")
    world.admin.call("RetryJob", failed)
    wait_state(world.admin, failed, "failed")
    before = world.admin.call("GetJob", failing)

    reboot(world)
    after = world.admin.call("GetJob", failing)
    assert abs(after.pop("due_usec") - before.pop("due_usec")) < 10**6
    assert after == before and after["attempts"] == 1
    assert submit(world.admin, unique="k") == failing
    assert world.admin.call("GetJob", failed)["intent"]["action"] == "fail twice"
    assert notes.lines == ["fail once", "fail twice", "fail twice"]


@pytest.mark.parametrize("wall_before, hours_left", [
    (f"wall - {HOUR.unpack() // 2}", 0.5),  # the machine was off for half an hour
    (f"wall - {YEAR}", 0),                  # the clock has jumped ahead
    (f"wall + {YEAR}", 1),                  # the clock has gone back
    ("1000", 1),                            # the clock had not been set
])
def test_the_clock_between_boots_can_shorten_a_delay_but_loses_nothing(world, wall_before, hours_left):
    begin(world, attempts=1)
    failed, delayed = submit(world.admin, "fail"), submit(world.admin, after_usec=HOUR)
    wait_state(world.admin, failed, "failed")
    with powered_off(world):
        edit(world, f"UPDATE clocks SET boot = 'another', wall = {wall_before}")

    if hours_left:
        due = world.admin.call("GetJob", delayed)["due_usec"]
        assert abs((due / 10**6 - time.time()) / 3600 - hours_left) < 0.05
    else:
        wait_state(world.admin, delayed, "done")
    assert world.admin.call("GetJob", failed)["state"] == "failed"


@pytest.mark.parametrize("workers", [1, 4])
def test_random_requests_and_kills_leave_each_job_with_one_end(world, workers):
    notes = begin(world, workers=workers, attempts=2)
    chance, jobs, cancelled = random.Random(workers), {}, set()
    for number in range(200):
        action = f"{'fail' if chance.random() < 0.1 else 'job'} {number}"
        jobs[submit(world.admin, action, after_usec=Variant("t", chance.choice([0, 0, 300_000])))] = action
        if chance.random() < 0.1:
            with contextlib.suppress(DBusError):
                cancelled.add(world.admin.call("CancelJob", chance.choice(list(jobs)))["id"])
        if chance.random() < 0.02:
            world.daemon.crash_and_restart(abruptly=True)

    for job_id, action in jobs.items():
        job = wait_state(world.admin, job_id, "done", "failed", "cancelled")
        if job_id not in cancelled:
            expected = ("failed", 2) if action.startswith("fail") else ("done", 1)
            assert (job["state"], notes.lines.count(action)) == expected, job
    wait_waiting(world, 0)


@needs_root
def test_a_user_is_charged_for_the_disk_and_finished_jobs_give_way(world):
    world.daemon.config = {"limits": {"user_disk_bytes": 100_000, "waiting_starts": 1}}
    begin(world)
    alice, bob = map(world.client, OTHER_USERS[:2])
    large = {"extras": {"text": "x" * 30_000}, "after_usec": HOUR}
    ids = [submit(alice, **large) for _ in range(3)]
    reboot(world)
    with refused("LimitsExceeded", "100000 bytes of persistent jobs"):
        submit(alice, **large)
    submit(bob, **large)

    alice.call("CancelJob", ids[0])
    submit(alice, **large)
    assert [job["state"] for job in list_jobs(alice)] == ["waiting"] * 3


def test_jobs_wait_for_a_package_that_is_missing_or_no_longer_persistent(world):
    notes = begin(world, {"delay_ms": 3_600_000})
    job_id = submit(world.admin, "gate")
    notes.wait(1)
    world.add_package("org.example.other", runtime="job", command=["true"], services=[{"name": "Main"}])
    with powered_off(world):
        (world.package_dir / f"{PACKAGE}.json").unlink()
    assert wait_state(world.admin, job_id, "waiting")["waiting_for"] == ["service"]

    (world.scratch / "gate").touch()
    queue_package(world)
    wait_state(world.admin, job_id, "done")


@needs_root
def test_a_full_disk_refuses_a_job_clearly_and_loses_none(world, small_disk):
    notes = begin(world)
    ids = [submit(world.admin, "gate")]
    with refused("NotRecorded", "jobs.db: .*(full|No space)"):
        for number in range(1000):
            ids.append(submit(world.admin, f"job {number}"))
    assert len(ids) > 20 and "jobs.db" in work_of(world)["store_error"]

    (world.scratch / "gate").touch()
    notes.wait(len(ids))
    assert world.admin.call("GetJob", ids[-1])["state"] != "done"
    small_disk("size=64m")
    wait_state(world.admin, ids[-1], "done")
    assert "store_error" not in work_of(world)
    reboot(world)
    wait_state(world.admin, submit(world.admin), "done")
    assert len(notes.lines) == len(ids) + 1


@needs_root
def test_a_read_only_disk_refuses_a_job_clearly_and_the_queue_goes_on_when_it_is_writable(world, small_disk):
    notes = begin(world)
    job_id = submit(world.admin, "gate")
    notes.wait(1)
    with powered_off(world):
        small_disk("ro")
    with refused("NotRecorded", "jobs.db: Read-only file system"):
        submit(world.admin)
    (world.scratch / "gate").touch()
    small_disk("rw")
    notes.wait(2)
    wait_state(world.admin, job_id, "done")


def overwrite(file, offset, size):
    with open(file, "r+b") as opened:
        opened.seek(offset)
        opened.write(b"\xa5" * size)


@pytest.mark.parametrize("damage, least_saved", [
    (lambda file: os.truncate(file, 0), 0),
    (lambda file: overwrite(file, 0, 100), 0),
    (lambda file: os.truncate(file, file.stat().st_size - 3 * 4096), 100),
    (lambda file: overwrite(file, file.read_bytes().rindex(b"job 003") // 4096 * 4096, 4096), 180),
], ids=["empty", "header", "cut short", "page"])
def test_a_damaged_database_is_set_aside_and_what_is_readable_goes_on(world, damage, least_saved):
    begin(world)
    extras = {"text": "x" * 200}
    ids = {submit(world.admin, f"job {number:03}", extras, after_usec=HOUR) for number in range(200)}
    with powered_off(world):
        damage(database(world))
        damaged = database(world).read_bytes()

    saved = int(world.daemon.wait_log(r"set aside as jobs.db.damaged-1\. (\d+) unfinished jobs")[1])
    wait_waiting(world, saved)
    assert least_saved <= saved < 200 and {job["id"] for job in list_jobs(world.admin)} <= ids
    aside = world.daemon.state_dir / "jobs.db.damaged-1"
    assert aside.read_bytes() == damaged
    wait_state(world.admin, submit(world.admin), "done")

    reboot(world)
    wait(lambda: str(aside) in work_of(world).get("store_error", ""), "the report")
    aside.unlink()
    world.daemon.reload()
    wait(lambda: "store_error" not in work_of(world), "the report to go")


def test_a_job_whose_record_is_damaged_fails_and_the_others_run(world):
    notes = begin(world)
    ids = [submit(world.admin, action) for action in ("gate", "victim", "last")]
    notes.wait(1)
    with powered_off(world):
        overwrite(database(world), database(world).read_bytes().rindex(b"victim"), 2)
    (world.scratch / "gate").touch()
    wait_state(world.admin, ids[2], "done")
    assert "damaged" in wait_state(world.admin, ids[1], "failed")["error"]
    world.daemon.wait_log(f"job {ids[1]} has failed")
    assert notes.lines == ["gate", "gate", "last"]


def test_a_database_of_a_later_format_is_left_alone(world):
    begin(world)
    submit(world.admin, after_usec=HOUR)
    with powered_off(world):
        edit(world, "PRAGMA user_version = 99")
        written = database(world).read_bytes()
    with refused("NotRecorded", "format version 99"):
        submit(world.admin)
    assert database(world).read_bytes() == written


def test_a_database_of_format_1_opens_whole(world):
    """Later releases must keep reading jobs-v1.db, so never regenerate it."""
    world.daemon.state_dir.mkdir()
    shutil.copy(Path(__file__).with_name("jobs-v1.db"), database(world))
    notes = begin(world, attempts=1)
    notes.wait(1)

    jobs = list_jobs(world.admin)
    assert [(job["start_id"], job["state"], job["attempts"], job["uid"]) for job in jobs] == [
        (1, "done", 1, 0), (2, "failed", 1, 0), (3, "running", 1, 0), (4, "cancelled", 0, 0),
        (5, "waiting", 0, 0)]
    assert [job["intent"]["action"] for job in jobs[1:]] == ["fail", "gate", "never run", "last"]
    assert (jobs[4]["unique"], jobs[4]["intent"]["extras"]) == ("a key", {"text": "\u00e9", "n": 7})

    (world.scratch / "gate").touch()
    wait_state(world.admin, jobs[4]["id"], "done")
    assert notes.lines == ["gate", "last"]


@pytest.mark.parametrize("how", ["removed", "disabled"])
def test_a_backlog_is_not_spent_on_a_host_whose_package_has_gone(world, how):
    notes = begin(world, attempts=1)
    ids = [submit(world.admin, action) for action in ["gate"] + ["ok"] * 30]
    notes.wait(1)
    if how == "removed":
        (world.package_dir / f"{PACKAGE}.json").unlink()
        world.daemon.reload()
    else:
        world.add_package(PACKAGE, services=[{"name": "Main", "enabled": False, "work": {}}])
    (world.scratch / "gate").touch()
    wait_state(world.admin, ids[0], "done")
    assert world.admin.call("GetJob", ids[1])["waiting_for"] == ["service"]
    assert notes.lines == ["gate"]

    queue_package(world, persistent=True, attempts=1)
    wait_state(world.admin, ids[-1], "done")
    assert notes.lines == ["gate"] + ["ok"] * 30


def test_the_backlog_of_a_removed_package_can_be_stopped(world):
    begin(world)
    for _ in range(30):
        submit(world.admin, after_usec=HOUR)
    (world.package_dir / f"{PACKAGE}.json").unlink()
    world.daemon.reload()
    said = world.run("activityctl", "stop", QUEUE).stdout
    assert said == f"{QUEUE} is stopped. 30 waiting jobs are cancelled.\n"
    assert {job["state"] for job in list_jobs(world.admin)} == {"cancelled"}


def test_a_cancel_succeeds_even_if_the_job_is_pruned_at_once(world):
    world.daemon.config = {"finished_jobs": 1}
    begin(world)
    ids = [submit(world.admin, after_usec=HOUR) for _ in range(12)]
    answers = []
    for job_id in ids:
        world.admin.gio.call(MANAGER, MANAGER_PATH, MANAGER, "CancelJob", Variant("(s)", (job_id,)), None, 0,
                             int(DEADLINE * 1000), None, lambda _, answer: answers.append(answer))
    wait(lambda: len(answers) == len(ids), "the answers")
    assert {world.admin.gio.call_finish(answer)[0]["state"] for answer in answers} == {"cancelled"}
