"""The build for armhf, under qemu. tests/platforms/armhf runs these, and provides a 64-bit tree as well."""
import os

import pytest

from harness import REDELIVER_INTENT, REDELIVERY, Variant, refused
from harness.fixtures import session_world, tree  # noqa: F401
from harness.tree import Tree

EXTRAS = {"big": Variant("t", 2**64 - 2), "negative": Variant("x", -2**40), "fraction": Variant("d", 0.1),
          "numbers": Variant("ax", [-1, 2**33]), "pair": Variant("(yt)", (1, 2**32))}


def word_size(program):
    return {1: 32, 2: 64}[program.read_bytes()[4]]


@pytest.mark.parametrize("writer, reader", [(32, 64), (64, 32)])
def test_a_state_file_crosses_word_sizes(session_world, writer, reader):  # noqa: F811
    world = session_world
    programs = [each.bindir / "activityd" for each in (world.tree, Tree(os.environ["ACTIVITYD_OTHER_TREE"]))]
    daemons = {word_size(program): program for program in programs}
    worker = world.scripted("Worker")
    worker.answer("StartCommand", REDELIVER_INTENT)
    world.daemon.command[0] = daemons[writer]
    world.daemon.start()
    world.admin.start(worker, {"extras": EXTRAS})
    first = worker.expect("CreateService", "StartCommand")
    connection = world.admin.bind(worker)
    worker.next("Bind")
    connection.next("ServiceConnected")

    world.daemon.command[0] = daemons[reader]
    world.daemon.crash_and_restart()
    worker.host.wait_attached(2)
    worker.host.kill()

    worker.expect("CreateService", "Bind")
    again = worker.next("StartCommand", start_id=1, flags=REDELIVERY)
    assert again.intent == first.intent and again.intent["extras"]["big"] == 2**64 - 2
    connection.expect("ServiceDisconnected", "ServiceConnected")
    assert world.admin.start(worker) == 2


def test_without_sqlite_a_persistent_job_is_refused(session_world):  # noqa: F811
    world = session_world
    worker = world.scripted("Worker", work={"persistent": True})
    world.daemon.start()
    with refused("NotRecorded", "built without SQLite"):
        world.admin.call("SubmitJob", str(worker), {}, {})
