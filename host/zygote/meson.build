executable(
  'activityd-zygote',
  files('confine.c', 'host.c', 'main.c', 'mounts.c', 'rehearse.c', 'report.c', 'spawn.c', 'title.c'),
  dependencies: [protocol, libactivity_dep, dl],
  install: true,
  install_dir: pkglibdir,
  install_rpath: pkglib_rpath,
)
