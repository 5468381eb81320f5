shared_module('probe', 'probe-service.c', dependencies: [libactivity_dep, threads])
executable('probe-host', 'probe-host.c', 'probe-service.c', dependencies: [libactivity_dep, threads])
executable('probe-client', 'probe-client.c', dependencies: libactivity_dep)
