"""What the tests of the Python, program and job runtimes share."""
import json
import shutil
import textwrap

import pytest

from harness import PACKAGE_USER, wait


def copy_example(world, folder, **keys):
    """Enables an example that is not installed, from a copy that its user can read. Returns the copy."""
    copy = shutil.copytree(world.tree.source / "examples" / folder, world.dir / folder, symlinks=True)
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o755 if path.stat().st_mode & 0o100 else 0o644)
    file, = copy.glob("org.*.json")
    file.write_text(json.dumps({**json.loads(file.read_text()), "user": PACKAGE_USER, **keys}))
    (world.package_dir / file.name).symlink_to(file)
    return copy


class Notes:
    """A file that hosts and their commands append lines to."""

    def __init__(self, world):
        self.file = world.scratch / "notes"
        self.file.touch()
        self.file.chmod(0o666)

    @property
    def lines(self):
        return self.file.read_text().split("\n")[:-1]

    def wait(self, count):
        wait(lambda: len(self.lines) >= count, lambda: f"{count} notes, after {self.lines}")
        return self.lines

    def wait_for(self, line):
        wait(lambda: line in self.lines, lambda: f"the note {line!r}, after {self.lines}")


def submit(world, target, intent=None, **options):
    """Returns the job's id."""
    return world.admin.call("SubmitJob", target, intent, options)[0]


def wait_job(world, job, **keys):
    """Waits until the job has these keys, or by default until it has finished. Returns its description."""
    def look():
        return world.admin.call("GetJob", job)

    def matching():
        now = look()
        found = keys.items() <= now.items() if keys else now["state"] in ("done", "failed", "cancelled")
        return found and now

    return wait(matching, lambda: f"{keys or 'the end'} of {look()}")


def shell_package(world, package, runtime, script, services=({"name": "Main"},), **keys):
    """The script has `note TEXT`, and `await NAME` for a file that the test makes in world.scratch."""
    prologue = f"""cd {world.scratch}
        note() {{ printf '%s\\n' "$*" >>notes; }}
        await() {{ until [ -e "$1" ]; do sleep 0.01; done; }}
    """
    world.add_package(package, runtime=runtime, command=["sh", "-c", prologue + script], services=services,
                      **keys)
    return Notes(world)


def need_python(tree):
    if not (tree.pythondir / "activity").exists():
        pytest.skip("built without the Python package")


SERVICE_PROLOGUE = """\
import asyncio, os, sys, typing
import activity
from activity import *
def note(*words):
    with open({notes!r}, "a") as file:
        print(*words, file=file)
"""


def python_package(world, source, services=({"name": "Main", "exported": True},), **keys):
    """The package org.example.py, whose module has `note(WORDS...)`."""
    need_python(world.tree)
    notes = Notes(world)
    (world.package_dir / "service.py").write_text(
        SERVICE_PROLOGUE.format(notes=str(notes.file)) + textwrap.dedent(source))
    world.add_package("org.example.py", runtime="python", module="service", services=services, **keys)
    return notes


CLIENT_PROLOGUE = """\
import asyncio, contextlib, os
from activity import *
MAIN = "org.example.py/Main"

@contextlib.contextmanager
def raises(kind, text=""):
    try:
        yield
    except kind as error:
        assert text in str(error), repr(error)
    else:
        raise AssertionError(f"no {kind.__name__}")

async def run():
    async with Context() as context:
        await main(context)

async def main(context):
"""


def python_client(world, body, user=None):
    """Runs body in an async function of its own process, with `context`. It must print nothing on stderr."""
    need_python(world.tree)
    source = CLIENT_PROLOGUE + textwrap.indent(textwrap.dedent(body), "    ") + "\nasyncio.run(run())\n"
    result = world.run("/usr/bin/python3", "-W", "error", "-", input=source, user=user,
                       env=world.tree.python_environment)
    assert not result.stderr, result.stderr
    return result.stdout
