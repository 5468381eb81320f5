"""Who may do what, each refusal under a second real uid. tests/system asks a real polkit."""
import os
import pwd
import stat

import pytest
from gi.repository import Gio

from harness import OTHER_USERS, PACKAGE, PACKAGE_USER, Variant, needs_root, refused, wait
from harness.client import DRIVER, MANAGER, MANAGER_PATH
from harness.users import acting_as

pytestmark = needs_root

STRANGER, FRIEND, MEMBER = OTHER_USERS
USE = f"{PACKAGE}.USE"
POLKIT = "org.freedesktop.PolicyKit1"
ADMINISTRATION = [("Reload",), ("Reexecute",), ("ForceStopPackage", PACKAGE), ("KillBackgroundProcesses", "")]


def assert_refused_everything(client, service, words):
    for attempt in (client.start, client.stop, client.bind, lambda s: client.call("PeekService", str(s), {})):
        with refused("AccessDenied", words):
            attempt(service)


def guarded(world, **grant):
    service = world.scripted("Guarded", exported=True, permission=USE)
    world.add_package(PACKAGE, permissions={USE: grant})
    return service


class Authority:
    """Stands in for polkit, and answers when the test says so."""

    XML = """<node><interface name="org.freedesktop.PolicyKit1.Authority"><method name="CheckAuthorization">
        <arg type="(sa{sv})"/><arg type="s"/><arg type="a{ss}"/><arg type="u"/><arg type="s"/>
        <arg type="(bba{ss})" direction="out"/></method></interface></node>"""

    def __init__(self, world, bus_limits=""):
        world.bus.extra_config = (f'<policy user="root"><allow own="{POLKIT}"/>'
                                  f'<allow send_destination="{POLKIT}"/></policy>{bus_limits}')
        world.bus.restart()
        self.questions = []
        client = world.client()
        client.gio.register_object("/org/freedesktop/PolicyKit1/Authority",
                                   Gio.DBusNodeInfo.new_for_xml(self.XML).interfaces[0],
                                   lambda *arguments: self.questions.append(arguments[-1]))
        client.call_raw(*DRIVER, "RequestName", Variant("(su)", (POLKIT, 0)))

    def answer(self, verdict):
        """Returns the subject's name and the action that were asked about."""
        question = wait(lambda: self.questions, "a question to polkit").pop(0)
        subject, action, *_ = question.get_parameters().unpack()
        question.return_value(Variant("((bba{ss}))", ((verdict, False, {}),)))
        return subject[1]["name"], action


def send(client, outcomes, member, arguments):
    def finished(bus, result):
        try:
            outcomes.append(bus.call_finish(result).unpack())
        except Exception as error:
            outcomes.append(Gio.dbus_error_get_remote_error(error))

    client.gio.call(MANAGER, MANAGER_PATH, MANAGER, member, arguments, None, 0, -1, None, finished)


def start_arguments(service, data=""):
    return Variant("(sa{sv}a{sv})", (str(service), {"data": Variant("s", data)}, {}))


def test_what_is_not_exported_is_for_root_and_the_package(world):
    service = world.scripted("Private", filters=[{"actions": ["go"]}])
    world.daemon.start()
    stranger = world.client(STRANGER)
    assert_refused_everything(stranger, service, "not exported")
    with refused("AccessDenied", "not exported"):
        stranger.start(PACKAGE, {"action": "go"})
    service.assert_quiet()
    assert [world.client(PACKAGE_USER).start(service), world.admin.start(service)] == [1, 2]


def test_a_permission_is_held_by_user_or_group(world):
    service = guarded(world, users=[FRIEND], groups=[MEMBER])
    world.daemon.start()
    assert_refused_everything(world.client(STRANGER), service, f"needs the permission {USE}")
    assert [world.client(FRIEND).start(service), world.client(MEMBER).start(service)] == [1, 2]


def test_uses_permissions_is_for_the_hosts_and_not_their_user(world):
    service = guarded(world, users=[FRIEND])
    holder, other = (world.scripted("S", package=f"org.example.{name}") for name in ("holder", "other"))
    world.add_package("org.example.holder", user=STRANGER, uses_permissions=[USE])
    world.add_package("org.example.other", user=STRANGER)
    world.daemon.start()
    for own in (holder, other):
        world.admin.start(own)
        own.next("CreateService")

    assert holder.host.start(service) == 1
    assert_refused_everything(other.host, service, USE)
    assert_refused_everything(world.client(STRANGER), service, USE)


def test_an_absent_polkit_means_no(world):
    service = guarded(world, polkit="org.example.use")
    world.daemon.start()
    stranger = world.client(STRANGER)
    assert_refused_everything(stranger, service, USE)
    for call in ADMINISTRATION:
        with refused("AccessDenied", "org.activityd.manage"):
            stranger.call(*call)
    with refused("AccessDenied"):
        world.client(PACKAGE_USER).call("ForceStopPackage", PACKAGE)


def test_waiting_for_polkit_keeps_a_client_in_order_and_holds_up_no_other(world):
    authority = Authority(world)
    service = guarded(world, polkit="org.example.use")
    free = world.scripted("Free", exported=True)
    world.daemon.start()
    client, outcomes = world.client(STRANGER), []
    for target in (service, free, service, free):
        send(client, outcomes, "StartService", start_arguments(target))
    send(client, outcomes, "KillBackgroundProcesses", Variant("(s)", ("",)))

    wait(lambda: authority.questions, "the first question")
    assert world.client(FRIEND).start(free) == 1
    assert not outcomes
    assert authority.answer(False) == (client.unique_name, "org.example.use")
    authority.answer(True)
    assert authority.answer(True) == (client.unique_name, "org.activityd.manage")
    wait(lambda: len(outcomes) == 5, "the replies")
    assert outcomes == ["org.freedesktop.DBus.Error.AccessDenied", (str(free), 2), (str(service), 1),
                        (str(free), 3), ()]


