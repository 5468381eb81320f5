executable(
  'activityctl',
  'arguments.c',
  'bind.c',
  'call.c',
  'child.c',
  'control.c',
  'events.c',
  'exits.c',
  'fields.c',
  'hold.c',
  'intent.c',
  'list.c',
  'logs.c',
  'main.c',
  'monitor.c',
  'names.c',
  'new.c',
  'options.c',
  'remote.c',
  'run.c',
  'stand-in.c',
  'status.c',
  'table.c',
  'text.c',
  'tree.c',
  'trial.c',
  'verify.c',
  dependencies: [client_shared, libactivity_dep, packages],
  install: true,
  install_rpath: bin_rpath,
)

executable(
  'debug-host',
  'debug-host.c',
  dependencies: [dependency('dl'), libactivity_dep, packages],
  install: true,
  install_dir: pkglibdir,
  install_rpath: pkglib_rpath,
)

install_subdir('templates', install_dir: pkgdatadir)
install_data(
  'completion.bash',
  rename: 'activityctl',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
install_data('completion.zsh', rename: '_activityctl', install_dir: get_option('datadir') / 'zsh/vendor-completions')
