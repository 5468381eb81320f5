"""Usage: keeper.py CGROUP COMMAND...

Stands in for init above one command: it adopts and reaps the command's orphans, and lives until the last of
them has ended. It prints the command's pid, and later its exit status. When its input closes, as it does
however the test run ends, it kills whatever is left. The command's output goes to stderr.
"""
import ctypes
import os
import select
import signal
import sys

PR_SET_CHILD_SUBREAPER = 36


def execute(cgroup, command):
    if cgroup:
        with open(f"{cgroup}/cgroup.procs", "w") as procs:
            procs.write("0")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execvp(command[0], command)


def kill_children():
    for pid in filter(str.isdigit, os.listdir("/proc")):
        try:
            with open(f"/proc/{pid}/stat", "rb") as stat:
                if int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid():
                    os.kill(int(pid), signal.SIGKILL)
        except (FileNotFoundError, ProcessLookupError):
            pass


def report(number):
    try:
        os.write(1, b"%d\n" % number)
    except BrokenPipeError:
        pass


def main():
    if ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) != 0:
        sys.exit("keeper: cannot become a subreaper")
    woken, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    head = os.fork()
    if head == 0:
        execute(sys.argv[1], sys.argv[2:])
    signal.set_wakeup_fd(wake)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    report(head)

    ending = False
    while True:
        if ending:
            kill_children()
        try:
            pid, status = os.waitpid(-1, 0 if ending else os.WNOHANG)
        except ChildProcessError:
            return
        if pid == head:
            report(os.waitstatus_to_exitcode(status))
            head = None
        elif pid == 0:
            ready = select.select([0, woken], [], [])[0]
            ending = 0 in ready
            if woken in ready:
                os.read(woken, 4096)


if __name__ == "__main__":
    main()
