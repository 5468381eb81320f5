install_data('org.activityd.ActivityManager1.conf', install_dir: get_option('datadir') / 'dbus-1/system.d')
