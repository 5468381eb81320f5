# The part that never aborts. It is all that libactivity links, so a call to the other part fails to link there.
base_fallible = declare_dependency(
  link_with: static_library(
    'base-fallible',
    files('bus-dict.c', 'strv.c', 'text.c', 'timer.c'),
    include_directories: top,
    dependencies: systemd,
    gnu_symbol_visibility: 'hidden',
  ),
  include_directories: top,
  dependencies: systemd,
)

base = declare_dependency(
  link_with: static_library(
    'base',
    files('alloc.c', 'buffer.c', 'escape.c', 'loop.c', 'nearest.c', 'procfs.c', 'socket-address.c'),
    dependencies: base_fallible,
    gnu_symbol_visibility: 'hidden',
  ),
  dependencies: base_fallible,
)
