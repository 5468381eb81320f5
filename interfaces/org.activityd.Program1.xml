<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!-- The endpoint of a service of the "program" or "unit" runtime that has no bus_name. Its host serves it. -->
<node>
  <interface name="org.activityd.Program1">
    <property name="Pid" type="u" access="read">
      <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
    </property>
  </interface>
</node>
