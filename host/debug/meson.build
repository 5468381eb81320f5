executable(
  'debug-host',
  'debug-host.c',
  dependencies: [dl, libactivity_dep, package_runtime],
  install: true,
  install_dir: pkglibdir,
  install_rpath: pkglib_rpath,
)
