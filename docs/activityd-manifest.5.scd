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
are names or numeric ids. Sizes are bytes, or strings such as "64M".

# PACKAGE KEYS

; keys: manifest
*package* (name)
	Its name, such as *org.example.music*. Required.

*user* (name or id)
	The account that its hosts run as, with that account's groups. A session daemon
	ignores it. Required on the system bus.

*services* (array of objects)
	Its services. There may be none. Required.

*permissions* (object of objects)
	The permissions that it defines. Default: none.

*uses_permissions* (array of names)
	The permissions that its hosts hold. Default: none.

*notification_audience* (object)
	Who sees its notifications, besides root and its own user. Default: nobody.
; end of keys

*$schema*
	Ignored. For an editor, it may name
	_/usr/share/activityd/schemas/manifest.schema.json_.

*notification_audience* has these keys:

; keys: manifest.notification_audience
*users* (array of names or ids)
	These users see them. Default: none.

*groups* (array of names or ids)
	The members of these groups see them. Default: none.
; end of keys

# PERMISSION KEYS

Each key of *permissions* is a permission, named under the package's name. Its value has
the keys below. Nobody holds a permission that no package defines. One permission,
_FOREGROUND_SERVICE_, is built in.

; keys: manifest.permissions
*users* (array of names or ids)
	These users hold it. Default: none.

*groups* (array of names or ids)
	The members of these groups hold it. Default: none.

*polkit* (name)
	Anyone else whom polkit authorises for this action id holds it. Default: none.
; end of keys

# RUNTIME KEYS

These are package keys too. The runtime _native_ loads the shared object *library*, and
_python_ imports *module*. The others run *command*: _exec_ a program that is itself a
host, _program_ an unmodified daemon, and _job_ a command for each start, with the
intent as JSON on its standard input.

; keys: manifest.runtime
*runtime* (*native*, *python*, *exec*, *program*, *job* or *unit*)
	How a host runs the package. Default: *native*.

*library* (string)
	The shared object to load. For the runtime *native*. Required.

*module* (module name)
	The module to import. For the runtime *python*. Required.

*command* (array of strings)
	The program and its arguments, which no shell reads. For the runtime *exec*,
	*program* or *job*. Required.

*unit* (unit name)
	The systemd service that runs while it is needed. For the runtime *unit*. Required.

*environment* (object of strings)
	Variables that are added to the hosts' environment. Default: none.

*environment_file* (string)
	A file of further variables, which the package's user need not be able to read.
	Default: none.

*state_directory* (name)
	A directory of its own in */var/lib*, named in *$STATE_DIRECTORY*. Default: none.

*cache_directory* (name)
	A directory of its own in */var/cache*, named in *$CACHE_DIRECTORY*. Default: none.

*runtime_directory* (name)
	A directory of its own in */run*, named in *$RUNTIME_DIRECTORY*. Default: none.

*preload* (array of strings)
	Libraries or modules that a zygote of the package's own loads once. For the runtime
	*native* or *python*. Default: none.

*preload_at_boot* (boolean)
	Start that zygote with the daemon, and not at first need. For the runtime *native*
	or *python*. Default: false.

*ready* (*exec*, *notify* or *bus_name*)
	When the service counts as created. For the runtime *program*. Default: *bus_name*
	if that key is set, else *exec*.

*bus_name* (bus name)
	The well-known name that the program takes. Clients get it as their endpoint. For
	the runtime *program* or *unit*. Default: none.

*object_path* (object path)
	The endpoint's path. For the runtime *program* or *unit*. Default:
	*/org/example/Name* for *org.example.Name*.

*stop_timeout_ms* (0 to 10^12)
	How long a program or a job has to stop before it is killed. Default: 5000.

*stop_signal* (*SIGTERM*, *SIGINT*, *SIGQUIT*, *SIGHUP*, *SIGUSR1*, *SIGUSR2*, *SIGWINCH* or *SIGKILL*)
	What all of a program's processes get when it is to stop. For the runtime
	*program*. Default: *SIGTERM*.

*watchdog_ms* (1 to 10^12)
	A program that is ready and sends no *WATCHDOG=1* for this long is aborted. For the
	runtime *program*. Default: none.
; end of keys

If the first item of *command* has no slash, it is a file beside the manifest, or else
is sought on *PATH*. A _program_ is *ready* at _exec_, at sd_notify's READY=1
(_notify_), or once it owns its name (_bus_name_).

# CONFINEMENT KEYS

These are package keys too. One that cannot be applied fails the launch.

; keys: manifest.confinement
*capabilities* (array of names)
	The capabilities that hosts keep, such as *CAP_NET_BIND_SERVICE*. Default: none.

*no_new_privileges* (boolean)
	Setuid programs and file capabilities grant nothing. Default: true.

*rlimits* (object)
	The resource limits of setrlimit(2). Default: the daemon's, with 1024 open files.

*memory_max* (4K to 2^53-1 bytes)
	The memory of each host. It needs cgroup2's memory controller. Default: none.

