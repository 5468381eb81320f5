activity-agent(1)

# NAME

activity-agent - show the notifications of activityd's services on the desktop

# SYNOPSIS

*activity-agent* [*--help* | *--version*]

# DESCRIPTION

The agent passes the notifications that its user may see, from the system's
daemon and from the session's, to the session's notification server. It updates
them in place, shows them again if they are closed while their service is
foreground, and relays clicks.

It waits for the daemons and for the server, and starts neither daemon. It has
the bus activate a server when there is something to show.

The user unit *activity-agent.service* runs it. Without systemd, start it with
the desktop.

# EXIT STATUS

0 after SIGTERM or SIGINT, at which it closes its notifications. 1 if the
session bus is missing or goes away, or has another agent. 2 for a usage error.

# SEE ALSO

*activityd*(8), *activityd-manifest*(5)
