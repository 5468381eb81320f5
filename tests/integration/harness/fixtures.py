"""The fixtures of the integration tests and the release tests. docs/testing.md is the guide."""
import contextlib
import os

import pytest
from gi.repository import GObject

from .tree import Tree
from .world import World

# xdist passes a warning on by its class's module, and dies if it cannot import the name that PyGObject gives.
GObject.Warning.__module__ = "gi.repository.GObject"


@pytest.fixture(scope="session")
def tree():
    os.umask(0o022)  # hosts of other users read what tests write
    installed = Tree()
    if not (installed.bindir / "activityd").exists():
        pytest.fail(f"no daemon is installed under {installed.prefix}: run tests/stage", pytrace=False)
    return installed


@contextlib.contextmanager
def open_world(tree, kind):
    with contextlib.closing(World(tree, kind)) as opened:
        opened.bus.start()
        yield opened


@pytest.fixture
def world(tree):
    """A running system bus, and a daemon that is not yet started."""
    with open_world(tree, "system") as opened:
        yield opened


@pytest.fixture
def session_world(tree):
    """The same on a session bus."""
    with open_world(tree, "session") as opened:
        yield opened
