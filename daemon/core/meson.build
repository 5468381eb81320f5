core = declare_dependency(
  link_with: static_library('core', 'alloc.c', include_directories: top),
  include_directories: top,
)
