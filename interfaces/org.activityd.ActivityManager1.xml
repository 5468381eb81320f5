<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!--
  The clients' side of activityd, under the bus name org.activityd.ActivityManager1. docs/dbus.md is the guide.

  A target is a component, "package/Name", or a package's name, whose filters then choose the service.
  An intent has any of action, data, type and identifier (s), categories (as) and extras (a{sv}).
  A connection is a name of the client's choosing, which no other client shares or sees.
  In an intent or in options, a key that is not listed or has another type is refused as InvalidArgs.

  An error's text says what went wrong. Its name is one of
  org.freedesktop.DBus.Error.{InvalidArgs, AccessDenied, LimitsExceeded, NotSupported} and
  org.activityd.Error.{NoSuchService, Disabled, NoSuchConnection, NotConnected, NotRecorded, ShuttingDown,
  NoJobs, NoSuchJob, WrongJobState}.
-->
<node name="/org/activityd/ActivityManager1">
  <interface name="org.activityd.ActivityManager1">
    <!-- The reply means that the start is on record, not that the service has seen it.
         Option foreground (b): stop the service unless it calls StartForeground in time. -->
    <method name="StartService">
      <arg name="target" type="s" direction="in"/>
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="component" type="s" direction="out"/>
      <arg name="start_id" type="u" direction="out"/>
    </method>
    <method name="StopService">
      <arg name="target" type="s" direction="in"/>
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="was_started" type="b" direction="out"/>
    </method>
    <!-- StopService, with more to say. info has was_started (b), and cancelled_jobs (t): the waiting jobs that this
         call cancelled. -->
    <method name="StopServiceWithInfo">
      <arg name="target" type="s" direction="in"/>
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="info" type="a{sv}" direction="out"/>
    </method>

    <!-- Jobs. docs/jobs.md is the guide, and lists the keys of the dictionary that describes a job. A job that the
         caller may not see is NoSuchJob. The reply about a persistent job comes once the change is on the disk. -->
    <!-- A start that has a result. A service whose starts are not jobs gives NoJobs.
         Option unique (s): if the calling user has an unfinished job of this service with that key, it is returned
         and nothing is submitted. Option after_usec (t): the job begins no sooner than that from now.
         Option foreground (b): the service is a foreground service while this job runs.
         info has component (s), start_id (u), and existing (b): whether unique found a job. -->
    <method name="SubmitJob">
      <arg name="target" type="s" direction="in"/>
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="id" type="s" direction="out"/>
      <arg name="info" type="a{sv}" direction="out"/>
    </method>
    <method name="GetJob">
      <arg name="id" type="s" direction="in"/>
      <arg name="job" type="a{sv}" direction="out"/>
    </method>
    <!-- GetJob. Unless the job has finished, the caller is then sent JobChanged until it has. A new daemon knows no
         watches, so call this again when the bus name changes its owner. To watch twice is to watch once. -->
    <method name="WatchJob">
      <arg name="id" type="s" direction="in"/>
      <arg name="job" type="a{sv}" direction="out"/>
    </method>
    <method name="UnwatchJob">
      <arg name="id" type="s" direction="in"/>
    </method>
    <!-- One page of the jobs that the caller may see, in the order of their ids. scope is a component, a package,
         or "" for all. Option states (as): only jobs in one of those states. after is "" for the first page, and then
         the next of the page before; next is "" on the last page. A job that matches throughout is listed exactly
         once, whatever happens between the calls. total counts the jobs that match, on all pages. -->
    <method name="ListJobs">
      <arg name="scope" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="after" type="s" direction="in"/>
      <arg name="jobs" type="aa{sv}" direction="out"/>
      <arg name="next" type="s" direction="out"/>
      <arg name="total" type="u" direction="out"/>
    </method>
    <!-- A waiting job is cancelled at once. A running job is asked to stop, and is still running in the reply.
         A job that is done or failed gives WrongJobState. -->
    <method name="CancelJob">
      <arg name="id" type="s" direction="in"/>
      <arg name="job" type="a{sv}" direction="out"/>
    </method>
    <!-- A waiting job's delay ends. A failed or cancelled job waits again, under the same id and with all its
         attempts. A job that is running or done gives WrongJobState. -->
    <method name="RetryJob">
      <arg name="id" type="s" direction="in"/>
      <arg name="job" type="a{sv}" direction="out"/>
    </method>
    <!-- Addressed to each watcher. A change may be left out for a watcher that is behind, but never the last.
         The job's intent is not included. -->
    <signal name="JobChanged">
      <arg name="id" type="s"/>
      <arg name="job" type="a{sv}"/>
    </signal>

    <!-- flags, numbered as in Android: 0x1 AUTO_CREATE, 0x4 NOT_FOREGROUND, 0x8 ABOVE_CLIENT,
         0x10 ALLOW_OOM_MANAGEMENT, 0x20 WAIVE_PRIORITY, 0x40 IMPORTANT, 0x100 NOT_PERCEPTIBLE; no others.
         Option label (s): a note for listings. Option instance (s, made of A-Z a-z 0-9 _ .): the calling user's
         instance of that name of an isolated service, "package/Name:instance". Signals come after the reply. -->
    <method name="BindService">
      <arg name="target" type="s" direction="in"/>
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="connection" type="s" direction="in"/>
      <arg name="flags" type="u" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="component" type="s" direction="out"/>
    </method>
    <!-- Ends all the binds that used this name. No signal follows. -->
    <method name="UnbindService">
      <arg name="connection" type="s" direction="in"/>
    </method>
    <!-- A private socket on which the connected service is a D-Bus server. Whoever has the socket counts as
         this client, however it authenticates. -->
    <method name="OpenChannel">
      <arg name="connection" type="s" direction="in"/>
      <arg name="component" type="s" direction="in"/>
      <arg name="socket" type="h" direction="out"/>
    </method>
    <!-- The endpoint that is published for this intent now; path is "/" if there is none.
         Starts nothing, and gives no right to call it. -->
    <method name="PeekService">
      <arg name="target" type="s" direction="in"/>
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="component" type="s" direction="out"/>
      <arg name="bus_name" type="s" direction="out"/>
      <arg name="path" type="o" direction="out"/>
    </method>
    <!-- The caller's own connections, as the signals up to sequence have left them. Each entry is connection,
         component, state (waiting, connected, null or dead), bus_name, path and details; details has
         binding (t) while connected and reason (s) once dead. Call it after a gap in sequence. -->
    <method name="ListConnections">
      <arg name="sequence" type="t" direction="out"/>
      <arg name="connections" type="a(ssssoa{sv})" direction="out"/>
    </method>
    <!-- The enabled services of all packages whose filters match, as component and priority, best first.
         Leaves out those that the caller is certain to be refused. -->
    <method name="ResolveIntent">
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="matches" type="a(si)" direction="out"/>
    </method>
    <!-- What a client that is not a host lends to the services it binds: 0 (the default) to 999. -->
    <method name="SetClientImportance">
      <arg name="importance" type="u" direction="in"/>
    </method>

    <!-- The services' notifications that the caller may see: as root, the package's user or one of its
         notification_audience. Each is a handle and details. details has component (s), label (s), id (u),
         foreground (b) and title (s), and may have text (s), icon (s), channel (s), progress (i), content (a{sv})
         with key (s), and actions (aa{sv}), each with key (s) and label (s). Targets and intents are not shown. -->
    <method name="ListNotifications">
      <arg name="notifications" type="a(ta{sv})" direction="out"/>
    </method>
    <!-- The same, and the caller gets one NotificationsChanged when this answer may be out of date.
         Call it again after that signal, and when the daemon's name gets a new owner. -->
    <method name="WatchNotifications">
      <arg name="notifications" type="a(ta{sv})" direction="out"/>
    </method>
    <!-- Makes the start that the content or an action stands for, with the rights of the notification's package.
         There are no options yet. -->
    <method name="TriggerNotification">
      <arg name="handle" type="t" direction="in"/>
      <arg name="key" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="component" type="s" direction="out"/>
      <arg name="start_id" type="u" direction="out"/>
    </method>
    <!-- Addressed to the one watcher, at most ten times a second. -->
    <signal name="NotificationsChanged"/>

    <!-- The next four are for root, the daemon's user, and whom the polkit action org.activityd.manage allows.
         For package, "" stands for every one. -->
    <method name="Reload"/>
    <!-- Replies, then executes the daemon's file anew. Hosts, starts and bindings stay. -->
    <method name="Reexecute"/>
    <method name="ForceStopPackage">
      <arg name="package" type="s" direction="in"/>
    </method>
    <!-- Sends a signal to a program's or a unit's main process, and for any other service to its host. The error
         org.activityd.Error.NotRunning means that it has no process. -->
    <method name="KillService">
      <arg name="component" type="s" direction="in"/>
      <arg name="signal" type="i" direction="in"/>
    </method>
    <!-- Ends cached hosts only: not those with a service, and no zygote or spare. -->
    <method name="KillBackgroundProcesses">
      <arg name="package" type="s" direction="in"/>
    </method>

    <!-- For operators; anyone may call these, and sees nothing of another user's. docs/operating.md has the keys.
         A list gives one page from offset on, and the total. An empty package means all. -->
    <property name="Version" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <method name="ListServices">
      <arg name="offset" type="u" direction="in"/>
      <arg name="services" type="aa{sv}" direction="out"/>
      <arg name="total" type="u" direction="out"/>
    </method>
    <method name="ListProcesses">
      <arg name="offset" type="u" direction="in"/>
      <arg name="processes" type="aa{sv}" direction="out"/>
      <arg name="total" type="u" direction="out"/>
    </method>
    <method name="ListExits">
      <arg name="package" type="s" direction="in"/>
      <arg name="offset" type="u" direction="in"/>
      <arg name="exits" type="aa{sv}" direction="out"/>
      <arg name="total" type="u" direction="out"/>
    </method>
    <method name="ListGivenUpStarts">
      <arg name="package" type="s" direction="in"/>
      <arg name="offset" type="u" direction="in"/>
      <arg name="starts" type="aa{sv}" direction="out"/>
      <arg name="total" type="u" direction="out"/>
    </method>
    <method name="ListManifestProblems">
      <arg name="offset" type="u" direction="in"/>
      <arg name="problems" type="aa{sv}" direction="out"/>
      <arg name="total" type="u" direction="out"/>
    </method>
    <!-- component may name an instance: the caller's as "package/Name:instance", or anyone's with "@UID" after it. -->
    <method name="DescribeService">
      <arg name="component" type="s" direction="in"/>
      <arg name="description" type="a{sv}" direction="out"/>
    </method>
    <!-- The service's object, which has org.activityd.Service1. -->
    <method name="GetService">
      <arg name="component" type="s" direction="in"/>
      <arg name="path" type="o" direction="out"/>
    </method>
    <method name="Dump">
      <arg name="records" type="a{sv}" direction="out"/>
    </method>

    <!-- Administration. The choice overrides the manifest's until it is reverted, and is on the disk when the call
         returns. A disabled service is stopped and refuses starts and binds; clients that are bound keep it.
         An enabled one has its autostart again. -->
    <method name="EnableService">
      <arg name="component" type="s" direction="in"/>
    </method>
    <method name="DisableService">
      <arg name="component" type="s" direction="in"/>
    </method>
    <!-- DisableService, with the info of StopServiceWithInfo. -->
    <method name="DisableServiceWithInfo">
      <arg name="component" type="s" direction="in"/>
      <arg name="info" type="a{sv}" direction="out"/>
    </method>
    <method name="RevertService">
      <arg name="component" type="s" direction="in"/>
    </method>

    <!-- The caller is sent the next window Events after the one numbered sequence. Call it again to go on. -->
    <method name="Subscribe">
      <arg name="sequence" type="t" direction="out"/>
      <arg name="window" type="u" direction="out"/>
    </method>
    <method name="Unsubscribe"/>
    <!-- Addressed to each subscriber. sequence counts from 1 for each, and a gap is events that were not sent. -->
    <signal name="Event">
      <arg name="sequence" type="t"/>
      <arg name="kind" type="s"/>
      <arg name="details" type="a{sv}"/>
    </signal>

    <!-- These four are sent to the connection's owner alone. In details, sequence (t) numbers that client's
         signals from 1. A gap means that the bus dropped one; a repeat, that the daemon was killed as it sent. -->
    <!-- An empty bus_name means: use OpenChannel.
         details also has binding (t), the number that the host knows the endpoint by. -->
    <signal name="ServiceConnected">
      <arg name="connection" type="s"/>
      <arg name="component" type="s"/>
      <arg name="bus_name" type="s"/>
      <arg name="path" type="o"/>
      <arg name="details" type="a{sv}"/>
    </signal>
    <signal name="ServiceDisconnected">
      <arg name="connection" type="s"/>
      <arg name="component" type="s"/>
      <arg name="reason" type="s"/>
      <arg name="details" type="a{sv}"/>
    </signal>
    <signal name="BindingDied">
      <arg name="connection" type="s"/>
      <arg name="component" type="s"/>
      <arg name="reason" type="s"/>
      <arg name="details" type="a{sv}"/>
    </signal>
    <signal name="NullBinding">
      <arg name="connection" type="s"/>
      <arg name="component" type="s"/>
      <arg name="details" type="a{sv}"/>
    </signal>
  </interface>
</node>
