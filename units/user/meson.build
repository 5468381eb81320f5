user_unit_dir = get_option('systemduserunitdir')

install_data('activityd-hosts.service', install_dir: user_unit_dir)
foreach unit : ['activity-agent.service', 'activityd.service']
  configure_file(input: unit + '.in', output: unit, configuration: unit_values, install_dir: user_unit_dir)
endforeach
configure_file(
  input: 'org.activityd.ActivityManager1.service.in',
  output: '@BASENAME@',
  configuration: unit_values,
  install_dir: datadir / 'dbus-1/services',
)
