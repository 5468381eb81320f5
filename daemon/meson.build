subdir('core')
subdir('packages')

daemon_support = declare_dependency(
  link_with: static_library('support', 'config.c', 'log.c', dependencies: [packages, systemd, threads]),
  dependencies: [packages, systemd, threads],
)

subdir('zygote')
subdir('process')
subdir('state')
subdir('bus')

activityd = executable(
  'activityd',
  'effects.c',
  'low-memory.c',
  'main.c',
  'manager-packages.c',
  'manager.c',
  'options.c',
  'reload.c',
  'state/overrides.c',
  bus_sources,
  dependencies: [codec, daemon_support, packages, process, state],
  install: true,
)
