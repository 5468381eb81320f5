activityctl(1)

# NAME

activityctl - inspect and control activityd

# SYNOPSIS

*activityctl* [_OPTION_]... [_COMMAND_] [_ARGUMENT_]...

# DESCRIPTION

*activityctl* talks to *activityd*(8). With no command it does *list*. Options may stand
anywhere before *--*.

Anyone may look. Another user's intents and labels are left out, and a host's stderr is
for root and the package's user. Control characters in others' text are escaped.

# NAMES

A _NAME_ is a component, such as _org.example.music/Player_, or any end of one that is
unambiguous: _Player_ or _music/Player_. A package's name or an end of it, such as _music_,
stands for its services. Case matters only where it tells two names apart. A new package
can make a short name ambiguous, so scripts should use whole ones.

If a package has several services, *start*, *stop*, *bind* and *call* let its filters
choose one by the intent.

An instance of an isolated service is _NAME_:_INSTANCE_, with @_UID_ after it if it is
another user's. *bind* and *call* reach only the caller's own, and create it if need be.
*start* and *stop* take no instance.

An _ID_ is a job's id: the 16 hexadecimal digits that *start* and *jobs* print. A user sees
only that user's own jobs. The package's user and administrators see all.

# LOOKING

*list* [*--active*] [_NAME_]...
	List the services and live instances. For a service with jobs, the column HELD counts
	those that are running and waiting. *--active* leaves out the inactive services that have
	no job waiting. Manifests that did not load are named on stderr.

*status* _NAME_|_ID_...
	Show a service's state, who started it, who holds it, its queue of starts, its host, the
	chain behind the host's importance, its notification, its next restart, its last failure,
	its host's last exit with the end of its stderr, and the last start that was given up.

	For a service with jobs, also show how its jobs are run, how many run and wait, what the
	next one waits for, why the service cannot be launched or its jobs cannot be stored, and
	the latest failed jobs. For an _ID_, show that job as *jobs* does.

*jobs* [*--state* _STATE_,...] [_NAME_]++
*jobs* _ID_
	List the jobs of all services, or of _NAME_, oldest first. A _STATE_ is _waiting_, _running_,
	_done_, _failed_ or _cancelled_. TRIES is the attempts that have been counted, and their limit
	if there is one. AGE is the time since the job was submitted. DETAIL is what a waiting job
	waits for, a running job's progress, or a finished job's result or error. On a terminal,
	it is cut to fit. The jobs of a package that has been removed need its whole name.

	With an _ID_, show all that is known of that job, including its intent.

*ps*
	List the hosts, the most important first, with their memory and whether they are frozen.

*tree* [*--dot*]
	Show each starter and client with the services that it holds. Below a service is what its
	host holds in turn. *--dot* prints a graph for *dot*(1).

*exits* [*--all*] [_NAME_]
	Show the recent exits and given-up starts of all packages, or of that of _NAME_, oldest
	first. *--all* includes hosts that were ended while they held no service. A failed
	attempt and a failed job are shown with the job's id.

*logs* [*-f*|*--follow*] [*-n*|*--lines* _COUNT_] [_NAME_]
	Run *journalctl*(1) for the daemon's entries, or those about a package or a service. A
	service's include all that its host printed. While the daemon is down, name a package in
	full.

*monitor* [_NAME_]
	Print events until interrupted, through restarts of the daemon. If some were dropped, a
	line says how many.

*dump*
	Print the daemon's records as JSON.

# USING

*start* [_OPTION_]... _NAME_ [_EXTRA_]...
	Start a service. This returns once the start is accepted, which is before it runs.
	*--foreground* obliges the service to enter the foreground within its deadline.

	If the service has jobs, this submits a job and prints its id. See *JOBS*.

*stop* _NAME_
	Undo all its starts. It stays while clients are bound to it. Its waiting jobs are
	cancelled, and their number is printed, in JSON as _cancelled_jobs_. An ordinary user's
	*stop* cancels only that user's jobs. A running job goes on, but is not tried again.

*bind* _NAME_ [_EXTRA_]... [*--* _COMMAND_...]
	Hold a service, and print the connection's callbacks and the endpoint's signals until
	interrupted or until the binding dies. With a command, wait for the service, run the
	command, and exit with its status. The command finds the endpoint in
	*ACTIVITYD_ENDPOINT_NAME* and *ACTIVITYD_ENDPOINT_PATH*, but is not itself a bound client.

