"""Notifications on the bus: what a host may post, who sees it, and whose rights a click has."""
import grp
import pwd

import pytest

from harness import (MANAGER, MANAGER_PATH, OTHER_USERS, PACKAGE, PACKAGE_USER, Variant, needs_root, refused,
                     vardict, wait)

LISTENER, BYSTANDER, STRANGER = OTHER_USERS


def actions(*entries):
    return Variant("aa{sv}", [vardict(entry) for entry in entries])


def nested(levels):
    return {"inner": nested(levels - 1)} if levels else {}


def run_player(world, **manifest):
    player = world.scripted("Player", label="Music", icon="audio-player")
    world.add_package(PACKAGE, **{"uses_permissions": ["FOREGROUND_SERVICE"], **manifest})
    world.daemon.start()
    world.admin.start(player)
    player.expect("CreateService", "StartCommand")
    return player


def only(client):
    (notification,) = client.call("ListNotifications")
    return notification


def click(client, place=0):
    handle, details = only(client)
    return client.call("TriggerNotification", handle, details["actions"][place]["key"], {})


class Watcher:
    def __init__(self, client):
        self.client = client
        self.signals = 0
        client.gio.signal_subscribe(None, MANAGER, "NotificationsChanged", MANAGER_PATH, None, 0, self.count)
        self.watch()

    def count(self, *_):
        self.signals += 1

    def watch(self):
        self.signals = 0
        return [details for _, details in self.client.call("WatchNotifications")]

    def changed(self):
        wait(lambda: self.signals, "NotificationsChanged")
        return self.watch()


def test_the_deepest_intent_of_an_action_is_listed_and_delivered(world):
    world.daemon.config["limits"] = {"intent_depth": 32}
    player = run_player(world)
    intent = {"extras": nested(17)}
    player.start_foreground(1, title="Song",
                            actions=actions({"label": "Go", "target": str(player), "intent": intent}))
    world.admin.call("Dump")
    click(world.admin)
    assert player.next("StartCommand").intent == intent


def test_the_list_has_all_but_targets_and_intents(world):
    player = run_player(world)
    assert world.admin.call("ListNotifications") == []
    player.start_foreground(7, title="Song", text="Band", channel="playback", progress=40,
                            content={"target": str(player), "intent": {"data": "secret:"}},
                            actions=actions({"label": "Stop", "target": str(player)}))

    _, details = only(world.admin)
    assert details["content"].pop("key") != details["actions"][0].pop("key")
    assert details == {"component": str(player), "label": "Music", "id": 7, "foreground": True,
                       "title": "Song", "text": "Band", "icon": "audio-player", "channel": "playback",
                       "progress": 40, "content": {}, "actions": [{"label": "Stop"}]}

    player.start_foreground(7, title="é" * 1000, icon="own", progress=-1)
    assert only(world.admin)[1] == {"component": str(player), "label": "Music", "id": 7, "foreground": True,
                                    "title": "é" * 512, "icon": "own", "progress": -1}


def test_a_bad_notification_is_refused_and_changes_nothing(world):
    player = run_player(world)
    player.start_foreground(title="Good")
    before = only(world.admin)
    stop = {"label": "Stop", "target": str(player)}

    for error, text, keys in [
        ("InvalidArgs", 'Unknown notification key "body"', {"body": "x"}),
        ("InvalidArgs", '"text" must have the type s', {"text": 1}),
        ("InvalidArgs", "not 101", {"progress": 101}),
        ("InvalidArgs", "not -2", {"progress": -2}),
        ("InvalidArgs", "content .* no target", {"content": {}}),
        ("InvalidArgs", 'Unknown content key "label"', {"content": stop}),
        ("InvalidArgs", 'Unknown intent key "verb"', {"content": {"target": "a", "intent": {"verb": "x"}}}),
        ("InvalidArgs", "action .* no target", {"actions": actions(stop, {"label": "x", "target": ""})}),
        ("InvalidArgs", "no label", {"actions": actions({"target": "a"})}),
        ("InvalidArgs", '"intent" must have the type', {"actions": actions({**stop, "intent": "x"})}),
        ("LimitsExceeded", "16 actions", {"actions": actions(*[stop] * 17)}),
        ("LimitsExceeded", "65536 bytes", {"text": "x" * 70000}),
        ("LimitsExceeded", "16 levels", {"content": {"target": "a", "intent": {"extras": nested(17)}}}),
    ]:
        with refused(error, text):
            player.start_foreground(title="Bad", **keys)
    with refused("InvalidArgs", "no title"):
        player.start_foreground(text="x")
    assert only(world.admin) == before

    player.start_foreground(title="Full", actions=actions(*[stop] * 16))
    assert len({action["key"] for action in only(world.admin)[1]["actions"]}) == 16


@pytest.mark.parametrize("kind", ["world", "session_world"])
def test_a_click_starts_the_target_as_the_package(request, kind):
    world = request.getfixturevalue(kind)
    player = run_player(world)
    intent = {"action": "stop", "extras": {"fade": 3}}
    player.start_foreground(title="Song", content={"target": str(player)},
                            actions=actions({"label": "Stop", "target": str(player), "intent": intent}))

    assert click(world.admin) == (str(player), 2)
    assert player.next("StartCommand", intent=intent).info["caller_uid"] == player.host.uid
    handle, details = only(world.admin)
    world.admin.call("TriggerNotification", handle, details["content"]["key"], {})
    player.next("StartCommand", intent={})

    with refused("NoSuchNotification"):
        world.admin.call("TriggerNotification", handle + 1000, details["content"]["key"], {})
    with refused("InvalidArgs", "Unknown option"):
        world.admin.call("TriggerNotification", handle, details["content"]["key"], {"x": 1})
    player.assert_quiet()


