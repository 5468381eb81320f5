activityd-manifest(5)

# NAME

activityd-manifest - declare a package of services to activityd

# SYNOPSIS

_/etc/activityd/packages/\*.json_++
_/usr/share/activityd/packages/\*.json_

A session daemon reads _activityd/packages_ below *$XDG_CONFIG_HOME* and
*$XDG_DATA_HOME*, and then _session-packages_ beside the two directories above.

# DESCRIPTION

A manifest is one JSON object, which says what a package runs, as whom, and which
services that provides. Comments and trailing commas are allowed. An unknown or
duplicate key, or any other error, costs that package alone, and is logged with its
line and column.

A file hides those in later directories that have the same name or declare the same
package, even if it has an error. So does a symlink to _/dev/null_. Two files for one
package in one directory are both refused. Relative paths start from the folder that
really holds the file.

The system daemon refuses a manifest that anyone but root or its own user could change
or replace. A sticky directory may be on the way to it.

Names are words of ASCII letters, digits, "\_" and "-", joined by dots. Users and groups
are names or numeric ids.

# PACKAGE KEYS

*package*
	The package's name. Required.

*user*
	The account that its hosts run as. Required on the system bus, and ignored on a
	session bus.

*services*
	An array of objects; see *SERVICE KEYS*. Required.

*runtime*
	_native_ (the default) loads the shared object *library*. _python_ imports
	*module*. The others run *command*: _exec_ a program that is itself a host,
	_program_ an unmodified daemon, and _job_ a command for each start, with the
	intent as JSON on its standard input.

*command*
	An array of arguments, which no shell reads. A first item with no slash is a file
	beside the manifest, or else is sought on *PATH*.

*environment*
	An object of variables for the hosts.

*preload*, *preload_at_boot*
	For _native_ and _python_: libraries or modules that a zygote of the package's own
	loads once, and whether that zygote starts with the daemon.

*ready*
	For _program_: it counts as created at _exec_, at sd_notify's READY=1 (_notify_),
	or once it owns its name (_bus_name_, the default if that key is set).

*bus_name*, *object_path*
	For _program_: the endpoint that clients get. The path is by default made from the
	name.

*stop_timeout_ms*
	For _program_: the time from SIGTERM to SIGKILL. The default is 5000.

*permissions*
	An object whose keys are permissions, named under the package's name. Each is held
	by its *users*, by the members of its *groups*, and by anyone authorised for its
	*polkit* action.

*uses_permissions*
	The permissions that the package's hosts hold. _FOREGROUND_SERVICE_ is built in.

*notification_audience*
	The *users* and *groups* who see its notifications, besides root and its own user.

*$schema*
	Ignored. For an editor, it may name
	_/usr/share/activityd/schemas/manifest.schema.json_.

# CONFINEMENT KEYS

These are package keys too. One that cannot be applied fails the launch.

*capabilities*
	Those that hosts keep, such as _CAP_NET_BIND_SERVICE_. The default is none.

*no_new_privileges*
	Setuid programs and file capabilities grant nothing. The default is true.

*rlimits*
	An object with any of *as*, *core*, *cpu*, *data*, *fsize*, *locks*, *memlock*,
	*msgqueue*, *nice*, *nofile*, *nproc*, *rss*, *rtprio*, *rttime*, *sigpending* and
	*stack*. Each is a number, "infinity", or an array of the soft and the hard limit.
	See *setrlimit*(2).

*memory_max*, *tasks_max*
	Limits for each host: bytes or a size such as "64M", and a number of processes and
	threads.

*private_tmp*
	Each host has its own _/tmp_ and _/var/tmp_.

*read_only_system*, *writable_paths*
	Everything is read-only but _/dev_, _/proc_, a private _/tmp_ and the listed paths.

*private_network*
	Hosts have no network but their own loopback device.

*fresh_exec*
	Each host is executed anew, and does not share the zygote's address layout.

# SERVICE KEYS

*name*
	With the package, it makes the component, _package/name_. Required.

*label*, *icon*
	For listings and notifications. The label is by default the name.

*enabled*
	If false, the service cannot be started or bound.

*exported*, *permission*
	Other users may start, stop or bind the service only if it is exported, and they
	hold its permission if it has one. Nobody holds a permission that no package
	defines.

*process*
	Such as ":worker". Services with the same process share a host. By default all of a
	package's do.

*isolated*
	Each instance gets a process and a throwaway uid.

*autostart*
	Start it once per boot, or when its package is added.

*filters*
	An array of objects; see *FILTERS*.

*linger_ms*
	How long it stays after its last AUTO_CREATE connection. The default is 0.

*timeout_ms*
	The deadline of one callback, or "infinity". The default is 20000, but a job's
	command has none unless this is set.

*foreground_timeout_ms*
	The deadline for StartForeground. The default is 10000.

*restart*
	An object. After a death the daemon waits *delay_ms* (100), four times longer with
	each further one, up to *max_delay_ms* (60000). The wait starts over after
	*reset_ms* (60000) of life. With *limit*, it gives up after so many deaths in a row.

# FILTERS

Filters choose the service when a request names only a package. An intent matches one if
all of these hold:

- Its action, if it has one, is among *actions*.
- Each of its categories is among *categories*.
- Its type matches one of *types*, or both are absent. "audio/\*" and "\*/\*" are
  wildcards.
- The scheme of its data is among *schemes*. If the filter has none, the intent has no
  data; or, if the filter has types, its data may be a path or a file: or content: URI.

The highest *priority* wins, and then the service that comes first.

# EXAMPLE

```
{
  "package": "org.example.thumbnails",
  "user": "thumbnails",
  "runtime": "job",
  "command": ["./make-thumbnail"],
  "private_network": true,
  "services": [
    { "name": "Maker", "exported": true, "filters": [{ "types": ["image/*"] }] }
  ]
}
```

# SEE ALSO

*activityd*(8), *activityctl*(1), *activityd-config*(5)
