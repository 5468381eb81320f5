# Decoding stands apart from the rest, so that it can be tested and fuzzed with no daemon around it.
codec = declare_dependency(
  link_with: static_library(
    'codec',
    'dict.c',
    'errors.c',
    'intent.c',
    'notification.c',
    'value.c',
    dependencies: [core, systemd],
  ),
  dependencies: [core, systemd],
)

subdir('operator')

bus_sources = operator_sources + files(
  'authorize.c',
  'backlog.c',
  'bus.c',
  'endpoint.c',
  'host-calls.c',
  'host-jobs.c',
  'host-link.c',
  'host-manager.c',
  'host-socket.c',
  'job-call.c',
  'job-methods.c',
  'job-stop.c',
  'job-submit.c',
  'job-watch.c',
  'manager-object.c',
  'notification-methods.c',
  'peer-calls.c',
  'peer.c',
  'polkit.c',
  'queries.c',
  'requests.c',
)
