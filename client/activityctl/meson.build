executable(
  'activityctl',
  'arguments.c',
  'bind.c',
  'call.c',
  'child.c',
  'control.c',
  'debug-manifest.c',
  'event-feed.c',
  'exits.c',
  'fields.c',
  'hold.c',
  'intent.c',
  'job-control.c',
  'job-status.c',
  'job-text.c',
  'job-watch.c',
  'jobs.c',
  'leave.c',
  'list.c',
  'logs.c',
  'main.c',
  'monitor.c',
  'names.c',
  'new-unit.c',
  'new.c',
  'options.c',
  'private-daemon.c',
  'remote.c',
  'rows.c',
  'run.c',
  'start.c',
  'status-jobs.c',
  'status.c',
  'table.c',
  'text.c',
  'tree.c',
  'units.c',
  'verify.c',
  'wait.c',
  dependencies: [client_shared, libactivity_dep, manifest],
  install: true,
  install_rpath: bin_rpath,
)

install_subdir('templates', install_dir: pkgdatadir)

foreach shell, usual : {
  'bash': {'folder': 'bash-completion/completions', 'name': 'activityctl'},
  'zsh': {'folder': 'zsh/vendor-completions', 'name': '_activityctl'},
}
  folder = get_option(shell + 'completiondir')
  if folder == ''
    folder = get_option('datadir') / usual['folder']
  endif
  if folder != 'no'
    install_data('completion.' + shell, rename: usual['name'], install_dir: folder)
  endif
endforeach
