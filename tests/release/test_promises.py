"""What was written against a release still works, and what a release stored still opens."""
import json
import re
import subprocess
import uuid
from pathlib import Path

import jsonschema
import pytest

import keys
import stored
import surface
from harness import needs_root, refused
from releases import each_release, run
from runtime_support import need_python

pytestmark = each_release
each_kind = pytest.mark.parametrize("kind", ["manifest", "config"])
BOOT_ID = slice(20, 36)  # in a state file's header


def test_the_library_exports_every_symbol_in_its_version(tree, release):
    assert set((release.dir / "symbols").read_text().split()) - set(surface.symbols(tree)) == set()


def test_the_header_keeps_its_layouts_values_and_prototypes(tree, release):
    run("cc", "-std=gnu11", "-fsyntax-only", f"-I{tree.prefix}/include", "-xc", "-",
        input=surface.header_check((release.dir / "activity.h.txt").read_text()))


def test_the_interfaces_keep_their_members(tree, release):
    released = surface.bus_members(release.dir)
    assert released and surface.lost(released, surface.bus_members(tree.datadir / "dbus-1/interfaces")) == {}


def test_the_python_package_keeps_its_names_and_parameters(tree, release):
    need_python(tree)
    assert surface.lost_from_python(release.load("python.json"), surface.python_api(tree)) == {}


def test_the_programs_keep_their_verbs_and_flags(tree, release):
    def output(*words):
        result = subprocess.run([tree.bindir / words[0], *words[1:]], capture_output=True, text=True)
        return result.stdout if result.returncode == 0 else ""

    gone, tried = [], set()
    for command, flags in release.load("commands.json").items():
        words = command.split()
        offered = re.findall(r"(?<![\w-])--?[\w-]+", output(*words, "--help"))
        for flag, arguments in flags.items():
            if flag in ("--help", "--version"):
                works = output(*words, flag)
            else:
                # --help is reached only if the flag takes neither more arguments nor fewer than it did.
                works = flag.partition("=")[0] in offered and (
                    (words[0], flag) in tried or output(*words, flag, *arguments, "--help"))
                tried.add((words[0], flag))
            if not works:
                gone.append(f"{command} {flag}")
    assert gone == []


@each_kind
def test_every_key_is_accepted_at_its_bounds(tree, tmp_path, release, kind):
    accepted = release.load(f"{kind}.accepted.json")
    bases = accepted.pop("")
    documents = bases + [
        keys.document(bases[base], [0 if step == "0" else step for step in path.split("/")], value)
        for path, cases in accepted.items() for base, value in cases]
    verdicts = keys.verdicts(tree.build / "tests/integration/check-json", tmp_path, kind, documents)
    assert [verdict for verdict in verdicts if verdict != "ok"] == []
    validator = jsonschema.Draft202012Validator(keys.schema_of(tree.datadir / "activityd/schemas", kind))
    assert [f"{list(error.path)}: {error.message:.200}"
            for document in documents for error in validator.iter_errors(document)] == []


@each_kind
def test_every_key_keeps_its_default(tree, release, kind):
    current = keys.defaults(keys.schema_of(tree.datadir / "activityd/schemas", kind))
    assert surface.lost(keys.defaults(keys.schema_of(release.dir, kind)), current) == {}


def put(folder, name, content):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(content)
    (folder / name).chmod(0o600)


def test_its_overrides_hold(world, release):
    services, _ = stored.declare(world)
    put(world.daemon.state_dir, "overrides", (release.dir / "overrides").read_bytes())
    world.daemon.start()
    with refused("Disabled"):
        world.admin.start(services["Off"])
    world.admin.start(services["On"])
    services["On"].expect("CreateService", "StartCommand")


@needs_root  # as the daemon was that wrote it
def test_its_state_is_resumed(world, release):
    """To the daemon, the hosts and the bus have died while it was away."""
    expected = release.load("stored.json")
    services, notes = stored.declare(world)
    state = bytearray((release.dir / "state").read_bytes())
    state[BOOT_ID] = uuid.UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip()).bytes
    put(world.daemon.runtime_dir, "state", state)
    world.daemon.start()
    assert re.fullmatch(r"Resuming \d+ services and \d+ hosts",
                        world.daemon.wait_log("Resuming .*|.* is unreadable .*")[0])

    now = json.loads(json.dumps(stored.history(world)))
    for method, entries in expected["history"].items():
        assert entries
        for entry in entries:
            assert any(not surface.lost(entry, other) for other in now[method]), (entry, now[method])
    stored.finish_jobs(world, notes, expected["jobs"])
    services["Player"].expect("CreateService", "StartCommand")
    services["Sync"].next("CreateService")
    for start_id, intent in expected["redelivered"]:
        services["Sync"].next("StartCommand", start_id=start_id, intent=intent)
