zygote_protocol = declare_dependency(
  link_with: static_library('zygote-protocol', 'protocol.c', dependencies: core),
  dependencies: core,
)

executable(
  'activityd-zygote',
  files('confine.c', 'host.c', 'main.c', 'mounts.c', 'rehearse.c', 'report.c', 'spawn.c', 'title.c'),
  dependencies: [zygote_protocol, libactivity_dep, dependency('dl')],
  install: true,
  install_dir: pkglibdir,
  install_rpath: pkglib_rpath,
)
