executable(
  'activity-agent',
  'content.c',
  'desktop.c',
  'feed.c',
  'main.c',
  'owner.c',
  include_directories: top,
  dependencies: systemd,
  install: true,
)
