"""Manifests, intent resolution, autostart and Reload, as a client of the running daemon sees them."""
import json
import os
import re
import signal

import pytest
from harness import OTHER_USERS, PACKAGE, needs_root, refused

OTHER = "org.example.other"


def resolve(client, **intent):
    return [tuple(match) for match in client.call("ResolveIntent", intent)]


def manifest_file(world, package=PACKAGE):
    return world.package_dir / f"{package}.json"


def wait_logged(world, text):
    world.daemon.wait_log(re.escape(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_saved_on_windows_runs(world, encoding):
    service = world.scripted("S")
    text = json.dumps({**world.manifests[PACKAGE], "environment": {"WORD": "é"}}, default=str,
                      ensure_ascii=False, indent=2)
    manifest_file(world).write_text(f"// notes\n{text[:-1]}, /* more */ }}\n", encoding, newline="\r\n")
    world.daemon.start()

    world.client().start(service)
    service.expect("CreateService", "StartCommand")
    assert service.host.environment["WORD"] == "é"


def test_bad_files_are_named_and_cost_only_themselves(world):
    good, typo = world.scripted("S"), world.scripted("S", OTHER, exportd=True)
    (world.package_dir / "syntax.json").write_text('{\n  "package": "a"\n  "user": "b"\n}')
    (world.package_dir / "escape.json").write_text('{"\\u001b[2J": 1}')
    os.mkfifo(world.package_dir / "fifo.json")
    world.daemon.start()

    wait_logged(world, 'services[0].exportd: unknown key; did you mean "exported"?')
    wait_logged(world, "syntax.json:3:3: expected ',' or '}'")
    wait_logged(world, "escape.json:1:2: \\x1b[2J: unknown key")
    wait_logged(world, "fifo.json: is a FIFO")
    with refused("NoSuchService"):
        world.client().start(typo)
    world.client().start(good)
    good.expect("CreateService", "StartCommand")


def test_a_manifest_that_others_may_write_is_refused(world):
    service = world.scripted("S")
    manifest_file(world).chmod(0o666)
    world.daemon.start()
    wait_logged(world, f"{PACKAGE}.json is writable by everyone")
    with refused("NoSuchService"):
        world.admin.start(service)

    manifest_file(world).chmod(0o644)
    world.daemon.reload()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")


def test_a_session_ignores_the_user_and_the_file_mode(session_world):
    service = session_world.scripted("S")
    session_world.add_package(PACKAGE, user="no-such-user").chmod(0o664)
    session_world.daemon.start()

    session_world.client().start(service)
    service.expect("CreateService", "StartCommand")
    assert service.host.uid == os.geteuid()


def test_a_missing_library_is_the_launch_s_error(world):
    world.add_package(OTHER, library="libgone.so", services=[{"name": "S"}])
    world.daemon.start()

    died = world.client().bind(f"{OTHER}/S").next("BindingDied")
    assert f"{world.package_dir}/libgone.so" in str(died.variant)


def test_the_first_package_directory_wins(world):
    vendor = world.dir / "vendor"
    vendor.mkdir()
    world.daemon.command += ["--package-dir", vendor]
    world.scripted("Original", filters=[{"actions": ["x"]}])
    manifest_file(world).rename(vendor / manifest_file(world).name)
    world.scripted("Added", filters=[{"actions": ["x"]}])
    world.daemon.start()
    assert resolve(world.admin, action="x") == [(f"{PACKAGE}/Original", 0), (f"{PACKAGE}/Added", 0)]

    manifest_file(world).write_text("{")
    world.daemon.reload()
    assert resolve(world.admin, action="x") == []

    manifest_file(world).unlink()
    world.daemon.reload()
    assert resolve(world.admin, action="x") == [(f"{PACKAGE}/Original", 0)]


def test_a_package_resolves_to_its_best_enabled_match(world):
    world.scripted("Off", enabled=False, filters=[{"actions": ["play"], "types": ["*/*"], "priority": 9}])
    anything = world.scripted("Any", filters=[{"actions": ["play"], "types": ["*/*"]}])
    audio = world.scripted("Audio", filters=[{"actions": ["play"], "types": ["audio/*"], "priority": 1}])
    world.scripted("Better", OTHER, filters=[{"actions": ["play"], "types": ["*/*"], "priority": 5}])
    world.daemon.start()
    client = world.client()

    client.start(PACKAGE, {"action": "play", "type": "audio/ogg", "data": "file:///a.ogg"})
    audio.expect("CreateService", "StartCommand")
    client.bind(PACKAGE, {"action": "play", "type": "video/mp4"}).next("ServiceConnected")
    anything.expect("CreateService", "Bind")
    with refused("NoSuchService"):
        client.start(PACKAGE, {"action": "play", "type": "audio/ogg", "categories": ["loud"]})

    client.start(audio, {"action": "unheard of"})
    audio.next("StartCommand", start_id=2)


def test_resolve_intent_ranks_all_packages_and_launches_nothing(world):
    web = {"actions": ["view"], "schemes": ["https"]}
    low = world.scripted("Low", filters=[{**web, "priority": -1}])
    world.scripted("Off", enabled=False, filters=[web])
    world.scripted("High", OTHER, filters=[{**web, "priority": 3}])
    world.daemon.start()

    assert resolve(world.admin, action="view", data="https://example.org") == [
        (f"{OTHER}/High", 3), (f"{PACKAGE}/Low", -1)]
    assert resolve(world.admin, action="view", data="ftp://example.org") == []
    low.assert_quiet()


@needs_root
def test_resolve_intent_leaves_out_what_the_caller_cannot_use(world):
    holder, stranger = OTHER_USERS[:2]
    filters = [{"actions": ["x"]}]
    world.scripted("Private", filters=filters)
    world.scripted("Open", exported=True, filters=filters)
    world.scripted("Guarded", exported=True, permission=f"{OTHER}.USE", filters=filters)
    world.scripted("Undefined", exported=True, permission="org.example.absent.USE", filters=filters)
    world.add_package(OTHER, library="none.so", services=[],
                      permissions={f"{OTHER}.USE": {"users": [holder], "groups": ["no-such-group"]}})
    world.daemon.start()

    assert resolve(world.client(stranger), action="x") == [(f"{PACKAGE}/Open", 0)]
    assert resolve(world.client(holder), action="x") == [(f"{PACKAGE}/Open", 0), (f"{PACKAGE}/Guarded", 0)]
    wait_logged(world, 'there is no group "no-such-group"')
    wait_logged(world, 'no package defines the permission "org.example.absent.USE"')


def test_autostart_happens_once(world):
    service = world.scripted("S", autostart=True)
    off = world.scripted("Off", autostart=True, enabled=False)
    world.daemon.start()
    service.next("CreateService")
    service.next("StartCommand", start_id=1, intent={})
    world.admin.stop(service)
    service.next("DestroyService")

    world.daemon.reload()
    world.daemon.reexecute()
    world.daemon.crash_and_restart()

    # Had it been started again, this would not be its first start.
    world.admin.start(service, {"action": "mine"})
    service.next("CreateService")
    service.next("StartCommand", start_id=1, intent={"action": "mine"})
    off.assert_quiet()


def test_autostart_follows_a_package_that_is_added(world):
    world.daemon.start()
    for _ in range(2):
        service = world.scripted("S", autostart=True)
        service.expect("CreateService", "StartCommand")
        world.admin.stop(service)
        service.next("DestroyService")
        manifest_file(world).unlink()
        world.daemon.reload()


@pytest.mark.parametrize("change", ["edit", "break", "remove"])
def test_reload_leaves_what_runs_alone(world, change):
    service = world.scripted("S")
    world.daemon.start()
    client = world.client()
    connection = client.bind(service)
    connected = connection.next("ServiceConnected")
    service.expect("CreateService", "Bind")

    if change == "edit":
        world.scripted("S", process=":moved")
    elif change == "break":
        manifest_file(world).write_text("{")
    else:
        manifest_file(world).unlink()
    world.daemon.reload()

    assert client.echo(connected, "still here") == "still here"
    connection.assert_quiet()
    service.assert_quiet()
    connection.unbind()
    service.expect("Unbind", "DestroyService")


@pytest.mark.parametrize("was_running", [True, False])
def test_the_next_launch_follows_the_new_manifest(world, was_running):
    service = world.scripted("S")
    world.daemon.start()
    world.admin.start(service)
    service.expect("CreateService", "StartCommand")

    if was_running:
        world.add_package(PACKAGE, environment={"VERSION": "2"})
        service.host.kill()
    else:
        world.admin.stop(service)
        service.next("DestroyService")
        world.add_package(PACKAGE, environment={"VERSION": "2"})
        world.admin.start(service)
    service.expect("CreateService", "StartCommand")
    assert service.host.environment["VERSION"] == "2"


def test_sighup_reloads(world):
    world.scripted("S", filters=[{"actions": ["x"]}])
    world.daemon.start()
    manifest_file(world).write_text("[]")
    world.daemon.process.signal(signal.SIGHUP)

    wait_logged(world, "expected an object, found an array")
    assert resolve(world.admin, action="x") == []


def test_ten_thousand_services_are_all_there(world):
    services = [{"name": f"S{n}", "filters": [{"actions": [f"a{n}"]}]} for n in range(10000)]
    world.add_package(OTHER, library="none.so", services=services)
    world.daemon.start()

    assert resolve(world.admin, action="a9999") == [(f"{OTHER}/S9999", 0)]
    assert len(resolve(world.admin)) == 10000
