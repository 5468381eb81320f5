"""Debian's own daemons, moved aside as docs/existing-daemons.md says. The benchmark uses them too."""
import json
import re
import subprocess
from pathlib import Path

MANIFESTS = Path("/etc/activityd/packages")
POSTGRES = next(Path("/etc/postgresql").glob("*/main"), Path("/etc/postgresql/none/main"))
VERSION = POSTGRES.parent.name

# Each has a user, a unit, a port, and the line of its configuration that moves it 10,000 ports up.
DAEMONS = {
    "redis": ("redis", "redis-server.service", 6379, "/etc/redis/redis.conf", r"^port \d+", "port 16379"),
    "nginx": ("www-data", "nginx.service", 80, "/etc/nginx/sites-available/default",
              r"listen \S+ default_server;(\s*listen \S+ default_server;)?",
              "listen 127.0.0.1:10080 default_server;"),
    "mosquitto": ("mosquitto", "mosquitto.service", 1883, "/etc/mosquitto/mosquitto.conf",
                  r"^include_dir(?s:.*)", "listener 11883 127.0.0.1\nallow_anonymous true\n"),
    "postgresql": ("postgres", f"postgresql@{VERSION}-main.service", 5432, POSTGRES / "postgresql.conf",
                   r"^port = \d+", "port = 15432"),
}

PROGRAMS = {
    "redis": {"command": ["redis-server", "/etc/redis/redis.conf", "--supervised", "systemd",
                          "--daemonize", "no"],
              "ready": "notify", "runtime_directory": "redis"},
    "mosquitto": {"command": ["mosquitto", "-c", "/etc/mosquitto/mosquitto.conf"], "user": "root",
                  "capabilities": ["CAP_SETUID", "CAP_SETGID"]},
    "postgresql": {"command": [f"/usr/lib/postgresql/{VERSION}/bin/postgres", "-D", str(POSTGRES)],
                   "ready": "notify", "runtime_directory": "postgresql", "stop_signal": "SIGINT",
                   "stop_timeout_ms": 60000},
}


def declare(name, runtime="unit", **service):
    user, unit, port, file, old, new = DAEMONS[name]
    Path(file).write_text(re.sub(old, new, Path(file).read_text(), count=1, flags=re.MULTILINE))
    listen = [{"address": f"127.0.0.1:{port}", "to": f"127.0.0.1:{10000 + port}"}]
    (MANIFESTS / f"{name}.json").write_text(json.dumps({
        "package": f"stock.{name}", "user": user, "runtime": runtime,
        **({"unit": unit} if runtime == "unit" else PROGRAMS[name]),
        "services": [{"name": "Main", "listen": listen, **service}]}))
    return f"stock.{name}/Main"


def is_running(name):
    command = {"redis": "redis-server", "postgresql": "postgres"}.get(name, name)
    return subprocess.run(["pgrep", "--exact", command], stdout=subprocess.DEVNULL).returncode == 0
