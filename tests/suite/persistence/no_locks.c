// Preloaded, it stands for a file system without locks, such as NFS with no lock daemon.
#include <errno.h>

int flock(int descriptor, int operation) {
    errno = ENOLCK;
    return -1;
}
