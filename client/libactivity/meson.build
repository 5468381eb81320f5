libactivity_sources = files('host-run.c')
libactivity_symbols = meson.current_source_dir() / 'libactivity.sym'

libactivity = shared_library(
  'activity',
  libactivity_sources,
  version: '1.0.0',
  dependencies: systemd,
  link_args: '-Wl,--version-script=' + libactivity_symbols,
  link_depends: libactivity_symbols,
  install: true,
)

libactivity_dep = declare_dependency(
  link_with: libactivity,
  include_directories: include_directories('.'),
  dependencies: systemd,
)
