"""The manifest that activityctl run writes for debugging is made from any file that the daemon takes."""
import pytest

from activityctl_support import ctl
from harness import IS_ROOT, OTHER_USERS

# The job outlasts its deadline unless --no-deadlines has replaced it.
MANIFEST = """// A comment, trailing commas and a number with an exponent.
{
  "package": "hello", /* another */
  "runtime": "job",
  "command": ["sh", "-c", "sleep 0.1; echo $GREETING >greeting"],
  "environment": {"GREETING": "grüß-🎵"},
  "services": [{"name": "Hello", "timeout_ms": 1, "linger_ms": 0e3,},],
}
"""


@pytest.mark.parametrize("encoding, newline", [
    ("utf-8", "\n"), ("utf-8", "\r"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"),
    ("utf-32", "\n"),
])
def test_run_without_deadlines_reads_a_manifest_as_the_daemon_does(world, encoding, newline):
    file, greeting = world.scratch / "hello.json", world.scratch / "greeting"
    file.write_text(MANIFEST.replace(">greeting", f">{greeting}"), encoding=encoding, newline=newline)

    ctl(world, "run", "--no-deadlines", file, user=OTHER_USERS[0] if IS_ROOT else None, cwd=world.scratch)
    assert greeting.read_text(encoding="utf-8") == "grüß-🎵\n"
