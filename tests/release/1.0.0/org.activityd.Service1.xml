<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!--
  A service, at /org/activityd/ActivityManager1/service/COMPONENT, escaped as sd_bus_path_encode() does; or a live
  instance of an isolated one, at /org/activityd/ActivityManager1/instance/ID. Changes are signalled together, a
  moment later, so a short-lived value may never be.
-->
<node>
  <interface name="org.activityd.Service1">
    <property name="Component" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Package" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Label" type="s" access="read"/>
    <property name="Exported" type="b" access="read"/>
    <property name="Enabled" type="b" access="read"/>
    <!-- inactive, pending, running, restarting or destroying. -->
    <property name="State" type="s" access="read"/>
    <property name="Started" type="b" access="read"/>
    <property name="Foreground" type="b" access="read"/>
    <!-- How many binds it has. -->
    <property name="Connections" type="t" access="read"/>
    <!-- In a row. -->
    <property name="Deaths" type="u" access="read"/>
    <!-- Its host while it is running or destroying; otherwise 0 and "/". -->
    <property name="Pid" type="i" access="read"/>
    <property name="Process" type="o" access="read"/>

    <!-- StartService and StopService with an empty intent. InvalidArgs on an instance. -->
    <method name="Start">
      <arg name="component" type="s" direction="out"/>
      <arg name="start_id" type="u" direction="out"/>
    </method>
    <method name="Stop">
      <arg name="was_started" type="b" direction="out"/>
    </method>

    <!-- The object has gone. -->
    <signal name="Removed"/>
  </interface>
</node>
