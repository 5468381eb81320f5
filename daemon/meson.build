subdir('core')
subdir('packages')

daemon_support = declare_dependency(
  link_with: static_library('support', 'log.c', dependencies: [core, systemd, threads]),
  dependencies: [core, systemd, threads],
)

subdir('zygote')
subdir('process')
