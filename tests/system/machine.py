"""What the system tests do to the container that they run in."""
import subprocess
import time
from pathlib import Path

DEADLINE = 60
PACKAGES = sorted(Path("/packages").glob("*.deb"))


def run(*argv, user=None, check=True):
    """Runs a command, as root or as a user with their session bus. Returns the CompletedProcess."""
    result = subprocess.run([*as_user(user), *map(str, argv)], capture_output=True, text=True,
                            timeout=2 * DEADLINE)
    if check:
        assert result.returncode == 0, f"{argv}: {result.returncode}\n{result.stdout}{result.stderr}"
    return result


def output(*argv, **keywords):
    return run(*argv, **keywords).stdout.strip()


def as_user(user):
    if not user:
        return []
    return ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups", "--reset-env", "env",
            f"XDG_RUNTIME_DIR=/run/user/{output('id', '-u', user)}"]


def wait(condition, what):
    end = time.monotonic() + DEADLINE
    while not (value := condition()):
        assert time.monotonic() < end, f"waited {DEADLINE} s for {what}"
        time.sleep(0.05)
    return value


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