def test_calls_behind_a_polkit_question_are_bounded(world):
    authority = Authority(world)
    service = guarded(world, polkit="org.example.use")
    world.daemon.config["limits"] = {"user_bytes": 250000}
    world.daemon.start()
    client, outcomes = world.client(STRANGER), []
    client.sync()
    for _ in range(4):
        send(client, outcomes, "StartService", start_arguments(service, "x" * 100000))
    wait(lambda: outcomes and authority.questions, "the last call to be refused")
    assert outcomes == ["org.freedesktop.DBus.Error.LimitsExceeded"]


def test_a_client_that_left_while_polkit_was_asked_gets_nothing(world):
    authority = Authority(world)
    service = guarded(world, polkit="org.example.use")
    world.daemon.start()
    client = world.client(STRANGER)
    send(client, [], "BindService", Variant("(sa{sv}sua{sv})", (str(service), {}, "c", 1, {})))
    wait(lambda: authority.questions, "the question")
    client.close()
    wait(lambda: not world.admin.owner_of(client.unique_name), "the client to leave")
    authority.answer(True)

    world.admin.start(service)
    service.expect("CreateService", "StartCommand")


def test_a_forged_departure_unbinds_nobody(world):
    service = world.scripted("S")
    world.daemon.start()
    world.admin.bind(service).next("ServiceConnected")
    service.expect("CreateService", "Bind")

    forger, victim = world.client(STRANGER), world.admin.unique_name
    forger.gio.emit_signal(MANAGER, *DRIVER[1:], "NameOwnerChanged", Variant("(sss)", (victim, victim, "")))
    forger.sync()
    service.assert_quiet()
    assert world.admin.call("ListConnections")[1][0][2] == "connected"


def test_connections_are_each_client_s_own(world):
    service = world.scripted("S", exported=True)
    world.daemon.start()
    connection = world.client(FRIEND).bind(service, connection="c")
    connection.next("ServiceConnected")
    stranger = world.client(STRANGER)
    with refused("NoSuchConnection"):
        stranger.call("UnbindService", "c")
    with refused("NoSuchConnection"):
        stranger.open_channel(connection)


def test_nobody_else_can_take_the_daemon_s_name(world):
    with refused("AccessDenied"):
        world.client(STRANGER).call_raw(*DRIVER, "RequestName", Variant("(su)", (MANAGER, 0)))


def test_the_runtime_directory_and_the_log_keep_secrets(world):
    service = world.scripted("S")
    service.hold("StartCommand")
    world.daemon.config["log_level"] = "debug"
    world.daemon.start()
    world.admin.start(service, {"data": "s3cret", "extras": {"key": "s3cret"}})
    token = service.expect("CreateService", "StartCommand").host.environment["ACTIVITYD_HOST_TOKEN"]

    files = [path for path in world.daemon.runtime_dir.rglob("*") if path.is_file() or path.is_fifo()]
    assert any(b"s3cret" in path.read_bytes() for path in files if path.is_file())
    with acting_as(STRANGER):
        for path in files:
            try:
                descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            except PermissionError:
                continue
            with open(descriptor, "rb") as file:
                assert stat.S_ISREG(os.fstat(descriptor).st_mode), f"{path} is open to others"
                content = file.read()
            assert b"s3cret" not in content and token.encode() not in content, path
    assert "s3cret" not in world.daemon.log and token not in world.daemon.log


@pytest.mark.parametrize("owner, mode", [(STRANGER, 0o755), ("root", 0o777)])
def test_a_runtime_directory_that_others_could_write_is_refused(world, owner, mode):
    world.daemon.runtime_dir.mkdir()
    world.daemon.runtime_dir.chmod(mode)
    os.chown(world.daemon.runtime_dir, pwd.getpwnam(owner).pw_uid, 0)
    world.daemon.spawn()
    assert world.daemon.wait_exit() == 1
    assert "no other may write to it" in world.daemon.log


def test_one_user_s_questions_to_polkit_leave_room_for_another_s(world):
    """dbus-daemon lets the daemon wait for 128 replies, and a prompt can stay open for minutes."""
    authority = Authority(world)
    service = guarded(world, polkit="org.example.use")
    world.daemon.start()
    outcomes, own = [], []
    clients = [world.client(STRANGER) for _ in range(130)]
    for client in clients:
        client.sync()
        send(client, outcomes, "StartService", start_arguments(service))
        client.call_raw(*DRIVER, "GetId")

    friend = world.client(FRIEND)
    send(friend, own, "StartService", start_arguments(service))
    wait(lambda: own or authority.questions and friend.unique_name in str(
        authority.questions[-1].get_parameters()), "the question about the other user")
    assert not own and not outcomes

    # Those who wait get their turn both when one leaves and when one is answered.
    authority.questions.clear()
    for client in clients[:30]:
        client.close()
    staying = {client.unique_name for client in clients[30:]}
    while staying:
        staying.discard(authority.answer(True)[0])
    wait(lambda: sum(isinstance(outcome, tuple) for outcome in outcomes) == 100, "the replies")