*call* [*--timeout* _SECONDS_] _NAME_ [_METHOD_ [_SIGNATURE_ _ARGUMENT_...]]
	Bind, call, print the reply's signature and its values as JSON, and unbind. Arguments are
	written as for *busctl*(1). _METHOD_ may have its interface and a dot before it. Without
	one, the methods are listed. The wait for the service and that for the reply each take 25
	seconds at most; _SECONDS_ may be _infinity_.

*bind* and *call* take:

*--flags* _FLAG_,...
	Any of _not-foreground_, _above-client_, _allow-oom-management_, _waive-priority_,
	_important_ and _not-perceptible_.

*--no-create*
	Neither create the service nor keep it.

*--label* _TEXT_
	Why it is held, for *status* and *tree*.

*--instance* _NAME_
	Which instance of an isolated service, if the service's name does not say.

*--channel*
	Reach the service directly, not through the bus.

# JOBS

A job is a start that has a result. A service has jobs if its package has the _job_ runtime,
or if it has the key _work_. See *activityd-manifest*(5).

```
id=$(activityctl --json start Upload -d file:///var/spool/a.jpg | jq -r .job_id)
activityctl wait "$id" || activityctl retry "$id"
```

*wait* _ID_...
	Wait until the jobs have finished, and exit with 0 only if all are done. Each result is
	printed in the order of the ids: text as it is, and any other value as JSON. With several
	ids, each line begins with its job's id. With *--json*, each job is printed whole.

	What a job waits for, and why an attempt has failed, is told on stderr. The wait goes on
	while the daemon is restarted or stopped, and does not start the daemon again. An
	interrupt ends the wait and leaves the jobs alone. For a time limit, use *timeout*(1).

*cancel* _ID_...
	Cancel the jobs. A running job is asked to stop, and this does not wait until it has.

*retry* _ID_...
	End the delay of a waiting job, or give a failed or cancelled job all its attempts again.
	The job keeps its id.

If one of several ids is refused, these commands go on with the others, and exit with the
status of the first that did not succeed.

For a job, the JSON of *start* has _job_id_ and _existing_ beside _component_ and _start_id_.
*start* takes the following options only for a service with jobs. For any other service they
are an error, and nothing is started.

*--wait*
	Go on as *wait* does. The job's id is printed on stderr. With *--json*, the one object is
	printed at the end, and has the finished job as _job_.

*--unique* _KEY_
	If the caller has an unfinished job of this service with that key, submit nothing and
	print that job's id. _existing_ is then true.

*--after* _DURATION_
	Let the job begin no sooner than that from now. A _DURATION_ is a number of seconds, or
	numbers with the units _ms_, _s_, _min_, _h_, _d_ and _w_, such as _30s_, _1.5h_ or _1h30min_.

# INTENTS

*start*, *stop*, *bind*, *call* and *run* take these:

*-a*, *--action* _ACTION_++
*-d*, *--data* _URI_++
*-t*, *--type* _MIME_++
*-c*, *--category* _CATEGORY_++
*--identifier* _TEXT_
	The fields of the intent. There may be several categories.

*-x*, *--extra* _EXTRA_++
*--extras* _JSON_
	Extras. Where a command shows _EXTRA_, the option's name can be left out.

*-e*, *--es* _KEY_ _TEXT_++
*--ei*, *--el*, *--ef*, *--ez* _KEY_ _VALUE_
	Extras as Android's *am* spells them, of the types s, i, x, d and b.

An _EXTRA_ is _KEY_=_TEXT_, or _KEY_:_TYPE_=_VALUE_ with a basic D-Bus type such as _i_ or _b_,
or _KEY_:json=_VALUE_, or a JSON object of several. JSON integers are sent as x.

# ADMINISTERING

These need root, the daemon's user, or the polkit action _org.activityd.manage_.

*reload*
	Read the manifests again, and report those with errors or warnings.

*kill* [*-s*|*--signal* _SIGNAL_] _NAME_
	Send a signal, by default TERM, to the main process of a program or a unit, or else to the
	service's host. _SIGNAL_ is a name such as HUP, or a number. A service that dies of it is
	restarted as after any death.

*force-stop* _PACKAGE_
	Kill the package's hosts with no callbacks, undo its starts and end its bindings. Its
	persistent jobs are held until the next *reload*, and its other jobs are cancelled.

*disable* _NAME_
	Stop the service, and refuse starts and binds from now on, across reboots. Clients that
	are bound keep it, but it is not launched again. Its waiting jobs are cancelled, as by
	*stop*.

