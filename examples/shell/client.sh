#!/bin/sh
# Starts, inspects and stops a service with busctl alone.
# Usage: client.sh start COMPONENT [ACTION] | inspect COMPONENT | stop COMPONENT
# Binding needs a connection that stays on the bus, and busctl leaves after each call.
set -eu

manager() {
    busctl --system call -- org.activityd.ActivityManager1 /org/activityd/ActivityManager1 \
        org.activityd.ActivityManager1 "$@"
}

# busctl writes a dictionary as its length, then the key, type and value of each entry.
case "${1-}:$#" in
start:2) manager StartService 'sa{sv}a{sv}' "$2" 0 0 ;;
start:3) manager StartService 'sa{sv}a{sv}' "$2" 1 action s "$3" 0 ;;
inspect:2) manager DescribeService s "$2" ;;
stop:2) manager StopService 'sa{sv}' "$2" 0 ;;
*)
    echo "usage: $0 start COMPONENT [ACTION] | inspect COMPONENT | stop COMPONENT" >&2
    exit 2
    ;;
esac
