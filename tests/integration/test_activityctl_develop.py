"""activityctl new, verify and run, as an ordinary user with no daemon."""
import json
import re
import signal
from pathlib import Path

import pytest

from activityctl_support import NOT_FOUND, USAGE, Terminal, ctl, ctl_json
from harness import IS_ROOT, OTHER_USERS, Process, need, wait

USER = OTHER_USERS[0] if IS_ROOT else None
GREET = ("--", "activityctl", "call", "--timeout=infinity", "Hello", "Greet", "s", "you")


@pytest.fixture
def here(world):
    """The keywords for a command of that user, in a folder that they can write."""
    return {"user": USER, "cwd": world.scratch}


def new(world, here, language, name="hello"):
    ctl(world, "new", f"--{language}", name, **here)
    if language == "c":
        world.run("make", "-C", name, "CFLAGS=-g -Wall -Werror", **here)
    return world.scratch / name


def change_manifest(folder, **keys):
    file = folder / f"{folder.name}.json"
    file.write_text(json.dumps({**json.loads(file.read_text()), **keys}))


def skip_if_sanitized(world):
    if b"libasan" in (world.tree.bindir / "activityctl").read_bytes():
        pytest.skip("valgrind and gdb do not mix with the sanitizers")


@pytest.mark.parametrize("language, name, expected", [
    ("c", "org.example.hello", 's "Hello, world!"'),
    ("python", "org.example.hello", 's "Hello, world!"'),
    ("python", "my-app.2nd-try", 's "Hello, world!"'),
    ("job", "chore", 'Job 1 got {"extras":{"name":"world"}}'),
])
def test_a_new_package_works_with_the_command_that_it_is_given(world, here, language, name, expected):
    command = ctl(world, "new", f"--{language}", name, **here).splitlines()[-1]
    assert expected in world.run("sh", "-c", command, **here).stdout
    assert ctl_json(world, "verify", name, **here)["ok"]


def test_new_refuses(world, here):
    assert "Choose --c" in ctl(world, "new", "hello", status=USAGE, **here)
    assert "exclude each other" in ctl(world, "new", "--c", "--job", "hello", status=USAGE, **here)
    assert "not a package's name" in ctl(world, "new", "--c", "../x", status=USAGE, **here)
    written = ctl_json(world, "new", "--job", "hello", **here)
    assert (written["component"], written["files"]) == ("hello/Hello", ["hello/hello.json", "hello/job.sh"])
    assert "File exists" in ctl(world, "new", "--c", "hello", status=1, **here)
    assert not (world.scratch / "hello/service.c").exists()


def test_verify(world, here):
    folder = new(world, here, "job")
    assert ctl(world, "verify", "hello", **here) == "hello/hello.json is good, with 1 service.\n"
    assert "another user could change it" in world.run("activityctl", "verify", "hello", **here).stderr

    change_manifest(folder, user="no-such-user")
    assert "no-such-user" in ctl(world, "verify", "hello", status=1, **here)
    ctl(world, "verify", "--user", "hello", **here)
    (folder / "job.sh").unlink()
    assert "job.sh" in ctl(world, "verify", "--user", "hello", status=1, **here)
    change_manifest(folder, comand=[])
    assert re.search(r'hello.json:1:\d+.*"command"', ctl(world, "verify", "hello", status=1, **here))
    assert "No such file" in ctl(world, "verify", "nothing.json", status=1, **here)


def test_run_can_be_reached_and_leaves_nothing(world, here):
    folder = new(world, here, "python")
    with (folder / "service.py").open("a") as source:
        source.write("\nimport subprocess\n"
                     "subprocess.run('setsid sleep 1000 >/dev/null 2>&1 & echo stray $!', shell=True)\n")
    run = world.spawn("activityctl", "run", "hello", **here)
    advice = run.wait_output(r"activityctl --address unix:path=(\S+)/bus .*")
    stray = Process(int(run.wait_output(r"\| stray (\d+)")[1]))
    run.wait_output("hello/Hello runs bind")

    assert "Held by: activityctl" in world.run(*advice[0].split(), **here).stdout
    family = run.descendants()
    run.signal(signal.SIGINT)
    assert run.wait_exit() == 0 and "hello/Hello runs destroy" in run.output
    assert len(family) > 3 and not [process for process in (stray, *family) if process.alive]
    assert not Path(advice[1]).exists()