*enable* _NAME_
	Allow it, across reboots. If its manifest has _autostart_, it is started.

*revert* _NAME_
	Let its manifest decide again.

# DEVELOPING

These need no daemon and no privileges. A _MANIFEST_ may be given as a folder that holds
one of the folder's name.

*new* *--c*|*--python*|*--job* _PACKAGE_
	Write a working package into a new folder of that name, and print how to try it. The
	jobs of a *--job* package are persistent, do not hold each other up, and are tried 300
	times, which takes more than two days.

*new* *--unit* _UNIT_ [_PACKAGE_]
	Write _PACKAGE_.json, which runs that installed systemd service on demand, and print what
	is left to do. The package is by default *local.* and the unit's name. With *--user* it is a user
	unit.

*verify* _MANIFEST_...
	Check manifests, their users and their files as the system's daemon would, or with
	*--user* as a session's would. That another user could change a file is only a warning
	here, though the system's daemon refuses it.

*run* [_OPTION_]... _MANIFEST_ [_SERVICE_] [_EXTRA_]... [*--* _COMMAND_...]
	Run the package under a daemon of its own on a private bus, as the present user, and print
	its events and output. This needs *dbus-daemon*(1).

	Without a command, bind _SERVICE_ or else the first service, or submit a job if it has
	jobs. End on an interrupt, or when the service has gone and the job has finished. Meanwhile
	*--address*, as printed, reaches it from another terminal. A job's conditions are those of
	this machine, and a persistent job lasts only as long as the run.

	With a command, hold nothing unless _SERVICE_ is named, print events on stderr, and exit
	with the command's status. In the command, *activityctl*, *busctl --user* and libactivity
	use the private bus. A shell is a good command.

	At the end, every process and file of the run is removed. If it is killed with *SIGKILL*,
	its processes end but its folder in _/tmp_ stays. An ordinary user's package that has an
	isolated service or capabilities runs unconfined, and without instances.

*run* takes:

*--start*
	Start the service rather than bind it.

*--no-deadlines*
	Let attaching and callbacks take any time. The package runs unconfined. The next two imply
	this.

*--gdb*[=_COMMAND_]
	Attach *gdb*(1) to the host before the package's code is loaded, and run each _COMMAND_ in
	it. For a job or a program, gdb follows the host's child. The run lasts until gdb quits.

*--valgrind*
	Run hosts under *valgrind*(1). One that has no service left is ended, for its leak report.
	*VALGRIND_OPTS* in the manifest's _environment_ adds options.

# OPTIONS

*--system*, *--user*
	Use the system's daemon, which is the default, or the session's.

*-H*, *--host* [_USER_@]_HOST_[:_PORT_]
	Use that machine's system daemon, through *ssh*(1) and *systemd-stdio-bridge*(1). Channels,
	and so isolated services, cannot be reached this way.

*--address* _ADDRESS_
	Use the daemon on that bus.

*-j*, *--json*
	Print JSON: a value for each service, job or file, and a line for each event.

*--no-legend*
	Leave out a table's heading.

*--no-ask-password*
	Do not let polkit ask for a password. Otherwise it may, for administration and for a service
	with a permission, and has five minutes. With no other agent, *pkttyagent*(1) asks on the
	terminal.

*-h*, *--help*, *--version*
	Print help, for a command if one is named, or the version.

# EXIT STATUS

*0*
	Success.

*1*
	Any other failure. *wait* and *start --wait*: a job has failed or is cancelled.

*2*
	A mistake on the command line.

*3*
	*status*: a service or a job is not running.

*4*
	A name matches nothing, or is ambiguous, or there is no such job.

*5*
	Access is denied.

*6*
	The bus or the daemon cannot be reached.

# ENVIRONMENT

*ACTIVITYD_BUS*
	If it is _session_, *--user* is the default.

*NO_COLOR*
	If it is not empty, there is no colour on a terminal either.

# EXAMPLES

```
activityctl start music -a play -d file:///srv/a.ogg volume:i=7
activityctl start Backup --unique nightly --after 2h
activityctl jobs --state waiting,failed
activityctl bind redis -- ./integration-tests
activityctl call Echo Echo s hello
activityctl tree --dot | dot -Tsvg >holds.svg
activityctl run --gdb='break on_bind' --gdb=continue org.example.hello
```

# SEE ALSO

*activityd*(8), *activityd-manifest*(5), *busctl*(1), *journalctl*(1)
