"""The packages whose state a release's folder keeps, and what is done to them before it is written."""
import json

from harness import PACKAGE, REDELIVER_INTENT, wait
from runtime_support import shell_package

JOB = "org.example.job/Main"


def intent(number):
    return {"action": f"job{number}", "data": f"file:///{number}", "type": "text/plain", "identifier": "é",
            "categories": ["night"], "extras": {"number": number, "nested": {"list": ["a"], "half": 0.5}}}


def declare_job(world):
    """Each job notes its start id and intent once the file "go" is there."""
    return shell_package(world, "org.example.job", "job",
                         'touch begun; await go; note "$ACTIVITYD_START_ID $(jq -c .)"')


def queue_jobs(world, numbers):
    """Returns the start id and intent of each, once the first is running."""
    jobs = [[world.admin.start(JOB, intent(number)), intent(number)] for number in numbers]
    wait((world.scratch / "begun").exists, "the first job")
    return jobs


def finish_jobs(world, notes, jobs):
    (world.scratch / "go").touch()
    ran = [line.split(" ", 1) for line in notes.wait(len(jobs))]
    assert [[int(start_id), json.loads(text)] for start_id, text in ran] == jobs


def declare(world):
    services = {name: world.scripted(name, process=f":{name}", exported=True, enabled=name != "On")
                for name in ("Player", "Sync", "Bound", "Inner", "Failing", "On", "Off")}
    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE"])
    services["Sync"].answer("StartCommand", REDELIVER_INTENT)
    return services, declare_job(world)


def history(world):
    """Without the times, which are stored on the clock of one boot."""
    return {method: [{key: value for key, value in entry.items() if not key.endswith("_usec")}
                     for entry in world.admin.call(method, "", 0)[0]]
            for method in ("ListExits", "ListGivenUpStarts")}


def fill(world):
    """Leaves a running daemon with much to remember. Returns what a successor must know of it."""
    services, _ = declare(world)
    player, sync, bound, inner, failing, on, off = services.values()
    world.daemon.start()
    world.admin.call("EnableService", str(on))
    world.admin.call("DisableService", str(off))

    connection = world.client().bind(bound, intent(0), label="a window")
    connection.next("ServiceConnected")
    bound.expect("CreateService", "Bind").host.kill()
    connection.expect("ServiceDisconnected", "ServiceConnected")
    bound.expect("CreateService", "Bind").host.bind(inner).next("ServiceConnected")
    world.client().bind(failing, flags=0)

    failing.fail("StartCommand", "no work")
    world.admin.start(failing, intent(0))
    wait(lambda: history(world)["ListGivenUpStarts"], "the start to be given up")
    world.admin.stop(failing)

    world.admin.start(player)
    player.expect("CreateService", "StartCommand")
    player.start_foreground(title="Playing", progress=40)
    redelivered = [[world.admin.start(sync, intent(number)), intent(number)] for number in (1, 2)]
    sync.expect("CreateService", "StartCommand", "StartCommand")
    jobs = queue_jobs(world, range(1, 6))
    return {"jobs": jobs, "redelivered": redelivered, "history": history(world)}
