executable(
  'activityd-zygote',
  files('confine.c', 'host.c', 'main.c', 'mounts.c', 'provide.c', 'rehearse.c', 'report.c', 'spawn.c', 'title.c'),
  dependencies: [manifest, protocol, libactivity_dep, dl],
  install: true,
  install_dir: pkglibdir,
  install_rpath: pkglib_rpath,
)
