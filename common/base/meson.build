base = declare_dependency(
  link_with: static_library(
    'base',
    'alloc.c',
    'buffer.c',
    'loop.c',
    'nearest.c',
    include_directories: top,
    dependencies: systemd,
    gnu_symbol_visibility: 'hidden',
  ),
  include_directories: top,
  dependencies: systemd,
)
