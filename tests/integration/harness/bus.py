"""A private dbus-daemon with the distribution's own rules."""
import subprocess
from xml.etree import ElementTree

from .client import MANAGER
from .users import IS_ROOT, OWN_USER

# All else in the stock file ties the bus to this machine: its socket, account, services and local additions.
KEPT_ELEMENTS = ("type", "auth", "policy", "limit")


class Bus:
    def __init__(self, tree, folder, kind):
        self.tree = tree
        self.kind = kind
        self.socket = folder / "bus"
        self.config = folder / "bus.conf"
        self.log = folder / "bus.log"
        self.address = f"unix:path={self.socket}"
        self.extra_config = ""  # XML, such as a <limit> or a <policy>; read at the next start
        self.process = None

    def configuration(self):
        stock = ElementTree.parse(f"/usr/share/dbus-1/{self.kind}.conf").getroot()
        parts = [ElementTree.tostring(part, "unicode") for part in stock if part.tag in KEPT_ELEMENTS]
        parts.append(f"<listen>{self.address}</listen>")
        if self.kind == "system":
            parts.append(f"<includedir>{self.tree.datadir}/dbus-1/system.d</includedir>")
            if not IS_ROOT:
                parts.append(f'<policy user="{OWN_USER}"><allow own="{MANAGER}"/></policy>')
        return "\n".join(["<busconfig>", *parts, self.extra_config, "</busconfig>"])

    def start(self):
        assert not self.process, "the bus is running"
        self.config.write_text(self.configuration())
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                ["setpriv", "--pdeathsig=KILL", "dbus-daemon", "--nofork", "--nosyslog", "--print-address",
                 f"--config-file={self.config}"], stdout=subprocess.PIPE, stderr=log)
        with self.process.stdout as output:
            assert output.readline(), f"dbus-daemon did not start: {self.log.read_text()}"

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None
            self.socket.unlink(missing_ok=True)

    def restart(self):
        """Clients of the old bus are closed. Follow with daemon.wait_ready() if the daemon runs."""
        self.stop()
        self.start()
