# Programs and services that only the tests run.
executable('rebinder', 'rebinder.c', dependencies: systemd)
executable('chaos-client', 'chaos-client.c', dependencies: libactivity_dep)
shared_module('chaos-worker', 'chaos-worker.c', name_prefix: '', dependencies: libactivity_dep)
executable('check-json', 'check-json.c', dependencies: daemon_support)
executable('old-kernel', 'old-kernel.c')

subdir('libactivity')
