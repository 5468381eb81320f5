<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!--
  The protocol between the daemon and a host, spoken on the daemon's own socket with no bus between them.

  Attaching. The environment gives the socket's address, ACTIVITYD_HOST_ADDRESS, and a secret,
  ACTIVITYD_HOST_TOKEN. Hello is optional. A token is accepted from the process that was launched or one below
  it, if its uid is unchanged and no other connection is using the token. Until it has attached, a peer has
  little time and few bytes, and there can be only so many such peers.

  Attaching again. Either side may close the socket. The host then reconnects with its token, and gets once more
  each callback whose answer is not on record, under the same serial, and ClientAttached for all who are bound
  now, which replaces what it knew. Any reply from the daemon shows that the answers sent before are on record.

  Being called. A stock system bus passes calls only where its policy says so. The installed policy lets calls
  through to every owner of org.activityd.Host1, queued ones too, so a host requests that name with flags 0.
  That opens it to everybody: it must itself turn away whoever is not root, its own user, or attached to the
  binding. ClientAttached may still be on its way when the client calls, so the host first sends Peer.Ping here.

  The daemon numbers services and bindings, and gives no number twice.
-->
<node name="/org/activityd">
  <node name="HostManager1">
    <!-- What the host calls. -->
    <interface name="org.activityd.HostManager1">
      <!-- Callbacks begin after the reply. info includes package (s), process (s) and answered (t): callbacks
           up to that serial will not come again. Option list_clients (b): info also has clients (a(tsu)), in
           place of a ClientAttached for each of those who are bound now. -->
      <method name="AttachApplication">
        <arg name="token" type="s" direction="in"/>
        <arg name="options" type="a{sv}" direction="in"/>
        <arg name="info" type="a{sv}" direction="out"/>
      </method>
      <!-- A start_id of 0 stops the service whatever starts have come. -->
      <method name="StopSelf">
        <arg name="service" type="t" direction="in"/>
        <arg name="start_id" type="u" direction="in"/>
        <arg name="stopped" type="b" direction="out"/>
      </method>
      <!-- id must not be 0. Of the notification's keys only title (s) is required; docs/notifications.md has
           text, icon, channel, progress, content and actions. -->
      <method name="StartForeground">
        <arg name="service" type="t" direction="in"/>
        <arg name="id" type="u" direction="in"/>
        <arg name="notification" type="a{sv}" direction="in"/>
      </method>
      <method name="StopForeground">
        <arg name="service" type="t" direction="in"/>
        <arg name="remove_notification" type="b" direction="in"/>
      </method>
      <!-- Ends an attempt that StartCommand answered with JOB. run is that callback's serial. To repeat the call
           is harmless. outcome is one of
             done      The job has succeeded.
             retry     This attempt has failed. The job is tried again if it has attempts left.
             later     The job waits and runs again, and this attempt is not counted.
             never     The job has failed, and is not tried again.
             stopped   The job ended early, because of StopJob.
           details has any of: result (v), of at most 16 KiB; error (s); delay_usec (t), for later; and, for a
           command, pid (i), status (i) or signal (i), and stderr (s) in place of the end of the host's own. -->
      <method name="FinishJob">
        <arg name="run" type="t" direction="in"/>
        <arg name="outcome" type="s" direction="in"/>
        <arg name="details" type="a{sv}" direction="in"/>
      </method>
      <!-- progress is 0 to 100, or -1 for indeterminate. text may be empty. -->
      <method name="SetJobProgress">
        <arg name="run" type="t" direction="in"/>
        <arg name="progress" type="i" direction="in"/>
        <arg name="text" type="s" direction="in"/>
      </method>
      <!-- For a host that runs the service as another process: which that is, or 0 for none. Listings show it, and
           KillService signals it if it is below the host. Call it again on each new connection. -->
      <method name="SetMainPid">
        <arg name="pid" type="i" direction="in"/>
      </method>
      <!-- Gives the running callback at least this long from now. A new daemon does not know of it. -->
      <method name="ExtendTimeout">
        <arg name="usec" type="t" direction="in"/>
      </method>
    </interface>
  </node>

  <node name="Host1">
    <!-- What the daemon calls. Several callbacks may be on their way at once; the host runs them singly and
         in order, and answers each when it is done. info includes serial (t), which rises, with gaps, and in
         Bind and in a StartCommand that somebody asked for, that caller's caller_uid (u). -->
    <interface name="org.activityd.Host1">
      <method name="CreateService">
        <arg name="service" type="t" direction="in"/>
        <arg name="component" type="s" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
      </method>
      <!-- flags are 1 REDELIVERY, 2 RETRY and 4 NO_INTENT.
           mode is 0 STICKY_COMPATIBILITY, 1 STICKY, 2 NOT_STICKY or 3 REDELIVER_INTENT.
           If the start is a job, info also has job_id (s), attempt (u), which counts from 1, and workers (u). The
           answer may then be 4 JOB: the job goes on outside the queue of callbacks, until FinishJob. Any other mode
           means that the job is done, but REDELIVER_INTENT only once StopSelf covers it. An error is a failed
           attempt. -->
      <method name="StartCommand">
        <arg name="service" type="t" direction="in"/>
        <arg name="intent" type="a{sv}" direction="in"/>
        <arg name="flags" type="u" direction="in"/>
        <arg name="start_id" type="u" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
        <arg name="mode" type="u" direction="out"/>
      </method>
      <!-- The answer is where clients are to call: a bus name of the host's own user, or "" for channels only,
           and a path of at most 1024 bytes. The path "/" offers nothing, and clients get NullBinding. -->
      <method name="Bind">
        <arg name="service" type="t" direction="in"/>
        <arg name="binding" type="t" direction="in"/>
        <arg name="intent" type="a{sv}" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
        <arg name="bus_name" type="s" direction="out"/>
        <arg name="path" type="o" direction="out"/>
      </method>
      <method name="Rebind">
        <arg name="service" type="t" direction="in"/>
        <arg name="binding" type="t" direction="in"/>
        <arg name="intent" type="a{sv}" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
      </method>
      <method name="Unbind">
        <arg name="service" type="t" direction="in"/>
        <arg name="binding" type="t" direction="in"/>
        <arg name="intent" type="a{sv}" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
        <arg name="wants_rebind" type="b" direction="out"/>
      </method>
      <method name="DestroyService">
        <arg name="service" type="t" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
      </method>

      <!-- Optional, and not a callback: it has no serial and is never repeated. The daemon wants to freeze this
           host, which holds no service. Answer true once off the bus, where messages would pile up; false
           stays unfrozen. A host without this method is frozen unless the daemon has seen it on the bus. -->
      <method name="LeaveBus">
        <arg name="left" type="b" direction="out"/>
      </method>

      <!-- Notices, which are not answered. -->
      <!-- This client may call the endpoint. Sent after the answer to Bind, and ahead of its ServiceConnected.
           ClientDetached ends that right, and the host closes the client's channels to that binding. -->
      <method name="ClientAttached">
        <annotation name="org.freedesktop.DBus.Method.NoReply" value="true"/>
        <arg name="binding" type="t" direction="in"/>
        <arg name="client" type="s" direction="in"/>
        <arg name="uid" type="u" direction="in"/>
      </method>
      <method name="ClientDetached">
        <annotation name="org.freedesktop.DBus.Method.NoReply" value="true"/>
        <arg name="binding" type="t" direction="in"/>
        <arg name="client" type="s" direction="in"/>
      </method>
      <method name="AcceptChannel">
        <annotation name="org.freedesktop.DBus.Method.NoReply" value="true"/>
        <arg name="binding" type="t" direction="in"/>
        <arg name="client" type="s" direction="in"/>
        <arg name="uid" type="u" direction="in"/>
        <arg name="socket" type="h" direction="in"/>
      </method>
      <!-- Asks a job to end, and to call FinishJob. It is sent only after the answer JOB, and again on each new
           connection. reason is cancel, deadline, shutdown or condition. If the job has not ended shortly after
           grace_usec, the host is killed. -->
      <method name="StopJob">
        <annotation name="org.freedesktop.DBus.Method.NoReply" value="true"/>
        <arg name="run" type="t" direction="in"/>
        <arg name="reason" type="s" direction="in"/>
        <arg name="grace_usec" type="t" direction="in"/>
      </method>
      <!-- level has Android's values: RUNNING_LOW 10, RUNNING_CRITICAL 15, BACKGROUND 40, COMPLETE 80. -->
      <method name="TrimMemory">
        <annotation name="org.freedesktop.DBus.Method.NoReply" value="true"/>
        <arg name="level" type="u" direction="in"/>
      </method>
    </interface>
  </node>
</node>
