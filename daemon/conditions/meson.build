conditions_sources = files(
  'conditions.c',
  'informant.c',
  'power-supply.c',
  'probe.c',
  'routes.c',
  'system-bus.c',
)
