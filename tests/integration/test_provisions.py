"""A package's directories and its environment file. tests/system has the system daemon's directories."""
import pytest

from harness import needs_root
from runtime_support import python_package, shell_package

PROGRAM = "org.example.program/Main"
SECRETS = "# a comment\n\nPLAIN=a $b \\c\r\n  QUOTED=\" d \"\nWINS='file'"


def secrets_file(world, text=SECRETS, folder=None):
    file = (folder or world.dir) / "secrets"
    file.write_text(text)
    file.chmod(0o600)
    return file


def test_a_session_has_the_directories_where_xdg_puts_them(session_world):
    world = session_world
    world.daemon.environment["XDG_CACHE_HOME"] = str(world.dir / "caches")
    notes = shell_package(world, "org.example.program", "program", """
        for each in $STATE_DIRECTORY $CACHE_DIRECTORY $RUNTIME_DIRECTORY; do touch $each/a && note $each; done
        exec sleep 1000""", state_directory="s", cache_directory="c", runtime_directory="r")
    world.daemon.start()
    world.admin.bind(PROGRAM)
    paths = "home/.local/state/s", "caches/c", "xdg_runtime_dir/r"
    assert notes.wait(3) == [f"{world.dir}/{path}" for path in paths]


@needs_root
def test_what_a_link_leads_to_is_not_given_away(session_world):
    world = session_world
    world.daemon.environment["XDG_CACHE_HOME"] = str(world.dir)
    closed = world.dir / "closed"
    closed.mkdir(mode=0)
    (world.dir / "c").symlink_to(closed)
    notes = shell_package(world, "org.example.program", "program", "note up; exec sleep 1000",
                          cache_directory="c")
    world.daemon.start()
    world.admin.bind(PROGRAM)
    notes.wait(1)
    assert closed.stat().st_mode & 0o777 == 0


@pytest.mark.parametrize("keys", [{}, {"fresh_exec": True}, {"preload": ["json"]}])
def test_a_host_gets_the_variables_of_a_file_that_it_cannot_read(world, keys):
    notes = python_package(world, """
        class Main(Service):
            def on_create(self):
                note([os.environ[name] for name in ("PLAIN", "QUOTED", "WINS")])
        """, environment={"WINS": "manifest"}, environment_file=secrets_file(world), **keys)
    world.daemon.start()
    world.admin.start("org.example.py/Main")
    assert notes.wait(1) == [str(["a $b \\c", " d ", "file"])]


def failure(world, file):
    shell_package(world, "org.example.program", "program", "exec sleep 1000", environment_file=file)
    world.daemon.start()
    return world.admin.bind(PROGRAM).next("BindingDied").reason


@pytest.mark.parametrize("text, words", [
    ("A=1\nhunter2", ":2: expected NAME=value"),
    ('A="hunter2', "the quote"),
    ("ACTIVITYD_BUS=hunter2", "the daemon sets"),
    (None, "No such file"),
])
def test_a_bad_file_fails_the_launch_and_is_not_quoted(world, text, words):
    reason = failure(world, secrets_file(world, text) if text else world.dir / "absent")
    assert words in reason and "hunter2" not in reason


@needs_root
def test_a_file_that_another_user_could_replace_is_refused(world):
    assert "another user could change it" in failure(world, secrets_file(world, folder=world.scratch))
