<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!--
  What the daemon and a host process say to each other, peer to peer, on the daemon's private socket.

  A host of the "exec" runtime finds that socket's D-Bus address in ACTIVITYD_HOST_ADDRESS and its
  secret in ACTIVITYD_HOST_TOKEN. The socket answers Hello, for libraries that always send it.
  The token counts only from the launched process or its descendants, with the launched uid, and for one
  connection at a time. Peers that have not attached are limited in number, bytes and time.

  If the socket closes, the host connects and attaches again with the same token. The daemon then repeats,
  with their old serials, the callbacks whose answers it had not recorded, and a ClientAttached for every
  current client; the host forgets its earlier clients. An answer is recorded before the daemon's next reply to that host.

  To be callable on the system bus, a host queues for the name org.activityd.Host1 (RequestName with flags 0):
  the shipped policy lets anyone own it and send to its owners. The host must then refuse callers that are not
  attached to that binding, root and its own uid aside. A call can overtake its ClientAttached, so before it
  refuses a caller the host pings the daemon on this socket and reads what arrived first.

  service and binding are numbers that the daemon picks and never reuses.
-->
<node name="/org/activityd">
  <node name="HostManager1">
    <!-- Served by the daemon. -->
    <interface name="org.activityd.HostManager1">
      <!-- No callback is sent before this reply. info has at least package (s), process (s)
           and answered (t), the serial of the last callback whose answer is recorded. -->
      <method name="AttachApplication">
        <arg name="token" type="s" direction="in"/>
        <arg name="options" type="a{sv}" direction="in"/>
        <arg name="info" type="a{sv}" direction="out"/>
      </method>
      <!-- start_id 0 stops unconditionally. -->
      <method name="StopSelf">
        <arg name="service" type="t" direction="in"/>
        <arg name="start_id" type="u" direction="in"/>
        <arg name="stopped" type="b" direction="out"/>
      </method>
      <!-- id is not 0. notification needs title (s), and may have text (s), icon (s), channel (s),
           progress (i: 0 to 100, or -1 for indeterminate), content (a{sv}) and actions (aa{sv}).
           The content and each action have target (s) and perhaps intent (a{sv}); an action also has label (s). -->
      <method name="StartForeground">
        <arg name="service" type="t" direction="in"/>
        <arg name="id" type="u" direction="in"/>
        <arg name="notification" type="a{sv}" direction="in"/>
      </method>
      <method name="StopForeground">
        <arg name="service" type="t" direction="in"/>
        <arg name="remove_notification" type="b" direction="in"/>
      </method>
    </interface>
  </node>

  <node name="Host1">
    <!-- Served by the host one at a time, in the order sent. A reply says the callback has finished.
         The daemon need not wait for one reply before it sends the next callback.
         info has at least serial (t), rising for each host; for StartCommand with an intent, caller_uid (u). -->
    <interface name="org.activityd.Host1">
      <method name="CreateService">
        <arg name="service" type="t" direction="in"/>
        <arg name="component" type="s" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
      </method>
      <!-- flags: REDELIVERY 1, RETRY 2, NO_INTENT 4.
           mode: STICKY_COMPATIBILITY 0, STICKY 1, NOT_STICKY 2, REDELIVER_INTENT 3. -->
      <method name="StartCommand">
        <arg name="service" type="t" direction="in"/>
        <arg name="intent" type="a{sv}" direction="in"/>
        <arg name="flags" type="u" direction="in"/>
        <arg name="start_id" type="u" direction="in"/>
        <arg name="info" type="a{sv}" direction="in"/>
        <arg name="mode" type="u" direction="out"/>
      </method>
      <!-- Publishes the endpoint. Path "/" is a null binding; an empty bus_name is channel-only.
           Any other bus_name must belong to the host's uid. -->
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

      <!-- The rest expect no reply. -->
      <!-- Who may call the endpoint; sent after the answer to Bind and before that client's ServiceConnected.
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
      <!-- level has Android's values: RUNNING_LOW 10, RUNNING_CRITICAL 15, BACKGROUND 40, COMPLETE 80. -->
      <method name="TrimMemory">
        <annotation name="org.freedesktop.DBus.Method.NoReply" value="true"/>
        <arg name="level" type="u" direction="in"/>
      </method>
    </interface>
  </node>
</node>
