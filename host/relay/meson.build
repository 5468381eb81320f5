executable(
  'activityd-relay',
  files('connection.c', 'flow.c', 'link.c', 'main.c', 'proxy-header.c'),
  dependencies: protocol,
  install: true,
  install_dir: pkglibdir,
)
