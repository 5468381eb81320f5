"""These tests install and remove packages, so they run only in the container that tests/system/run boots."""
import os
import subprocess

import pytest


def pytest_runtest_setup():
    if not os.environ.get("ACTIVITYD_CONTAINER"):
        pytest.skip("runs only in a container: use tests/system/run")


@pytest.fixture(autouse=True)
def journal():
    """Prints what was logged during the test, which pytest shows if it failed."""
    command = ["journalctl", "--quiet", "--cursor-file=/run/test.cursor"]
    subprocess.run(command, stdout=subprocess.DEVNULL)
    yield
    subprocess.run(command)
