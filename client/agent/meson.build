executable(
  'activity-agent',
  'content.c',
  'desktop.c',
  'feed.c',
  'main.c',
  'owner.c',
  dependencies: base_fallible,
  install: true,
)
