system_unit_dir = get_option('systemdsystemunitdir')

install_data('activityd-hosts.service', install_dir: system_unit_dir)
configure_file(
  input: 'activityd.service.in',
  output: '@BASENAME@',
  configuration: unit_values,
  install_dir: system_unit_dir,
)
configure_file(
  input: 'org.activityd.ActivityManager1.service.in',
  output: '@BASENAME@',
  configuration: unit_values,
  install_dir: datadir / 'dbus-1/system-services',
)
