<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!--
  What clients call. Bus name org.activityd.ActivityManager1.

  target      "package/Name", or "package" alone to resolve the intent through that package's filters.
  intent      action (s), data (s), type (s), identifier (s), categories (as), extras (a{sv}); all optional.
              An unknown key or a wrong type is InvalidArgs.
  options     Named below for each method. An unknown key is InvalidArgs.
  connection  A name the client chooses, scoped to its own bus connection: its ServiceConnection.

  Errors are org.activityd.Error.{NoSuchService, Disabled, NoSuchConnection, NotConnected, NotRecorded,
  NoSuchNotification, ShuttingDown} and org.freedesktop.DBus.Error.{InvalidArgs, AccessDenied, LimitsExceeded};
  the text names the cause.
-->
<node name="/org/activityd/ActivityManager1">
  <interface name="org.activityd.ActivityManager1">
    <!-- Returns once the start is accepted and recorded; does not wait for the service.
         options: foreground (b), the service must call StartForeground within its deadline. -->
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
    <!-- flags have Android's values: AUTO_CREATE 0x1, NOT_FOREGROUND 0x4, ABOVE_CLIENT 0x8,
         ALLOW_OOM_MANAGEMENT 0x10, WAIVE_PRIORITY 0x20, IMPORTANT 0x40, NOT_PERCEPTIBLE 0x100.
         Any other bit is InvalidArgs. The reply is sent before the first signal it causes.
         options: label (s), why the client holds it, for listings; instance (s, of A-Z a-z 0-9 _ .), for an
         isolated service: one process per name and calling uid, its component "package/Name:instance". -->
    <method name="BindService">
      <arg name="target" type="s" direction="in"/>
      <arg name="intent" type="a{sv}" direction="in"/>
      <arg name="connection" type="s" direction="in"/>
      <arg name="flags" type="u" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="component" type="s" direction="out"/>
    </method>
    <!-- Undoes every bind made with this connection. -->
    <method name="UnbindService">
      <arg name="connection" type="s" direction="in"/>
    </method>
    <!-- A socket straight to the connected service: peer-to-peer D-Bus, the service being the server.
         Holding it is the credential, so the server accepts any authentication. -->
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

    <!-- Administration: root, the daemon's own user, or polkit. An empty package means all. -->
    <method name="Reload"/>
    <!-- Replies, then executes the daemon's file anew. Hosts, starts and bindings stay. -->
    <method name="Reexecute"/>
    <method name="ForceStopPackage">
      <arg name="package" type="s" direction="in"/>
    </method>
    <!-- Ends the package's hosts that hold no service. Zygotes and spares stay. -->
    <method name="KillBackgroundProcesses">
      <arg name="package" type="s" direction="in"/>
    </method>

    <!-- The ServiceConnection callbacks. Each is addressed to the one client, never broadcast.
         details has at least sequence (t), counting from 1 for each client, so that a dropped signal shows.
         A daemon that was killed while sending may repeat a signal, with the same sequence. -->
    <!-- bus_name is empty where the service is reachable through OpenChannel only.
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
