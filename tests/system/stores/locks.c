/* Preloaded into hbackup by locks.rs.
 *
 * With NETWORK_LOCKS set, flock behaves as flock(2) says of NFS and CIFS together: a lock needs a
 * descriptor that is open for its kind of access, and an exclusive one bars all other descriptors.
 *
 * With WATCHED_SIZE set, each read or write at the start of a file of that size waits until nobody
 * holds the store-wide locks in ./store, and logs that to ./watched. It never ends if its own
 * thread holds one, so after a minute the process exits 99.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

int flock(int fd, int operation) {
    int access = fcntl(fd, F_GETFL) & O_ACCMODE;
    int is_wrong = (operation & LOCK_EX && access == O_RDONLY) || (operation & LOCK_SH && access == O_WRONLY);
    if (getenv("NETWORK_LOCKS") && is_wrong) {
        errno = EBADF;
        return -1;
    }
    return syscall(SYS_flock, fd, operation);
}

/* Whether a list of locks in /proc has an exclusive one on this file. */
static int lists_exclusive_lock(const char *list, const struct stat *file) {
    char wanted[64], line[256];
    snprintf(wanted, sizeof wanted, " %02x:%02x:%lu ", major(file->st_dev), minor(file->st_dev), file->st_ino);
    FILE *locks = fopen(list, "re");
    int found = 0;
    while (locks && !found && fgets(line, sizeof line, locks)) {
        found = strstr(line, wanted) && strstr(line, "WRITE") && !strstr(line, "->");
    }
    if (locks) {
        fclose(locks);
    }
    return found;
}

static void wait_until_free(const char *path) {
    int lock = open(path, O_RDWR | O_CLOEXEC);
    for (int tries = 0; syscall(SYS_flock, lock, LOCK_EX | LOCK_NB) != 0; tries++) {
        if (tries == 6000) {
            fprintf(stderr, "a whole file is read or written under %s\n", path);
            _exit(99);
        }
        usleep(10000);
    }
    close(lock);
}

/* Returns whether the descriptor may be used. An offset of -1 stands for its own position. */
static int admit(int fd, off64_t offset) {
    struct stat file;
    if (fstat(fd, &file) != 0 || !S_ISREG(file.st_mode)) {
        return 1;
    }
    const char *size = getenv("WATCHED_SIZE");
    if (size && file.st_size == atol(size) && offset == 0) {
        wait_until_free("store/locks/objects");
        wait_until_free("store/locks/names");
        close(open("watched", O_CREAT | O_WRONLY | O_CLOEXEC, 0644));
    }
    char own[64];
    snprintf(own, sizeof own, "/proc/self/fdinfo/%d", fd);
    if (getenv("NETWORK_LOCKS") && !lists_exclusive_lock(own, &file) && lists_exclusive_lock("/proc/locks", &file)) {
        errno = EACCES;
        return 0;
    }
    return 1;
}

ssize_t read(int fd, void *buffer, size_t count) {
    return admit(fd, -1) ? syscall(SYS_read, fd, buffer, count) : -1;
}

ssize_t write(int fd, const void *buffer, size_t count) {
    return admit(fd, -1) ? syscall(SYS_write, fd, buffer, count) : -1;
}

ssize_t pread64(int fd, void *buffer, size_t count, off64_t offset) {
    return admit(fd, offset) ? syscall(SYS_pread64, fd, buffer, count, offset) : -1;
}

ssize_t pwrite64(int fd, const void *buffer, size_t count, off64_t offset) {
    return admit(fd, offset) ? syscall(SYS_pwrite64, fd, buffer, count, offset) : -1;
}
