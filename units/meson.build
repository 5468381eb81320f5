datadir = get_option('datadir')
unit_values = {'bindir': prefix / bindir}

install_data('org.activityd.ActivityManager1.conf', install_dir: datadir / 'dbus-1/system.d')
install_data('org.activityd.policy', install_dir: datadir / 'polkit-1/actions')

subdir('system')
subdir('user')
