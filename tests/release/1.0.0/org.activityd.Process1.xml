<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!--
  A host, at /org/activityd/ActivityManager1/process/ID. Changes are signalled as those of org.activityd.Service1 are.
-->
<node>
  <interface name="org.activityd.Process1">
    <property name="Name" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Package" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <property name="Isolated" type="b" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
    <!-- launching, running, cached or dying. -->
    <property name="State" type="s" access="read"/>
    <!-- 0 and 4294967295 until it has been spawned. -->
    <property name="Pid" type="i" access="read"/>
    <property name="Uid" type="u" access="read"/>
    <property name="Importance" type="i" access="read"/>
    <property name="Frozen" type="b" access="read"/>
    <!-- The chain behind Importance, in words. -->
    <property name="ImportanceReason" type="s" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="false"/>
    </property>
    <!-- The bytes that its end would free. -->
    <property name="Memory" type="t" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="false"/>
    </property>
    <property name="Services" type="ao" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="false"/>
    </property>

    <!-- The object has gone. -->
    <signal name="Removed"/>
  </interface>
</node>