def test_a_click_that_crosses_an_update_runs_no_other_action(world):
    player = run_player(world)

    def offer(action, **extras):
        player.start_foreground(title="Song", actions=actions(
            {"label": "Go", "target": str(player), "intent": {"action": action, "extras": extras}}))

    offer("pause", at=1)
    handle, details = only(world.admin)
    offer("pause", at=2)
    world.admin.call("TriggerNotification", handle, details["actions"][0]["key"], {})
    player.next("StartCommand", intent={"action": "pause", "extras": {"at": 2}})

    offer("delete")
    with refused("NoSuchNotification", "no action"):
        world.admin.call("TriggerNotification", handle, details["actions"][0]["key"], {})
    player.assert_quiet()


@needs_root
def test_a_click_has_the_packages_rights_and_not_the_clickers(world):
    other, permission = "org.example.other", "org.example.other.USE"
    private = world.scripted("Private", other)
    guarded = world.scripted("Guarded", other, exported=True, permission=permission)
    disabled = world.scripted("Disabled", other, exported=True, enabled=False)
    world.add_package(other, user=BYSTANDER, permissions={permission: {"users": [LISTENER]}})
    player = run_player(world, notification_audience={"users": [LISTENER]})
    targets = (private, guarded, disabled, f"{other}/Missing", player)
    player.start_foreground(title="Song",
                            actions=actions(*({"label": "Go", "target": str(each)} for each in targets)))
    listener = world.client(LISTENER)

    for client in (world.admin, listener):
        for place, error in enumerate(("AccessDenied", "AccessDenied", "Disabled", "NoSuchService")):
            with refused(error):
                click(client, place)

    with refused("AccessDenied"):
        listener.start(player)
    click(listener, 4)
    player.next("StartCommand")

    world.add_package(PACKAGE, uses_permissions=["FOREGROUND_SERVICE", permission])
    click(listener, 1)
    started = guarded.expect("CreateService", "StartCommand")
    assert started.info["caller_uid"] == pwd.getpwnam(PACKAGE_USER).pw_uid
    assert not private.events


@needs_root
@pytest.mark.parametrize("by", ["users", "groups"])
def test_only_the_audience_sees_hears_and_clicks(world, by):
    name = LISTENER if by == "users" else grp.getgrgid(pwd.getpwnam(LISTENER).pw_gid).gr_name
    player = run_player(world, notification_audience={by: [name]})
    stranger = Watcher(world.client(STRANGER))
    stranger.client.gio.signal_subscribe(None, None, "NotificationsChanged", None, None, 0, stranger.count)
    allowed = [Watcher(world.client(user)) for user in (None, PACKAGE_USER, LISTENER)]

    player.start_foreground(title="Song", actions=actions({"label": "Stop", "target": str(player)}))
    for watcher in allowed:
        assert [details["title"] for details in watcher.changed()] == ["Song"]
    stranger.client.sync()
    assert stranger.signals == 0
    assert stranger.client.call("ListNotifications") == stranger.watch() == []
    handle, details = only(world.admin)
    with refused("NoSuchNotification"):
        stranger.client.call("TriggerNotification", handle, details["actions"][0]["key"], {})
    player.assert_quiet()

    world.add_package(PACKAGE, notification_audience={"users": [STRANGER]})
    assert allowed[2].changed() == []
    assert len(stranger.changed()) == 1


def test_a_watcher_follows_a_notification_to_its_end(world):
    player = run_player(world)
    watcher = Watcher(world.client())

    player.start_foreground(1, title="One")
    assert watcher.changed()[0]["id"] == 1
    player.start_foreground(2, title="Two")
    assert [details["id"] for details in watcher.changed()] == [2]
    player.stop_foreground(remove=False)
    assert watcher.changed()[0]["foreground"] is False
    player.stop_foreground()
    assert watcher.changed() == []

    for end in (lambda: player.host.kill(), lambda: world.admin.stop(player)):
        player.start_foreground(title="Again")
        assert len(watcher.changed()) == 1
        end()
        assert watcher.changed() == []
        if not player.host.alive:
            player.expect("CreateService", "StartCommand")


def test_a_watcher_that_lags_gets_one_signal_and_then_the_latest(world):
    player = run_player(world)
    lagging, keen = Watcher(world.client()), Watcher(world.client())

    for progress in range(3):
        player.start_foreground(title="Copying", progress=progress)
        assert keen.changed()[0]["progress"] == progress
    lagging.client.sync()
    assert lagging.signals == 1
    assert lagging.changed()[0]["progress"] == 2


@pytest.mark.parametrize("restart", ["crash_and_restart", "reexecute"])
def test_a_notification_survives_the_daemon(world, restart):
    player = run_player(world)
    player.start_foreground(title="Song", actions=actions(
        {"label": "Stop", "target": str(player), "intent": {"action": "stop"}}))
    before = only(world.admin)

    getattr(world.daemon, restart)()
    assert only(world.admin) == before
    click(world.admin)
    player.next("StartCommand", intent={"action": "stop"})
