"""Where the CPU time goes inside the timed spans, by perf's samples of the whole machine."""
import re
import subprocess
from bisect import bisect_left
from collections import defaultdict

PERIOD_USEC = 200
KERNEL_ADDRESSES = 1 << 63
SAMPLE = re.compile(r"\s*(.*?)\s+(\d+\.\d+):\s+([0-9a-f]+)")

# By the name that a process had when it was sampled. A child has its zygote's until it has been forked.
ROLES = [
    (r"swapper", None),
    (r"activityd-zygot", "zygote"),
    (r"activityd-spare", "spares"),
    (r"activityd(-\w+)?", "daemon"),
    (r"dbus-daemon|dbus-broker.*", "bus"),
    (r"driver", "clients"),
    (r".*\.(example|package\d+|restart|numpy|queue)", "hosts"),
    (r"\(.*\)", "before exec"),
    (r"(kworker|ksoftirqd|rcu_|migration).*", "kernel threads"),
]


def recorder(path):
    """Goes before the command to be sampled."""
    return ["perf", "record", "--quiet", "--all-cpus", "--no-buildid", "--clockid=CLOCK_MONOTONIC",
            "--event=cpu-clock", f"--count={PERIOD_USEC * 1000}", f"--output={path}", "--"]


def role_of(name):
    return next((role for pattern, role in ROLES if re.fullmatch(pattern, name)), name)


def read(path):
    """Returns (microseconds, name, whether in the kernel), in order."""
    text = subprocess.run(["perf", "script", f"--input={path}", "--fields=comm,time,ip"], check=True,
                          stdout=subprocess.PIPE, text=True, errors="replace").stdout
    return sorted((float(time) * 1e6, name, int(address, 16) >= KERNEL_ADDRESSES)
                  for name, time, address in SAMPLE.findall(text))


def mean_use(samples, spans):
    used = defaultdict(lambda: {"all": 0, "kernel": 0})
    for start, end in spans:
        for _, name, in_kernel in samples[bisect_left(samples, (start,)):bisect_left(samples, (end,))]:
            if role := role_of(name):
                used[role]["all"] += PERIOD_USEC / len(spans)
                used[role]["kernel"] += in_kernel * PERIOD_USEC / len(spans)
    return dict(used)


def add_to(figures, path):
    samples = read(path)
    for figure in figures:
        for side in figure["ours"], figure.get("theirs"):
            if side and side["spans"]:
                side["profile"] = mean_use(samples, side["spans"])
