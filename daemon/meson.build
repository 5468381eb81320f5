subdir('core')
subdir('packages')

daemon_support = declare_dependency(
  link_with: static_library('support', 'config.c', 'log.c', dependencies: [packages, systemd, threads]),
  dependencies: [packages, systemd, threads],
)

subdir('zygote')
subdir('process')
