"""The installed tree under test, and the build directory that it came from."""
import functools
import os
import re
import subprocess
from pathlib import Path

from gi.repository import Gio

SOURCE = Path(__file__).resolve().parents[3]


class Tree:
    def __init__(self, prefix=None):
        self.source = SOURCE
        self.build = Path(os.environ.get("ACTIVITYD_BUILD", SOURCE / "build")).resolve()
        self.prefix = Path(prefix or os.environ.get("ACTIVITYD_TREE", self.build / "tree")).resolve()
        self.bindir = self.prefix / "bin"
        self.datadir = self.prefix / "share"
        self.examples = self.datadir / "activityd/examples"
        self.pythondir = self.prefix / "lib/python3/dist-packages"

    @functools.cached_property
    def libdir(self):
        return next(self.prefix.glob("lib*/**/libactivity.so")).parent

    @functools.cached_property
    def interfaces(self):
        """Each installed Gio.DBusInterfaceInfo, by name."""
        self.nodes = [Gio.DBusNodeInfo.new_for_xml(file.read_text())
                      for file in (self.datadir / "dbus-1/interfaces").glob("org.activityd.*.xml")]
        for node in self.nodes:
            self.nodes.extend(node.nodes)
        return {interface.name: interface for node in self.nodes for interface in node.interfaces}

    @functools.cached_property
    def asan(self):
        """The path of the AddressSanitizer runtime that the tree was built with, or None."""
        libraries = subprocess.check_output(["ldd", self.bindir / "activityd"], text=True)
        match = re.search(r"=> (\S*libasan\S*)", libraries)
        return match and match[1]

    @property
    def python_environment(self):
        """What /usr/bin/python3 needs to import activity from this tree."""
        sanitizer = {"LD_PRELOAD": self.asan, "ASAN_OPTIONS": "detect_leaks=0"} if self.asan else {}
        return {"PYTHONPATH": str(self.pythondir), "PYTHONDONTWRITEBYTECODE": "1", **sanitizer}
