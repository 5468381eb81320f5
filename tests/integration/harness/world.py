"""All that one test runs: a folder, a cgroup, a bus, a daemon, packages, clients and commands."""
import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from .bus import Bus
from .client import Client, Link
from .daemon import Daemon
from .events import DEADLINE, wait
from .processes import Process, make_cgroup, remove_cgroup
from .scripted import Stage
from .users import IS_ROOT, OWN_USER, PACKAGE_USER, popen_credentials

PACKAGE = "org.example.scripted"
SANITIZER_REPORT = re.compile(r"^.*(?:ERROR: \w+Sanitizer|: runtime error: ).*$", re.MULTILINE)


class Command(Process):
    """A program running in the background, with stdout and stderr in one file."""

    def __init__(self, argv, file, **popen):
        self.file = file
        with file.open("w") as output:
            self.popen = subprocess.Popen(argv, **{"stdin": subprocess.PIPE, "stdout": output,
                                                   "stderr": output, "start_new_session": True, **popen})
        super().__init__(self.popen.pid)

    @property
    def output(self):
        return self.file.read_text(errors="replace")

    def wait_output(self, pattern, seconds=DEADLINE):
        return wait(lambda: re.search(pattern, self.output, re.MULTILINE),
                    lambda: f"{pattern!r} in {self.output!r}", seconds)

    def wait_exit(self):
        self.wait_gone()
        return self.popen.wait()

    def end(self):
        # Until it is reaped, its pid cannot be anyone else's process group.
        if self.popen.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
        self.popen.communicate()