*tasks_max* (1 to 4194304)
	The processes and threads of each host. It needs the pids controller. Default:
	none.

*private_tmp* (boolean)
	Each host has its own */tmp* and */var/tmp*. Default: false.

*read_only_system* (boolean)
	Everything is read-only but */dev*, */proc* and a private */tmp*. Default: false.

*writable_paths* (array of strings)
	More exceptions to *read_only_system*. They must exist. Default: none.

*private_network* (boolean)
	Each host has no network but a loopback device of its own. Default: false.

*fresh_exec* (boolean)
	Each host is executed anew, so that it does not share the zygote's address layout.
	Default: false.
; end of keys

*rlimits* has any of *as*, *core*, *cpu*, *data*, *fsize*, *locks*, *memlock*,
*msgqueue*, *nice*, *nofile*, *nproc*, *rss*, *rtprio*, *rttime*, *sigpending* and
*stack*. Each is a number, "infinity", or an array of the soft and the hard limit. See
*setrlimit*(2).

# SERVICE KEYS

; keys: manifest.services
*name* (name)
	With the package, it makes the component: *org.example.printer/Queue*. Required.

*label* (string)
	For listings and notifications. Default: the name.

*icon* (string)
	An icon's name or absolute path, for the same. Default: none.

*enabled* (boolean)
	A disabled service cannot be started or bound. Default: true.

*exported* (boolean)
	Other users may start, stop and bind it. Default: false.

*permission* (name)
	Other users must also hold this. Default: none.

*process* (string)
	*:name*, short for *package:name*. Services with the same process share a host.
	Default: the package's name.

*isolated* (boolean)
	Each instance gets a process and a throwaway uid. Default: false.

*autostart* (boolean)
	Start it with an empty intent once per boot, or when its package is added. Default:
	false.

*filters* (array of objects)
	The intents that resolve to it. Default: none.

*listen* (array of objects)
	Addresses at which a connection brings it up and holds it. For the runtime
	*native*, *python*, *exec*, *program* or *unit*. Default: none.

*linger_ms* (0 to 10^12)
	How long it stays after its last AUTO_CREATE connection. Default: 0.

*timeout_ms* (1 to 10^12, or *"infinity"*)
	The deadline of one callback, and of one attempt at a job. A job has none unless
	this is set. Default: 20000.

*foreground_timeout_ms* (1 to 10^12)
	The deadline for StartForeground after a foreground start. Default: 10000.

*restart* (object)
	The wait after its host's death, or after a job's failed attempt.

*work* (object)
	Makes each start a job, and says how jobs are run. For the runtime *native*,
	*python*, *exec* or *job*.
; end of keys

A connection to an address in *listen* brings the service up, and is relayed to it
once it accepts. The service is held while a connection is open, and for *linger_ms*
after. It sees the relay, which has a throwaway uid, and not the client. Each item has
these keys:

; keys: manifest.services.listen
*address* (address)
	Where clients connect: *127.0.0.1:6379*, *[::1]:6379* or a Unix socket's path.
	Required.

*to* (address)
	Where the service itself listens, in the same forms. Required.

*max_connections* (1 to 1000000)
	How many are relayed at once. Further clients wait. Default: 1024.

*proxy_protocol* (1 to 2)
	Tell the service each client's address, in this version of the PROXY protocol.
	Default: none.
; end of keys

*restart* has these keys:

; keys: manifest.services.restart
*delay_ms* (0 to 10^12)
	The wait after a first death. Each further death multiplies it by 4. Default: 100.

*max_delay_ms* (0 to 10^12)
	The longest wait. The default rises to *delay_ms* if that is more. Default: 60000.

*reset_ms* (0 to 10^12)
	After living this long, the wait starts over. Default: 60000.

*limit* (1 to 2^32-1)
	Give up after so many deaths in a row. Default: none.
; end of keys

*work* has these keys:

; keys: manifest.services.work
*attempts* (1 to 2^31-1, or *"infinity"*)
	How often a job is tried before it has failed. Default: 3.

*workers* (1 to 256)
	How many jobs run at once. Default: 1.

*ordered* (boolean)
	A job that waits for its next attempt holds up the jobs behind it. It needs a
	single worker. Default: true.

*persistent* (boolean)
	Jobs are kept on the disk, and so outlive a reboot. Default: false.

*requires* (array of *network*, *unmetered_network* or *mains_power*)
	What a job waits for, and is stopped without. Default: none.
; end of keys

# FILTERS

Filters choose the service when a request names only a package. A filter has these keys:

; keys: manifest.services.filters
*actions* (array of strings)
	The actions that it accepts. Default: none.

*categories* (array of strings)
	The categories that it accepts. Default: none.

*schemes* (array of strings)
	The URI schemes that it accepts in an intent's data. Default: none.

*types* (array of strings)
	The MIME types that it accepts, such as *audio/\**. Default: none.

*priority* (-2^31 to 2^31-1)
	The highest wins. Default: 0.
; end of keys

An intent matches a filter if all of these hold:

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
