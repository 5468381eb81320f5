"""What differs between the systems that activityd runs on. tests/platforms builds for other systems."""
import json
import os
import shutil
import subprocess

import pytest

from harness import OTHER_USERS, PACKAGE, need, needs_root
from launching import assert_echoes, bring_up, echo_package, run_daemon_as, titled, wrapped
from test_library_abi import build_flags


def with_mounts(world, script):
    """Has the daemon run as if on Linux 5.10, in a mount namespace that the script has prepared."""
    world.daemon.command[:0] = ["unshare", "--mount", "--propagation=private", "sh", "-ec",
                                f'{script}\nexec "$@"', "sh", world.built("tests/integration/old-kernel")]


def flags_of(host, path):
    flags = os.statvfs(f"/proc/{host.pid}/root{path}").f_flag
    return {name for name in ("RDONLY", "NOSUID", "NODEV", "NOEXEC") if flags & getattr(os, f"ST_{name}")}


@needs_root
def test_read_only_system_on_linux_5_10_reaches_every_mount_and_keeps_its_flags(world):
    with_mounts(world, """
        mkdir "two words" stacked
        mount -t tmpfs -o noexec,nodev tmpfs "two words"
        mount -t tmpfs -o noexec tmpfs stacked
        mkdir stacked/hidden
        mount -t tmpfs tmpfs stacked/hidden
        mount -t tmpfs -o nosuid tmpfs stacked""")
    host, _ = bring_up(world, wrapped(world, 'echo >/dev/null && touch "$SCRATCH/made"',
                                      read_only_system=True, writable_paths=[world.scratch, world.stage.dir]))

    assert "RDONLY" in flags_of(host, "/") & flags_of(host, world.dir)
    assert flags_of(host, world.dir / "two words") == {"RDONLY", "NOEXEC", "NODEV"}
    assert flags_of(host, world.dir / "stacked") == {"RDONLY", "NOSUID"}
    assert (world.scratch / "made").exists()
    assert "RDONLY" not in flags_of(world.daemon.process, world.dir / "stacked")


@needs_root
def test_read_only_system_on_linux_5_10_in_a_user_namespace(world):
    user = OTHER_USERS[0]
    run_daemon_as(world, user)
    with_mounts(world, """
        mkdir -m 700 closed closed/inner
        mount -t tmpfs tmpfs closed/inner
        mkdir locked
        mount -t tmpfs -o nosuid,nodev,noatime tmpfs locked""")
    component = echo_package(world, "org.example.confined", user=user, read_only_system=True)
    world.daemon.start()

    assert_echoes(world, component)
    (host,) = titled(world, "org.example.confined")
    assert flags_of(host, world.dir / "locked") == {"RDONLY", "NOSUID", "NODEV"}


def test_a_manifest_may_have_accents(world):
    worker = world.scripted("Worker", label="Café")
    file = world.package_dir / f"{PACKAGE}.json"
    file.write_text(json.dumps(json.loads(file.read_text()), ensure_ascii=False), encoding="utf-8")
    world.daemon.start()
    assert "Café" in world.run("activityctl", "status", worker, check=False).stdout


def test_an_intent_in_json_may_have_accents(world):
    worker = world.scripted("Worker")
    world.daemon.start()
    world.run("activityctl", "start", worker, '{"name": "Café", "list": ["é"]}')
    assert worker.expect("CreateService", "StartCommand").intent["extras"] == {"name": "Café", "list": ["é"]}


def test_a_service_builds_as_cpp(world):
    need("c++")
    library = world.dir / "libmine.so"
    world.run("c++", "-std=c++20", "-Wall", "-Werror", "-fvisibility=hidden", "-shared", "-fPIC",
              "-o", library, "-xc++", world.tree.source / "examples/c/echo.c", *build_flags(world))
    world.add_package(PACKAGE, runtime="native", library=library, services=[{"name": "Echo"}])
    world.daemon.start()
    assert_echoes(world, f"{PACKAGE}/Echo")


@pytest.mark.parametrize("group, absent, present", [("demo", "meson", "dbus-daemon"), ("tests", "jq", "ps")])
def test_without_apt_what_is_missing_is_named(world, group, absent, present):
    for name in ("dirname", "grep", "realpath", present):
        (world.scratch / name).symlink_to(shutil.which(name))
    result = subprocess.run([world.tree.source / "tests/install-dependencies", group], text=True,
                            capture_output=True, env={"PATH": str(world.scratch)})
    assert result.returncode == 1
    assert f"the command {absent} " in result.stderr and f"the command {present} " not in result.stderr


def test_the_packagings_have_the_projects_version(world):
    version = world.run("activityd", "--version").stdout.split()[-1]
    source = world.tree.source
    assert f"\nVersion:        {version}\n" in (source / "rpm/activityd.spec").read_text()
    assert (source / "debian/changelog").read_text().startswith(f"activityd ({version})")