class World:
    def __init__(self, tree, kind="system"):
        self.tree = tree
        self.cleanup = contextlib.ExitStack()
        # Not $TMPDIR, which other users may be unable to enter.
        self.dir = Path(tempfile.mkdtemp(prefix="activityd-test.", dir="/tmp"))
        self.cleanup.callback(shutil.rmtree, self.dir)
        self.dir.chmod(0o755)
        self.cgroup = make_cgroup(self.dir.name)
        if self.cgroup:
            self.cleanup.callback(remove_cgroup, self.cgroup)
        self.package_dir = self.dir / "packages"
        self.package_dir.mkdir()
        self.scratch = self.dir / "scratch"  # any user may write here
        self.scratch.mkdir()
        self.scratch.chmod(0o777)
        self.stage = Stage(tree, self.dir / "scripted")
        self.bus = Bus(tree, self.dir, kind)
        self.cleanup.callback(self.bus.stop)
        self.environment = {
            "PATH": f"{tree.bindir}:/usr/bin:/bin", "LANG": "C.UTF-8", "UBSAN_OPTIONS": "print_stacktrace=1",
            # A session must not find the machine's own system bus.
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={self.dir}/no-bus",
            f"DBUS_{kind.upper()}_BUS_ADDRESS": self.bus.address,
        }
        if kind == "session":
            for name in ("HOME", "XDG_RUNTIME_DIR"):
                self.environment[name] = str(self.dir / name.lower())
                (self.dir / name.lower()).mkdir(0o700)
        self.daemon = Daemon(self)
        self.cleanup.callback(lambda: [life.end() for life in self.daemon.lives])
        self.manifests = {}
        self.commands = []
        self.outputs = []
        self.expected_report = None  # a pattern, for a test that crashes a host on purpose
        self.leftover_deadline = DEADLINE / 4
        self._admin = self._admin_bus = None

    def need_cgroups(self):
        if not self.cgroup:
            pytest.skip("needs a writable cgroup2 hierarchy")

    def excuse_leaks(self, frame):
        """Before the daemon starts: LeakSanitizer ignores what is allocated below that file or library."""
        (self.dir / "leaks").write_text(f"leak:{frame}\n")
        self.daemon.environment["LSAN_OPTIONS"] = f"suppressions={self.dir}/leaks"

    def client(self, user=None):
        client = Client(self.tree, self.bus.address, user)
        self.cleanup.callback(client.close)
        return client

    @property
    def admin(self):
        """A client of the daemon's own user, made anew after a restart of the bus."""
        if not self._admin or self._admin_bus is not self.bus.process:
            self._admin, self._admin_bus = self.client(), self.bus.process
        return self._admin

    def private_link(self, user=None):
        """A connection to the daemon's host socket that has not attached."""
        link = Link(Link.connect(self.daemon.host_address, user))
        self.cleanup.callback(link.close)
        return link

    def add_package(self, package, **keys):
        """Writes a manifest, or changes keys of one written before. A running daemon reloads."""
        manifest = self.manifests.setdefault(package, {"package": package, "user": PACKAGE_USER})
        manifest.update(keys)
        file = self.package_dir / f"{package}.json"
        file.write_text(json.dumps(manifest, default=str))
        if self.daemon.running:
            self.daemon.reload()
        return file

    def scripted(self, name, package=PACKAGE, **keys):
        """Declares a service with these manifest keys, or declares it anew. Returns its ScriptedService."""
        service = self.stage.service(f"{package}/{name}")
        declared = self.manifests.get(package, {}).get("services", [])
        others = [other for other in declared if other["name"] != name]
        self.add_package(package, runtime="exec", command=self.stage.command,
                         services=[*others, {"name": name, **keys}])
        return service

    def enable_example(self, package):
        """Links an installed example's manifest into the package folder. A running daemon reloads."""
        file = self.tree.examples / f"{package}.json"
        manifest = json.loads(file.read_text())
        if self.bus.kind == "system" and not IS_ROOT:
            # Only root can become the example's user, so it is changed in a mirror of the tree.
            mirror = self.dir / "mirror"
            if not mirror.exists():
                shutil.copytree(self.tree.prefix, mirror, copy_function=os.symlink)
            file = mirror / file.relative_to(self.tree.prefix)
            file.unlink()
            file.write_text(json.dumps({**manifest, "user": OWN_USER}))
        (self.package_dir / file.name).symlink_to(file)
        if self.daemon.running:
            self.daemon.reload()

    def built(self, path):
        """Copies a file of the build directory to where any user can run it, with the tree's libactivity."""
        copy = self.dir / "build" / path
        library = self.dir / "build/client/libactivity"
        if not library.exists():
            library.parent.mkdir(parents=True)
            library.symlink_to(self.tree.libdir)
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.tree.build / path, copy).chmod(0o755)
        return copy

    def popen_arguments(self, user, env):
        return {"env": {**self.environment, **(env or {})}, "cwd": self.dir, **popen_credentials(user)}

    def run(self, *argv, user=None, env=None, check=True, input="", **popen):
        """Runs a command to its end, with the tree on PATH and this bus. Returns the CompletedProcess."""
        result = subprocess.run([str(word) for word in argv], input=input, capture_output=True, text=True,
                                **{"timeout": DEADLINE, **self.popen_arguments(user, env), **popen})
        self.outputs.append(result.stderr)
        if check:
            assert result.returncode == 0, f"{argv}: {result.returncode}\n{result.stdout}{result.stderr}"
        return result

    def spawn(self, *argv, user=None, env=None, **popen):
        """Like run(), in the background. The Command is killed when the test ends."""
        command = Command([str(word) for word in argv], self.dir / f"command-{len(self.commands)}.log",
                          **{**self.popen_arguments(user, env), **popen})
        self.commands.append(command)
        self.cleanup.callback(command.end)
        return command

    def stop_in_order(self):
        daemon = self.daemon
        self.stage.release_all()
        if not daemon.running and daemon.lives and daemon.lives[-1].poll() == -signal.SIGKILL:
            # The test killed it. What it left is the next daemon's to clear away.
            if not self.bus.process:
                self.bus.start()
            daemon.start()
        if daemon.running:
            status = daemon.lives[-1].poll()
            assert status is None, f"the daemon ended during the test with status {status}"
            daemon.process.signal(signal.SIGCONT)
            daemon.stop()
        wait(lambda: not daemon.offspring(), lambda: f"leftover processes to end: {daemon.offspring()}",
             self.leftover_deadline)
        left = [path.name for path in self.cgroup.iterdir() if path.is_dir()] if self.cgroup else []
        assert not left, f"the daemon left cgroups behind: {left}"

    def check_sanitizers(self):
        for text in (self.daemon.log, *self.outputs, *(command.output for command in self.commands)):
            for report in SANITIZER_REPORT.finditer(text):
                expected = self.expected_report and re.search(self.expected_report, report[0])
                assert expected, f"a sanitizer reported:\n{text[report.start():][:6000]}"

    def close(self):
        """Fails if the daemon crashed, left anything behind, or a sanitizer spoke. Cleans up regardless."""
        with self.cleanup:
            try:
                self.stop_in_order()
            finally:
                print(self.daemon.log[-20000:], end="")
                self.check_sanitizers()
