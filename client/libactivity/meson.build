libactivity_sources = files(
  'bind.c',
  'channel.c',
  'connection-call.c',
  'connection-channel.c',
  'connection.c',
  'context.c',
  'endpoint-signals.c',
  'endpoint.c',
  'gate.c',
  'handler.c',
  'host-bus.c',
  'host-daemon.c',
  'host-native.c',
  'host.c',
  'intent-extras.c',
  'intent.c',
  'job-info.c',
  'job-report.c',
  'job-shared.c',
  'job-thread.c',
  'job-watch.c',
  'job.c',
  'lifecycle.c',
  'link.c',
  'listing.c',
  'notification.c',
  'request.c',
  'service-requests.c',
  'service.c',
  'session.c',
  'util.c',
  'value.c',
  '../shared/scratch-message.c',
)
libactivity_symbols = meson.current_source_dir() / 'libactivity.sym'

libactivity = shared_library(
  'activity',
  libactivity_sources,
  version: '1.0.0',
  dependencies: [base_fallible, threads, dl],
  link_args: ['-Wl,--version-script=' + libactivity_symbols, '-Wl,-Bsymbolic-functions'],
  link_depends: libactivity_symbols,
  install: true,
)

install_headers('activity.h')

import('pkgconfig').generate(
  name: 'activity',
  description: 'Write, start and bind activityd services',
  libraries: ['-L${libdir}', '-lactivity'],
  requires: 'libsystemd ' + systemd_version,
)

libactivity_dep = declare_dependency(
  link_with: libactivity,
  include_directories: include_directories('.'),
  dependencies: systemd,
)
