#!/bin/sh
# As in Redis's official image, flags or a config file go to the server, and anything else is a program to run.
case ${1-} in
-* | *.conf | *.toml) exec redis-server "$@" ;;
*) exec "$@" ;;
esac
