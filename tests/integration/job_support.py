"""What the tests of the daemon's job queue share: a service whose jobs do as their intents say."""
from gi.repository import Gio

from harness import MANAGER, MANAGER_PATH, Variant, wait
from runtime_support import shell_package

PACKAGE = "org.example.queue"
QUEUE = f"{PACKAGE}/Main"
FINAL = ("done", "failed", "cancelled")
HOUR = Variant("t", 3600 * 10**6)

# A job notes its action. "gate…" waits for a file of its own name, and "fail…" fails until there is one.
SCRIPT = """read -r intent; action=${intent#*'"action":"'}; action=${action%%'"'*}; note "$action"
    case $action in gate*) await "$action";; fail*) test -e "$action";; esac"""


def queue_package(world, restart=None, **work):
    service = {"name": "Main", "exported": True, "work": work, "restart": restart or {"delay_ms": 0}}
    return shell_package(world, PACKAGE, "job", SCRIPT, services=[service])


def submit(client, action="ok", extras=None, target=QUEUE, **options):
    """Returns the job's id."""
    return client.call("SubmitJob", str(target), {"action": action, "extras": extras or {}}, options)[0]


def wait_state(client, job_id, *states):
    """Returns the job."""
    def reached():
        job = client.call("GetJob", job_id)
        return job["state"] in states and job

    return wait(reached, lambda: f"{states}, after {client.call('GetJob', job_id)}")


def list_jobs(client, scope="", **options):
    jobs, after = [], ""
    while True:
        page, after, _ = client.call("ListJobs", scope, options, after)
        jobs += page
        if not after:
            return jobs


class Watcher:
    """A client of its own, with the JobChanged signals that it has been sent."""

    def __init__(self, world, user=None):
        self.client = world.client(user)
        self.changes = []
        self.client.gio.signal_subscribe(None, MANAGER, "JobChanged", MANAGER_PATH, None,
                                         Gio.DBusSignalFlags.NO_MATCH_RULE,
                                         lambda *signal: self.changes.append(signal[5].unpack()[1]))

    def watch(self, job_id):
        return self.client.call("WatchJob", job_id)

    def wait_end(self, job_id):
        return wait(lambda: next((job for job in self.changes
                                  if job["id"] == job_id and job["state"] in FINAL), None),
                    lambda: f"the end of {job_id}, after {self.changes[-3:]}")
