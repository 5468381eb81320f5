"""The folders of the releases, and the building of one from its commit."""
import fcntl
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from harness.tree import SOURCE, Tree

HERE = Path(__file__).resolve().parent


class Release:
    def __init__(self, version):
        self.version = version
        self.dir = HERE / version

    @property
    def commit(self):
        return (self.dir / "commit").read_text().strip()

    def load(self, name):
        return json.loads((self.dir / name).read_text())


RELEASES = [Release(file.parent.name) for file in sorted(HERE.glob("*/commit"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)


def run(*argv, **options):
    result = subprocess.run(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    assert result.returncode == 0, f"{argv}: {result.returncode}\n{result.stdout[-6000:]}"
    return result.stdout


def in_clone(commit):
    return bool(shutil.which("git")) and not subprocess.run(
        ["git", "-C", SOURCE, "cat-file", "-e", f"{commit}^{{commit}}"], capture_output=True).returncode


class Build:
    """A commit, built once in the build directory: its source, its installed tree and its C probes."""

    def __init__(self, commit):
        self.dir = Tree().build / "releases" / commit
        self.source, self.probes = self.dir / "source", self.dir / "probes"
        self.tree = Tree(self.dir / "root/usr/local")
        self.dir.parent.mkdir(parents=True, exist_ok=True)
        with open(self.dir.parent / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (self.dir / "done").exists():
                self.make(commit)
                (self.dir / "done").touch()

    def configure(self, folder, *options):
        # A compiler that is newer than the release may have new warnings.
        run("meson", "setup", self.dir / folder, self.source, "--prefix=/usr/local", "-Dwerror=false",
            "-Dman=disabled", *options)
        return self.dir / folder

    def make(self, commit):
        shutil.rmtree(self.dir, ignore_errors=True)
        self.source.mkdir(parents=True)
        run("git", "-C", SOURCE, "archive", "--output", self.dir / "source.tar", commit)
        run("tar", "-C", self.source, "-xf", self.dir / "source.tar")
        run("meson", "install", "-C", self.configure("build", "-Dtests=disabled"), "--quiet", "--destdir",
            self.dir / "root")

        self.probes.mkdir()
        for name, inputs in {"libprobe.so": ["-shared", "-fPIC", "probe-service.c"],
                             "probe-host": ["probe-host.c", "probe-service.c"],
                             "probe-client": ["probe-client.c"]}.items():
            run("cc", "-D_GNU_SOURCE", "-pthread", "-o", self.probes / name, *inputs,
                f"-I{self.tree.prefix}/include", f"-L{self.tree.libdir}", "-lactivity", "-lsystemd",
                cwd=self.source / "tests/integration/libactivity")
