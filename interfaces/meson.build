install_data(
  'org.activityd.ActivityManager1.xml',
  'org.activityd.Host1.xml',
  'org.activityd.Process1.xml',
  'org.activityd.Program1.xml',
  'org.activityd.Service1.xml',
  install_dir: get_option('datadir') / 'dbus-1/interfaces',
)

install_data('config.schema.json', 'manifest.schema.json', install_dir: pkgdatadir / 'schemas')
