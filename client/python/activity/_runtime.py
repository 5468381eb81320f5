"""What runtime-python.so calls: preload() in a package's zygote, after_fork() in its spares, then run()."""

import asyncio
import functools
import gc
import importlib
import os
import sys
import time

from . import _native
from ._errors import explain
from ._host import Host

_set_by_preload: dict[bytes, bytes] = {}  # variables, which the zygote's children would lose


def _put_first_on_path(directory: str) -> None:
    if sys.path[:1] != [directory]:
        sys.path.insert(0, directory)


def _has_threads() -> bool:
    return len(os.listdir("/proc/self/task")) > 1


def _end_thread_pools() -> bool:
    """Libraries such as OpenBLAS end their threads at a fork, and start them again when next needed."""
    if _has_threads():
        if (pid := os.fork()) == 0:
            os._exit(0)
        os.waitpid(pid, 0)

    # The kernel lists a thread for a moment after it has been joined.
    deadline = time.monotonic() + 1
    while _has_threads():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def preload(directory: str, modules: list[str]) -> str | None:
    """Returns None, or what went wrong."""
    _put_first_on_path(directory)
    environment = dict(os.environb)
    for module in modules:
        try:
            importlib.import_module(module)
        except BaseException as error:
            return f"Cannot preload {module}: {explain(error)[1]}"
        if not _end_thread_pools():
            return f"Cannot preload {module}: it leaves a thread running, which no fork would carry over"

    _set_by_preload.update(os.environb.items() - environment.items())
    asyncio.get_event_loop_policy()
    # A collection in a host would write to the header of every old object, and so copy all their pages.
    gc.collect()
    gc.freeze()
    return None


@functools.cache
def _loops() -> tuple[asyncio.AbstractEventLoop, _native.Loop]:
    def dispatch() -> None:
        if (status := native.dispatch()) is not None:
            sys.exit(status)

    loop, native = asyncio.new_event_loop(), _native.Loop()
    asyncio.set_event_loop(loop)
    loop.add_reader(native.fileno(), dispatch)
    return loop, native


def after_fork() -> None:
    """Does what it can while nobody waits. Most of a launch's time goes to the first touch of each page."""
    # The random module reseeds itself.
    if numpy_random := sys.modules.get("numpy.random"):
        numpy_random.seed()

    loop, _ = _loops()
    loop.stop()
    loop.run_forever()
    _refresh_environment()


def _refresh_environment() -> None:
    actual = dict(entry.partition(b"=")[::2] for entry in _native.environment()) | _set_by_preload
    for name in os.environb.keys() - actual.keys():
        del os.environb[name]
    os.environb.update(actual)


def run(directory: str, module: str) -> int:
    """Is the host. Returns its exit status."""
    loop, native = _loops()
    Host(native, module)
    _refresh_environment()
    _put_first_on_path(directory)
    try:
        while True:
            loop.run_forever()
    except SystemExit as request:
        if request.code is None or isinstance(request.code, int):
            return (request.code or 0) & 0xFF
        print(request.code, file=sys.stderr)
        return 1
