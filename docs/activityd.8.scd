activityd(8)

# NAME

activityd - run services for as long as they are started or bound

# SYNOPSIS

*activityd* [*--system*|*--session*] [_OPTION_]...

# DESCRIPTION

*activityd* owns the bus name _org.activityd.ActivityManager1_. It reads the manifests
described in *activityd-manifest*(5), launches a service's host process when a client
starts or binds the service, and ends the service once neither holds. It runs no code of
a package itself, and calls from clients to services do not pass through it.

It stays in the foreground, and takes its name only when it can serve. Normally the unit
_activityd.service_ runs it, for the system and for each user. Several daemons can share
a machine if each has its own bus and runtime directory. *activityctl*(1) controls it.

# OPTIONS

*--system*
	Serve the system bus. This is the default. Hosts run as their package's user.

*--session*
	Serve the session bus. Hosts run as the daemon's user. If that bus stays away for 30
	seconds, the daemon shuts down.

*--package-dir* _DIR_
	Read manifests from _DIR_ and not from the default directories. It may be repeated,
	and an earlier directory wins.

*--runtime-dir* _DIR_
	Keep what lasts until the next boot in _DIR_. It must belong to the daemon's user, and
	no other may write to it.

*--state-dir* _DIR_
	Keep what outlasts a boot in _DIR_. With *--runtime-dir* alone, that directory serves.

*--config* _FILE_
	Read *activityd-config*(5) from _FILE_, which must then exist.

*-h*, *--help*, *--version*
	Print the options or the version, and exit.

# SIGNALS

*SIGHUP*
	Read the manifests again. Running services go on.

*SIGUSR2*
	Execute the daemon's file anew, which also reads the configuration again. Hosts, starts
	and bindings stay. It is refused if the configuration is bad or the state cannot be written.

*SIGTERM*, *SIGINT*
	Bring the services down, clients before what they are bound to, and exit. Hosts that are
	left after _shutdown_timeout_ms_ are killed.

After *SIGKILL* or a crash the hosts run on, and the next daemon takes them over.

# ENVIRONMENT

*DBUS_SYSTEM_BUS_ADDRESS*, *DBUS_SESSION_BUS_ADDRESS*
	The bus to serve. Hosts are given the same.

*ACTIVITYD_HOSTS_UNIT*
	The systemd unit whose delegated cgroup is to hold the hosts.

*NOTIFY_SOCKET*, *WATCHDOG_USEC*
	As in *sd_notify*(3).

*XDG_RUNTIME_DIR*, *XDG_STATE_HOME*, *XDG_CONFIG_HOME*, *XDG_DATA_HOME*
	With *--session*, the directories below which _activityd_ takes the place of those
	under FILES.

# FILES

_/etc/activityd/packages_, _/usr/share/activityd/packages_
	Manifests.

_/etc/activityd/config.json_
	The configuration.

_/run/activityd/state_
	The records that the next daemon of this boot resumes from. If they are unreadable, the
	daemon sets them aside, ends the old hosts and starts clean.

_/run/activityd/host.socket_
	Where hosts attach.

_/var/lib/activityd/overrides_
	What *activityctl enable* and *disable* have chosen.

_/var/lib/activityd/jobs.db_
	The persistent jobs. If it is damaged, the daemon renames it to _jobs.db.damaged-N_ and
	goes on with the jobs that it can still read.

# LOGGING

The daemon logs to the journal if its stderr leads there, and otherwise to stderr. So does
what hosts print. Journal entries have the fields *ACTIVITYD_PACKAGE*,
*ACTIVITYD_COMPONENT* and *ACTIVITYD_PROCESS* where those apply. The daemon logs nothing of
an intent.

# EXIT STATUS

0 after an orderly shutdown, 2 for a mistake on the command line, and otherwise 1.

# SEE ALSO

*activityctl*(1), *activity-agent*(1), *activityd-manifest*(5), *activityd-config*(5)
