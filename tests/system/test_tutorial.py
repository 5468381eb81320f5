"""docs/tutorial.md, command by command, as an ordinary user of a machine that has only the packages."""
import json
import re
import shlex
import socket
import subprocess
from pathlib import Path

import pytest

from machine import DEADLINE, PACKAGES, as_user, output, run, wait, write

STEP = re.compile(r"^\$ (.*<<'EOF'\n(?s:.*?)\nEOF|.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
# A reader takes a moment between commands, and run's lines race with its command's. These change nothing, so
# they may be repeated.
LOOKS = re.compile(r"activityctl (status|logs|run) ")


@pytest.fixture(scope="module", autouse=True)
def installed():
    run("dpkg", "--install", *(package for package in PACKAGES if "examples" not in package.name))
    write("/etc/sudoers.d/alice", "alice ALL=(ALL) NOPASSWD: ALL\n")
    write("/etc/hosts", f"127.0.0.1 localhost {socket.gethostname()}\n")  # or sudo complains


def steps():
    """Each command, and the output that the tutorial shows for it."""
    text = Path("/source/docs/tutorial.md").read_text()
    return [step for block in re.findall(r"^```console\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
            for step in STEP.findall(block)]


def matches(shown, actual):
    """An ellipsis stands for any part of a line, or alone on one for any number of lines."""
    pattern = "".join("(?:.*\n)*" if line == "…" else ".*".join(map(re.escape, line.split("…"))) + "\n"
                      for line in shown.splitlines())
    return re.fullmatch(pattern, actual)


def shell(command):
    return subprocess.run([*as_user("alice"), "bash", "-c", command], cwd="/home/alice", timeout=DEADLINE,
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          encoding="utf-8")


def test_the_tutorial():
    assert len(steps()) > 20
    for command, shown in steps():
        def attempt():
            result = shell(command)
            print(f"$ {command}\n{result.stdout}", end="")
            return matches(shown, result.stdout) and (result.returncode != 0) == command.endswith("Crash")

        assert wait(attempt, command) if LOOKS.search(command) else attempt(), f"{command}\n{shown}"
    assert not list(Path("/tmp").glob("activityctl-*"))


@pytest.fixture(scope="module")
def chatty(installed):
    """A package whose two services have each printed a line from a host of their own."""
    write("/etc/activityd/packages/chatty.json", json.dumps({
        "package": "org.example.chatty", "user": "nobody", "runtime": "job",
        "command": ["/bin/sh", "-c", 'printf "said by $ACTIVITYD_COMPONENT \\033[2J\\n"'],
        "services": [{"name": "One"}, {"name": "Two", "process": ":two"}]}))
    run("activityctl", "reload")
    for name in ("One", "Two"):
        run("activityctl", "start", name, "--action", "private-action")
    wait(lambda: output("activityctl", "logs", "chatty").count("said by") == 2, "both lines")


def test_logs_select_by_package_and_service(chatty):
    one = output("activityctl", "logs", "One")
    assert "said by org.example.chatty/One \\x1b[2J" in one and "chatty/Two" not in one
    assert "private-action" not in output("activityctl", "logs")
    assert "Read " in output("activityctl", "logs")

    entry = json.loads(output("activityctl", "logs", "--json", "-n", "1", "Two"))
    assert entry["ACTIVITYD_PROCESS"] == "org.example.chatty:two"
    refused = run("activityctl", "logs", "chaty", check=False)
    assert refused.returncode == 4 and "Did you mean org.example.chatty?" in refused.stderr


def test_logs_work_without_the_daemon(chatty):
    run("systemctl", "stop", "activityd")
    assert "said by" in output("activityctl", "logs", "org.example.chatty")
    assert run("systemctl", "is-active", "activityd", check=False).returncode != 0


def test_disabling_outlasts_the_daemon_and_needs_polkit(chatty):
    assert run("activityctl", "disable", "One", user="bob", check=False).returncode == 5
    run("activityctl", "disable", "One")
    run("systemctl", "restart", "activityd")
    assert "disabled by an administrator" in run("activityctl", "status", "One", check=False).stdout


def test_on_a_terminal_polkit_gets_an_agent():
    result = run("script", "--quiet", "--return", "--command",
                 shlex.join([*as_user("bob"), "activityctl", "reload"]), "/dev/null", check=False)
    assert result.returncode == 5
    wait(lambda: "[pkttyagent --fallback" in output("journalctl", "--unit=polkit"), "polkit's line")
