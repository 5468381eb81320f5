subdir('core')
subdir('registry')

daemon_support = declare_dependency(
  link_with: static_library('support', 'log.c', dependencies: [registry, systemd, threads]),
  dependencies: [registry, systemd, threads],
)

subdir('process')
subdir('state')
subdir('bus')
subdir('conditions')
subdir('jobs')
subdir('listen')

activityd = executable(
  'activityd',
  'background.c',
  'effects.c',
  'held-units.c',
  'low-memory.c',
  'main.c',
  'manager-jobs.c',
  'manager-packages.c',
  'manager.c',
  'options.c',
  'reload.c',
  'state/overrides.c',
  bus_sources,
  conditions_sources,
  jobs_sources,
  listen_sources,
  dependencies: [codec, daemon_support, registry, process, sqlite, state, dl],
  install: true,
)
