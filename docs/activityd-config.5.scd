activityd-config(5)

# NAME

activityd-config - configuration of the activityd daemon

# SYNOPSIS

_/etc/activityd/config.json_++
_$XDG_CONFIG_HOME/activityd/config.json_

# DESCRIPTION

The file is optional. It is one JSON object, in which comments and trailing commas are
allowed. The daemon reads it when it starts or re-executes, and refuses to do either if
it has an error. Sizes are bytes, or strings such as "64M". Defaults are in parentheses.

# KEYS

*log_level* (info)
	_error_, _warning_, _notice_, _info_ or _debug_. The hosts' output is always logged.

*attach_timeout_ms* (10000)
	How long a new host has to attach.

*shutdown_timeout_ms* (10000)
	How long services have to go down after SIGTERM.

*idle_after_ms* (1800000)
	How long after its last request a service counts as idle.

*cached_hosts* (32)
	The most hosts that are kept with no service in them.

*freeze_after_ms* (10000)
	How long such a host runs before it is frozen, or "infinity".

*exits_per_package* (16)
	The length of each package's exit history.

*cgroups* (true)
	Give each host a cgroup. If false, hosts get process groups.

*spares* (2)
	The children that each zygote keeps ready for a launch. All but one may be
	primed: they take on the user of a recent native launch, and connect as it.

*zygote_idle_ms* (1800000)
	How long a package's zygote, or a primed spare, stays unused.

*isolated_uids*
	An object. Isolated hosts get one of *count* (478) uids from *first* (60706). No
	account may have one of them.

*pressure*, *limits*
	Objects, described below.

*$schema*
	Ignored. For an editor, it may name _/usr/share/activityd/schemas/config.schema.json_.

# PRESSURE KEYS

*enabled* (true)
	Trim and kill hosts when memory is short.

*file*
	The PSI file to watch. The default is the whole machine's.

*stall_ms* (200), *window_ms* (2000)
	So much time stalled within the window is pressure. Without CAP_SYS_RESOURCE, the
	window must be a multiple of 2000.

# LIMITS KEYS

*intent_bytes* (4M), *intent_depth* (16)
	The size and the nesting of one intent.

*name_bytes* (255)
	The name of a connection or an instance, or a label.

*waiting_starts* (10000)
	The starts of one uid that wait for one service.

*client_binds* (4096)
	The binds of one client.

*user_bytes* (64M), *user_binds* (65536), *user_instances* (64)
	The stored intents, binds and isolated instances of one uid other than root.

*manifest_bytes* (4M)
	One manifest.

# EXAMPLE

```
{
  "cached_hosts": 8,
  "pressure": { "enabled": false }
}
```

# SEE ALSO

*activityd*(8), *activityd-manifest*(5)
