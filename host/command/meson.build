shared_module(
  'runtime-command',
  'children.c',
  'job.c',
  'program.c',
  'readiness.c',
  'runtime.c',
  name_prefix: '',
  dependencies: [base, client_shared, libactivity_dep],
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: pkglibdir,
  install_rpath: pkglib_rpath,
)
