conditions_sources = files(
  'conditions.c',
)
