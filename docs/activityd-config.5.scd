activityd-config(5)

# NAME

activityd-config - configuration of the activityd daemon

# SYNOPSIS

_/etc/activityd/config.json_++
_$XDG_CONFIG_HOME/activityd/config.json_

# DESCRIPTION

The file is optional. It is one JSON object, in which comments and trailing commas are
allowed. The daemon reads it when it starts or re-executes, and refuses to do either if
it has an error. Sizes are bytes, or strings such as "64M".

# KEYS

; keys: config
*log_level* (*error*, *warning*, *notice*, *info* or *debug*)
	The least serious of the daemon's own lines to log. The hosts' output is always
	logged. Default: *info*.

*attach_timeout_ms* (1 to 10^12)
	How long a new host has to attach. Default: 10000.

*shutdown_timeout_ms* (0 to 10^12)
	How long services have to go down after SIGTERM. Default: 10000.

*idle_after_ms* (0 to 10^12)
	How long after its last request a service counts as idle, and so less important.
	Default: 1800000.

*freeze_after_ms* (0 to 10^12, or *"infinity"*)
	How long a host with no service in it runs before it is frozen. Default: 10000.

*cached_hosts* (0 to 2^32-1)
	The most hosts that are kept with no service in them. Default: 32.

*exits_per_package* (1 to 1024)
	The length of each package's exit history. Default: 16.

*finished_jobs* (1 to 1000000)
	The most jobs of one service that are kept in each final state. Default: 1000.

*finished_jobs_ms* (1 to 10^12)
	How long a finished job is kept. Default: 604800000.

*cgroups* (boolean)
	Give each host a cgroup. If false, hosts get process groups, and are not frozen.
	Default: true.

*spares* (0 to 64)
	The children that each zygote keeps ready for a launch. Default: 2.

*zygote_idle_ms* (1 to 10^12)
	How long a package's zygote, or a primed spare, stays unused. Default: 1800000.

*isolated_uids* (object)
	The uids for isolated hosts. No account may have one.

*pressure* (object)
	How memory pressure is detected.

*limits* (object)
	What a caller or a package may ask for.
; end of keys

*$schema*
	Ignored. For an editor, it may name _/usr/share/activityd/schemas/config.schema.json_.

All but one of a zygote's *spares* may be primed: they take on the user of a recent
native launch, and connect as it.

# ISOLATED UIDS KEYS

Isolated hosts get one of *count* uids from *first*.

; keys: config.isolated_uids
*first* (1000 to 2^32-2)
	The first uid. Default: 60706, but required if the object is written.

*count* (1 to 1048576)
	The number of uids. Default: 478, but required if the object is written.
; end of keys

# PRESSURE KEYS

; keys: config.pressure
*enabled* (boolean)
	Trim and kill hosts when memory is short. Default: true.

*file* (absolute path)
	The PSI file to watch, such as a cgroup's *memory.pressure*. Default: the whole
	machine's.

*stall_ms* (1 to 10^12)
	So much time stalled on memory within the window is pressure. Default: 200.

*window_ms* (500 to 10000)
	The length of the window. Default: 2000.
; end of keys

Without CAP_SYS_RESOURCE, the window must be a multiple of 2000.

# LIMITS KEYS

; keys: config.limits
*intent_bytes* (1 to 32M bytes)
	One intent. Default: 4M.

*intent_depth* (1 to 32)
	The nesting of one intent. Default: 16.

*name_bytes* (1 to 64K bytes)
	The name of a connection or an instance, a label, or a job's key. Default: 255.

*waiting_starts* (1 to 2^32-1)
	The starts of one uid that wait for one service, not counting persistent jobs.
	Default: 10000.

*client_binds* (1 to 2^32-1)
	The binds of one client. Default: 4096.

*user_bytes* (1 to 2^53-1 bytes)
	The stored intents of one uid other than root. Default: 64M.

*user_binds* (1 to 2^32-1)
	The binds of one uid other than root. Default: 65536.

*user_instances* (0 to 2^32-1)
	The isolated instances of one uid other than root. Default: 64.

*user_disk_bytes* (1 to 2^53-1 bytes)
	The persistent jobs of one uid other than root. Default: 256M.

*manifest_bytes* (1 to 1G bytes)
	One manifest. A larger one is not loaded. Default: 4M.
; end of keys

# EXAMPLE

```
{
  "cached_hosts": 8,
  "pressure": { "enabled": false }
}
```

# SEE ALSO

*activityd*(8), *activityd-manifest*(5)
