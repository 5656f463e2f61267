// Stands in for the system's logger, and prints what it is given.

#include <stdarg.h>
#include <stdio.h>

void openlog(const char *name, int options, int facility) {
    (void)options;
    fprintf(stderr, "openlog %s %d\n", name, facility);
}

void syslog(int priority, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "syslog %d %s\n", priority, va_arg(arguments, const char *));
    va_end(arguments);
}
