"""What libactivity installs for those who build against it."""
import re
import shlex

from harness import PACKAGE


def build_flags(world):
    folder = world.tree.libdir / "pkgconfig"
    return shlex.split(world.run("pkg-config", f"--define-variable=prefix={world.tree.prefix}", "--cflags",
                                 "--libs", "activity", env={"PKG_CONFIG_PATH": str(folder)}).stdout)


def test_the_exported_symbols_are_the_headers_and_versioned(world):
    header = re.sub(r"/\*.*?\*/", "", (world.tree.prefix / "include/activity.h").read_text(), flags=re.DOTALL)
    declared = set(re.findall(r"(?m)^(?!static|typedef|__attribute__)\w[^(\n]*\b(activity_\w+)\(", header))
    table = world.run("nm", "--dynamic", "--defined-only", world.tree.libdir / "libactivity.so.1").stdout
    exported = {line.split()[2] for line in table.splitlines() if line.split()[1] != "A"}
    versions = dict(symbol.split("@@") for symbol in exported)
    private = {f"activity_{name}"
               for name in ("host_extend_timeout", "host_prime", "host_run_library", "host_set_main_pid",
                            "job_get_workers", "job_set_command_end")}
    assert versions.keys() == declared | private
    assert {versions[name] for name in declared} == {"LIBACTIVITY_1", "LIBACTIVITY_1.1"}
    assert {versions[name] for name in private} == {"LIBACTIVITY_PRIVATE"}


def test_a_service_builds_with_pkg_config(world):
    library = world.dir / "libmine.so"
    world.run("cc", "-std=c99", "-Wall", "-Werror", "-fvisibility=hidden", "-shared", "-fPIC", "-o", library,
              world.tree.source / "examples/c/echo.c", *build_flags(world))
    world.add_package(PACKAGE, runtime="native", library=library, services=[{"name": "Echo"}])
    world.daemon.start()
    client = world.client()
    assert client.echo(client.bind(f"{PACKAGE}/Echo").next("ServiceConnected"), "mine") == "mine"
