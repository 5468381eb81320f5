"""The notification agent, between real daemons and a real dunst on a display of its own."""
import re
import shutil
import signal
import subprocess

import pytest

from harness import MANAGER, MANAGER_PATH, OTHER_USERS, PACKAGE, Variant, needs_root, vardict, wait
from harness.client import DRIVER

SERVER = "org.freedesktop.Notifications"
SERVER_PATH = "/org/freedesktop/Notifications"
AGENT = "org.activityd.NotificationAgent1"
PLAYER = "org.activityd.example.player"

DUNSTRC = """[global]
origin = top-left
offset = 0x0
width = 360
font = DejaVu Sans 11
markup = {markup}
format = "<b>%s</b>\\n%b"
mouse_left_click = do_action, close_current
mouse_right_click = close_current
"""

pytestmark = pytest.mark.skipif(not all(map(shutil.which, ("Xvfb", "dunst", "xdotool"))),
                                reason="needs Xvfb, dunst and xdotool")


@pytest.fixture(scope="module")
def display():
    command = ["setpriv", "--pdeathsig=TERM", "Xvfb", "-displayfd", "1", "-screen", "0", "480x240x24",
               "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


class Desktop:
    """A session with dunst and the agent. The system's daemon is another world's."""

    def __init__(self, session, system, display):
        self.session = session
        self.environment = {"DISPLAY": display, "DBUS_SYSTEM_BUS_ADDRESS": system.bus.address}
        self.dunst = self.agent = None

    def start_dunst(self, markup="full"):
        config = self.session.dir / "dunstrc"
        config.write_text(DUNSTRC.format(markup=markup))
        self.dunst = self.session.spawn("stdbuf", "-oL", "dunst", "-print", "-config", config,
                                        env=self.environment)
        wait(lambda: self.session.admin.owner_of(SERVER), "dunst")

    def kill_dunst(self):
        self.dunst.kill()
        wait(lambda: not self.session.admin.owner_of(SERVER), "dunst's name to go")

    def start_agent(self, user=None):
        self.agent = self.session.spawn("activity-agent", env=self.environment, user=user)
        wait(lambda: self.session.admin.owner_of(AGENT), "the agent")

    def stop_agent(self):
        self.agent.signal(signal.SIGTERM)
        assert self.agent.wait_exit() == 0, self.agent.output
        self.agent = None

    def start(self):
        self.start_dunst()
        self.start_agent()

    @property
    def received(self):
        """Each notification and update, with the fields that dunst prints."""
        blocks = re.findall(r"^\{\n(.*?)^\}", self.dunst.output, re.MULTILINE | re.DOTALL)
        return [dict(re.findall(r"^\t(\w+): '?(.*?)'?$", block, re.MULTILINE)) for block in blocks]

    def wait_for(self, title, times=1):
        def find():
            return [each for each in self.received if each["summary"] == title][times - 1:]

        return wait(find, lambda: f"{title!r} in {self.dunst.output}")[0]

    @property
    def shown(self):
        return self.session.admin.call_raw(SERVER, SERVER_PATH, "org.freedesktop.DBus.Properties", "Get",
                                           Variant("(ss)", ("org.dunstproject.cmd0", "displayedLength")))

    def wait_shown(self, count):
        wait(lambda: self.shown == count, f"{count} notifications on the screen")

    def click(self, button=1):
        self.wait_shown(1)
        self.session.run("xdotool", "search", "--sync", "--onlyvisible", "--class", "dunst", "mousemove",
                         60, 20, "click", button, env=self.environment)


@pytest.fixture
def desktop(session_world, world, display):
    opened = Desktop(session_world, world, display)
    yield opened
    if opened.agent:
        opened.stop_agent()


def run_service(world, package=PACKAGE, **manifest):
    service = world.scripted("Player", package, label="Music")
    world.add_package(package, uses_permissions=["FOREGROUND_SERVICE"], **manifest)
    if not world.daemon.running:
        world.daemon.start()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    return service


def button(service, action):
    entry = {"label": action.title(), "target": str(service), "intent": {"action": action}}
    return Variant("aa{sv}", [vardict(entry)])


def test_the_example_player_is_stopped_by_a_click(desktop, world):
    world.enable_example(PLAYER)
    world.daemon.start()
    desktop.start()
    title = "Salt & <Pepper>"
    world.admin.start(f"{PLAYER}/Player", {"extras": {"title": title}}, foreground=True)

    first, second = desktop.wait_for(title), desktop.wait_for(title, 2)
    assert first["id"] == second["id"]
    assert (first["appname"], first["category"]) == ("Example player", "x-activityd.playback")
    assert first["body"] != second["body"]

    desktop.click()
    wait(lambda: not world.admin.call("ListNotifications"), "the player to stop")
    desktop.wait_shown(0)


def test_both_daemons_are_served_and_updated_in_place(desktop, world, session_world):
    desktop.start()
    services = {"System": run_service(world), "Session": run_service(session_world)}
    for title, service in services.items():
        service.start_foreground(title=title, text="begun", progress=1)
    ids = {title: desktop.wait_for(title)["id"] for title in services}
    desktop.wait_shown(2)

    for title, service in services.items():
        service.start_foreground(title=title, text="half", progress=50)
        update = desktop.wait_for(title, 2)
        assert (update["id"], update["body"], update["progress"]) == (ids[title], "half", "50")
        assert update["timeout"] == "0"
    assert len(desktop.received) == 4

    services["System"].stop_foreground()
    desktop.wait_shown(1)
    desktop.stop_agent()
    desktop.wait_shown(0)


@pytest.mark.parametrize("markup, body", [("full", "&lt;b&gt;R&amp;amp;B"), ("no", "<b>R&amp;B")])
def test_text_is_escaped_only_for_a_server_that_reads_markup(desktop, world, markup, body):
    desktop.start_dunst(markup=markup)
    desktop.start_agent()
    run_service(world).start_foreground(title="<i>Title", text="<b>R&amp;B")
    assert desktop.wait_for("<i>Title")["body"] == body


def test_a_click_on_the_content_is_relayed_and_the_notification_returns(desktop, world):
    desktop.start()
    service = run_service(world)
    service.start_foreground(title="Song", content={"target": str(service), "intent": {"action": "open"}},
                             actions=button(service, "stop"))
    desktop.click()
    service.next("StartCommand", intent={"action": "open"})
    desktop.wait_for("Song", 2)
    desktop.wait_shown(1)


def test_a_dismissed_notification_returns_only_while_foreground(desktop, world):
    desktop.start()
    service, other = run_service(world), run_service(world, "org.example.other")
    service.start_foreground(title="Done")
    desktop.wait_for("Done")
    service.stop_foreground(remove=False)
    assert desktop.wait_for("Done", 2)["timeout"] != "0"
    desktop.click(3)
    desktop.wait_shown(0)

    other.start_foreground(title="Busy")
    desktop.click(3)
    desktop.wait_for("Busy", 2)
    assert [each["summary"] for each in desktop.received] == ["Done", "Done", "Busy", "Busy"]


def test_the_server_may_come_late_and_restart(desktop, world):
    service = run_service(world)
    service.start_foreground(title="Song", actions=button(service, "stop"))
    desktop.start_agent()
    desktop.start_dunst()
    desktop.wait_for("Song")

    desktop.kill_dunst()
    desktop.start_dunst()
    desktop.click()
    service.next("StartCommand", intent={"action": "stop"})


def test_a_restarted_agent_shows_nothing_twice(desktop, world):
    desktop.start()
    service = run_service(world)
    service.start_foreground(title="Song")
    desktop.wait_shown(1)
    second = desktop.session.run("activity-agent", env=desktop.environment, check=False)
    assert (second.returncode, "another agent" in second.stderr) == (1, True)

    desktop.agent.kill()
    wait(lambda: not desktop.session.admin.owner_of(AGENT), "the agent's name to go")
    service.start_foreground(title="Next song")
    desktop.start_agent()
    desktop.wait_for("Next song")
    service.stop_foreground()
    desktop.wait_shown(0)


def test_the_daemon_and_its_bus_may_come_late_and_restart(desktop, world):
    world.bus.stop()
    desktop.start()
    desktop.agent.wait_output("Waiting for the system bus")
    world.bus.start()
    service = run_service(world)
    service.start_foreground(title="Song")
    first = desktop.wait_for("Song")

    world.daemon.crash_and_restart()
    service.host.wait_attached(2)
    service.start_foreground(title="After the daemon")
    assert desktop.wait_for("After the daemon")["id"] == first["id"]

    world.bus.restart()
    world.daemon.wait_ready()
    service.start_foreground(title="After the bus")
    desktop.wait_for("After the bus")
    desktop.wait_shown(1)

    world.daemon.kill()
    desktop.wait_shown(0)


def test_a_server_is_activated_when_needed_and_a_daemon_never(desktop, world, session_world):
    folder = session_world.dir / "services"
    folder.mkdir()
    for name in (MANAGER, SERVER):
        (folder / f"{name}.service").write_text(
            f"[D-BUS Service]\nName={name}\nExec=/bin/sh -c 'touch {folder}/{name}.asked; exit 1'\n")
    session_world.bus.extra_config = f"<servicedir>{folder}</servicedir>"
    session_world.bus.restart()

    service = run_service(world)
    desktop.start_agent()
    service.start_foreground(title="Song")
    wait((folder / f"{SERVER}.asked").exists, "the server's activation")
    desktop.start_dunst()
    desktop.wait_for("Song")
    assert not (folder / f"{MANAGER}.asked").exists()


def test_only_the_real_senders_are_believed(desktop, world, session_world):
    desktop.start()
    service = run_service(world)
    service.start_foreground(title="Song", content={"target": str(service)})
    shown = int(desktop.wait_for("Song")["id"])
    # Once it is updated in place, the agent knows the id.
    service.start_foreground(title="Song", text="known", content={"target": str(service)})
    desktop.wait_for("Song", 2)

    other = session_world.client()
    for name, pid in other.pids_on_bus().items():
        if pid != desktop.agent.pid:
            continue
        other.gio.emit_signal(name, *DRIVER[1:], "NameOwnerChanged",
                              Variant("(sss)", (SERVER, "", other.unique_name)))
        other.gio.emit_signal(name, SERVER_PATH, SERVER, "ActionInvoked", Variant("(us)", (shown, "default")))
        other.gio.emit_signal(name, SERVER_PATH, SERVER, "NotificationClosed", Variant("(uu)", (shown, 2)))
        other.gio.emit_signal(name, MANAGER_PATH, MANAGER, "NotificationsChanged", None)
        other.call_raw(name, "/", "org.freedesktop.DBus.Peer", "Ping")

    service.start_foreground(title="Still here")
    assert int(desktop.wait_for("Still here")["id"]) == shown
    service.assert_quiet()
    assert desktop.agent.output == ""


@needs_root
def test_an_agent_shows_only_what_its_user_may_see(desktop, world, session_world):
    session_world.bus.extra_config = '<policy context="default"><allow user="*"/></policy>'
    session_world.bus.restart()
    desktop.start_dunst()
    desktop.start_agent(OTHER_USERS[0])

    run_service(world).start_foreground(title="Private")
    shared = run_service(world, "org.example.shared", notification_audience={"users": [OTHER_USERS[0]]})
    shared.start_foreground(title="Shared", actions=button(shared, "stop"))
    desktop.wait_for("Shared")
    desktop.click()
    shared.next("StartCommand", intent={"action": "stop"})
    assert {each["summary"] for each in desktop.received} == {"Shared"}
