# Programs and services that only the tests run.
executable('rebinder', 'rebinder.c', dependencies: systemd)
executable('chaos-client', 'chaos-client.c', dependencies: libactivity_dep)
shared_module('chaos-worker', 'chaos-worker.c', name_prefix: '', dependencies: libactivity_dep)