def test_run_spares_the_children_that_it_inherits(world, here):
    new(world, here, "job")
    result = world.run("sh", "-c", "sleep 1000 >/dev/null 2>&1 & echo $!; exec activityctl run hello -- true",
                       **here)
    inherited = Process(int(result.stdout))
    assert inherited.alive
    inherited.kill()


def test_run_prefers_a_service_s_own_name(world, here):
    folder = new(world, here, "job", "org.example.player")
    change_manifest(folder, services=[{"name": "Scanner"}, {"name": "Player"}])

    for name, meant in {"Player": "Player", "scanner": "Scanner", "player/Player": "Player"}.items():
        assert set(re.findall(r"player/(\w+)", ctl(world, "run", folder, name, **here))) == {meant}
    assert "could be any of" in ctl(world, "run", folder, "example.player", status=NOT_FOUND, **here)


def test_run_clears_up_when_its_reader_goes(world, here):
    new(world, here, "c")
    result = world.run("sh", "-c", "activityctl run hello | true", **here)
    assert not Path(re.search(r"unix:path=(\S+)/bus", result.stderr)[1]).exists()


def test_run_fails_as_the_package_or_the_command_does(world, here):
    folder = new(world, here, "python")
    ctl(world, "run", "hello", "--", "sh", "-c", "exit 9", status=9, **here)
    assert "Did you mean Hello?" in ctl(world, "run", "hello", "Helo", status=NOT_FOUND, **here)
    assert "No such file" in ctl(world, "run", "nothing.json", status=1, **here)
    assert "needs dbus-daemon" in ctl(world, "run", "hello", env={"PATH": str(world.tree.bindir)}, status=1,
                                      **here)

    (folder / "service.py").write_text("1 / 0\n")
    result = world.run("activityctl", "run", "--json", "hello", check=False, **here)
    events = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.returncode == 1
    assert any(event["event"] == "failed" and "ZeroDivisionError" in event["reason"] for event in events)


def test_run_starts_with_an_intent(world, here):
    new(world, here, "python")
    assert ctl(world, "run", "--start", "hello", "greeting=Hi", *GREET, **here) == 's "Hi, you!"\n'


@pytest.mark.parametrize("language", ["python", "job"])
def test_run_without_deadlines(world, here, language):
    folder = new(world, here, language)
    change_manifest(folder, services=[{"name": "Hello", "timeout_ms": 1}])
    with (folder / ("job.sh" if language == "job" else "service.py")).open("a") as source:
        source.write("sleep 1\n" if language == "job" else "\nimport time\ntime.sleep(1)\n")
    command = () if language == "job" else GREET

    ctl(world, "run", "hello", *command, status=1, **here)
    ctl(world, "run", "--no-deadlines", "hello", *command, **here)


def test_run_does_without_what_needs_root(world, here):
    change_manifest(new(world, here, "c"), services=[{"name": "Hello", "isolated": True}])
    result = world.run("activityctl", "run", "hello", *GREET, **here)
    assert result.stdout == 's "Hello, you!"\n' and "runs unconfined" in result.stderr


def test_run_under_valgrind_reports_a_leak(world, here):
    need("valgrind")
    skip_if_sanitized(world)
    ctl(world, "new", "--c", "hello", **here)
    source = world.scratch / "hello/service.c"
    source.write_text(source.read_text().replace("free(greeting);", ""))
    world.run("make", "-C", "hello", "CFLAGS=-g", **here)

    result = world.run("activityctl", "run", "--valgrind", "--start", "hello", "greeting=Hi", *GREET, **here)
    assert "definitely lost" in result.stderr and "set_greeting (service.c" in result.stderr


def test_run_under_gdb_on_a_terminal(world, here):
    need("gdb")
    skip_if_sanitized(world)
    folder = new(world, here, "c")
    terminal = Terminal(world, "activityctl", "run", "--gdb=break on_bind", folder, TERM="dumb")

    terminal.expect("(gdb) ")
    terminal.type("continue\n")
    terminal.expect("Breakpoint 1, on_bind")
    terminal.expect("(gdb) ")
    terminal.type("\x03")
    terminal.expect("Quit")
    terminal.type("detach\nquit\n")
    terminal.expect("hello/Hello runs destroy")
    wait(lambda: not terminal.command.alive, "the run to end")
    assert terminal.command.wait_exit() == 0
