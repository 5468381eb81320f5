/*
 * The init of the guest in tests/system/power-cuts. It starts the bus and parks, which is where the machine
 * is saved. A line "ENTROPY TIME synced|unsynced" on the serial port then begins a boot: it mounts the disk
 * and starts the daemon and the load. Until then nothing has read the disk or the boot's id.
 */

#include <err.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/random.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define PORT "/dev/ttyS1"
#define PARKED_MSEC 10

#define CHECK(call) check(call, #call)

static long check(long r, const char *what) {
    if (r < 0)
        err(EXIT_FAILURE, "%s", what);
    return r;
}

static void load_modules(void) {
    glob_t modules;

    CHECK(-glob("/modules/*", 0, NULL, &modules));
    for (char **path = modules.gl_pathv; *path; path++)
        CHECK(syscall(SYS_finit_module, CHECK(open(*path, O_RDONLY | O_CLOEXEC)), "", 0));
    globfree(&modules);
}

static int open_port(void) {
    int port = (int)CHECK(open(PORT, O_RDWR | O_NOCTTY | O_CLOEXEC));
    struct termios mode;

    CHECK(tcgetattr(port, &mode));
    cfmakeraw(&mode);
    CHECK(cfsetspeed(&mode, B115200));
    CHECK(tcsetattr(port, TCSANOW, &mode));
    CHECK(chmod(PORT, 0666));
    return port;
}

static void start(char *const *argv, char *variable, int port) {
    if (CHECK(fork()) > 0)
        return;
    if (port >= 0) {
        CHECK(dup2(port, STDIN_FILENO));
        CHECK(dup2(port, STDOUT_FILENO));
    }
    CHECK(execve(argv[0], argv, (char *[]){variable, NULL}));
}

/* Every boot goes on from the same memory, and would otherwise draw the same boot id and job ids. */
static void reseed(const char *entropy) {
    int random = (int)CHECK(open("/dev/urandom", O_WRONLY | O_CLOEXEC));

    CHECK(write(random, entropy, strlen(entropy)));
    CHECK(ioctl(random, RNDRESEEDCRNG));
    close(random);
}

/* Some entropy has to be credited once, or the bus would wait for it. */
static void credit_entropy(void) {
    int random = (int)CHECK(open("/dev/urandom", O_WRONLY | O_CLOEXEC));
    static union {
        struct rand_pool_info info;
        char room[sizeof(struct rand_pool_info) + 64];
    } pool = {.info = {.entropy_count = 512, .buf_size = 64}};

    CHECK(ioctl(random, RNDADDENTROPY, &pool));
    close(random);
}

int main(void) {
    char line[256] = "";
    int status;

    CHECK(mount("proc", "/proc", "proc", 0, NULL));
    CHECK(mount("sys", "/sys", "sysfs", 0, NULL));
    CHECK(mount("cgroup", "/sys/fs/cgroup", "cgroup2", 0, NULL));
    CHECK(mount("dev", "/dev", "devtmpfs", 0, NULL));
    load_modules();
    credit_entropy();

    int port = open_port();
    start((char *[]){"/usr/bin/dbus-daemon", "--config-file=/etc/bus.conf", "--nofork", NULL}, NULL, -1);
    while (access("/run/dbus/system_bus_socket", F_OK) < 0)
        usleep(PARKED_MSEC * 1000);
    do
        CHECK(write(port, "\n", 1));
    while (CHECK(poll(&(struct pollfd){port, POLLIN, 0}, 1, PARKED_MSEC)) == 0);

    /* The rest of the input is the load's. */
    for (size_t n = 0; n < sizeof(line) - 1 && !strchr(line, '\n'); n++)
        CHECK(read(port, &line[n], 1));
    char *time = strchr(line, ' ');
    reseed(line);
    CHECK(clock_settime(CLOCK_REALTIME, &(struct timespec){.tv_sec = strtol(time ?: "", NULL, 10)}));
    CHECK(mount("/dev/vda", "/var/lib", "ext4", 0, NULL));

    start((char *[]){"/usr/local/bin/activityd", "--system", "--state-dir=/var/lib/activityd",
                     "--package-dir=/etc/packages", NULL},
          strstr(line, "unsynced") ? "LD_PRELOAD=/libeatmydata.so" : NULL, -1);
    start((char *[]){"/load", NULL}, NULL, port);

    /* None of the three ever ends, and the guest ends with us. */
    pid_t pid = wait(&status);
    errx(EXIT_FAILURE, "Process %d ended with the wait status %#x", pid, status);
}
