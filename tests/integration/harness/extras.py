"""The heavy dependencies, which only tests/run --extras installs."""
import importlib.util
import shutil

import pytest

from .tree import SOURCE

ROWS = [line.split() for line in (SOURCE / "tests/dependencies").read_text().splitlines()]
EXTRAS = {row[3]: row[2] for row in ROWS if row[:1] == ["extras"]}
FINDERS = {"command": shutil.which, "python": importlib.util.find_spec}


def need(*names):
    """Skips the test unless these commands and Python modules, from the group extras, are installed."""
    for name in names:
        if not FINDERS[EXTRAS[name]](name):
            pytest.skip(f"needs {name}, which tests/run --extras installs")
