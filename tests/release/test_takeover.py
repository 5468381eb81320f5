"""A release's own programs beside this tree's. The release is built from its commit, which takes a while."""
import os
import shutil

import pytest

import stored
from harness import Process
from harness.probes import PROBES, PROGRAMS, ProbeClient, add_probes, connect
from harness.tree import Tree
from releases import Build, each_release, in_clone
from runtime_support import need_python, python_package

pytestmark = each_release
PROBE = f"{PROBES}/Probe"

COUNTER = """
    class Main(Service, interface="org.example.Counter1"):
        total = 0
        def on_destroy(self): note("destroyed")
        @method
        def add(self) -> int:
            self.total += 1
            return self.total
"""
# It adds one for each line of its input, and unbinds at the end of that.
COUNTING_CLIENT = """
import asyncio, sys, activity
async def main():
    async with activity.Context() as context, context.bind("org.example.py/Main") as counter:
        while await asyncio.to_thread(sys.stdin.readline):
            print("total", await counter.Add(), flush=True)
asyncio.run(main())
"""


@pytest.fixture
def old(world, release):
    """A copy of the release's tree. The world's probes are the release's too."""
    if not in_clone(release.commit):
        pytest.skip(f"this clone lacks commit {release.commit:.7}, so {release.version} cannot be built")
    if world.tree.asan:
        pytest.skip("the release's programs cannot load a library that is built with a sanitizer")
    need_python(world.tree)
    build = Build(release.commit)
    shutil.copytree(build.probes, world.dir / "build" / PROGRAMS)
    return Tree(shutil.copytree(build.tree.prefix, world.dir / "prefix", symlinks=True))


class Counter:
    """A Python client with that tree's package, bound to the Python service."""

    def __init__(self, world, tree):
        self.client = world.spawn("/usr/bin/python3", "-c", COUNTING_CLIENT, env=tree.python_environment)

    def expect(self, total):
        os.write(self.client.popen.stdin.fileno(), b"\n")
        self.client.wait_output(f"^total {total}$")

    def finish(self):
        self.client.popen.stdin.close()
        self.client.popen.stdin = None
        assert self.client.wait_exit() == 0, self.client.output


def hosts(world):
    return {entry["pid"] for entry in world.admin.call("ListProcesses", 0)[0]}


@pytest.mark.parametrize("takeover", ["reexecute", "crash_and_restart"])
def test_the_daemon_takes_over_hosts_bindings_and_jobs(world, old, takeover):
    log = add_probes(world, "Probe")
    python_package(world, COUNTER)
    notes = stored.declare_job(world)  # the Python service writes to the same file
    world.daemon.command[0] = old.bindir / "activityd"
    world.daemon.start()

    client = ProbeClient(world, env={"LD_LIBRARY_PATH": str(old.libdir)})
    client.do(f"bind 0 {PROBE}", "connected 0 bus")
    client.do(f"bind 1 {PROBE} channel", "connected 1 channel")
    log.skip_to("bind -")
    counter = Counter(world, old)
    counter.expect(1)
    jobs = stored.queue_jobs(world, range(1, 5))
    before = hosts(world)
    assert len(before) == 3

    # As a package manager does it: the same paths, and new files.
    shutil.rmtree(old.prefix)
    shutil.copytree(world.tree.prefix, old.prefix, symlinks=True)
    getattr(world.daemon, takeover)()
    assert os.path.samefile(f"/proc/{world.daemon.pid}/exe", old.bindir / "activityd")
    assert hosts(world) == before

    client.echo(0)
    client.echo(1)
    counter.expect(2)
    jobs += stored.queue_jobs(world, [5])
    stored.finish_jobs(world, notes, jobs)

    # The old hosts take new callbacks and clients, and the old bindings are all that holds them.
    world.admin.start(PROBE, {"action": "after"})
    log.expect("start after .*")
    assert world.admin.stop(PROBE)
    connection, endpoint = connect(world.client())
    assert endpoint.get("Pid") in before
    connection.unbind()
    client.assert_quiet()
    client.do("unbind 0")
    client.do("unbind 1")
    log.expect("unbind .*", "destroy Probe")
    client.finish()
    counter.finish()
    assert notes.wait(len(jobs) + 1)[len(jobs):] == ["destroyed"]


@pytest.mark.parametrize("runtime, library", [("exec", "released"), ("exec", "new"), ("native", "new")])
def test_its_c_client_and_host_work_under_this_daemon(world, old, runtime, library):
    libdir = old.libdir if library == "released" else world.tree.libdir
    environment = {"LD_LIBRARY_PATH": str(libdir)}
    log = add_probes(world, "Probe", runtime=runtime, environment=environment, restart={"delay_ms": 0})
    world.daemon.start()
    client = ProbeClient(world, env=environment)
    client.do(f"bind 0 {PROBE}", "connected 0 bus")
    client.do(f"bind 1 {PROBE} channel", "connected 1 channel")
    client.echo(0)
    client.echo(1)
    client.do("unbind 1")

    connection, endpoint = connect(world.client())
    host = Process(endpoint.get("Pid"))
    connection.unbind()
    for process in (host, client.process):
        assert f"{libdir}/libactivity.so" in process.proc("maps")
    host.kill()
    client.expect("disconnected 0 .*", "connected 0 bus")
    client.echo(0)

    client.do(f"start 2 {PROBE} async action=work", f"done 2 {PROBE} id=1")
    log.skip_to("start work .*")
    client.do(f"stop 3 {PROBE} async", "done 3 stopped")
    client.do("unbind 0")
    log.skip_to("destroy Probe")
    client.finish()


def test_its_python_client_and_activityctl_work_under_this_daemon(world, old):
    notes = python_package(world, COUNTER)
    world.daemon.start()
    counter = Counter(world, old)
    counter.expect(1)
    assert world.run(old.bindir / "activityctl", "call", "org.example.py/Main", "Add").stdout == "x 2\n"
    for verb in (["list"], ["ps"], ["tree"], ["status", "org.example.py/Main"]):
        assert "org.example.py" in world.run(old.bindir / "activityctl", *verb).stdout
    counter.finish()
    notes.wait_for("destroyed")
